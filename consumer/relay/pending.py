"""All that one transaction commits: events, dead letters, reports and the offsets past them."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.formats.decoded import Decoded
from consumer.formats.packed import pack_within
from consumer.formats.reports import Skipped, report_message, report_text
from consumer.kafka.batch import Batch, place_after
from consumer.kafka.dead_letters import dead_letter
from consumer.kafka.gaps import Place
from consumer.kafka.portions import bytes_beside_value
from consumer.relay.doubts import RelayDoubts
from consumer.runtime.warnings import ABOUT_ORDER, Code, CountWarning, Lasts
from sketch.graph.events import Events

FULL_BYTES = 16 << 20

# About what each takes in memory, besides the message itself.
_EVENT_BYTES = 40
_LETTER_BYTES = 1000


class _Faults:
    """Those of single messages in one partition. `cut` counts the events before the last."""

    def __init__(self) -> None:
        self.cut = self.rejected = 0
        self.warnings: dict[Code, CountWarning] = {}

    def reports(self, rejected: int) -> list[CountWarning | int]:
        return [*[rejected] * bool(self.rejected), *self.warnings.values()]


class PendingTransaction:
    """`opened_at` is when it got its first offset, on the monotonic clock.

    `warnings` are those of its messages.
    """

    def __init__(self, doubts: RelayDoubts, keep_letters: bool, message_bytes: int) -> None:
        self.doubts = doubts
        self.places: dict[int, Place] = {}
        self.letters: list[dict[str, Any]] = []
        self.warnings: dict[Code, CountWarning] = {}
        self.events = self.rejected = self.skipped = self.size_bytes = 0
        self.last_reject = ""
        self.opened_at = 0.0
        self._keep_letters = keep_letters
        self._message_bytes = message_bytes
        self._parts: list[tuple[Events, NDArray[np.int32]]] = []
        self._parts_bytes = 0
        self._faults: dict[int, _Faults] = {}
        self._packed: dict[int, list[bytes]] = {}

    def advance(self, places: Mapping[int, Place]) -> None:
        if places and not self.places:
            self.opened_at = time.monotonic()
        self.places.update(places)

    def add(self, batch: Batch, decoded: Decoded) -> None:
        """Take in what a batch held, and move the offsets past its messages."""
        events, origin, rejects, _, found, skipped = decoded
        partitions, from_end = np.unique(batch.partitions[::-1], return_index=True)
        lasts = zip(partitions.tolist(), from_end.tolist(), strict=True)
        self.advance({partition: place_after(batch.messages[~back]) for partition, back in lasts})
        sources = batch.partitions[origin]
        last_faults: dict[int, int] = {}
        for index, fault in (*((index, 1) for index, _ in rejects), *found):
            partition = int(batch.partitions[index])
            faults = self._faults.setdefault(partition, _Faults())
            last_faults[partition] = max(index, last_faults.get(partition, 0))
            if isinstance(fault, int):
                faults.rejected += fault
            else:
                faults.warnings[fault.code] = self.warnings[fault.code] = fault
        for partition, index in last_faults.items():
            earlier = [*(each for _, each in self._parts), sources[origin < index]]
            self._faults[partition].cut = sum(int((each == partition).sum()) for each in earlier)
        for index, reason in rejects:
            message = batch.messages[index]
            self.last_reject = (
                f"partition {message.partition()}, offset {message.offset()}: {reason}"
            )
            if self._keep_letters:
                self.letters.append(dead_letter(message, reason))
                self.size_bytes += len(message) + bytes_beside_value(message) + _LETTER_BYTES
        self._parts.append((events, sources))
        size = len(events.text) + _EVENT_BYTES * events.size
        self._parts_bytes += size
        self.size_bytes += size
        if self._parts_bytes >= FULL_BYTES:  # One fetch may hold many times as much.
            self._pack()
        self.events += events.size
        self.rejected += len(rejects)
        self.skipped += skipped

    def messages(self) -> Iterator[tuple[int, bytes]]:
        """Pairs of an input partition and a packed message.

        A doubt that a window can end is reported after the last event that it concerns. Those
        events bear a report too, or the worker could count them, and publish, before it knew.
        """
        self._pack()
        if self.skipped:
            yield min(self.places), report_message(Skipped(self.skipped))
        for source in self.places:
            lasting = [each for each in self.doubts.of(source) if each.code.lasts is Lasts.RESET]
            before, after = map(report_message, lasting), map(report_message, self._passing(source))
            yield from ((source, each) for each in (*before, *self._packed.get(source, ()), *after))

    def _passing(self, source: int) -> list[CountWarning]:
        passing = (each for each in self.doubts.of(source) if each.code.lasts is Lasts.WINDOW)
        return sorted(passing, key=lambda each: each.code in ABOUT_ORDER)

    def _pack(self) -> None:
        if not self._parts:
            return
        events = Events.concatenate([events for events, _ in self._parts])
        sources = np.concatenate([sources for _, sources in self._parts])
        for source in {*np.flatnonzero(np.bincount(sources)).tolist(), *self._faults}:
            own, faults = np.flatnonzero(sources == source), self._faults.get(source, _Faults())
            self._packed.setdefault(source, []).extend(
                [
                    *self._bearing(events.take(own[: faults.cut]), faults.reports(0)),
                    *map(report_message, faults.reports(faults.rejected)),
                    *self._bearing(events.take(own[faults.cut :]), self._passing(source)),
                ]
            )
        self._parts, self._parts_bytes, self._faults = [], 0, {}

    def _bearing(self, events: Events, reports: Sequence[CountWarning | int]) -> list[bytes]:
        text = report_text(reports[0]) if reports else ""
        return [message for _, message in pack_within(events, self._message_bytes, text)]
