"""One member of the consumer group: the partitions that Kafka gives it, and their messages."""

from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from numpy.typing import NDArray

from consumer.kafka.batch import Batch, first_error
from consumer.kafka.config import FAST_FETCH, close_within
from consumer.kafka.failures import failure
from consumer.kafka.reader import BATCH_BYTES, BATCH_MESSAGES, POLL_SECONDS
from consumer.relay.job import RelayJob
from consumer.runtime.errors import Retry

_DEFAULTS = {
    **FAST_FETCH,
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 500,
    "topic.metadata.refresh.interval.ms": 10_000,
}
# With an eager assignor, every change of the group takes all partitions away and gives them out
# again. A relay has no state to move, and so needs only one way to start on a partition.
_FIXED = {
    "group.protocol": "classic",
    "partition.assignment.strategy": "range",
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
}


class Rebalanced(Exception):
    """The group changed, so what was read and not committed must be dropped.

    `partitions` are this member's now, or None while the group is still deciding.
    """

    def __init__(self, partitions: list[int] | None) -> None:
        self.partitions = partitions


class Fetched(NamedTuple):
    """`partitions` holds each message's. `offsets` holds the next to read, where that moved."""

    batch: Batch
    partitions: NDArray[np.int32]
    offsets: dict[int, int]
    size_bytes: int


class Member:
    """In a transaction, `group_metadata` proves that this member still holds its partitions."""

    def __init__(self, job: RelayJob) -> None:
        self.group_metadata: Any = None
        self._job = job
        self._change: Rebalanced | None = None
        self._batch_messages = 1
        self._consumer = job.kafka.client(Consumer, _DEFAULTS, {**_FIXED, "group.id": job.group})

    def join(self) -> None:
        self._consumer.subscribe([self._job.topic], self._assigned, self._revoked)

    def start_at(self, offsets: dict[int, int]) -> None:
        """Begin to fetch the partitions that the last `Rebalanced` gave."""
        self._consumer.assign([TopicPartition(self._job.topic, *at) for at in offsets.items()])

    def fetch(self, seconds: float) -> Fetched:
        """Raises Rebalanced, and is then fit for use; or Retry or Stop, and is then not."""
        try:
            messages: list[Any] = self._consumer.consume(
                self._batch_messages, min(seconds, POLL_SECONDS)
            )
        except KafkaException as error:
            raise self._failure(error.args[0]) from None
        if change := self._change:
            self._change = None
            raise change
        # The client's own position can be left over from an earlier assignment, so it is not used.
        # The offset at a partition's end also passes the markers of transactions.
        offsets = {}
        if first_error(messages):
            for message in filter(Message.error, messages):
                if message.error().code() != KafkaError._PARTITION_EOF:
                    raise self._failure(message.error())
                offsets[message.partition()] = message.offset()
            messages = [message for message in messages if message.error() is None]
        partitions = np.fromiter(map(Message.partition, messages), np.int32, len(messages))
        numbers, from_end = np.unique(partitions[::-1], return_index=True)
        for partition, back in zip(numbers.tolist(), from_end.tolist(), strict=True):
            offsets[partition] = max(offsets.get(partition, 0), messages[~back].offset() + 1)
        size = sum(map(len, messages))
        if messages:
            fit = BATCH_BYTES * len(messages) // (size + 1)
            self._batch_messages = max(1, min(BATCH_MESSAGES, fit))
        return Fetched(Batch.of(messages), partitions, offsets, size)

    def committed(self, partitions: list[int]) -> list[TopicPartition] | None:
        """The group's offsets. None if they are not to be had yet, as during a transaction."""
        places = [TopicPartition(self._job.topic, partition) for partition in partitions]
        try:
            places = self._consumer.committed(places, timeout=2) if places else []
            error = next(filter(None, (place.error for place in places)), None)
        except KafkaException as raised:
            error = raised.args[0]
        if error is None:
            return places
        if isinstance(problem := self._failure(error), Retry):
            return None
        raise problem

    def close(self) -> None:
        close_within(self._consumer)

    def _assigned(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        # These callbacks run in the middle of a fetch. Were the new partitions started here, one
        # batch could hold messages from before and after, with no way to tell them apart.
        consumer.assign([])
        # Taken now, before the offsets are read: a client that has been put out of the group
        # gives blank metadata, which Kafka accepts from anyone.
        self.group_metadata = consumer.consumer_group_metadata()
        partitions = [place.partition for place in places]
        self._change = Rebalanced(partitions if consumer.memberid() else None)

    def _revoked(self, consumer: Consumer, _places: list[TopicPartition]) -> None:
        consumer.unassign()
        self._change = Rebalanced(None)

    def _failure(self, error: KafkaError) -> Exception:
        return failure(self._job.kafka, f"a read of {self._job.topic!r}", error)
