"""Polled messages as a batch. Python's cost for each message is the limit, so little is asked."""

import bisect
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, Message

from consumer.formats import packed
from consumer.kafka.fetching import BATCH_BYTES, BATCH_MESSAGES, PIECE_EVENTS
from consumer.kafka.gaps import Place


class Batch(NamedTuple):
    """Messages with no error among them, and their values. A tombstone's value is None."""

    messages: Sequence[Message]
    values: list[Any]

    @classmethod
    def of(cls, messages: Sequence[Message]) -> "Batch":
        return cls(messages, list(map(Message.value, messages)))


def first_error(messages: Sequence[Message]) -> KafkaError | None:
    """The consumer delivers its errors as messages, among the real ones."""
    return next(filter(None, map(Message.error, messages)), None)


def headers_of(message: Any) -> list[tuple[str, Any]]:
    try:
        return list(message.headers() or [])
    except (UnicodeDecodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        return []


def place_after(message: Any) -> Place:
    return Place.of(message.offset() + 1, message.leader_epoch())


def messages_to_ask_for(count: int, size_bytes: int) -> int:
    """After a fetch of that many messages and bytes, how many would make a batch."""
    return max(1, min(BATCH_MESSAGES, BATCH_BYTES * count // (size_bytes + 1)))


def first_batches(messages: list[Any], size_bytes: int, taken: int = 0) -> list[Batch]:
    """As many of `messages`, whose size is given, as fit BATCH_BYTES; or else the first alone.

    If that is a packed one, it comes in pieces of PIECE_EVENTS, without its first `taken` events.
    """
    if size_bytes > BATCH_BYTES:
        fit = bisect.bisect(list(itertools.accumulate(map(len, messages))), BATCH_BYTES)
        messages = messages[: fit or 1]
        if not fit and (value := messages[0].value()).startswith(packed.PREFIX):
            return [Batch(messages, [each]) for each in packed.split(value, PIECE_EVENTS, taken)]
    return [Batch.of(messages)]
