"""Polled messages as a batch. Python's cost for each message is the limit, so little is asked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from consumer.formats import packed
from consumer.kafka.fetching import BATCH_BYTES, BATCH_EVENTS
from consumer.kafka.gaps import Place
from sketch.graph.events import EVENT_BYTES


@dataclass
class Batch:
    """Messages with no error among them, and their values. A tombstone's value is None."""

    messages: Sequence[Message]
    values: list[Any]

    @classmethod
    def of(cls, messages: Sequence[Message]) -> "Batch":
        return cls(messages, list(map(Message.value, messages)))

    def key(self, index: int) -> Any:
        return self.messages[index].key()

    def headers(self, index: int) -> list[tuple[str, Any]]:
        return headers_of(self.messages[index])

    @cached_property
    def partitions(self) -> NDArray[np.int32]:
        return np.fromiter(map(Message.partition, self.messages), np.int32, len(self.messages))


def until_error(messages: list[Any], passed: Callable[[Any], object]) -> tuple[list[Any], Any]:
    """The real messages before the first error, and the message that carries it, or None.

    The consumer delivers its errors among the messages. Those that are `passed` are left out.
    """
    if not any(map(Message.error, messages)):
        return messages, None
    real = []
    for message in messages:
        if message.error() is None:
            real.append(message)
        elif not passed(message):
            return real, message
    return real, None


def headers_of(message: Any) -> list[tuple[str, Any]]:
    try:
        return list(message.headers() or [])
    except (UnicodeDecodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        return []


def place_after(message: Any) -> Place:
    return Place.of(message.offset() + 1, message.leader_epoch())


def first_batches(
    messages: list[Any],
    size_bytes: int,
    max_events: int = BATCH_EVENTS,
    taken: Mapping[tuple[int, int], int] | None = None,
) -> list[Batch]:
    """As many of `messages`, whose size is given, as fit a batch; or else the first alone.

    If that is a packed one, it comes in pieces that fit. So does one of which some events are
    `taken` already, by partition and offset.
    """
    max_bytes = min(BATCH_BYTES, max_events * EVENT_BYTES)
    batch = Batch.of(messages)
    if not taken and size_bytes <= max_bytes and _few_events(batch, size_bytes, max_events):
        return [batch]
    size = events = 0
    for index, (message, value) in enumerate(zip(messages, batch.values, strict=True)):
        count = packed.count_events(value) if value and value.startswith(packed.PREFIX) else 1
        start = taken.get((message.partition(), message.offset()), 0) if taken else 0
        size, events = size + len(message), events + count
        if not (start or size > max_bytes or events > max_events):
            continue
        if index or count <= 1:
            return [Batch(messages[: index or 1], batch.values[: index or 1])]
        step = max(1, min(max_events, count * max_bytes // size))
        return [Batch([message], [piece]) for piece in packed.split(value, step, start)]
    return [batch]


def _few_events(batch: Batch, size_bytes: int, max_events: int) -> bool:
    """A quick test, which may be wrong only when it says no. A packed event has 2 bytes or more."""
    if len(batch.values) > max_events:
        return False
    if size_bytes <= 2 * max_events:
        return True
    values = list(filter(None, batch.values))
    # The first byte is the quickest to read, and rules out all but arrays in msgpack.
    return packed.PREFIX[0] not in map(itemgetter(0), values) or not any(
        map(bytes.startswith, values, repeat(packed.PREFIX))
    )
