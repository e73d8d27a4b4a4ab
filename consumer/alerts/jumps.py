"""Notices when the count rises by more than its interval and its recent history explain.

At a step, the count is compared with the last four steps. Between steps, it is compared with about
the last 60 publications that had new events. The rise must exceed all four limits:

    10% of the earlier count                                   too small to matter
    20, plus six times the root of the earlier count           chance, in a small count
    the two intervals, plus twice what the new edges explain   ordinary growth
    the two intervals, plus twice the largest earlier rise     a count that often swings

The history is measured in events and not in seconds, so that neither a pause nor a burst of
ordinary events is a jump.
"""

import collections
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgpack
import numpy as np

from consumer.runtime.figures import Figures
from sketch.analysis.gains import LocalCounts

HISTORY_STEPS = 600
LISTED_VERTICES, WEIGHED_VERTICES = 100, 1000
LEAST_SHARE, LEAST_TRIANGLES = 0.1, 20
# A jump has ended once the count has made no new high, by this factor, for this long.
QUIET_SECONDS, QUIET_STEPS, STILL_RISING = 10, 2, 1.02

_SMALL_GRAPH_EDGES = 1000  # The growth of a graph this small says little.
_FIGURES = ("triangles", "low", "high", "edges", "events", "carry")


class Jump(NamedTuple):
    detail: Figures  # Of its alert.
    since_events: int
    gains: list[tuple[str, float]]

    def share_of(self, names: Collection[str]) -> float:
        """Of the triangles that vertices gained."""
        total = sum(gain for _, gain in self.gains)
        return sum(gain for name, gain in self.gains if name in names) / total if total else 0


class _Observation(NamedTuple):
    number: int
    figures: Figures
    counts: LocalCounts


class JumpDetector:
    """Compares each observation with the last four at each of `spacings`.

    A jump ends after `quiet`, on the timer that `observe` is given, or else in observations.
    """

    def __init__(self, quiet: float = QUIET_SECONDS, spacings: Sequence[int] = (1, 4, 16)) -> None:
        self.rose_at = -math.inf  # When the last jump last made a new high.
        self._quiet, self._spacings = quiet, spacings
        self._steps: list[_Observation] = []
        # Of each step outside a jump: its events, and the change that new edges do not explain.
        self._history: collections.deque[tuple[int, float]] = collections.deque(
            maxlen=HISTORY_STEPS
        )
        self._high = 0.0

    @classmethod
    def of_steps(cls, saved: bytes | bytearray | None = None) -> "JumpDetector":
        """For the steps of the stream's clock. Raises ValueError or TypeError for other bytes."""
        detector = cls(QUIET_STEPS, (1,))
        if saved:
            detector.rose_at, detector._high, history, steps = msgpack.unpackb(saved)
            detector._history.extend((int(events), float(change)) for events, change in history)
            for number, figures, counts in steps:
                named = dict(zip(_FIGURES, figures, strict=True))
                detector._steps.append(_Observation(number, named, LocalCounts.of_row(counts)))
        return detector

    def to_bytes(self) -> bytes:
        """msgpack: [the time of the last high, that high, the history, the last observations]."""
        steps = [
            [number, [figures[field] for field in _FIGURES], counts.to_row()]
            for number, figures, counts in self._steps
        ]
        return msgpack.packb([self.rose_at, self._high, list(self._history), steps])

    @property
    def started(self) -> bool:
        """Whether it has a state to compare the next with."""
        return bool(self._steps)

    @property
    def last(self) -> Figures:
        """Those of the last observation."""
        return self._steps[-1].figures if self._steps else dict.fromkeys(_FIGURES, 0)

    def interrupt(self) -> None:
        """Compare nothing that comes later with what came before."""
        self._steps = []

    def rise(self, triangles: float, now: float) -> None:
        """A jump is under way, and has reached this count."""
        self._high, self.rose_at = triangles, now

    def compare(self, figures: Figures, counts: LocalCounts) -> Jump | None:
        """What `observe` would give at the next step. It changes nothing."""
        step = self._next(figures, counts)
        start = self._start_of_jump(step) if step.number >= self.rose_at + self._quiet else None
        return _jump(start, step) if start else None

    def observe(
        self, figures: Figures, counts: LocalCounts, now: float | None = None
    ) -> Jump | None:
        """`figures` are those of the estimate after new events, with their number and `time`."""
        step, earlier = self._next(figures, counts), self._steps
        now = step.number if now is None else now
        is_rising = now < self.rose_at + self._quiet
        start = None if is_rising else self._start_of_jump(step)
        self._steps = [step]
        if start:
            for _ in range(min(earlier[-1].number - start.number, len(self._history))):
                self._history.pop()
            self.rise(figures["triangles"], now)
            return _jump(start, step)
        if is_rising and figures["triangles"] > STILL_RISING * self._high:
            self.rise(figures["triangles"], now)
        if is_rising or not earlier:
            return None
        last = earlier[-1].figures
        change = _rise(last, figures)
        change -= min(max(change, 0), _by_edges(last, figures))
        self._history.append((figures["events"] - last["events"], change))
        self._steps[:0] = [
            each
            for each in earlier
            if any(
                each.number % n == 0 and step.number - each.number < 4 * n for n in self._spacings
            )
        ]
        return None

    def _next(self, figures: Figures, counts: LocalCounts) -> _Observation:
        return _Observation(self._steps[-1].number + 1 if self._steps else 1, figures, counts)

    def _start_of_jump(self, end: _Observation) -> _Observation | None:
        if end.figures["triangles"] <= LEAST_TRIANGLES:
            return None
        start = max(self._steps, key=lambda each: self._excess(each, end), default=None)
        return start if start and self._excess(start, end) > 0 else None

    def _excess(self, start: _Observation, end: _Observation) -> float:
        then, now = start.figures, end.figures
        rise = _rise(then, now)
        # Triangles come in clumps, so a small count varies by far more than its square root.
        by_chance = LEAST_TRIANGLES + 6 * math.sqrt(then["triangles"])
        if rise <= (least := max(LEAST_SHARE * then["triangles"], by_chance)):
            return rise - least
        by_history = self._largest_rise(end.number - start.number, now["events"] - then["events"])
        by_sample = math.hypot(then["high"] - then["triangles"], now["triangles"] - now["low"])
        return rise - max(by_sample + 2 * max(_by_edges(then, now), by_history), least)

    def _largest_rise(self, steps: int, events: int) -> float:
        """The largest earlier rise over `steps` steps, scaled up if those had fewer `events`."""
        history = np.array(self._history).reshape(-1, 2)[: max(len(self._history) - steps + 1, 0)]
        if not len(history):
            return 0
        steps, totals = min(steps, len(history)), np.append(0, history[:, 1].cumsum())
        rise = (totals[steps:] - totals[:-steps]).max()
        return float(rise * max(1, events / max(steps * history[:, 0].mean(), 1)))


def _rise(then: Figures, now: Figures) -> float:
    """Less what Witness's carry added: a negative one that is dropped raises the count."""
    return float(now["triangles"] - then["triangles"] - max(now["carry"] - then["carry"], 0))


def _by_edges(then: Figures, now: Figures) -> float:
    """The rise that ordinary new edges explain: triangles grow at most as the cube of the edges."""
    growth = 1 + max(now["edges"] - then["edges"], 0) / (then["edges"] + _SMALL_GRAPH_EDGES)
    return float((then["triangles"] + LEAST_TRIANGLES) * (growth**3 - 1))


def _jump(start: _Observation, end: _Observation) -> Jump:
    found = end.counts.gains_since(start.counts, WEIGHED_VERTICES)
    gains = sorted(((str(name), gain) for name, gain in found), key=lambda g: (-g[1], g[0]))
    detail = {
        **{field: end.figures[field] for field in ("triangles", "low", "high", "events", "time")},
        "before": start.figures["triangles"],
        # A vertex that gained under a tenth of the largest gain is taken for ordinary activity.
        "vertices": [[n, gain] for n, gain in gains[:LISTED_VERTICES] if gain >= gains[0][1] / 10],
    }
    return Jump(detail, start.figures["events"], gains)
