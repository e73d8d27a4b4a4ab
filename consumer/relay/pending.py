"""All that one transaction commits: events, dead letters, reports and the offsets past them."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.decoded import Decoded
from consumer.decode.packed import pack_within
from consumer.decode.reports import Skipped, report_message, report_text
from consumer.kafka.batch import Batch, headers_of
from consumer.kafka.dead_letters import dead_letter
from consumer.kafka.gaps import Place
from consumer.kafka.portions import bytes_beside_value
from consumer.kafka.trailing import Trail
from consumer.relay.doubts import RelayDoubts
from consumer.runtime.clock import Clock
from consumer.runtime.warnings import Code, CountWarning, Lasts
from sketch.graph.events import Events

FULL_BYTES = 16 << 20

# About what each takes in memory, besides the message itself.
_EVENT_BYTES = 40
_LETTER_BYTES = 1000


class Faults:
    """Those of single messages in one partition. `cut` counts the events before the last."""

    def __init__(self) -> None:
        self.cut = self.rejected = self.own_rejects = self.size_bytes = self.end = 0
        self.warnings: dict[Code, CountWarning] = {}
        self.letters: list[dict[str, Any]] = []
        self.last_reject = ""
        self.at = 0.0  # Of the last reject, on the monotonic clock.

    def reject(self, message: Any, reason: str, keep_letter: bool, now: float) -> None:
        self.rejected += 1
        self.own_rejects += 1
        self.last_reject = f"partition {message.partition()}, offset {message.offset()}: {reason}"
        self.end, self.at = message.offset() + 1, now
        if keep_letter:
            self.letters.append(dead_letter(message, reason))
            beside = bytes_beside_value(message.key(), headers_of(message))
            self.size_bytes += len(message) + beside + _LETTER_BYTES

    def report(self, report: CountWarning | int) -> None:
        if isinstance(report, int):
            self.rejected += report
        else:
            self.warnings[report.code] = report

    def reports(self, rejected: int) -> list[CountWarning | int]:
        return [*[rejected] * bool(self.rejected), *self.warnings.values()]


class Withheld:
    """The faults of trailing rejects, which other options may yet read, by partition.

    The worker and the dead-letter topic have been told of those before the offsets `reported`.
    """

    def __init__(self) -> None:
        self.faults: dict[int, Faults] = {}
        self.reported: dict[int, int] = {}

    @property
    def size_bytes(self) -> int:
        return sum(each.size_bytes for each in self.faults.values())


class PendingTransaction:
    """`opened_at` is when it got its first offset, on the monotonic clock.

    `warnings` are those of its messages.
    """

    def __init__(
        self, doubts: RelayDoubts, keep_letters: bool, message_bytes: int, clock: Clock
    ) -> None:
        self._clock = clock
        self.doubts = doubts
        self.places: dict[int, Place] = {}
        self.letters: list[dict[str, Any]] = []
        self.warnings: dict[Code, CountWarning] = {}
        self.events = self.rejected = self.skipped = self.size_bytes = 0
        self.last_reject = ""
        self.opened_at = 0.0
        self._keep_letters = keep_letters
        self._message_bytes = message_bytes
        self._parts: list[tuple[Events, NDArray[np.int64]]] = []
        self._parts_bytes = 0
        self._faults: dict[int, Faults] = {}
        self._packed: dict[int, list[bytes]] = {}

    def advance(self, places: Mapping[int, Place]) -> None:
        if places and not self.places:
            self.opened_at = self._clock.monotonic()
        self.places.update(places)

    def add(self, batch: Batch, decoded: Decoded, trail: Trail, withheld: Withheld) -> None:
        """Take in what a batch held, and move the offsets past its messages."""
        self.advance(batch.places_after())
        self.release(trail.ended, withheld)
        events, origin, sources = decoded.events, decoded.origin, batch.partitions[decoded.origin]
        reasons = dict(decoded.rejects)
        passed: dict[int, Faults] = {}
        for index, fault in sorted((*decoded.rejects, *decoded.reports), key=itemgetter(0)):
            message = batch.message(index)
            partition = message.partition()
            if index in reasons and message.offset() < withheld.reported.get(partition, 0):
                continue
            own = withheld.faults if index in trail.indices else passed
            faults = own.setdefault(partition, Faults())
            faults.cut = index
            if isinstance(fault, str):
                faults.reject(message, fault, self._keep_letters, self._clock.monotonic())
            else:
                faults.report(fault)
        for partition, faults in passed.items():
            self._take(partition, faults, int((sources[origin < faults.cut] == partition).sum()))
        self._parts.append((events, sources))
        size = len(events.text) + _EVENT_BYTES * events.size
        self._parts_bytes += size
        self.size_bytes += size
        if self._parts_bytes >= FULL_BYTES:  # One fetch may hold many times as much.
            self._pack()
        self.events += events.counted
        self.skipped += decoded.skipped

    def release(self, partitions: Iterable[int], withheld: Withheld) -> None:
        """Report what was withheld in these partitions, whose offsets the transaction has."""
        for partition in withheld.faults.keys() & {*partitions}:
            faults = withheld.faults.pop(partition)
            withheld.reported[partition] = faults.end
            self._take(partition, faults, 0)

    def _take(self, partition: int, new: Faults, more_events: int) -> None:
        """They come after the partition's events so far, and so many more."""
        faults = self._faults.setdefault(partition, Faults())
        faults.cut = more_events + sum(int((each == partition).sum()) for _, each in self._parts)
        faults.rejected += new.rejected
        faults.warnings |= new.warnings
        self.warnings |= new.warnings
        self.letters += new.letters
        self.size_bytes += new.size_bytes
        self.rejected += new.own_rejects
        self.last_reject = new.last_reject or self.last_reject

    def messages(self) -> dict[int, list[bytes]]:
        """The packed messages of each input partition, also of one that has none.

        A doubt that a window can end is reported after the last event that it concerns. Those
        events bear a report too, or the worker could count them, and publish, before it knew.
        """
        self._pack()
        messages: dict[int, list[bytes]] = {source: [] for source in self.places}
        if self.skipped:
            messages[min(self.places)].append(report_message(Skipped(self.skipped)))
        for source in self.places:
            lasting = [each for each in self.doubts.of(source) if each.code.lasts is Lasts.RESET]
            before, after = map(report_message, lasting), map(report_message, self._passing(source))
            messages[source] += [*before, *self._packed.get(source, ()), *after]
        return messages

    def _passing(self, source: int) -> list[CountWarning]:
        return [each for each in self.doubts.of(source) if each.code.lasts is Lasts.WINDOW]

    def _pack(self) -> None:
        parts = self._parts or [(Events.blank(0), np.empty(0, np.int64))]
        events = Events.concatenate([events for events, _ in parts])
        sources = np.concatenate([sources for _, sources in parts])
        for source in {*np.flatnonzero(np.bincount(sources)).tolist(), *self._faults}:
            own, faults = np.flatnonzero(sources == source), self._faults.get(source, Faults())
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
