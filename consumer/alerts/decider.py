"""Turns the groups and jumps that were found into alerts, one for each thing that happened.

A spam ring usually causes both a group and a jump. So a jump waits for a group that explains it,
and then becomes part of that group's alert.

The decider's state is published in one atomic step with its alerts, so it may be ahead of the
checkpoint. A worker that replays events skips the steps that this state already covers.
"""

import collections
import contextlib
import json
import math
from collections.abc import Mapping, Sequence

from consumer import migration
from consumer.alerts.groups import AT_STEP, MOST_WAIT_SECONDS, SETTLE_SECONDS, GroupTracker
from consumer.alerts.jumps import Jump
from consumer.alerts.rules import AlertRules
from consumer.runtime.figures import Figures
from sketch.analysis.groups import Group
from sketch.settings import Settings

_DAY_MS, _HOUR_MS = 86_400_000, 3_600_000
_RISES_KEPT, _DAYS_COMPARED = 500, 8


class AlertDecider:
    def __init__(self, settings: Settings, rules: AlertRules, step_ms: int) -> None:
        window = settings.window or math.inf
        self.groups = GroupTracker(rules, rules.quiet_under(settings), window)
        self.alerts: list[tuple[str, Figures]] = []  # Each kind and detail. The caller clears it.
        self.ignored = rules.ignored
        self.events_at_step = 0  # The number of events at the last step that was handled.
        self.events_at_search = -1  # The same, for the last search for groups.
        self._rules = rules
        self._same_time_ms = max(step_ms, _HOUR_MS)
        # The events and triangles at the peak of the last jump, even if that raised no alert.
        self._peak: Sequence[float] = 0, 0
        # The time and size of past jumps, to recognise one that comes every day.
        self._rises: collections.deque[tuple[int, float]] = collections.deque(maxlen=_RISES_KEPT)
        self._jump: Jump | None = None  # The jump that is waiting for a group to explain it.
        self._jump_due = self._jump_deadline = 0.0

    def load(self, current: Mapping[str, str], known: Mapping[str, str], note: str) -> None:
        """Resume from `top:groups`, `history:groups` and the field `alert_note` of `writer`."""
        self.groups.load(current, known)
        rows = (*self.groups.current.values(), *(g.largest for g in self.groups.known.values()))
        with contextlib.suppress(KeyError, TypeError, ValueError):
            saved = json.loads(migration.alert_note(note, rows))
            self.events_at_step, self._peak = int(saved["stepped"]), tuple(saved["high"])
            self._jump = saved["jump"] and Jump(*saved["jump"])
            self.groups.clock = None if saved["clock"] is None else int(saved["clock"])
            self._rises.extend((int(time), float(rise)) for time, rise in saved["rises"])

    def note(self) -> str:
        """All of the state except for the groups, as JSON."""
        progress = {"stepped": self.events_at_step, "clock": self.groups.clock}
        jumps = {"high": self._peak, "jump": self._jump, "rises": list(self._rises)}
        return json.dumps({"version": 1, **progress, **jumps})

    def add_groups(self, groups: Sequence[Group], about: Figures, now: float) -> None:
        clock = about["events"] if about["time"] is None else about["time"]
        self.groups.update(groups, about, clock, now)
        self.events_at_search = about["events"]

    def add_jump(self, jump: Jump, now: float) -> None:
        if not self._jump and not self._is_duplicate(jump):
            self._jump, self._jump_deadline = jump, now + MOST_WAIT_SECONDS

    def add_peak(self, figures: Figures, now: float) -> None:
        """A jump has begun or has risen further, so it has not settled yet."""
        self._peak = figures["events"], figures["triangles"]
        self._jump_due = 0 if now == AT_STEP else min(now + SETTLE_SECONDS, self._jump_deadline)

    def raise_due(self, now: float, at_step: bool = False) -> None:
        """Add to `alerts`. Call this only if no event has come since the last search."""
        rows = self.groups.take_alerts(now)
        if jump := self._jump:
            is_explained = jump.share_of(self.groups.members() | self.ignored) >= 0.5
            groups_are_ready = bool(rows) or not self.groups.has_pending_alerts
            if (is_explained and groups_are_ready) or self._has_waited(jump, now, at_step):
                self._jump = None
                if not self._record_and_check_recurring(jump):
                    if is_explained:
                        self._attach(jump, rows)
                    else:
                        self.alerts.append(("jump", jump.detail))
        self.alerts += [("group", row) for row in rows]

    def _attach(self, jump: Jump, rows: list[Figures]) -> None:
        """Add the jump to the alert of the group that explains most of it, if there is one."""
        shares = [jump.share_of(set(row["members"])) for row in rows]
        if any(shares):
            best = shares.index(max(shares))
            # The count may have gone on rising while the group formed.
            peak = max(jump.detail["triangles"], self._peak[1])
            rows[best] = {
                **rows[best],
                "jump": {"before": jump.detail["before"], "triangles": peak},
            }

    def _is_duplicate(self, jump: Jump) -> bool:
        """Whether the last jump covered half of this one. A step and a look can see the same."""
        (events, triangles), detail = self._peak, jump.detail
        is_mostly_old = 2 * triangles >= detail["before"] + detail["triangles"]
        return jump.since_events < events and is_mostly_old

    def _has_waited(self, jump: Jump, now: float, at_step: bool) -> bool:
        """A jump waits for a group until the next step, or until the count stops rising."""
        if not self._rules.groups:
            return True
        if at_step:
            return self.events_at_search > jump.detail["events"]
        has_settled = now >= self._jump_due and not self.groups.has_pending_alerts
        return self.events_at_search >= jump.detail["events"] and has_settled

    def _record_and_check_recurring(self, jump: Jump) -> bool:
        """Record the jump. Returns whether one half as large came at this time of day lately."""
        time, rise = jump.detail["time"], jump.detail["triangles"] - jump.detail["before"]
        if time is None:
            return False
        is_recurring = any(
            1 <= (days := round((time - then) / _DAY_MS)) <= _DAYS_COMPARED
            and abs(time - then - days * _DAY_MS) <= self._same_time_ms
            and 2 * earlier_rise >= rise
            for then, earlier_rise in self._rises
        )
        self._rises.append((time, rise))
        return is_recurring
