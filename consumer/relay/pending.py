"""All that one transaction commits: events, dead letters, warnings and the offsets past them."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.formats.decoder import Decoded
from consumer.formats.packed import pack, pack_within
from consumer.kafka.dead_letters import dead_letter
from consumer.relay.bookmarks import Bookmark
from consumer.relay.member import Fetched
from sketch.graph.events import Events

FULL_BYTES = 16 << 20

# About what each takes in memory, besides the message itself.
_EVENT_BYTES = 40
_LETTER_BYTES = 1000


class PendingTransaction:
    """`opened_at` is when it got its first offset, on the monotonic clock."""

    def __init__(self, keep_letters: bool) -> None:
        self.offsets: dict[int, int] = {}
        self.letters: list[dict[str, Any]] = []
        self.warnings: set[str] = set()
        self.events = self.rejected = self.size_bytes = 0
        self.last_reject = ""
        self.opened_at = 0.0
        self._keep_letters = keep_letters
        self._parts: list[tuple[Events, NDArray[np.int32]]] = []

    def advance(self, offsets: Mapping[int, int]) -> None:
        if offsets and not self.offsets:
            self.opened_at = time.monotonic()
        self.offsets.update(offsets)

    def add(self, fetched: Fetched, decoded: Decoded) -> None:
        events, origin, rejects = decoded
        if events.size:
            self._parts.append((events, fetched.partitions[origin]))
            self.size_bytes += len(events.text) + _EVENT_BYTES * events.size
        for index, reason in rejects:
            message = fetched.batch.messages[index]
            self.last_reject = (
                f"partition {message.partition()}, offset {message.offset()}: {reason}"
            )
            if self._keep_letters:
                self.letters.append(dead_letter(message, reason))
                self.size_bytes += len(message) + _LETTER_BYTES
        self.events += events.size
        self.rejected += len(rejects)

    def packed(
        self, bookmarks: Mapping[int, Bookmark], max_bytes: int
    ) -> Iterator[tuple[int, bytes]]:
        """Each output message after its partition.

        An input partition has one output partition, which keeps every edge's events in order
        whatever key their producer chose.
        """
        for warning in sorted(self.warnings):
            yield 0, pack(Events.blank(0), f"A relay reports: {warning}")
        if not self._parts:
            return
        events = Events.concatenate([events for events, _ in self._parts])
        sources = np.concatenate([sources for _, sources in self._parts])
        for source in self.offsets:
            for _, value in pack_within(events.take(np.flatnonzero(sources == source)), max_bytes):
                yield bookmarks[source].to_partition, value
