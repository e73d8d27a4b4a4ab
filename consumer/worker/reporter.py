"""Publishes the estimate and its warnings to Redis, the metrics and the log."""

from collections.abc import Sequence
from typing import Any

from consumer.runtime.clock import CLOCK_SKEW_MS, RateMeter
from consumer.runtime.errors import Misread, Stop
from consumer.runtime.figures import Rows, as_rows, sketch_fields, sketch_warnings
from consumer.runtime.logs import log
from consumer.runtime.warnings import Code, CountWarning, verdict
from consumer.store.publisher import Publisher
from consumer.store.user_sets import read_watch_list
from consumer.worker.alerting import Alerting
from consumer.worker.job import WorkerContext
from consumer.worker.state import State
from sketch.analysis.ranking import Ranking

DAMAGE_NOTICE_SECONDS = 600
RATE_SECONDS = 5
AHEAD_MS = 5000  # Synchronised clocks differ by less than this.
MANY_REJECTS_SHARE = 0.01

_HANDED_OVER = (
    "The stream does more than insert new edges and delete live ones, so %s has handed over to %s. "
    "The count carries on."
)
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
        self,
        context: WorkerContext,
        state: State,
        publisher: Publisher,
        alerting: Alerting,
        damage: str,
    ) -> None:
        self.is_finished = False  # Whether the worker is ending because of --exit-at-end.
        self._context = context
        self._state = state
        self._publisher = publisher
        self._damage = damage
        self._started = self._context.clock.monotonic()
        self._meter = RateMeter(RATE_SECONDS, context.clock)
        self._fields: dict[str, Any] = {}
        self._algorithm = state.sketch.algorithm
        self._top: Rows = []
        self._sketch_warnings: list[CountWarning] = []
        self._watch_problem = ""
        self._logged: set[Code] = set()
        self._alerting = alerting
        self._read_events = -1  # The sketch's events and heartbeats when it was last read.
        self._read_sketch()
        alerting.hand_over(self._fields)

    @property
    def events(self) -> int:
        """The number of events so far, as of the last publication."""
        return int(self._fields["events"]) + self._state.stats.stale

    def publish(
        self,
        lag: int,
        events: int,
        others: Sequence[CountWarning] = (),
        logged: Sequence[CountWarning] = (),
    ) -> None:
        """Write the estimate to Redis. `events` counts those that this process has read.

        `others` and `logged` are warnings to add to those of the state. The log already has the
        second kind.
        """
        job = self._context.job
        self._read_sketch()
        warnings = [*self._warnings_of_state(lag), *others]
        self._log_new(warnings)
        warnings = [*logged, *warnings]
        fields = {**self._figures(lag, events, warnings), **self._alerting.hand_over(self._fields)}
        metrics = self._context.monitor.values
        metrics.update({gauge: fields[key] for key, gauge in _GAUGES.items()})
        metrics["warning"] = bool(warnings)
        self._context.monitor.warning_codes = list(dict.fromkeys(each.code for each in warnings))
        watch = read_watch_list(job.redis, job.name)
        problem = f"{watch.problem} {self._alerting.ignored.problem}".strip()
        if problem and problem != self._watch_problem:
            log.warning("%s", problem)
        self._watch_problem = problem
        watched = as_rows(self._ranker().rows(watch.vertices))
        self._publisher.publish(fields | {"watch_warning": problem}, self._top, watched)
        self._alerting.published()

    def stopped(self, error: Stop, lag: int, events: int, is_void: bool = False) -> None:
        """Publish why the worker has stopped, or readers would only see the estimate grow old.

        `is_void` says that the sketch failed partway through a batch, so it must not be read.
        """
        warnings = [CountWarning(Code.STOPPED, error=str(error))]
        if isinstance(error, Misread):
            # With this code in Redis, the next start may have other format options.
            warnings.append(CountWarning(Code.WRONG_FORMAT))
        if is_void:
            self._publisher.publish(self._figures(lag, events, warnings), self._top)
        else:
            self.publish(lag, events, logged=warnings)

    def _figures(self, lag: int, events: int, warnings: list[CountWarning]) -> dict[str, Any]:
        job, stats = self._context.job, self._state.stats
        return {
            **({"window_end": 0} if job.sketch.window_ms else {}),
            **({"finished": True} if self.is_finished else {}),
            **({"normalize": ways} if (ways := ",".join(job.format.fields.normalize)) else {}),
            **self._fields,
            "events": self.events,
            "rejected": stats.rejected + stats.relay_rejected,
            "skipped": stats.skipped,
            "lag": lag,
            "ranking_method": job.ranking,
            "rate": self._meter.rate(events),
            "publish_interval_ms": round(job.publish_interval * 1000),
            **verdict(self._fields["exact"], warnings),
        }

    def _ranker(self) -> Ranking:
        return self._state.sketch.ranker(raw=self._context.job.ranking == "raw")

    def _read_sketch(self) -> None:
        """Refresh the figures. This scans the sample, so it is skipped if no event has come."""
        sketch, job = self._state.sketch, self._context.job
        if sketch.tallies()["events"] == self._read_events:
            return
        self._read_events = sketch.tallies()["events"]
        self._fields, self._top = sketch_fields(sketch), as_rows(self._ranker().top(job.top))
        self._sketch_warnings = sketch_warnings(sketch)
        if sketch.algorithm != self._algorithm:
            log.info(_HANDED_OVER, self._algorithm, sketch.algorithm)
            self._algorithm = sketch.algorithm

    def _warnings_of_state(self, lag: int) -> list[CountWarning]:
        state, events, now_ms = self._state, self.events, self._context.clock.now_ms()
        window_ms, (end, _, unsettled) = state.settings.window_ms, state.sketch.window_ends()
        found = state.warnings.current()
        share = self._rejected_share(lag)
        if Code.MESSAGES_REJECTED in state.warnings.by_code and share > MANY_REJECTS_SHARE:
            found.append(CountWarning(Code.MANY_REJECTS, share=share))
        if state.stats.skipped and not events + state.merge.size:
            found.append(CountWarning(Code.ALL_SKIPPED, rows=state.stats.skipped))
        found += self._sketch_warnings
        if window_ms and 0 < state.stats.last_event_at_ms < now_ms - window_ms:
            found.append(CountWarning(Code.WINDOW_IDLE))
        # After a jump of the stream's clock, the events cannot yet tell a pause from a wrong clock.
        # But a real pause does not end in the future. The jump may also have started somewhat ahead
        # of the present, if a shorter one before it was wrong too.
        has_jumped_ahead = any(
            before - (after - before) <= now_ms + AHEAD_MS < after for before, after in unsettled
        )
        if has_jumped_ahead or (end or 0) > now_ms + CLOCK_SKEW_MS:
            found.append(CountWarning(Code.WINDOW_AHEAD))
        if self._damage and self._context.clock.monotonic() < self._started + DAMAGE_NOTICE_SECONDS:
            found.append(CountWarning(Code.CHECKPOINT_DAMAGED, damage=self._damage))
        return found

    def _rejected_share(self, lag: int) -> float:
        # Unread messages are taken to be good, so that the first few cannot raise an alarm. The
        # number of messages that the relays read is not known, but nearly all give one event.
        stats = self._state.stats
        return max(
            stats.rejected / (stats.messages + lag or 1),
            stats.relay_rejected / (stats.relay_rejected + self.events + stats.skipped + lag or 1),
        )

    def _log_new(self, warnings: list[CountWarning]) -> None:
        for warning in warnings:
            if warning.code not in self._logged:
                log.warning("%s [%s]", warning.text, warning.code)
        self._logged = {each.code for each in warnings}
