"""What the worker says of its sketch, to Redis, the metrics and the log: the estimate, and every
reason to doubt it."""

import re
import time
from collections.abc import Sequence
from typing import Any

from consumer.runtime.clock import RateMeter, now_ms
from consumer.runtime.errors import Stop
from consumer.runtime.logs import log
from consumer.runtime.report import Rows, as_rows, sketch_fields
from consumer.store.publisher import Publisher
from consumer.store.watch import read_watch_list
from consumer.worker.job import WorkerContext
from consumer.worker.state import State
from sketch.analysis.ranking import Ranking

DAMAGE_NOTICE_SECONDS = 600
RATE_SECONDS = 5

_REORDERED = (
    "Partitions were added while messages were unread, so an edge's insertion and deletion may "
    "have been read out of order."
)
_IDLE = "No event has come for longer than the window, which stands still at the last one."
_GAUGES = {
    "triangles": "triangles",
    "low": "triangles_low",
    "high": "triangles_high",
    "edges": "edges",
    "sampled": "sampled_edges",
    "lag": "lag_messages",
    "rate": "events_per_second",
}


class Reporter:
    """`damage` is what was wrong with the current checkpoint, if the previous one was used."""

    def __init__(
        self, context: WorkerContext, state: State, publisher: Publisher, damage: str
    ) -> None:
        self._context = context
        self._state = state
        self._publisher = publisher
        self._damage = damage
        self._started = time.monotonic()
        self._meter = RateMeter(RATE_SECONDS)
        self._fields: dict[str, Any] = {}
        self._ranker: Ranking
        self._top: Rows = []
        self._watch_problem = ""
        self._logged: set[str] = set()

    def publish(
        self, lag: int, events: int, doubts: Sequence[str] = (), troubles: Sequence[str] = ()
    ) -> None:
        """`events` counts this worker's. Both lists join the warning; `doubts` are also logged."""
        sketch, job, start = self._state.sketch, self._context.job, time.monotonic()
        if sketch.tallies()["events"] != self._fields.get("events"):  # These scan the sample.
            self._ranker = sketch.ranker(raw=job.ranking == "raw")
            self._fields, self._top = sketch_fields(sketch), as_rows(self._ranker.top(job.top))
        self._forget_gaps_behind_window()
        warnings = [warning for warning in (*self._doubts_of_state(), *doubts) if warning]
        self._log_new(warnings)
        incomplete = bool(self._state.position.gaps) or self._state.stats.lacks_events
        fields: dict[str, Any] = self._fields | {
            "exact": self._fields["exact"] and not incomplete,
            "rejected": self._state.stats.rejected,
            "lag": lag,
            "ranking_method": job.ranking,
            "rate": self._meter.rate(events),
            "publish_interval_ms": round(job.publish_interval * 1000),
            "warning": " ".join(filter(None, (*troubles, *warnings))),
        }
        if sketch.settings.window_ms:
            fields.setdefault("window_end", 0)
        metrics = self._context.monitor.values
        metrics.update({gauge: fields[key] for key, gauge in _GAUGES.items()})
        metrics["warning"] = bool(fields["warning"])
        watch = read_watch_list(job.redis, job.name)
        if watch.problem and watch.problem != self._watch_problem:
            log.warning("%s", watch.problem)
        self._watch_problem = watch.problem
        watched = as_rows(self._ranker.rows(watch.vertices))
        self._publisher.publish(fields | {"watch_warning": watch.problem}, self._top, watched)
        metrics["publish_duration_seconds"] = time.monotonic() - start

    def stopped(self, error: Stop, lag: int, events: int) -> None:
        """Leave the reason beside the estimate, which would otherwise only grow old."""
        self.publish(lag, events, troubles=[f"The worker has stopped. {error}"])

    def _doubts_of_state(self) -> list[str]:
        position, stats = self._state.position, self._state.stats
        doubts = [*position.gaps.values(), *stats.warnings.values(), self._fields["warning"]]
        if position.reordered and stats.has_deletions:
            doubts.append(_REORDERED)
        window_ms = self._state.settings.window_ms
        if window_ms and 0 < stats.last_event_at_ms < now_ms() - window_ms:
            doubts.append(_IDLE)
        if self._damage and time.monotonic() < self._started + DAMAGE_NOTICE_SECONDS:
            doubts.append(
                f"The current checkpoint was unusable ({self._damage}), so the worker replayed "
                "from the previous one. Check that Redis does not evict keys."
            )
        return doubts

    def _log_new(self, warnings: list[str]) -> None:
        # The figures in a warning may move with every event.
        by_wording = {re.sub(r"[\d,.]+", "", warning): warning for warning in warnings}
        for wording, warning in by_wording.items():
            if wording not in self._logged:
                log.warning("%s", warning)
        self._logged = set(by_wording)

    def _forget_gaps_behind_window(self) -> None:
        """Events that were lost no longer matter once they would have left the window."""
        settings, position = self._state.settings, self._state.position
        if not position.gaps:
            return
        events = self._fields["events"]
        position.gap_seen = position.gap_seen or [now_ms(), events]
        seen_ms, seen_events = position.gap_seen
        if settings.window_ms:
            passed = self._fields.get("window_end", 0) - settings.window_ms > seen_ms
        else:
            passed = 0 < (settings.window_events or 0) <= events - seen_events
        if passed:
            position.gaps.clear()
