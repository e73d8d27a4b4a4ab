"""Commits packed messages, dead letters and input offsets, or none of them."""

import contextlib
import json
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from consumer.kafka.failures import failure
from consumer.kafka.relayed import with_headers
from consumer.relay.bookmarks import Bookmark
from consumer.relay.job import RelayJob
from consumer.relay.pending import PendingTransaction
from consumer.runtime.errors import Retry, Stop

START_SECONDS = 30
SEND_OFFSETS_SECONDS = 5
COMMIT_SECONDS = 10
ABORT_SECONDS = 2
MAX_STUCK_CLIENTS = 16

_THREAD_NAME = "send-offsets"
# What becomes of the other messages once something has failed.
_PURGED = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT)

_DEFAULTS = {
    # The transaction of a relay that died holds the worker back until the brokers time it out.
    "transaction.timeout.ms": 10_000,
    "message.max.bytes": 100_000_000,  # The brokers decide what is too large.
    "retry.backoff.ms": 20,
    "allow.auto.create.topics": False,
}
# A transaction is bounded, and each is delivered before the next begins.
_FIXED = {
    "queue.buffering.max.messages": 0,
    "queue.buffering.max.kbytes": 2**31 - 1,
    "delivery.report.only.error": True,
}


class Transactions:
    """Unusable after a failure. A new one with the same `name` ends the open transaction."""

    def __init__(self, job: RelayJob, name: str) -> None:
        self._job = job
        self._refused: list[tuple[str | None, KafkaError]] = []
        self._open = False
        refused = self._refused  # A callback that held `self` would keep the client alive.

        def note(error: KafkaError, message: Message) -> None:
            if error.code() not in _PURGED:
                refused.append((message.topic(), error))

        fixed = {**_FIXED, "transactional.id": name, "on_delivery": note}
        self._producer = job.kafka.client(Producer, _DEFAULTS, fixed)

    def start(self, keep_waiting: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while True:
            try:
                return self._producer.init_transactions(1)
            except KafkaException as raised:
                error = raised.args[0]
            if not error.retriable():
                raise failure(self._job.kafka, "to start transactions", error)
            if time.monotonic() > deadline or not keep_waiting():
                raise Retry(
                    f"Kafka at {self._job.kafka.brokers} does not start transactions. Check that "
                    "it is running, and has as many brokers as its "
                    "transaction.state.log.replication.factor."
                )

    def commit(
        self,
        pending: PendingTransaction,
        bookmarks: Mapping[int, Bookmark],
        ends: Sequence[int],
        group_metadata: Any,
    ) -> None:
        """`ends` are the input's. If this raises, only the group's offsets tell the outcome."""
        job, producer = self._job, self._producer
        places = []
        for partition, place in pending.places.items():
            note = bookmarks[partition].note | {
                "doubts": pending.doubts.note(partition, place.offset)
            }
            places.append(place.in_partition(job.topic, partition, json.dumps(note)))
        try:
            producer.begin_transaction()
            self._open = True
            # 1. Readers see these only after the commit.
            for source, values in pending.messages().items():
                # An input partition has one output partition, which keeps its events in order.
                place, partition, _ = bookmarks[source]
                for value, headers in with_headers(values, job.topic, source, place.offset, ends):
                    producer.produce(job.to, value, partition=partition, headers=headers)
            for letter in pending.letters:
                producer.produce(job.dead_letter_topic or "", **letter)
            # 2. Kafka refuses the offsets if the partitions have passed to another relay. If it
            #    takes them, a later owner waits for the outcome of this transaction.
            _send_offsets(producer, places, group_metadata)
            # 3. All becomes visible together.
            producer.commit_transaction(COMMIT_SECONDS)
            self._open = False
        except KafkaException as raised:
            with contextlib.suppress(KafkaException):
                producer.poll(0)
            for topic, error in self._refused:
                raise failure(job.kafka, f"a message for {topic!r}", error) from None
            raise failure(job.kafka, "a transaction", raised.args[0]) from None

    def close(self) -> None:
        if self._open:
            with contextlib.suppress(KafkaException):
                self._producer.abort_transaction(ABORT_SECONDS)
        del self._producer


def _send_offsets(producer: Producer, places: list[TopicPartition], group_metadata: Any) -> None:
    """From a thread, which is left behind with its client if the call never returns.

    librdkafka (2.16) ignores the timeout, and waits for ever, once the group's coordinator has been
    restarted. The client that takes this one's place fences it.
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
