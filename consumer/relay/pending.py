"""All that one transaction commits: events, dead letters, reports and the offsets after them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.decoded import Decoded
from consumer.decode.packed import pack_within
from consumer.decode.reports import Skipped, report_message, report_text
from consumer.kafka.batch import Batch, Place, headers_of, key_and_header_bytes
from consumer.kafka.dead_letters import dead_letter
from consumer.kafka.trailing import TrailingChange
from consumer.relay.warnings import StandingWarnings
from consumer.runtime.clock import Clock
from consumer.runtime.warnings import Code, CountWarning, Lasts
from sketch.graph.events import Events

FULL_BYTES = 16 << 20

# The memory that an event takes besides its text, and that a dead letter takes besides its message.
_EVENT_BYTES = 40
_LETTER_BYTES = 1000


@dataclass
class Rejects:
    """Some rejected messages, and the warnings about single messages.

    If the input is itself the output of relays, `upstream` counts the messages that they rejected.
    """

    count: int = 0
    upstream: int = 0
    warnings: dict[Code, CountWarning] = field(default_factory=dict)
    letters: list[dict[str, Any]] = field(default_factory=list)
    letter_bytes: int = 0
    last: str = ""  # The place of the last reject and its reason, for the log.
    last_at: float = 0.0  # When the last reject was read, on the monotonic clock.
    end: int = 0  # The offset after the last reject.

    def reject(self, message: Any, reason: str, keep_letter: bool, now: float) -> None:
        self.count += 1
        self.last = f"partition {message.partition()}, offset {message.offset()}: {reason}"
        self.last_at, self.end = now, message.offset() + 1
        if keep_letter:
            self.letters.append(dead_letter(message, reason))
            extra_bytes = key_and_header_bytes(message.key(), headers_of(message))
            self.letter_bytes += len(message) + extra_bytes + _LETTER_BYTES

    def extend(self, later: "Rejects") -> None:
        self.count += later.count
        self.upstream += later.upstream
        self.warnings |= later.warnings
        self.letters += later.letters
        self.letter_bytes += later.letter_bytes
        self.last = later.last or self.last

    def reports(self, in_advance: bool = False) -> list[CountWarning | int]:
        """What to tell the worker. A report `in_advance` counts 0, so that none counts twice."""
        if not (total := self.count + self.upstream):
            return [*self.warnings.values()]
        return [0 if in_advance else total, *self.warnings.values()]


class HeldRejects:
    """The trailing rejects that have not been reported yet, since other options may read them.

    They are read again after a restart or a rebalance. So `reported` has, for each partition, the
    offset up to which the worker and the dead-letter topic already have them.
    """

    def __init__(self) -> None:
        self.by_partition: dict[int, Rejects] = {}
        self.reported: dict[int, int] = {}

    @property
    def size_bytes(self) -> int:
        return sum(each.letter_bytes for each in self.by_partition.values())


class PendingTransaction:
    """`places` has the next place to read in each partition whose offset is to be committed.

    `opened_at` is when it got its first place, on the monotonic clock. `events`, `skipped` and
    `rejects` are the totals of all its partitions.
    """

    def __init__(
        self,
        standing: StandingWarnings,
        held: HeldRejects,
        keep_letters: bool,
        message_bytes: int,
        clock: Clock,
    ) -> None:
        self.places: dict[int, Place] = {}
        self.opened_at = 0.0
        self.events = self.skipped = 0
        self.rejects = Rejects()
        self._standing, self._held, self._clock = standing, held, clock
        self._keep_letters, self._message_bytes = keep_letters, message_bytes
        self._packed: dict[int, list[bytes]] = {}
        self._packed_event_bytes = 0
        # The events that are not packed yet, with the input partition of each.
        self._unpacked: list[tuple[Events, NDArray[np.int64]]] = []
        self._unpacked_events = self._unpacked_bytes = 0
        # Each partition's rejects among those events, and how many events precede the last reject.
        self._unpacked_rejects: dict[int, Rejects] = {}
        self._events_before: dict[int, int] = {}

    @property
    def size_bytes(self) -> int:
        return self._packed_event_bytes + self._unpacked_bytes + self.rejects.letter_bytes

    def advance(self, places: Mapping[int, Place]) -> None:
        if places and not self.places:
            self.opened_at = self._clock.monotonic()
        self.places.update(places)

    def add(self, batch: Batch, decoded: Decoded, trailing: TrailingChange) -> None:
        """Take in what a batch held, and move the offsets past its messages."""
        self.advance(batch.places_after())
        self.report_held(trailing.ended)
        self._add_rejects(batch, decoded, trailing)
        events = decoded.events
        self._unpacked.append((events, batch.partitions[decoded.origin]))
        self._unpacked_events += events.size
        self._unpacked_bytes += len(events.text) + _EVENT_BYTES * events.size
        if self._unpacked_bytes >= FULL_BYTES:  # One fetch may hold many times as much.
            self._pack()
        self.events += events.counted
        self.skipped += decoded.skipped

    def report_held(self, partitions: Iterable[int]) -> None:
        """Take in the held rejects of these partitions, which must be among its `places`."""
        for partition in self._held.by_partition.keys() & {*partitions}:
            rejects = self._held.by_partition.pop(partition)
            self._held.reported[partition] = rejects.end
            self._report(partition, rejects, self._unpacked_events)

    def messages(self) -> dict[int, list[bytes]]:
        """The packed messages for each input partition in `places`. A list may be empty.

        A warning that a window can end is reported after the last event that it concerns, so the
        worker knows when the window has passed it. Those events carry a report as well. Otherwise
        the worker could count them, and publish an exact count, before it heard of the warning.
        """
        self._pack()
        messages: dict[int, list[bytes]] = {source: [] for source in self.places}
        if self.skipped:
            messages[min(self.places)].append(report_message(Skipped(self.skipped)))
        for source, own in messages.items():
            own.extend(map(report_message, self._warnings(source, Lasts.RESET)))
            own.extend(self._packed.get(source, ()))
            own.extend(map(report_message, self._warnings(source, Lasts.WINDOW)))
        return messages

    def _add_rejects(self, batch: Batch, decoded: Decoded, trailing: TrailingChange) -> None:
        """Hold the batch's trailing rejects, and report its other rejects and its warnings."""
        reasons = dict(decoded.rejects)
        to_report: dict[int, Rejects] = {}
        last_index: dict[int, int] = {}
        for index, finding in sorted((*decoded.rejects, *decoded.reports), key=itemgetter(0)):
            message = batch.message(index)
            partition = message.partition()
            if index in reasons and message.offset() < self._held.reported.get(partition, 0):
                continue
            if index in trailing.indices:
                rejects = self._held.by_partition.setdefault(partition, Rejects())
            else:
                rejects = to_report.setdefault(partition, Rejects())
                last_index[partition] = index
            if isinstance(finding, str):
                rejects.reject(message, finding, self._keep_letters, self._clock.monotonic())
            elif isinstance(finding, int):
                rejects.upstream += finding
            else:
                rejects.warnings[finding.code] = finding
        for partition, rejects in to_report.items():
            earlier_in_batch = int(decoded.origin.searchsorted(last_index[partition]))
            self._report(partition, rejects, self._unpacked_events + earlier_in_batch)

    def _report(self, partition: int, rejects: Rejects, events_before: int) -> None:
        self.rejects.extend(rejects)
        self._unpacked_rejects.setdefault(partition, Rejects()).extend(rejects)
        self._events_before[partition] = events_before

    def _pack(self) -> None:
        """Pack each partition's events, with the report of its rejects in the last one's place."""
        parts = self._unpacked or [(Events.blank(0), np.empty(0, np.int64))]
        events = Events.concatenate([events for events, _ in parts])
        sources = np.concatenate([sources for _, sources in parts])
        for source in {*np.flatnonzero(np.bincount(sources)).tolist(), *self._unpacked_rejects}:
            rows = np.flatnonzero(sources == source)
            before, after = np.split(rows, [rows.searchsorted(self._events_before.get(source, 0))])
            rejects = self._unpacked_rejects.get(source, Rejects())
            packed = self._packed.setdefault(source, [])
            packed += self._pack_with(events.take(before), rejects.reports(in_advance=True))
            packed += map(report_message, rejects.reports())
            packed += self._pack_with(events.take(after), self._warnings(source, Lasts.WINDOW))
        self._packed_event_bytes += self._unpacked_bytes
        self._unpacked, self._unpacked_events, self._unpacked_bytes = [], 0, 0
        self._unpacked_rejects, self._events_before = {}, {}

    def _pack_with(self, events: Events, reports: Sequence[CountWarning | int]) -> list[bytes]:
        """A packed message has room for one report, which is enough to rule out an exact count."""
        text = report_text(reports[0]) if reports else ""
        return [value for _, value in pack_within(events, self._message_bytes, text)]

    def _warnings(self, source: int, lasts: Lasts) -> list[CountWarning]:
        return [each for each in self._standing.of(source) if each.code.lasts is lasts]
