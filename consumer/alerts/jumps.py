"""Notices when the count rises by more than its interval and its recent history explain.

The history is measured in events and not in seconds, so that neither a pause nor a burst of
ordinary events is a jump. docs/alerts.md gives the rule.
"""

import collections
import math
from typing import NamedTuple

import numpy as np

from consumer.runtime.report import Figures
from sketch.analysis.gains import LocalCounts

HISTORY_STEPS = 600
LISTED_VERTICES = 100
LEAST_SHARE, LEAST_TRIANGLES = 0.1, 20
# A jump has ended once the count has made no new high, by this factor, for this long.
QUIET_SECONDS, STILL_RISING = 10, 1.02

_SPACINGS = (1, 4, 16)  # Of the steps that are kept for comparison: the last four of each.
_SMALL_GRAPH_EDGES = 1000  # The growth of a graph this small says little.


class _Observation(NamedTuple):
    number: int
    figures: Figures
    counts: LocalCounts


class JumpDetector:
    """`now` is a timer in seconds. `rising` says that a jump already alerted may still go on."""

    def __init__(self, rising: bool = False) -> None:
        self._steps: list[_Observation] = []
        self._number = 0
        # Of each step outside a jump: its events, and the change that new edges do not explain.
        self._history: collections.deque[tuple[int, float]] = collections.deque(
            maxlen=HISTORY_STEPS
        )
        self._high, self._quiet_at = 0.0, math.inf if rising else -math.inf

    @property
    def started(self) -> bool:
        """Whether it has a state to compare the next with."""
        return bool(self._steps)

    def interrupt(self) -> None:
        """Compare nothing that comes later with what came before."""
        self._steps = []

    def observe(self, figures: Figures, counts: LocalCounts, now: float) -> Figures | None:
        """Returns a jump's alert, or None. `figures` are fields of `global`, after new events."""
        self._number += 1
        step, earlier = _Observation(self._number, figures, counts), self._steps
        self._steps = [step]
        if now < self._quiet_at:
            if figures["triangles"] > STILL_RISING * self._high or self._quiet_at == math.inf:
                self._high, self._quiet_at = figures["triangles"], now + QUIET_SECONDS
            return None
        if not earlier:
            return None
        start = max(earlier, key=lambda each: self._excess(each, step))
        if self._excess(start, step) > 0:
            for _ in range(min(earlier[-1].number - start.number, len(self._history))):
                self._history.pop()
            self._high, self._quiet_at = figures["triangles"], now + QUIET_SECONDS
            return _alert(start, step)
        last = earlier[-1].figures
        change = figures["triangles"] - last["triangles"]
        change -= min(max(change, 0), _by_edges(last, figures))
        self._history.append((figures["events"] - last["events"], change))
        self._steps[:0] = [
            each
            for each in earlier
            if any(each.number % n == 0 and step.number - each.number < 4 * n for n in _SPACINGS)
        ]
        return None

    def _excess(self, start: _Observation, end: _Observation) -> float:
        then, now = start.figures, end.figures
        by_history = self._largest_rise(end.number - start.number, now["events"] - then["events"])
        # Triangles come in clumps, so a small count varies by far more than its square root.
        by_chance = LEAST_TRIANGLES + 6 * math.sqrt(then["triangles"])
        least = max(LEAST_SHARE * then["triangles"], by_chance)
        by_sample = math.hypot(then["high"] - then["triangles"], now["triangles"] - now["low"])
        explained = max(by_sample + 2 * max(_by_edges(then, now), by_history), least)
        return now["triangles"] - then["triangles"] - explained

    def _largest_rise(self, steps: int, events: int) -> float:
        """The largest earlier rise over `steps` steps, scaled up if those had fewer `events`."""
        history = np.array(self._history).reshape(-1, 2)[: max(len(self._history) - steps + 1, 0)]
        if not len(history):
            return 0
        span, totals = min(steps, len(history)), np.append(0, history[:, 1].cumsum())
        rise = (totals[span:] - totals[:-span]).max()
        return float(rise * max(1, events / (span * history[:, 0].mean())))


def _by_edges(then: Figures, now: Figures) -> float:
    """The rise that ordinary new edges explain: triangles grow at most as the cube of the edges."""
    growth = 1 + max(now["edges"] - then["edges"], 0) / (then["edges"] + _SMALL_GRAPH_EDGES)
    return float((then["triangles"] + LEAST_TRIANGLES) * (growth**3 - 1))


def _alert(start: _Observation, end: _Observation) -> Figures:
    gains = end.counts.gains_since(start.counts, LISTED_VERTICES)
    return {
        **{field: end.figures[field] for field in ("triangles", "low", "high", "events")},
        "before": start.figures["triangles"],
        # A vertex that gained under a tenth of the largest gain is taken for ordinary activity.
        "vertices": [[str(name), gain] for name, gain in gains if gain >= gains[0][1] / 10],
    }
