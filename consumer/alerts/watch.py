"""Feeds a sketch, and checks it for dense groups and for jumps in the count.

There are two kinds of check:

- A *step* comes at a fixed point of the stream's clock, in the middle of a batch if need be. What
  the steps find depends only on the events, so a backlog and a replay give the same alerts.
- A *look* is an extra check, which a caller that has caught up makes so that alerts come sooner.

An `AlertWatch` may be used from different threads, but only from one at a time.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from consumer.alerts.decider import AlertDecider
from consumer.alerts.groups import AT_STEP
from consumer.alerts.jumps import JumpDetector
from consumer.alerts.rules import AlertRules
from consumer.runtime.figures import GROUPS, Figures
from sketch.analysis.gains import NO_COUNTS
from sketch.analysis.groups import Group
from sketch.base import Sketch
from sketch.graph.events import Events

STEPS_A_WINDOW = 4

# The most of a worker's time that looks may spend on searching for groups, and on jumps.
_SEARCH_SHARE, _JUMP_SHARE = 0.2, 0.005
_LEAST_STEP_EVENTS = 1024  # Without a window.
_LEAST_EDGES_OF_A_GROUP, _LEAST_EVENTS_OF_A_JUMP = 10, 16
_LEAST_EDGES_FOR_A_THREAD = 2000  # A smaller graph is searched sooner than a thread starts.
_LOOK_WAIT_SECONDS = 0.05  # A look waits this long for the search that it has started.


class _Search(NamedTuple):
    """A search for groups that is running on another thread."""

    result: Future[tuple[list[Group], float]]  # The groups, and the seconds that it took.
    about: Figures
    started_at: float  # Or AT_STEP.


class AlertWatch:
    """`steps` holds the history of the sketch's steps, and so is saved with the sketch.

    `timer` gives the elapsed seconds, and `cpu_timer` the CPU seconds of the calling thread.
    """

    def __init__(
        self,
        sketch: Sketch,
        rules: AlertRules,
        steps: JumpDetector | None = None,
        timer: Callable[[], float] = time.monotonic,
        cpu_timer: Callable[[], float] = time.thread_time,
    ) -> None:
        self._step_ms = max((sketch.settings.window_ms or 0) // STEPS_A_WINDOW, 1)
        self.decider = AlertDecider(sketch.settings, rules, self._step_ms)
        self.search_seconds: float | None = None  # How long the last search took.
        self._sketch, self._rules, self._timer, self._cpu_timer = sketch, rules, timer, cpu_timer
        self._steps, self._looks = steps or JumpDetector.of_steps(), JumpDetector()
        self._plan_search = sketch.scout(GROUPS, rules.richness, list(rules.ignored))
        self._has_new_ignored = False  # They have changed since the last search.
        self._search: _Search | None = None
        self._is_behind = True
        self._events_at_jump_check = -1
        self._search_due = self._jump_check_due = 0.0

    def apply(self, events: Events) -> None:
        self._sketch.apply(events, self._split_at_steps)

    def also_ignore(self, names: frozenset[str]) -> None:
        """Ignore these besides those of the rules. The next look searches the whole graph again."""
        self.decider.ignored = ignored = self._rules.ignored | names
        self._plan_search = self._sketch.scout(GROUPS, self._rules.richness, list(ignored))
        self._has_new_ignored = True

    def fall_behind(self) -> None:
        """The next look comes after a backlog, so it must not be compared with earlier looks."""
        self._is_behind = True
        self._looks.interrupt()

    def look(self, last: bool = False) -> None:
        """Check the sketch as it is now, unless checks have had their share of the time.

        The `last` look always checks, and raises every alert that is still waiting.
        """
        self.conclude(None if last else 0)
        events, now, decider = self._sketch.events, self._timer(), self.decider
        # A replay can catch up with fewer events than the worker before had counted.
        decider.events_at_step = min(decider.events_at_step, events)
        if self._search and self._search.started_at == AT_STEP:
            return  # The decider must get that step's groups first.
        is_due = last or now >= self._jump_check_due
        if events and (self._is_behind or (is_due and events != self._events_at_jump_check)):
            self._check_for_jump(now)
        has_changed = events != decider.events_at_search or self._has_new_ignored
        if not self._search and has_changed and (last or now >= self._search_due):
            self._start_search(self._sketch.reading()._asdict(), now, whole=self._is_behind)
            self._is_behind = False
            self.conclude(None if last else _LOOK_WAIT_SECONDS)
        if events == decider.events_at_search:
            decider.raise_due(AT_STEP if last else self._timer())

    def conclude(self, seconds: float | None, only_step: bool = False) -> None:
        """Wait up to `seconds`, or for ever if None, for the running search, and use its result.

        With `only_step`, a search that a look started is left running.
        """
        search = self._search
        if not search or (only_step and search.started_at != AT_STEP):
            return
        if wait([search.result], seconds).done:
            self._search = None
            self._use_result(*search.result.result(), search.about, search.started_at)

    def _split_at_steps(self, events: Events) -> Iterator[Events]:
        """Yield the events in pieces, and make a step once the sketch has applied each piece."""
        while (count := self._events_before_step(events)) < events.size:
            yield events.take(slice(count))
            self._step()
            events = events.take(slice(count, None))
        yield events

    def _events_before_step(self, events: Events) -> int:
        settings, total, last = self._sketch.settings, self._sketch.events, self._steps.last
        # A step is skipped if too few events have come since the last for it to find anything.
        needed = _LEAST_EVENTS_OF_A_JUMP
        if self._rules.groups:
            needed = max(_LEAST_EDGES_OF_A_GROUP - last["edges"], 1)
        if settings.window_ms:
            least = last["events"] + needed - total
            return self._sketch.events_before(events, self._step_ms, least)
        earliest = max(total, last["events"] + needed)
        if settings.window_events:
            step = max(settings.window_events // STEPS_A_WINDOW, 1)
        else:  # A search costs more as the sample fills, so the step grows too, in powers of two.
            most = min(earliest, settings.sample_size) // STEPS_A_WINDOW
            step = max(2 ** most.bit_length() // 2, _LEAST_STEP_EVENTS)
        return earliest + -earliest % step - total  # Up to the next multiple of the step.

    def _step(self) -> None:
        figures = self._sketch.reading()._asdict()
        # Most steps of a short window have no triangles, and so need not scan the vertices.
        counts = self._sketch.local_counts() if figures["triangles"] else NO_COUNTS
        jump = self._steps.observe(figures, counts)
        if figures["events"] <= self.decider.events_at_step:
            return  # This is a replay, and the step's alerts were published before.
        self.conclude(None)
        if jump:
            self.decider.add_jump(jump, AT_STEP)
            self.decider.add_peak(figures, AT_STEP)
            self._looks.set_peak(figures["triangles"], self._timer())
        self._start_search(figures, AT_STEP, whole=True)
        self.conclude(0)

    def _check_for_jump(self, now: float) -> None:
        start = self._cpu_timer()
        figures, counts = self._sketch.reading()._asdict(), self._sketch.local_counts()
        self._jump_check_due = now + (self._cpu_timer() - start) / _JUMP_SHARE
        self._events_at_jump_check = figures["events"]
        # The first look after a backlog has no earlier look to compare with, so it uses the steps.
        since_step = None if self._looks.started else self._steps.compare(figures, counts)
        jump = self._looks.observe(figures, counts, now) or since_step
        if since_step:
            self._looks.set_peak(figures["triangles"], now)
        if jump:
            self.decider.add_jump(jump, now)
        if self._looks.peak_at == now:
            self.decider.add_peak(figures, now)

    def _start_search(self, figures: Figures, now: float, whole: bool) -> None:
        """Unless `whole` is set, the search may cover only the part of the graph that changed."""
        about = {"partial": not figures["whole"], "events": figures["events"]}
        about["time"] = figures["time"]
        if figures["time"] is not None:
            about["window_end"] = figures["time"]
        self._has_new_ignored = False
        if not self._rules.groups:
            self._use_result([], 0, about, now)
            return
        search = self._plan_search(whole)
        if figures["edges"] < _LEAST_EDGES_FOR_A_THREAD:
            self._use_result(*self._timed(search), about, now)
        else:
            self._search = _Search(_in_thread(lambda: self._timed(search)), about, now)

    def _timed(self, search: Callable[[], list[Group]]) -> tuple[list[Group], float]:
        start = self._timer()
        return search(), self._timer() - start

    def _use_result(self, groups: list[Group], seconds: float, about: Figures, now: float) -> None:
        start = self._timer()
        self.decider.add_groups(groups, about, now)
        self.decider.raise_due(now, at_step=now == AT_STEP)
        self.search_seconds = seconds + self._timer() - start
        if now == AT_STEP:
            self.decider.events_at_step = about["events"]
        else:
            self._search_due = now + self.search_seconds / _SEARCH_SHARE


def _in_thread(function: Callable[[], Any]) -> Future[Any]:
    """Run it on a daemon thread, which unlike a pool's does not hold up the end of the process."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(function())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="groups", daemon=True).start()
    return result
