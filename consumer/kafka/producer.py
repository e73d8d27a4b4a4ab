"""Publishes events to a topic, each on the partition of its key and in the order given."""

import contextlib
from collections.abc import Iterator
from itertools import repeat

import numpy as np
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from consumer.decode.fields import INITIAL_LOAD_MS
from consumer.decode.native import encode
from consumer.decode.packed import pack_within
from consumer.kafka.config import KafkaConfig, remedy
from consumer.kafka.keys import edge_keys, edge_partitions
from consumer.kafka.topics import MissingTopic, Topics
from consumer.runtime.errors import Stop
from consumer.runtime.logs import log
from sketch.graph.events import HAS_ID, WHOLE_GRAPH, WHOLE_VERTEX, Events

# A quarter of the largest message that brokers accept by default.
PACKED_BYTES = 256 * 1024

_POLL_SECONDS = 0.1
_DEFAULTS = {
    "enable.idempotence": True,  # Retries then neither repeat nor reorder events.
    "message.timeout.ms": 60_000,
    "queue.buffering.max.kbytes": 64 * 1024,
    "allow.auto.create.topics": True,
}
_FIXED = {"delivery.report.only.error": True}


def packed_bytes(config: KafkaConfig) -> int:
    """The size of a packed message: at most half of the user's limit, to leave room for framing."""
    limit = config.properties.get("message.max.bytes", "")
    return min(PACKED_BYTES, int(limit) // 2) if limit.isdecimal() else PACKED_BYTES


class Order:
    """Watches a stream, to tell whether spreading it over partitions could change its meaning."""

    def __init__(self) -> None:
        self._has_ids = self._has_pairs = self._has_wholes = False

    def watch(self, events: Events) -> None:
        self._has_ids |= events.has_any(HAS_ID)
        self._has_pairs |= bool((events.form & HAS_ID == 0).any())
        self._has_wholes |= events.has_any(WHOLE_VERTEX | WHOLE_GRAPH)

    @property
    def needs_one_partition(self) -> bool:
        """Whether an event can affect a record that has another key, and so another partition.

        That is so for the deletion of a vertex or a table, and if only some events have ids.
        """
        return self._has_wholes or (self._has_ids and self._has_pairs)


class EventProducer:
    """Its methods raise Stop if events are refused, and Retry if the brokers never answer.

    `sent` counts the events that were queued. If `is_spread` is false, all go to partition 0.
    """

    def __init__(self, config: KafkaConfig, topic: str, packed: bool = False) -> None:
        self.sent = 0
        self.is_spread = True
        self._order = Order()
        self._config = config
        self._topic = topic
        self._packed = packed
        self._failure: KafkaError | None = None
        fixed = {**_FIXED, "on_delivery": self._failed}
        self._producer = config.client(Producer, _DEFAULTS, fixed)
        self.partitions = self._count_partitions()
        self._packed_bytes = packed_bytes(config)

    def send(self, events: Events) -> None:
        """Queue `events`, waiting while the queue is full."""
        self._order.watch(events)
        if self._order.needs_one_partition and self.is_spread and self.partitions > 1:
            raise Stop(
                "The input deletes a whole vertex or table, or gives only some records an id, so "
                "all its events must stay in order on one partition. Save it to a file and publish "
                "that to a new topic, or use a topic of one partition."
            )
        for count, partition, key, value in self._messages(events):
            while not self._queued(partition, key, value):
                self._poll(_POLL_SECONDS)
            self.sent += count
        self._poll(0)

    def flush(self) -> None:
        """Returns once the brokers hold every event sent. `message.timeout.ms` bounds the wait."""
        try:
            while self._producer.flush(_POLL_SECONDS) and not self._failure:
                pass
        except KafkaException as error:
            self._failure = error.args[0]
        self._poll(0)

    def _messages(self, events: Events) -> Iterator[tuple[int, int, bytes | None, bytes]]:
        """Each message's number of events, partition, key and value."""
        partitions = edge_partitions(events, self.partitions if self.is_spread else 1)
        # A plain message cannot express an id, an emptied table, or a row of a first load.
        needs_packing = events.has_any(HAS_ID | WHOLE_GRAPH) or INITIAL_LOAD_MS in events.time
        if not (self._packed or needs_packing):
            values = map(encode, events.rows())
            yield from zip(repeat(1), partitions.tolist(), edge_keys(events), values)
            return
        for partition in np.unique(partitions).tolist():
            part = events.take(partitions == partition)
            for count, value in pack_within(part, self._packed_bytes):
                yield count, partition, None, value

    def _queued(self, partition: int, key: bytes | None, value: bytes) -> bool:
        try:
            self._producer.produce(self._topic, value, key, partition)
        except BufferError:
            return False
        except KafkaException as error:
            self._failure = self._failure or error.args[0]
            raise self._stop(self._failure) from None
        return True

    def _poll(self, seconds: float) -> None:
        try:
            self._producer.poll(seconds)
        except KafkaException as error:
            self._failure = self._failure or error.args[0]
        if self._failure:
            raise self._stop(self._failure)

    def _failed(self, error: KafkaError | None, _message: Message) -> None:
        self._failure = self._failure or error

    def _stop(self, error: KafkaError) -> Stop:
        self._producer.purge()  # Later events must not arrive without the lost ones.
        return Stop(
            f"Kafka at {self._config.brokers} did not accept events for the topic {self._topic!r} "
            f"({self._config.explain(error)}), so only some may have arrived. {remedy(error)}"
        )

    def _count_partitions(self) -> int:
        topics = Topics(self._config)
        with contextlib.suppress(MissingTopic):
            return topics.describe(self._topic).partitions
        partitions = topics.auto_create(self._topic, self._producer).partitions
        log.warning(
            "There was no topic %r. The brokers have created it, with %d partition(s).",
            self._topic,
            partitions,
        )
        return partitions
