"""The estimator for streams that repeat edges, delete absent ones or never end."""

from typing import Any

import numpy as np

from sketch import witness_bytes
from sketch.base import Sketch
from sketch.codec import Saved
from sketch.estimate import Scale, Spread
from sketch.events import Events
from sketch.kernels import ledger, witness
from sketch.kernels.clock import UNSET
from sketch.kernels.ledger import HASH_RANGE, LAGS
from sketch.kernels.machine import Array, Record
from sketch.settings import Settings

_WEIGHTS = 2.0 ** np.arange(LAGS)
_MANY_LATE = 1000
_MATERIAL_SHARE = 0.02


class Witness(Sketch):
    """Counts a triangle when its two older edges are sampled, and keeps the third as a witness.

    With `window_ms`, an edge lives for that long after its latest `ts`. With `window_events`, it
    lives while it is among that many latest events.
    """

    algorithm = "witness"
    _format = 2

    def __init__(
        self,
        sample_size: int = 1_000_000,
        seed: int | None = None,
        *,
        window_ms: int | None = None,
        window_events: int | None = None,
    ) -> None:
        settings = Settings(self.algorithm, sample_size, seed, False, window_ms, window_events)
        super().__init__(settings, spare_edges=1)
        self._window = settings.window_ms or settings.window_events or 0
        by_events = settings.window_events is not None
        self._ledger = ledger.allocate(settings.sample_size + 1, self._window, by_events)

    def _run(self, events: Events) -> None:
        witness.apply(self._graph, self._ledger, events, False)

    def _refuses(self, deletion: Any, unlabelled: Any, untimed: Any) -> Any:
        return self.settings.window_ms is not None and untimed

    def _reason(self) -> str:
        return "an event has no time, which a time window needs; send ts, or use a window of events"

    def _is_exact(self) -> bool:
        counts = self._ledger.counts[0]
        return bool(counts["threshold"] == HASH_RANGE and counts["depth"] == 0)

    def _sampled(self) -> int:
        return int(self._ledger.sampled.entries[0]["edge"])

    def _stored(self) -> int:
        return int(self._graph.counts[0]["edges"])

    def _edges(self) -> int:
        weight = self._sampled()
        if self._ledger.counts[0]["depth"]:
            weight = int(self._graph.vertices["sampled"].sum()) // 2
        return round(weight * self._scale().edge)

    def _scale(self) -> Scale:
        counts = self._ledger.counts[0]
        stride = HASH_RANGE / max(1, int(counts["threshold"]))
        return Scale(stride, stride**2, stride**2, coarsest=1 << int(counts["depth"]))

    def _counted(self) -> int:
        return int(self._ledger.by_lags.sum())

    def _at_vertex(self, record: Record) -> tuple[int, float]:
        edges = self._graph.lists.via[record["start"] :][: record["degree"]] >> 1
        own = self._ledger.edges[edges]
        weights = _WEIGHTS[own["order"][self._ledger.sampled.places[edges] != 0] % LAGS]
        counted = int(own["supports"].sum() + own["closes"].sum()) // 2
        return counted, float(weights.sum() ** 2 - (weights**2).sum()) / 2

    def _spread(self, scale: Scale) -> Spread:
        by_lags, strides = self._ledger.by_lags + self._ledger.by_lags.T, _WEIGHTS * scale.edge
        each = np.outer(strides, strides)
        single = float((by_lags * each * (each - 1)).sum()) / 2
        # An edge's triangles are taken to weigh the mean of those that have an edge of its lag.
        mean = (by_lags * each).sum(axis=1) / np.maximum(by_lags.sum(axis=1), 1)
        shared = self._ledger.edges[self._ledger.edges["supports"] > 1]
        count, lags = shared["supports"].astype(float), shared["order"] % LAGS
        risk = mean * (1 - 1 / strides)
        # Whole numbers are summed first, so that the order of the edges changes no digit.
        pairs = float(np.bincount(lags, count * (count - 1), LAGS) @ (risk * mean))
        return Spread(single, pairs, 2, float((count * risk[lags]).max(initial=0)) / scale.triangle)

    def _sample_size_for(self, growth: float) -> float:
        witnesses = self._stored() - self._sampled()
        size = min(self._sampled() * growth + witnesses * growth**2, 1.05 * self._edges())
        # The threshold was set when the graph was at its largest.
        return size * self.settings.sample_size / max(self._stored(), 1)

    def _window_end(self) -> int | None:
        clock = self._ledger.clock[0]
        end = int(clock["leap"] if clock["now"] == UNSET else clock["now"])
        return end if self.settings.window_ms and end != UNSET else None

    def _tallies(self) -> dict[str, int]:
        tallies = {name: int(self._ledger.counts[0][name]) for name in witness_bytes.TALLIES}
        return tallies | {"late": int(self._ledger.clock[0]["late"])}

    def _warning(self) -> str:
        end, ages, faults = self._window_end(), self._ledger.ages.entries, []
        if end is None:
            return ""
        if (ages["key"][1 : 1 + ages[0]["edge"]] >= end + self._window).any():
            faults.append(
                "Some edges are stamped a whole window or more ahead of the events around them: "
                "they are counted, but did not move the window. Check the producers' clocks."
            )
        if (late := self._ledger.clock[0]["late_in_a_row"]) >= _MANY_LATE:
            faults.append(
                f"The last {late:,} insertions were older than the window and were skipped. "
                "Unless old events are still being read, check the producers' clocks."
            )
        if (reordered := self._ledger.counts[0]["reordered"]) > _MATERIAL_SHARE * self._events:
            faults.append(
                f"About {min(reordered / self._events, 1):.1%} of events repeat an edge with an "
                "earlier time, which can end its life early. Send each edge's events in time order."
            )
        return " ".join(faults)

    def _save(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return witness_bytes.save(self._graph, self._ledger)

    def _load(self, saved: Saved) -> None:
        self._graph = witness_bytes.load(self._graph, self._ledger, saved)
