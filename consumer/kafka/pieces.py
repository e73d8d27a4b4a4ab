"""Cuts fetched messages into batches that are small enough to decode at once.

A batch is bounded in bytes and in events. One packed message may exceed those bounds by itself. It
is then split into pieces, which are smaller packed messages that take its place one by one.
"""

from collections.abc import Iterator
from itertools import repeat
from operator import itemgetter

import numpy as np

from consumer.decode import packed
from consumer.kafka.batch import BATCH_BYTES, BATCH_EVENTS, Batch
from consumer.kafka.position import Position
from sketch.graph.events import EVENT_BYTES

_SHORT_BYTES = 64  # A packed message of this size holds about ten events.


def in_batches(messages: Batch) -> Iterator[Batch]:
    """All the messages, in order. This is for a relay, which never commits in mid-message."""
    while messages:
        batch = _within_bytes(messages)
        count, pieces = len(batch), list[bytes]()
        if _may_exceed(batch, BATCH_EVENTS):
            count, pieces = _within_events(batch, BATCH_EVENTS)
        if pieces:
            yield from (batch.with_values(slice(1), [piece]) for piece in pieces)
        else:
            yield batch if count == len(batch) else batch.take(slice(count))
        messages = messages.take(slice(count, None))


class BatchCutter:
    """Cuts one batch at a time for the worker, whose position may be in the middle of a message.

    `pieces` has what is left of each partition's first message, if that message was split.
    """

    def __init__(self, position: Position) -> None:
        self.pieces: dict[int, list[bytes]] = {}
        self._position = position

    def cut(self, fetched: Batch, max_events: int) -> Batch:
        """The first messages of `fetched`, with at most about `max_events` from each partition."""
        batch = _within_bytes(fetched)
        is_plain = not (self.pieces or self._position.partial or _may_exceed(batch, max_events))
        if is_plain or not batch:
            return batch
        rows, values, size = list[int](), list[bytes | None](), 0
        starts = np.flatnonzero(np.diff(fetched.partitions)) + 1
        for own_rows in np.split(np.arange(len(fetched)), starts):
            own_values = self._next_values(fetched.take(own_rows), max_events)
            size += sum(map(len, filter(None, own_values)))
            if size > BATCH_BYTES and rows:
                break
            rows += own_rows[: len(own_values)].tolist()
            values += own_values
        return fetched.with_values(np.array(rows, np.intp), values)

    def advance(self, batch: Batch) -> set[int]:
        """Drop the pieces that were in the batch, and count their events in the position.

        Returns the partitions whose message still has pieces left.
        """
        position, unfinished = self._position, set()
        for partition in list(self.pieces):
            if not len(rows := np.flatnonzero(batch.partitions == partition)):
                continue
            done, *rest = self.pieces.pop(partition)
            if rest:
                taken = position.partial.get(partition, 0) + packed.count_events(done)
                position.move(partition, batch.place(int(rows[0])), taken)
                self.pieces[partition] = rest
                unfinished.add(partition)
        return unfinished

    def _next_values(self, messages: Batch, max_events: int) -> list[bytes | None]:
        """Given one partition's messages, the first of their values, or else the next piece."""
        position, partition = self._position, int(messages.partitions[0])
        if partition not in self.pieces:
            first = _within_bytes(messages)
            is_at_position = first.offsets[0] == position.offsets[partition]
            taken = position.partial.get(partition, 0) if is_at_position else 0
            count, pieces = _within_events(first, max_events, taken)
            if not pieces:
                return first.values[:count]
            self.pieces[partition] = pieces
        return [self.pieces[partition][0]]


def _within_bytes(messages: Batch) -> Batch:
    """The first messages that fit in BATCH_BYTES, and at least one."""
    fitting = max(int(np.cumsum(messages.sizes).searchsorted(BATCH_BYTES, "right")), 1)
    return messages if fitting >= len(messages) else messages.take(slice(fitting))


def _within_events(batch: Batch, max_events: int, taken: int = 0) -> tuple[int, list[bytes]]:
    """Count the first messages that together hold at most `max_events` packed events.

    If the first message alone holds more, or `taken` of its events have been read already, this
    returns 1 and the pieces of its unread events. Otherwise the list of pieces is empty.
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


def _may_exceed(batch: Batch, max_events: int) -> bool:
    """A quick test of whether the batch could hold more than `max_events` packed events.

    A packed event takes at least 2 bytes. The first bytes of each message are left out of the sum,
    or thousands of short plain messages would always fail the test.
    """
    if (batch.sizes - _SHORT_BYTES).clip(min=0).sum() <= 2 * max_events:
        return False
    values = list(filter(None, batch.values))
    # The first byte is the quickest to read, and rules out everything except msgpack arrays.
    return packed.PREFIX[0] in map(itemgetter(0), values) and any(
        map(bytes.startswith, values, repeat(packed.PREFIX))
    )
