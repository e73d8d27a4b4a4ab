"""The warnings that outlast their cause, and the moment at which a window has left each behind.

Such a warning is about events that were lost, skipped or unreadable, so their times are not known.
But they are no later than a *successor*: an event that was written after them. That is any of:

- the next event of each partition that the warning is about;
- an event with a later Kafka timestamp, if the cause has one and no relay wrote either;
- an event that was written once everything before the cause had been read, also by the relays.

A warning is *open* until a successor has been counted. It ends when the window has moved past that
successor. Without a window, and for the codes that last until a reset, it stays open.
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

# Returns the stream's clock at each event of a run, and whether each event is on time.
ClockOf = Callable[[], tuple[NDArray[np.int64], NDArray[np.bool_]]]


@dataclass
class LastingWarning:
    text: str
    is_open: bool = False
    # By partition: the offset from which an event is a successor.
    offsets: dict[int, int] = field(default_factory=dict)
    # The worker's offsets at the moment when it had read everything before the cause.
    ends: list[int] = field(default_factory=list)
    at_ms: int = NEVER  # The latest time at which the cause may have happened.
    is_stamp: bool = False  # Whether `at_ms` is a Kafka timestamp.
    clock: int = NEVER  # The window must begin after this time, or this number of events.


class LastingWarnings:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.by_code: dict[Code, LastingWarning] = {}
        self.raised_at = clock.monotonic()  # When the last warning was opened.
        self._clock = clock
        self._window_ms = settings.window_ms
        self._window = settings.window

    def current(self) -> list[CountWarning]:
        return [CountWarning(code, text=each.text) for code, each in self.by_code.items()]

    def add_for_log(
        self, warning: CountWarning, ends: Sequence[int], offsets: Mapping[int, int] | None = None
    ) -> None:
        """Add a warning whose cause lies before the topic's `ends`, and before any `offsets`."""
        for each in self.by_code.values():  # The log may have been truncated, or recreated.
            each.ends = []
            if any(p >= len(ends) or at > ends[p] for p, at in each.offsets.items()):
                each.offsets = {}
        is_followed = offsets and all(at < ends[p] for p, at in offsets.items())
        at_ms = NEVER if is_followed else self._clock.now_ms()
        self._open(warning, offsets or dict(enumerate(ends)), at_ms, is_stamp=False)

    def add_for_messages(
        self, warning: CountWarning, offsets: Mapping[int, int], stamp: int
    ) -> None:
        """Add a warning about messages up to these offsets, and up to this Kafka timestamp."""
        self._open(warning, offsets, stamp, is_stamp=True)

    def add_for_events(self, warning: CountWarning, clock: int) -> None:
        """Add a warning about events that were counted, up to this point of the stream's clock."""
        lasting = self.by_code.setdefault(warning.code, LastingWarning(warning.text))
        lasting.text, lasting.clock = warning.text, max(lasting.clock, clock)

    def await_reading(self) -> None:
        """Take no event as a successor by the third rule until all so far has been read again."""
        self.raised_at = math.nextafter(self._clock.monotonic(), math.inf)
        for each in self.by_code.values():
            each.ends = []

    def read_all(self, offsets: Sequence[int]) -> None:
        """Note that everything that had been written at `raised_at` lies before these offsets."""
        for each in self._ended_by_window().values():
            if each.is_open and not each.ends:
                each.ends = list(offsets)

    def find_successors(self, run: Run, clock_of: ClockOf, shared: Callable[[], Set[int]]) -> None:
        """Look for successors among the events that are about to be counted.

        `shared` returns the partitions to which relays write several sources. The next event of
        such a partition may be from another source, so it proves nothing.
        """
        for lasting in (each for each in self._ended_by_window().values() if each.is_open):
            sources, offsets = run.arrivals["source"], run.arrivals["offset"]
            partitions, is_later = sources & PARTITION_MASK, np.zeros(run.size, bool)
            if lasting.ends:
                is_later |= offsets >= np.take([*lasting.ends, 0], partitions, mode="clip")
            if lasting.is_stamp:
                is_later |= (run.arrivals["stamp"] > lasting.at_ms) & (sources == partitions)
            for partition in lasting.offsets.keys() - shared():
                is_next = (partitions == partition) & (offsets >= lasting.offsets[partition])
                if self._take_successor(lasting, run, is_next, clock_of):
                    del lasting.offsets[partition]
                    lasting.is_open = bool(lasting.offsets)
            for partition, offset in lasting.offsets.items():
                is_later &= (partitions != partition) | (offsets >= offset)
            if lasting.is_open and self._take_successor(lasting, run, is_later, clock_of):
                lasting.offsets, lasting.is_open = {}, False

    def pass_window(self, end: int, latest: int) -> None:
        """End the warnings that a window up to `end` has left behind.

        `latest` is the furthest that the stream's clock may really have come.
        """
        for code, lasting in self._ended_by_window().items():
            if lasting.clock > latest:  # Its successor had a wrong clock, so it needs another.
                lasting.clock = latest
                self._open(CountWarning(code, text=lasting.text), {}, NEVER, is_stamp=False)
            # The successor may have had a slow clock, so the time of the cause counts too, unless
            # the stream is a replay of events from long ago.
            is_recent = self._window_ms and lasting.at_ms < end + self._window
            reach = max(lasting.clock, lasting.at_ms if is_recent else NEVER)
            if not lasting.is_open and reach <= end - self._window:
                del self.by_code[code]

    def _take_successor(
        self, lasting: LastingWarning, run: Run, among: NDArray[np.bool_], clock_of: ClockOf
    ) -> bool:
        """Take the first of these events that is on time. Returns whether there was one."""
        if not (among.any() and (among := among & clock_of()[1]).any()):
            return False
        first = int(among.argmax())
        clock, arrival = int(clock_of()[0][first]), run.arrivals[first]
        if not self._window_ms:
            clock -= 1  # The successor itself may be the window's first event.
        elif lasting.is_stamp and arrival["source"] <= PARTITION_MASK:
            # After a pause, the timestamp of the cause is a closer bound than the successor's time.
            # The lost events may have been as far ahead of their timestamps as the successor is.
            clock = min(clock, lasting.at_ms + max(clock - int(arrival["stamp"]), 0))
        lasting.clock = max(lasting.clock, clock)
        return True

    def _ended_by_window(self) -> dict[Code, LastingWarning]:
        """The warnings that the window can end."""
        if not self._window:
            return {}
        return {code: each for code, each in self.by_code.items() if code.lasts is Lasts.WINDOW}

    def _open(
        self, warning: CountWarning, offsets: Mapping[int, int], at_ms: int, is_stamp: bool
    ) -> None:
        """Open a warning, or widen an earlier one of the same code to cover both causes."""
        lasting = self.by_code.setdefault(warning.code, LastingWarning(warning.text))
        if warning.code in self._ended_by_window():
            is_bounded = offsets and (lasting.offsets or not lasting.is_open)
            lasting.offsets = {**lasting.offsets, **offsets} if is_bounded else {}
            lasting.is_stamp = is_stamp and (lasting.is_stamp or not lasting.is_open)
            lasting.ends, lasting.at_ms = [], max(lasting.at_ms, at_ms)
            self.raised_at = math.nextafter(self._clock.monotonic(), math.inf)
        lasting.text, lasting.is_open = warning.text, True
