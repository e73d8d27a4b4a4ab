"""Notices when the count rises by more than its interval and its recent history explain.

At a step of the stream's clock, the count is compared with the last four steps. Between steps, it
is compared with about the last 60 publications that had new events. To be a jump, the rise must
exceed all four of these limits, each of which rules out one harmless cause:

    10% of the earlier count                                   too small to matter
    20, plus six times the root of the earlier count           chance, in a small count
    the two intervals, plus twice what the new edges explain   ordinary growth
    the two intervals, plus twice the largest earlier rise     a count that often swings

"The two intervals" are the uncertainties of the earlier and the later estimate. History is measured
in events and not in seconds, so that neither a pause nor a burst of ordinary events is a jump.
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
# An alert lists this many vertices, and so many are used to judge whether a group explains it.
LISTED_VERTICES, WEIGHED_VERTICES = 100, 1000
LEAST_SHARE, LEAST_TRIANGLES = 0.1, 20
# A jump has ended once the count has not exceeded its peak by this factor for this long.
QUIET_SECONDS, QUIET_STEPS, STILL_RISING = 10, 2, 1.02

_SMALL_GRAPH_EDGES = 1000  # Added to the edges, since a tiny graph's growth rate means little.
_FIGURES = ("triangles", "low", "high", "edges", "events", "carry")


class Jump(NamedTuple):
    detail: Figures  # The fields of its alert.
    since_events: int  # The number of events before the rise began.
    gains: list[tuple[str, float]]  # Vertices and the triangles that each gained, largest first.

    def share_of(self, names: Collection[str]) -> float:
        """The share of all the gains that went to these vertices."""
        total = sum(gain for _, gain in self.gains)
        return sum(gain for name, gain in self.gains if name in names) / total if total else 0


class _Observation(NamedTuple):
    number: int
    figures: Figures
    counts: LocalCounts


class JumpDetector:
    """Compares each observation with some earlier ones.

    For each n in `spacings`, it keeps the last four observations whose number is a multiple of n.
    `quiet` is how long a jump takes to end: in the unit of the `now` that `observe` is given, or
    in observations if it is given none.
    """

    def __init__(self, quiet: float = QUIET_SECONDS, spacings: Sequence[int] = (1, 4, 16)) -> None:
        self.peak_at = -math.inf  # When the latest jump reached its peak.
        self._quiet, self._spacings = quiet, spacings
        self._recent: list[_Observation] = []
        # For each observation outside a jump: the new events, and the change in the count that
        # new edges do not explain.
        self._history: collections.deque[tuple[int, float]] = collections.deque(
            maxlen=HISTORY_STEPS
        )
        self._peak = 0.0

    @classmethod
    def of_steps(cls, saved: bytes | bytearray | None = None) -> "JumpDetector":
        """A detector for the steps of the stream's clock, resumed from `to_bytes` if `saved`.

        Raises ValueError or TypeError if the bytes are malformed.
        """
        detector = cls(QUIET_STEPS, (1,))
        if saved:
            detector.peak_at, detector._peak, history, steps = msgpack.unpackb(saved)
            detector._history.extend((int(events), float(change)) for events, change in history)
            for number, figures, counts in steps:
                named = dict(zip(_FIGURES, figures, strict=True))
                detector._recent.append(_Observation(number, named, LocalCounts.of_row(counts)))
        return detector

    def to_bytes(self) -> bytes:
        """msgpack: [the time of the last peak, that peak, the history, the recent observations]."""
        steps = [
            [number, [figures[field] for field in _FIGURES], counts.to_row()]
            for number, figures, counts in self._recent
        ]
        return msgpack.packb([self.peak_at, self._peak, list(self._history), steps])

    @property
    def started(self) -> bool:
        """Whether there is an earlier observation to compare the next one with."""
        return bool(self._recent)

    @property
    def last(self) -> Figures:
        """The figures of the last observation."""
        return self._recent[-1].figures if self._recent else dict.fromkeys(_FIGURES, 0)

    def interrupt(self) -> None:
        """Forget the recent observations, so that later ones are not compared with them."""
        self._recent = []

    def set_peak(self, triangles: float, now: float) -> None:
        """Record that a jump is under way and has reached this count."""
        self._peak, self.peak_at = triangles, now

    def compare(self, figures: Figures, counts: LocalCounts) -> Jump | None:
        """The jump that `observe` would find, without recording the observation."""
        new = self._next(figures, counts)
        start = self._start_of_jump(new) if new.number >= self.peak_at + self._quiet else None
        return _jump(start, new) if start else None

    def observe(
        self, figures: Figures, counts: LocalCounts, now: float | None = None
    ) -> Jump | None:
        """Record a `Reading` of the sketch. Returns a jump only when it is first seen."""
        new, earlier = self._next(figures, counts), self._recent
        now = new.number if now is None else now
        is_rising = now < self.peak_at + self._quiet
        start = None if is_rising else self._start_of_jump(new)
        self._recent = [new]
        if start:
            # The start of the jump must not count as one of the usual swings.
            for _ in range(min(earlier[-1].number - start.number, len(self._history))):
                self._history.pop()
            self.set_peak(figures["triangles"], now)
            return _jump(start, new)
        if is_rising and figures["triangles"] > STILL_RISING * self._peak:
            self.set_peak(figures["triangles"], now)
        if is_rising or not earlier:
            return None
        last = earlier[-1].figures
        change = _rise(last, figures)
        change -= min(max(change, 0), _rise_from_edges(last, figures))
        self._history.append((figures["events"] - last["events"], change))
        self._recent[:0] = [
            each
            for each in earlier
            if any(
                each.number % n == 0 and new.number - each.number < 4 * n for n in self._spacings
            )
        ]
        return None

    def _next(self, figures: Figures, counts: LocalCounts) -> _Observation:
        return _Observation(self._recent[-1].number + 1 if self._recent else 1, figures, counts)

    def _start_of_jump(self, end: _Observation) -> _Observation | None:
        if end.figures["triangles"] <= LEAST_TRIANGLES:
            return None
        start = max(self._recent, key=lambda each: self._excess(each, end), default=None)
        return start if start and self._excess(start, end) > 0 else None

    def _excess(self, start: _Observation, end: _Observation) -> float:
        """By how much the rise exceeds the four limits at the top of this file."""
        then, now = start.figures, end.figures
        rise = _rise(then, now)
        # Triangles come in clumps, so a small count varies by far more than its square root.
        by_chance = LEAST_TRIANGLES + 6 * math.sqrt(then["triangles"])
        if rise <= (least := max(LEAST_SHARE * then["triangles"], by_chance)):
            return rise - least
        by_history = self._largest_rise(end.number - start.number, now["events"] - then["events"])
        by_sample = math.hypot(then["high"] - then["triangles"], now["triangles"] - now["low"])
        return rise - max(by_sample + 2 * max(_rise_from_edges(then, now), by_history), least)

    def _largest_rise(self, steps: int, events: int) -> float:
        """The largest past rise over `steps` observations, scaled up if they had fewer `events`."""
        history = np.array(self._history).reshape(-1, 2)[: max(len(self._history) - steps + 1, 0)]
        if not len(history):
            return 0
        steps, totals = min(steps, len(history)), np.append(0, history[:, 1].cumsum())
        rise = (totals[steps:] - totals[:-steps]).max()
        return float(rise * max(1, events / max(steps * history[:, 0].mean(), 1)))


def _rise(then: Figures, now: Figures) -> float:
    """The rise in the count, less any rise in Witness's carry, which adds no real triangle."""
    return float(now["triangles"] - then["triangles"] - max(now["carry"] - then["carry"], 0))


def _rise_from_edges(then: Figures, now: Figures) -> float:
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
