"""Looks for groups and jumps at each publication, within a fixed share of the time."""

import math
import threading
import time
from concurrent.futures import Future, wait
from typing import NamedTuple

from consumer.alerts.groups import GroupTracker
from consumer.alerts.jumps import JumpDetector
from consumer.runtime.clock import now_ms
from consumer.runtime.logs import log
from consumer.runtime.report import GROUPS, Figures, group_fields
from consumer.store.publisher import Publisher
from consumer.store.reader import Reader
from consumer.worker.job import WorkerContext
from sketch.analysis.groups import Group, GroupSearch
from sketch.base import Sketch

SEARCH_SHARE, JUMP_SHARE = 0.2, 0.005
NO_WINDOW_MEMORY_MS = 300_000
BACKLOG_SECONDS = 3  # A worker that is behind for longer is catching up.

_QUICK_SECONDS = 0.05  # A search that ends this soon is published at once.
_RECENT_JUMP_MS = 60_000


class _Search(NamedTuple):
    result: "Future[tuple[list[Group], float]]"  # With the time at which it ended.
    about: Figures
    clock: int
    started: float


class GroupWatch:
    """Searches a copy of the graph on a thread of its own, so that reading goes on."""

    def __init__(self, context: WorkerContext, publisher: Publisher) -> None:
        job, self._monitor, self._publisher = context.job, context.monitor, publisher
        self._settings = settings = job.sketch
        self._tracker = GroupTracker(
            settings.window_ms or settings.window_events or NO_WINDOW_MEMORY_MS
        )
        # What is replayed after a restart has been searched before.
        self._replayed_at = self._tracker.load(*Reader(job.redis).saved_groups(job.name))
        self._search: _Search | None = None
        self._searched_events = -1
        self._due = 0.0

    def look(self, sketch: Sketch, fields: Figures, caught_up: bool, last: bool) -> Figures:
        """Gives its fields of `global`. The `last` look waits for a search of this very state."""
        self._collect(None if last else 0)
        events = fields["events"]
        may_start = time.monotonic() >= self._due and (caught_up or events >= self._replayed_at)
        if not self._search and events != self._searched_events and (last or may_start):
            self._replayed_at = 0
            self._start(sketch, fields)
            self._collect(None if last else _QUICK_SECONDS)
        if events == self._searched_events:
            self._announce(math.inf if last else time.monotonic())
        self._publisher.set_groups(self._tracker.current, self._tracker.changed)
        self._tracker.changed.clear()
        self._monitor.values["groups"] = len(self._tracker.current)
        return group_fields(fields, len(self._tracker.current))

    def _start(self, sketch: Sketch, fields: Figures) -> None:
        about = {"partial": not fields["exact"], "events": fields["events"]}
        clock = fields["events"] if self._settings.window_events else now_ms()
        if "window_end" in fields:
            clock = about["window_end"] = fields["window_end"]
        self._search = _Search(Future(), about, clock, time.monotonic())
        # A daemon, unlike a pool's thread, does not hold up the end of the process.
        arguments = sketch.group_search(), self._search.result
        threading.Thread(target=_run, args=arguments, name="groups", daemon=True).start()

    def _collect(self, seconds: float | None) -> None:
        if not self._search or not wait([self._search.result], seconds).done:
            return
        (result, about, clock, started), self._search = self._search, None
        groups, ended = result.result()
        self._searched_events, start = about["events"], time.monotonic()
        self._tracker.update(groups, about, clock, started)
        self._announce(started)
        took = ended - started + time.monotonic() - start
        self._due = started + took / SEARCH_SHARE
        self._monitor.values["group_search_duration_seconds"] = took

    def _announce(self, now: float) -> None:
        for row in self._tracker.alerts(now):
            log.info("Alert: group %d has appeared, with %d members.", row["id"], row["size"])
            self._publisher.alert("group", row)
            self._monitor.add("group_alerts_total")


def _run(search: GroupSearch, result: "Future[tuple[list[Group], float]]") -> None:
    try:
        result.set_result((search.groups(GROUPS), time.monotonic()))
    except Exception as error:
        result.set_exception(error)


class JumpWatch:
    def __init__(self, context: WorkerContext, publisher: Publisher) -> None:
        self._monitor, self._publisher = context.monitor, publisher
        reader = Reader(context.job.redis)
        recent = reader.alerts(context.job.name, since_ms=reader.now_ms() - _RECENT_JUMP_MS)
        self._detector = JumpDetector(rising=any(each.kind == "jump" for each in recent))
        self._backlog_seconds = BACKLOG_SECONDS + context.job.publish_interval
        self._events, self._due, self._caught_up_at = 0, 0.0, 0.0

    def look(self, sketch: Sketch, fields: Figures, caught_up: bool) -> None:
        """`caught_up` says that the worker has been at the topic's end since the last look."""
        start = time.monotonic()
        if start > self._caught_up_at + self._backlog_seconds:
            self._detector.interrupt()
        if not (caught_up and fields["events"]):
            return
        self._caught_up_at = start
        if (fields["events"] == self._events and self._detector.started) or start < self._due:
            return
        spent = time.thread_time()
        self._events, counts = fields["events"], sketch.local_counts()
        self._due = start + (time.thread_time() - spent) / JUMP_SHARE
        if jump := self._detector.observe(fields, counts, start):
            figures = (f"{jump[field]:,.0f}" for field in ("before", "triangles"))
            log.info("Alert: the count has jumped from %s to %s triangles.", *figures)
            self._publisher.alert("jump", jump)
            self._monitor.add("jump_alerts_total")
