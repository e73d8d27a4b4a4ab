"""The one record of what the count may lack, and of when a window has left that behind.

The events that a doubt concerns were lost, skipped or unreadable, so their times are not known.
But they are no later than a *successor*, an event that was written after them. That is any of:

- the next event of each partition that the doubt is about;
- an event with a later Kafka timestamp, if the cause has one and no relay wrote either;
- an event that was written once all before the cause had been read, also by the relays.

A doubt is open until a successor has been counted. It ends when the window has passed that one.
Without a window, and for the codes that last until a reset, it stays open.
"""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.clock import Clock
from consumer.runtime.warnings import Code, CountWarning, Lasts
from consumer.worker.progress import PARTITION_MASK
from consumer.worker.runs import Run
from sketch.settings import Settings

NEVER = -(2**62)

# Gives the stream's clock at each event of a run, and whether the event is in step with it.
ClockOf = Callable[[], tuple[NDArray[np.int64], NDArray[np.bool_]]]


@dataclass
class Doubt:
    text: str
    is_open: bool = False
    offsets: dict[int, int] = field(default_factory=dict)  # Of the next events, by partition.
    ends: list[int] = field(default_factory=list)  # The offsets, once all before it was read.
    at_ms: int = NEVER  # The cause was no later,
    is_stamp: bool = False  # and this is a Kafka timestamp.
    clock: int = NEVER  # The window must begin after this time, or this number of events.


class Doubts:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.by_code: dict[Code, Doubt] = {}
        self.raised_at = clock.monotonic()  # The last one.
        self._clock = clock
        self._window_ms = settings.window_ms
        self._window = settings.window_ms or settings.window_events or 0

    def standing(self) -> list[CountWarning]:
        return [CountWarning(code, text=doubt.text) for code, doubt in self.by_code.items()]

    def in_log(
        self, warning: CountWarning, ends: Sequence[int], offsets: Mapping[int, int] | None = None
    ) -> None:
        """Its cause lies before the topic's present `ends`; and before `offsets`, if known."""
        for doubt in self.by_code.values():  # A log may have been cut back, or begun again.
            doubt.ends = []
            if any(p >= len(ends) or at > ends[p] for p, at in doubt.offsets.items()):
                doubt.offsets = {}
        is_followed = offsets and all(at < ends[p] for p, at in offsets.items())
        at_ms = NEVER if is_followed else self._clock.now_ms()
        self._open(warning, offsets or dict(enumerate(ends)), at_ms, is_stamp=False)

    def in_messages(self, warning: CountWarning, offsets: Mapping[int, int], stamp: int) -> None:
        """Its cause is in messages up to these offsets, and up to this Kafka timestamp."""
        self._open(warning, offsets, stamp, is_stamp=True)

    def at_clock(self, warning: CountWarning, clock: int) -> None:
        """Its cause is in events that have been counted, up to that point of the stream's clock."""
        doubt = self.by_code.setdefault(warning.code, Doubt(warning.text))
        doubt.text, doubt.clock = warning.text, max(doubt.clock, clock)

    def await_reading(self) -> None:
        """No event is a successor merely for coming late, until all so far has been read."""
        self.raised_at = math.nextafter(self._clock.monotonic(), math.inf)
        for doubt in self.by_code.values():
            doubt.ends = []

    def read_all(self, offsets: Sequence[int]) -> None:
        """All that had been written at `raised_at` lies before these offsets."""
        for doubt in self._passing().values():
            if doubt.is_open and not doubt.ends:
                doubt.ends = list(offsets)

    def follow(self, run: Run, clock_of: ClockOf, shared: Callable[[], Set[int]]) -> None:
        """Look for successors among events that are about to be counted.

        In a partition that is `shared` by several sources, the next event may be of another one.
        """
        for doubt in (each for each in self._passing().values() if each.is_open):
            sources, offsets = run.arrivals["source"], run.arrivals["offset"]
            partitions, is_later = sources & PARTITION_MASK, np.zeros(run.size, bool)
            if doubt.ends:
                is_later |= offsets >= np.take([*doubt.ends, 0], partitions, mode="clip")
            if doubt.is_stamp:
                is_later |= (run.arrivals["stamp"] > doubt.at_ms) & (sources == partitions)
            for partition in doubt.offsets.keys() - shared():
                is_next = (partitions == partition) & (offsets >= doubt.offsets[partition])
                if self._has_successor(doubt, run, is_next, clock_of):
                    del doubt.offsets[partition]
                    doubt.is_open = bool(doubt.offsets)
            for partition, offset in doubt.offsets.items():
                is_later &= (partitions != partition) | (offsets >= offset)
            if doubt.is_open and self._has_successor(doubt, run, is_later, clock_of):
                doubt.offsets, doubt.is_open = {}, False

    def pass_window(self, end: int, latest: int) -> None:
        """`latest` is the furthest that the stream's clock may really have come."""
        for code, doubt in self._passing().items():
            if doubt.clock > latest:  # That came from a wrong clock, so it takes a new successor.
                doubt.clock = latest
                self._open(CountWarning(code, text=doubt.text), {}, NEVER, is_stamp=False)
            # A successor may have had a slow clock, unless all events are from long ago.
            is_recent = self._window_ms and doubt.at_ms < end + self._window
            reach = max(doubt.clock, doubt.at_ms if is_recent else NEVER)
            if not doubt.is_open and reach <= end - self._window:
                del self.by_code[code]

    def _has_successor(
        self, doubt: Doubt, run: Run, among: NDArray[np.bool_], clock_of: ClockOf
    ) -> bool:
        if not (among.any() and (among := among & clock_of()[1]).any()):
            return False
        first = int(among.argmax())
        clock, arrival = int(clock_of()[0][first]), run.arrivals[first]
        if not self._window_ms:
            clock -= 1  # The successor itself may be the window's first event.
        elif doubt.is_stamp and arrival["source"] <= PARTITION_MASK:
            # After a pause, the cause's own timestamp is closer, if times run as far ahead of it.
            clock = min(clock, doubt.at_ms + max(clock - int(arrival["stamp"]), 0))
        doubt.clock = max(doubt.clock, clock)
        return True

    def _passing(self) -> dict[Code, Doubt]:
        doubts = self.by_code.items() if self._window else ()
        return {code: doubt for code, doubt in doubts if code.lasts is Lasts.WINDOW}

    def _open(
        self, warning: CountWarning, offsets: Mapping[int, int], at_ms: int, is_stamp: bool
    ) -> None:
        """It takes in an earlier doubt of the same code."""
        doubt = self.by_code.setdefault(warning.code, Doubt(warning.text))
        if warning.code in self._passing():
            is_bounded = offsets and (doubt.offsets or not doubt.is_open)
            doubt.offsets = {**doubt.offsets, **offsets} if is_bounded else {}
            doubt.is_stamp = is_stamp and (doubt.is_stamp or not doubt.is_open)
            doubt.ends, doubt.at_ms = [], max(doubt.at_ms, at_ms)
            self.raised_at = math.nextafter(self._clock.monotonic(), math.inf)
        doubt.text, doubt.is_open = warning.text, True
