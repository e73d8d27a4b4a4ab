"""Feeds a sketch, and looks for groups and jumps at fixed steps of the stream's clock.

What the steps find depends on the events alone. A caller that has no more events may also `look`
between steps. Its methods may be called from different threads, but one at a time.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import NamedTuple

from consumer.alerts.book import AlertBook
from consumer.alerts.jumps import JumpDetector
from consumer.alerts.rules import AlertRules
from consumer.runtime.figures import GROUPS, Figures
from sketch.analysis.gains import NO_COUNTS
from sketch.analysis.groups import Group
from sketch.base import Sketch
from sketch.graph.events import Events

STEPS_A_WINDOW = 4
# Between steps, these shares of the time are the most that go on each.
SEARCH_SHARE, JUMP_SHARE = 0.2, 0.005

_LEAST_STEP = 1024  # Events, without a window.
_EDGES_OF_A_GROUP, _EVENTS_FOR_A_JUMP = 10, 16  # At the least.
_QUICK_EDGES = 2000  # A thread would take longer than their search.
_QUICK_SECONDS = 0.05  # A search that ends this soon is waited for.


class _Search(NamedTuple):
    result: "Future[tuple[list[Group], float]]"  # With the seconds that it took.
    about: Figures
    now: float  # Infinite for a step.


class AlertWatch:
    """`steps` has followed this sketch's steps so far, so it is saved with the sketch."""

    def __init__(
        self,
        sketch: Sketch,
        rules: AlertRules,
        steps: JumpDetector | None = None,
        timer: Callable[[], float] = time.monotonic,
    ) -> None:
        settings = sketch.settings
        self._step_ms = max((settings.window_ms or 0) // STEPS_A_WINDOW, 1)
        self.book = AlertBook(settings, rules, self._step_ms)
        self.search_seconds: float | None = None  # Of the last.
        self._sketch, self._rules, self._timer = sketch, rules, timer
        self._steps, self._live = steps or JumpDetector.of_steps(), JumpDetector()
        self._scout = self._new_scout()
        self._has_new_scout = False  # One that has not searched yet.
        self._search: _Search | None = None
        self._is_behind = True
        self._observed = -1  # The events at the last look for a jump.
        self._search_due = self._jump_due = 0.0

    def apply(self, events: Events) -> None:
        self._sketch.apply(events, self._split_at_steps)

    def also_ignore(self, names: frozenset[str]) -> None:
        """Besides those of the rules. The next `look` searches the whole graph again."""
        self.book.ignored = self._rules.ignored | names
        self._scout, self._has_new_scout = self._new_scout(), True

    def fall_behind(self) -> None:
        """The next `look` comes after a backlog, so it is not compared with earlier ones."""
        self._is_behind = True
        self._live.interrupt()

    def look(self, last: bool = False) -> None:
        """At the present state, as far as time allows. The `last` look leaves no alert waiting."""
        self.conclude(None if last else 0)
        events, now = self._sketch.events, self._timer()
        self.book.stepped = min(self.book.stepped, events)  # A replay has had fewer events.
        if self._search and self._search.now == math.inf:
            return  # Its step comes first.
        if events and (self._is_behind or events != self._observed):
            self._look_for_jump(now, last)
        has_changed = events != self.book.searched or self._has_new_scout
        if not self._search and has_changed and (last or now >= self._search_due):
            self._start(self._about(), now, whole=self._is_behind)
            self._is_behind = False
            self.conclude(None if last else _QUICK_SECONDS)
        if events == self.book.searched:
            self.book.release(math.inf if last else self._timer())

    def conclude(self, seconds: float | None, only_step: bool = False) -> None:
        """Take the result of the search that is under way, if it comes within that time."""
        if not self._search or (only_step and self._search.now < math.inf):
            return
        if not wait([self._search.result], seconds).done:
            return
        (result, about, now), self._search = self._search, None
        self._take_search(*result.result(), about, now)

    def _take_search(self, groups: list[Group], took: float, about: Figures, now: float) -> None:
        start = time.monotonic()
        self.book.take_groups(groups, about, now)
        self.book.release(now, at_step=now == math.inf)
        self.search_seconds = took = took + time.monotonic() - start
        if now == math.inf:
            self.book.stepped = self.book.searched
        else:
            self._search_due = now + took / SEARCH_SHARE

    def _split_at_steps(self, events: Events) -> Iterator[Events]:
        """Takes each step once the sketch has taken the events before it."""
        while (count := self._events_before_step(events)) < events.size:
            yield events.take(slice(count))
            self._step()
            events = events.take(slice(count, None))
        yield events

    def _events_before_step(self, events: Events) -> int:
        settings, total = self._sketch.settings, self._sketch.events
        # A step is passed over if too few events have come for it to find anything.
        last = self._steps.last
        fewest = max(_EDGES_OF_A_GROUP - last["edges"], 1)
        passed = last["events"] + (fewest if self._rules.groups else _EVENTS_FOR_A_JUMP)
        if settings.window_ms:
            return self._sketch.events_before(events, self._step_ms, passed - total)
        earliest = max(total, passed)
        if settings.window_events:
            step = max(settings.window_events // STEPS_A_WINDOW, 1)
        else:  # It grows with the stream, as the cost of a search does.
            most = min(earliest, settings.sample_size) // STEPS_A_WINDOW
            step = max(1 << most.bit_length() >> 1, _LEAST_STEP)  # The power of two up to it.
        return earliest + -earliest % step - total

    def _step(self) -> None:
        """Most steps of a short window find nothing, and the count alone shows that."""
        about = self._about()
        counts = self._sketch.local_counts() if about["triangles"] else NO_COUNTS
        jump = self._steps.observe(about, counts)
        if about["events"] > self.book.stepped:
            self.conclude(None)
            self.book.take_jump(jump, math.inf, about if jump else None)
            if jump:
                self._live.rise(about["triangles"], self._timer())
            self._start(about, math.inf, whole=True)
            self.conclude(0)

    def _look_for_jump(self, now: float, last: bool) -> None:
        if now < self._jump_due and not (last or self._is_behind):
            return
        spent, about, counts = time.thread_time(), self._about(), self._sketch.local_counts()
        self._jump_due = now + (time.thread_time() - spent) / JUMP_SHARE
        since_step = self._steps.compare(about, counts) if not self._live.started else None
        jump = self._live.observe(about, counts, now) or since_step
        if since_step:
            self._live.rise(about["triangles"], now)
        self.book.take_jump(jump, now, about if self._live.rose_at == now else None)
        self._observed = about["events"]

    def _new_scout(self) -> Callable[[bool], Callable[[], list[Group]]]:
        return self._sketch.scout(GROUPS, self._rules.richness, list(self.book.ignored))

    def _about(self) -> Figures:
        return self._sketch.reading()._asdict()

    def _start(self, figures: Figures, now: float, whole: bool) -> None:
        about = {"partial": not figures["whole"], "events": figures["events"], "time": None}
        if figures["time"] is not None:
            about |= dict.fromkeys(("time", "window_end"), figures["time"])
        search = self._scout(whole) if self._rules.groups else list
        self._has_new_scout = False
        if not self._rules.groups or figures["edges"] < _QUICK_EDGES:
            self._take_search(*_timed(search), about, now)
            return
        self._search = _Search(Future(), about, now)
        arguments = search, self._search.result
        # A daemon, unlike a pool's thread, does not hold up the end of the process.
        threading.Thread(target=_run, args=arguments, name="groups", daemon=True).start()


def _timed(search: Callable[[], list[Group]]) -> tuple[list[Group], float]:
    start = time.monotonic()
    return search(), time.monotonic() - start


def _run(search: Callable[[], list[Group]], result: "Future[tuple[list[Group], float]]") -> None:
    try:
        result.set_result(_timed(search))
    except Exception as error:
        result.set_exception(error)
