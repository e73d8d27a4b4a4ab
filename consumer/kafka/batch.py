"""Fetched messages, read as columns."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Message, TopicPartition
from numpy.typing import NDArray

Headers = list[tuple[str, Any]]
Rows = slice | NDArray[np.intp]

# The most that is decoded at once.
BATCH_BYTES = 2 << 20
BATCH_EVENTS = 250_000

NO_EPOCH = -1

_HEADER_BYTES = 100  # What the client needs for each header, besides its name and value.


class Place(NamedTuple):
    """The next offset to read in a partition, and the leader epoch of the message before it.

    Given both, a broker can tell whether its log still holds that same message.
    """

    offset: int
    epoch: int = NO_EPOCH

    @classmethod
    def of(cls, offset: int, epoch: int | None) -> "Place":
        return cls(offset, NO_EPOCH if epoch is None else epoch)

    def in_partition(self, topic: str, partition: int, metadata: str = "") -> TopicPartition:
        return TopicPartition(topic, partition, self.offset, metadata, self.epoch)


class Batch:
    """Wraps confluent-kafka's messages, and builds each column when it is first asked for."""

    def __init__(self, messages: Sequence[Any]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def take(self, rows: Rows) -> "Batch":
        if isinstance(rows, slice):
            return Batch(self._messages[rows])
        return Batch([self._messages[index] for index in rows])

    def with_values(self, rows: Rows, values: list[Any]) -> "Batch":
        """Like `take`, but with other values, such as the pieces of packed messages."""
        batch = self.take(rows)
        batch.values = values
        return batch

    @cached_property
    def values(self) -> list[Any]:
        """A tombstone's value is None."""
        return list(map(Message.value, self._messages))

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        """The length of each value, in bytes."""
        return self._column(len)

    @cached_property
    def partitions(self) -> NDArray[np.int64]:
        return self._column(Message.partition)

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        return self._column(Message.offset)

    @cached_property
    def timestamps(self) -> NDArray[np.int64]:
        """Each message's Kafka timestamp, which is negative if it has none."""
        return np.array([stamp for _, stamp in map(Message.timestamp, self._messages)], np.int64)

    @cached_property
    def is_error(self) -> NDArray[np.bool_]:
        """A consumer delivers its errors among its messages."""
        return np.array([each.error() is not None for each in self._messages], bool)

    def key(self, index: int) -> Any:
        return self._messages[index].key()

    def headers(self, index: int) -> Headers:
        return headers_of(self._messages[index])

    def place(self, index: int) -> Place:
        message = self._messages[index]
        return Place.of(message.offset(), message.leader_epoch())

    def message(self, index: int) -> Any:
        return self._messages[index]

    def places_after(self) -> dict[int, Place]:
        """The place after the last message of each partition in the batch."""
        ends = np.flatnonzero(np.diff(self.partitions, append=-1))
        lasts = dict(zip(self.partitions[ends].tolist(), ends.tolist(), strict=True))
        places = {partition: self.place(index) for partition, index in lasts.items()}
        return {partition: at._replace(offset=at.offset + 1) for partition, at in places.items()}

    def _column(self, read: Callable[[Any], Any]) -> NDArray[np.int64]:
        return np.fromiter(map(read, self._messages), np.int64, len(self))


def headers_of(message: Any) -> Headers:
    try:
        return list(message.headers() or [])
    except (UnicodeDecodeError, SystemError):  # The client fails on a name that is not UTF-8.
        return []


def key_and_header_bytes(key: bytes | None, headers: Headers) -> int:
    """The memory that a message takes in addition to its value."""
    sizes = (_HEADER_BYTES + len(name) + len(value or b"") for name, value in headers)
    return len(key or b"") + sum(sizes)
