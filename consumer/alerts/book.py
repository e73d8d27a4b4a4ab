"""Turns what was found into alerts, so that each thing that happened has one.

Its memory is published in one atomic step with the alerts, and so may be ahead of a checkpoint. A
replay passes over the steps that it has already taken.
"""

import collections
import contextlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from consumer import migration
from consumer.alerts.groups import MOST_WAIT_SECONDS, SETTLE_SECONDS, GroupTracker
from consumer.alerts.jumps import Jump
from consumer.alerts.rows import read_row
from consumer.alerts.rules import AlertRules
from consumer.runtime.figures import Figures
from sketch.analysis.groups import Group
from sketch.settings import Settings

_DAY_MS, _HOUR_MS = 86_400_000, 3_600_000
_RISES_KEPT, _DAYS_KEPT = 500, 8


class Memory(NamedTuple):
    """As Redis holds it: `top:groups`, `history:groups`, and the `alert_note` of `writer`."""

    current: Mapping[str, str] = {}
    tracks: Mapping[str, str] = {}
    note: str = ""


class AlertBook:
    """`alerts` are the (kind, detail) of those raised; the caller empties it."""

    def __init__(self, settings: Settings, rules: AlertRules, step_ms: int) -> None:
        window = settings.window_ms or settings.window_events or math.inf
        self.groups = GroupTracker(rules, rules.quiet_under(settings), window)
        self.alerts: list[tuple[str, Figures]] = []
        self.ignored = rules.ignored
        self.stepped = 0  # The events at the last step that it took.
        self.searched = -1  # The events at the last search that it took.
        self._rules = rules
        self._slack_ms = max(step_ms, _HOUR_MS)
        # The events and triangles at the last jump's high, whether or not that had an alert.
        self._high: Sequence[float] = 0, 0
        self._rises: collections.deque[tuple[int, float]] = collections.deque(maxlen=_RISES_KEPT)
        self._jump: Jump | None = None
        self._jump_due = self._jump_due_by = 0.0

    def load(self, memory: Memory) -> None:
        rows = {id_: read_row("group", text) for id_, text in memory.current.items()}
        self.groups.load({id_: row for id_, row in rows.items() if row}, memory.tracks)
        known = (*self.groups.current.values(), *(t.largest for t in self.groups.tracks.values()))
        with contextlib.suppress(KeyError, TypeError, ValueError):
            note = json.loads(migration.alert_note(memory.note, known))
            self.stepped, self._high = int(note["stepped"]), tuple(note["high"])
            self._jump = note["jump"] and Jump(*note["jump"])
            self.groups.clock = None if note["clock"] is None else int(note["clock"])
            self._rises.extend((int(time), float(rise)) for time, rise in note["rises"])

    def note(self) -> str:
        places = {"stepped": self.stepped, "clock": self.groups.clock}
        jumps = {"high": self._high, "jump": self._jump, "rises": list(self._rises)}
        return json.dumps({"version": 1, **places, **jumps})

    def take_groups(self, groups: Sequence[Group], about: Figures, now: float) -> None:
        """`now` is a timer in seconds. It is infinite at a step, where nothing waits."""
        clock = about["events"] if about["time"] is None else about["time"]
        self.groups.update(groups, about, clock, now)
        self.searched = about["events"]

    def take_jump(self, jump: Jump | None, now: float, high: Figures | None = None) -> None:
        """`high` are the figures of a look at which a jump began, or made a new high."""
        if jump and not self._jump and not self._is_known(jump):
            self._jump, self._jump_due_by = jump, now + MOST_WAIT_SECONDS
        if high:
            self._high = high["events"], high["triangles"]
            self._jump_due = min(now + SETTLE_SECONDS, self._jump_due_by) if now < math.inf else 0

    def release(self, now: float, at_step: bool = False) -> None:
        """Raise the alerts that are due. Call it only while the last search's result holds."""
        rows, jump = self.groups.alerts(now), self._jump
        is_explained = jump and jump.share_of(self.groups.members() | self.ignored) >= 0.5
        is_told = is_explained and (rows or not self.groups.is_waiting)
        if jump and (is_told or self._has_waited(jump, now, at_step)):
            self._jump, is_usual = None, self._is_usual(jump)
            if not (is_explained or is_usual):
                self.alerts.append(("jump", jump.detail))
            best = max(rows, key=lambda row: jump.share_of({*row["members"]}), default=None)
            if is_explained and not is_usual and best and jump.share_of({*best["members"]}):
                # The count may have gone on rising while the group formed.
                peak = max(jump.detail["triangles"], self._high[1])
                rise = {"jump": {"before": jump.detail["before"], "triangles": peak}}
                rows = [{**row, **rise} if row is best else row for row in rows]
        self.alerts += [("group", row) for row in rows]

    def _is_known(self, jump: Jump) -> bool:
        """Steps and the looks between them can both see one jump."""
        (events, triangles), detail = self._high, jump.detail
        is_mostly_old = 2 * triangles >= detail["before"] + detail["triangles"]
        return jump.since_events < events and is_mostly_old

    def _has_waited(self, jump: Jump, now: float, at_step: bool) -> bool:
        """For a group that explains it: for one more step, or until the count stops rising."""
        if not self._rules.groups:
            return True
        if at_step:
            return self.searched > jump.detail["events"]
        has_settled = now >= self._jump_due and not self.groups.is_waiting
        return self.searched >= jump.detail["events"] and has_settled

    def _is_usual(self, jump: Jump) -> bool:
        """Whether half as large a rise came at this time of day in the past week. It notes this."""
        time, rise = jump.detail["time"], jump.detail["triangles"] - jump.detail["before"]
        if time is None:
            return False
        is_usual = any(
            1 <= (days := round((time - then) / _DAY_MS)) <= _DAYS_KEPT
            and abs(time - then - days * _DAY_MS) <= self._slack_ms
            and 2 * earlier >= rise
            for then, earlier in self._rises
        )
        self._rises.append((time, rise))
        return is_usual
