"""All that one transaction commits: events, dead letters, warnings and the offsets past them."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.formats import reports
from consumer.formats.decoder import Decoded
from consumer.formats.packed import pack_within
from consumer.kafka.batch import Batch, place_after
from consumer.kafka.dead_letters import dead_letter
from consumer.kafka.gaps import Place
from consumer.kafka.portions import bytes_beside_value
from consumer.runtime.warnings import CountWarning
from sketch.graph.events import Events

FULL_BYTES = 16 << 20

# About what each takes in memory, besides the message itself.
_EVENT_BYTES = 40
_LETTER_BYTES = 1000


class PendingTransaction:
    """`opened_at` is when it got its first offset, on the monotonic clock."""

    def __init__(self, keep_letters: bool, message_bytes: int) -> None:
        self.places: dict[int, Place] = {}
        self.letters: list[dict[str, Any]] = []
        self.warnings: set[CountWarning] = set()
        self.events = self.rejected = self.size_bytes = 0
        self.last_reject = ""
        self.opened_at = 0.0
        self._keep_letters = keep_letters
        self._message_bytes = message_bytes
        self._rejected_upstream = 0
        self._parts: list[tuple[Events, NDArray[np.int32]]] = []
        self._parts_bytes = 0
        self._packed: list[tuple[int, bytes]] = []

    def advance(self, places: Mapping[int, Place]) -> None:
        if places and not self.places:
            self.opened_at = time.monotonic()
        self.places.update(places)

    def add(self, batch: Batch, decoded: Decoded) -> None:
        """Take in what a batch held, and move the offsets past its messages."""
        events, origin, rejects, _, upstream = decoded
        partitions, from_end = np.unique(batch.partitions[::-1], return_index=True)
        lasts = zip(partitions.tolist(), from_end.tolist(), strict=True)
        self.advance({partition: place_after(batch.messages[~back]) for partition, back in lasts})
        if events.size:
            self._parts.append((events, batch.partitions[origin]))
            size = len(events.text) + _EVENT_BYTES * events.size
            self._parts_bytes += size
            self.size_bytes += size
            if self._parts_bytes >= FULL_BYTES:  # One fetch may hold many times as much.
                self._pack()
        for index, reason in rejects:
            message = batch.messages[index]
            self.last_reject = (
                f"partition {message.partition()}, offset {message.offset()}: {reason}"
            )
            if self._keep_letters:
                self.letters.append(dead_letter(message, reason))
                self.size_bytes += len(message) + bytes_beside_value(message) + _LETTER_BYTES
        for report in upstream:
            if isinstance(report, int):
                self._rejected_upstream += report
            else:
                self.warnings.add(report)
        self.events += events.size
        self.rejected += len(rejects)

    def reports(self) -> Iterator[bytes]:
        yield from map(reports.warning_message, sorted(self.warnings))
        if rejected := self.rejected + self._rejected_upstream:
            yield reports.rejected_message(rejected)

    def packed(self) -> list[tuple[int, bytes]]:
        """Pairs of an input partition and a packed message of its events."""
        self._pack()
        return self._packed

    def _pack(self) -> None:
        if not self._parts:
            return
        events = Events.concatenate([events for events, _ in self._parts])
        sources = np.concatenate([sources for _, sources in self._parts])
        self._parts, self._parts_bytes = [], 0
        for source in np.flatnonzero(np.bincount(sources)).tolist():
            own = events.take(np.flatnonzero(sources == source))
            self._packed += [(source, value) for _, value in pack_within(own, self._message_bytes)]
