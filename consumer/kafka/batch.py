"""Polled messages as columns, and how many of them are decoded at once."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from consumer.decode import packed
from consumer.kafka.fetching import BATCH_BYTES
from consumer.kafka.gaps import Place
from sketch.graph.events import EVENT_BYTES

Headers = list[tuple[str, Any]]
Rows = slice | NDArray[np.intp]

_SHORT_BYTES = 64  # A packed message of this size holds about ten events.


class Batch:
    """A column is read when it is first asked for. A tombstone's value is None."""

    def __init__(self, messages: Sequence[Any]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def take(self, rows: Rows) -> "Batch":
        if isinstance(rows, slice):
            return Batch(self._messages[rows])
        return Batch([self._messages[index] for index in rows])

    def with_values(self, rows: Rows, values: list[Any]) -> "Batch":
        """Some of the messages, with pieces in place of some of their values."""
        batch = self.take(rows)
        batch.values = values
        return batch

    @cached_property
    def values(self) -> list[Any]:
        return list(map(Message.value, self._messages))

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        """Of the values."""
        return self._column(len)

    @cached_property
    def partitions(self) -> NDArray[np.int64]:
        return self._column(Message.partition)

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        return self._column(Message.offset)

    @cached_property
    def timestamps(self) -> NDArray[np.int64]:
        """Negative where a message has none."""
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
        """Where each of its partitions goes on."""
        ends = np.flatnonzero(np.diff(self.partitions, append=-1))
        lasts = dict(zip(self.partitions[ends].tolist(), ends.tolist(), strict=True))
        places = {partition: self.place(index) for partition, index in lasts.items()}
        return {partition: at._replace(offset=at.offset + 1) for partition, at in places.items()}

    def _column(self, read: Callable[[Any], Any]) -> NDArray[np.int64]:
        return np.fromiter(map(read, self._messages), np.int64, len(self))


def headers_of(message: Any) -> Headers:
    try:
        return list(message.headers() or [])
    except (UnicodeDecodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        return []


def within_bytes(fetched: Batch) -> Batch:
    """As many messages as fit a batch; or else the first alone."""
    fitting = max(int(np.cumsum(fetched.sizes).searchsorted(BATCH_BYTES, "right")), 1)
    return fetched if fitting >= len(fetched) else fetched.take(slice(fitting))


def within_events(batch: Batch, max_events: int, taken: int = 0) -> tuple[int, list[bytes]]:
    """How many of its first messages have no more than so many packed events together.

    If the first has more, or some are `taken` already, it is alone, and its pieces are given too.
    """
    max_bytes, size, events = min(BATCH_BYTES, max_events * EVENT_BYTES), 0, 0
    for index, value in enumerate(batch.values):
        if value and value.startswith(packed.PREFIX):
            count = packed.count_events(value)
            size, events = size + len(value), events + count
            if (taken and not index) or size > max_bytes or events > max_events:
                if index or count <= 1:
                    return index or 1, []
                step = max(1, min(max_events, count * max_bytes // size))
                return 1, packed.split(value, step, taken)
    return len(batch), []


def may_be_packed(batch: Batch, max_events: int) -> bool:
    """A quick test for packed messages with too many events. Each of those has 2 bytes or more.

    Thousands of short messages would pass that limit together, so each is allowed a few events.
    """
    if (batch.sizes - _SHORT_BYTES).clip(min=0).sum() <= 2 * max_events:
        return False
    values = list(filter(None, batch.values))
    # The first byte is the quickest to read, and rules out all but arrays in msgpack.
    return packed.PREFIX[0] in map(itemgetter(0), values) and any(
        map(bytes.startswith, values, repeat(packed.PREFIX))
    )
