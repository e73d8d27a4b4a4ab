"""The one record of what the count may lack, and of how far each doubt reaches.

A doubt begins at a place in the log. The times of the events that it concerns are not known, since
they were lost, skipped or unreadable. But they came before the events that follow that place. So
under a window a doubt goes through three stages:

1. It is open until such later events, its *successors*, have been read.
2. It waits until the merge has let those through, and takes the stream's clock from them.
3. It ends when the window has passed that point.

A quiet partition takes its successors from any other. After a pause, without relays, the cause's
own timestamp stands in, plus however far the producers' times run ahead. A relay that is catching
up writes old events late. So behind relays, an event of another partition (or any, if input
partitions share an output) is a successor only once its time has passed the time of day at which
the doubt arose, by an hour if the producers' times are seen to run ahead.

Without a window, and for the codes that last until a reset, it stays open.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.kafka.lanes import Source
from consumer.runtime.clock import CLOCK_SKEW_MS, now_ms
from consumer.runtime.warnings import ABOUT_ORDER, Code, CountWarning, Lasts
from consumer.worker.merge import Run
from sketch.settings import Settings

NEVER = -(2**62)
_LIVE_MS = 5000  # A reader that had everything this lately sees messages as they are written.


class Arrived(NamedTuple):
    """Events that are about to join the merge, each with the particulars of its message."""

    partitions: NDArray[np.int32]
    offsets: NDArray[np.int64]
    stamps: NDArray[np.int64]
    times: NDArray[np.int64]
    source: Source


@dataclass
class Doubt:
    """Its successors are the first event from each of `offsets`; or else one event, in any
    partition, that was written after its cause.

    The cause lay before `at_ms`. If there are `ends`, that is by this machine's clock, and a later
    message lies past them. If not, it is a Kafka timestamp, and a later message has a later one.
    """

    text: str
    is_open: bool = True
    offsets: dict[int, int] = field(default_factory=dict)  # If empty, they do not bound it.
    ends: list[int] = field(default_factory=list)
    at_ms: int = NEVER
    skew_ms: int = 0  # How far the successors' times were ahead of when they were written.
    waiting: dict[int, int] = field(default_factory=dict)  # Events to merge, up to each successor.
    clock: int = NEVER  # The window must begin after this time, or this number of events.
    rival: int = NEVER  # A later time, in case a slow clock gave that one.


class Doubts:
    """`complete_at_ms` is the latest time by which all that the topic held has been read."""

    def __init__(self, settings: Settings) -> None:
        self.by_code: dict[Code, Doubt] = {}
        self.has_deletions = False
        self.complete_at_ms = 0
        self._window_ms = settings.window_ms
        self._window = settings.window_ms or settings.window_events or 0

    def standing(self) -> list[CountWarning]:
        return [
            CountWarning(code, doubt.text)
            for code, doubt in self.by_code.items()
            if self.has_deletions or code not in ABOUT_ORDER
        ]

    def in_log(
        self, warning: CountWarning, ends: Sequence[int], offsets: Mapping[int, int] | None = None
    ) -> None:
        """Its cause lies before the topic's present `ends`; and before `offsets`, if known."""
        for doubt in self.by_code.values():  # A log may have been cut back, or begun again.
            doubt.ends = list(map(min, doubt.ends, ends))
            if any(p >= len(ends) or at > ends[p] for p, at in doubt.offsets.items()):
                doubt.offsets = {}
        self._open(warning, now_ms(), offsets or {}).ends = list(ends)

    def in_messages(self, warning: CountWarning, offsets: Mapping[int, int], stamp: int) -> None:
        """Its cause is in messages up to these offsets, and up to this Kafka timestamp."""
        self._open(warning, stamp, offsets)

    def at_clock(self, warning: CountWarning, clock: int) -> None:
        """Its cause is in events that have been counted, up to that point of the stream's clock."""
        doubt = self.by_code.setdefault(warning.code, Doubt(warning.text, is_open=False))
        doubt.text, doubt.clock = warning.text, max(doubt.clock, clock)

    @property
    def wants_successors(self) -> bool:
        return any(doubt.is_open for doubt in self._passing().values())

    def read(self, arrived: Arrived, in_merge: Mapping[int, int]) -> None:
        """Stage 1. `in_merge` counts each partition's events that are ahead of these."""
        partitions, offsets, stamps, times, source = arrived
        for doubt in (each for each in self._passing().values() if each.is_open):
            # A relay's delay hides skew, so any that shows is taken to be the most possible.
            if source is not Source.DIRECT and (times > stamps + _LIVE_MS).any():
                doubt.skew_ms = CLOCK_SKEW_MS
            for at in _successors(doubt, arrived):
                partition, time, written = int(partitions[at]), int(times[at]), int(stamps[at])
                place = int((partitions[: at + 1] == partition).sum())
                doubt.waiting[partition] = in_merge.get(partition, 0) + place
                is_later = offsets[at] >= dict(enumerate(doubt.ends)).get(partition, 0)
                if self._window_ms and is_later and time < doubt.at_ms:
                    doubt.rival = max(doubt.rival, doubt.at_ms)
                if doubt.ends:
                    written = min(written, self.complete_at_ms + _LIVE_MS)
                if source is Source.DIRECT:
                    doubt.skew_ms = max(doubt.skew_ms, time - written)

    def merged(self, run: Run, clock_at: Callable[[int], int], is_relayed: bool) -> None:
        """Stage 2. `clock_at` gives the stream's clock at one of the events of `run`."""
        for doubt in self.by_code.values():
            for partition, count in list(doubt.waiting.items()):
                own = np.flatnonzero(run.partitions == partition)
                doubt.waiting[partition] -= len(own)
                if count <= len(own):
                    del doubt.waiting[partition]
                    clock = clock_at(int(own[count - 1]))
                    if not self._window_ms:
                        clock -= 1  # The successor may be the window's first event.
                    elif not is_relayed:  # After a pause, the cause's own time is the closer bound.
                        clock = min(clock, doubt.at_ms + doubt.skew_ms)
                    doubt.clock = max(doubt.clock, clock)

    def pass_window(self, end: int, latest: int) -> None:
        """Stage 3. `latest` is the furthest that the stream's clock may really have come."""
        for code, doubt in self._passing().items():
            if doubt.clock > latest:  # One of the two comes from a wrong clock.
                doubt.clock, doubt.rival = latest, max(doubt.rival, doubt.clock)
            if doubt.rival < end + self._window:
                doubt.clock = max(doubt.clock, doubt.rival)
            if not (doubt.is_open or doubt.waiting) and doubt.clock <= end - self._window:
                del self.by_code[code]

    def _passing(self) -> dict[Code, Doubt]:
        doubts = self.by_code.items() if self._window else ()
        return {code: doubt for code, doubt in doubts if code.lasts is Lasts.WINDOW}

    def _open(self, warning: CountWarning, at_ms: int, offsets: Mapping[int, int]) -> Doubt:
        """It takes in an earlier doubt of the same code."""
        doubt = self.by_code.setdefault(warning.code, Doubt(warning.text, is_open=False))
        doubt.text = warning.text
        if warning.code in self._passing():
            is_bounded = offsets and (doubt.offsets or not doubt.is_open)
            doubt.offsets = {**doubt.offsets, **offsets} if is_bounded else {}
            doubt.ends, doubt.at_ms = [], max(doubt.at_ms, at_ms)
        doubt.is_open = True
        return doubt


def _successors(doubt: Doubt, arrived: Arrived) -> list[int]:
    """The indices of those that have come. If they are the last, the doubt is no longer open."""
    partitions, offsets, stamps, times, source = arrived
    if doubt.ends:
        ends = np.zeros(max(len(doubt.ends), partitions.max() + 1), np.int64)
        ends[: len(doubt.ends)] = doubt.ends
        is_later = offsets >= ends[partitions]
    else:
        is_later = stamps > doubt.at_ms
    if source is not Source.DIRECT:  # A relay that is catching up writes old events late.
        is_later &= times >= doubt.at_ms + doubt.skew_ms
    found = []
    for partition, offset in list(doubt.offsets.items()):
        is_own = (partitions == partition) & (offsets >= offset)
        is_later &= is_own | (partitions != partition)
        if is_own.any() and source is not Source.FOLDED:
            found.append(int(is_own.argmax()))
            del doubt.offsets[partition]
            doubt.is_open = bool(doubt.offsets)
    if doubt.is_open and is_later.any():
        found.append(int(is_later.argmax()))
        doubt.offsets, doubt.is_open = {}, False
    return sorted(found)
