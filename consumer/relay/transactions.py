"""Commits packed messages, dead letters and input offsets, or none of them."""

import contextlib
import re
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from consumer.kafka.config import KafkaConfig
from consumer.kafka.topics import REQUEST_SECONDS, Topic
from consumer.runtime.errors import Retry, Stop

START_SECONDS = 30
SEND_OFFSETS_SECONDS = 5
COMMIT_SECONDS = 10
ABORT_SECONDS = 2
MAX_STUCK_CLIENTS = 16

_THREAD_NAME = "send-offsets"
# Once one message has failed, the rest fail with these errors, which say nothing of the cause.
_PURGED = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT)
# Version 3 of this request, from Kafka 2.5 (KIP-447), is the first to name the group's member.
_OFFSET_COMMIT = re.compile(r"ApiKey TxnOffsetCommit \(28\) Versions \d+\.\.(\d+)")
_FENCING_VERSION = 3

_DEFAULTS = {
    # The transaction of a relay that died holds the worker back until the brokers time it out.
    "transaction.timeout.ms": 10_000,
    "message.max.bytes": 100_000_000,  # The brokers decide what is too large.
    "retry.backoff.ms": 20,
    "allow.auto.create.topics": False,
}
# The client's queue needs no limit, because it only ever holds one transaction of bounded size.
_FIXED = {
    "queue.buffering.max.messages": 0,
    "queue.buffering.max.kbytes": 2**31 - 1,
    "delivery.report.only.error": True,
}


def require_fencing(config: KafkaConfig, topic: Topic) -> None:
    """Raises Stop if the brokers would accept the transaction of a relay that lost its group."""
    if topic.id:  # Brokers that give topic ids are newer than fencing.
        return
    # librdkafka silently leaves out the fencing, and shows the brokers' versions only in its log.
    lines: list[str] = []
    admin = config.client(AdminClient, fixed={"debug": "feature"}, on_log=lines.append)
    try:
        admin.list_topics(topic.name, REQUEST_SECONDS)
    except KafkaException as error:
        raise config.unreachable(error) from None
    admin.poll(0)
    found = min(map(int, _OFFSET_COMMIT.findall("\n".join(lines))), default=None)
    if found is None or found < _FENCING_VERSION:
        raise Stop(
            f"Kafka at {config.brokers} is too old to fence a relay that has lost its "
            f"partitions, so events could be relayed twice (TxnOffsetCommit: expected version "
            f"{_FENCING_VERSION}, found {found or 'none'}). Use Kafka 2.5 or later, or let the "
            "worker read the topic itself."
        )


class Transactions:
    """After a failure, make a new one with the same `name`. That ends any open transaction."""

    def __init__(self, config: KafkaConfig, name: str) -> None:
        self._config = config
        self._refused: list[tuple[str | None, KafkaError]] = []
        self._open = False
        refused = self._refused  # A callback that held `self` would keep the client alive.

        def on_delivery(error: KafkaError, message: Message) -> None:
            if error.code() not in _PURGED:
                refused.append((message.topic(), error))

        fixed = {**_FIXED, "transactional.id": name, "on_delivery": on_delivery}
        self._producer = config.client(Producer, _DEFAULTS, fixed)

    def start(self, keep_waiting: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while True:
            try:
                return self._producer.init_transactions(1)
            except KafkaException as raised:
                error = raised.args[0]
            if not error.retriable():
                raise self._config.refused("to start transactions", error)
            if time.monotonic() > deadline or not keep_waiting():
                raise Retry(
                    f"Kafka at {self._config.brokers} does not start transactions. Check that "
                    "it is running, and has as many brokers as its "
                    "transaction.state.log.replication.factor."
                )

    def commit(
        self,
        messages: Iterable[Mapping[str, Any]],
        offsets: list[TopicPartition],
        group_metadata: Any,
    ) -> None:
        """Each message is given as the arguments of `Producer.produce`.

        If this raises, the commit may still have happened. Only the group's offsets can tell.
        """
        config, producer = self._config, self._producer
        try:
            producer.begin_transaction()
            self._open = True
            # 1. Readers see these messages only after the commit.
            for message in messages:
                producer.produce(**message)
            # 2. Kafka refuses the offsets if the partitions have passed to another relay. If it
            #    takes them, a later owner waits for the outcome of this transaction.
            _send_offsets(producer, offsets, group_metadata)
            # 3. The messages and the offsets become visible together.
            producer.commit_transaction(COMMIT_SECONDS)
            self._open = False
        except KafkaException as raised:
            with contextlib.suppress(KafkaException):
                producer.poll(0)
            for topic, error in self._refused:
                raise config.refused(f"a message for {topic!r}", error) from None
            raise config.refused("a transaction", raised.args[0]) from None

    def close(self) -> None:
        if self._open:
            with contextlib.suppress(KafkaException):
                self._producer.abort_transaction(ABORT_SECONDS)
        del self._producer


def _send_offsets(producer: Producer, places: list[TopicPartition], group_metadata: Any) -> None:
    """Send the offsets from a thread, which is abandoned with its client if the call hangs.

    Once the group's coordinator has been restarted, librdkafka (2.16) ignores the timeout and waits
    for ever. The abandoned client can do no harm, since the client that replaces it fences it.
    """
    if sum(thread.name == _THREAD_NAME for thread in threading.enumerate()) > MAX_STUCK_CLIENTS:
        raise Stop(
            "Too many requests to the group's coordinator have hung. Nothing is lost. "
            "Restart the relay."
        )
    outcome: Future[None] = Future()

    def send() -> None:
        try:
            producer.send_offsets_to_transaction(places, group_metadata, SEND_OFFSETS_SECONDS)
        except KafkaException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=send, name=_THREAD_NAME, daemon=True).start()
    try:
        outcome.result(SEND_OFFSETS_SECONDS)
    except TimeoutError:
        raise Retry("The group's coordinator does not answer. Check the brokers.") from None
