"""Witness's estimate and variance, and its warnings about a window."""

import numpy as np

from sketch.graph import degrees, vertices
from sketch.graph.arrays import Array, Scratch
from sketch.graph.events import Events
from sketch.graph.sampler import Held, Parameters, Sampler, Sampling, Scale, Spread
from sketch.graph.saved import Saved, Saving
from sketch.witness import kernel, persistence, sample, threshold
from sketch.witness.clock import UNSET, events_before
from sketch.witness.sample import HASH_RANGE, LAGS

_WEIGHTS = 2.0 ** np.arange(LAGS)
_MANY_LATE = 1000
_MATERIAL_SHARE = 0.02


class WitnessSampler(Sampler):
    """Counts a triangle when its two older edges are sampled, and keeps the third as a witness."""

    format = 2

    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings, spare_edges=1)
        self._window = settings.window_ms or settings.window_events or 0
        by_events = settings.window_events is not None
        self._sample = sample.allocate(settings.sample_size + 1, self._window, by_events)

    @classmethod
    def bytes_an_edge(cls, settings: Parameters) -> float:
        heaps = 12 + 16 * bool(settings.window_ms or settings.window_events)
        return super().bytes_an_edge(settings) + sample.EDGE.itemsize + heaps

    def _run(self, events: Events) -> None:
        kernel.apply(self.graph, self._sample, events, False)

    def is_exact(self) -> bool:
        counts = self._sample.counts[0]
        return bool(counts["threshold"] == HASH_RANGE and counts["depth"] == 0)

    def _sampled(self) -> int:
        return int(self._sample.sampled.entries[0]["item"])

    def stored(self) -> int:
        return int(self.graph.counts[0]["edges"])

    def edges(self) -> int:
        weight = self._sampled()
        if self._sample.counts[0]["depth"]:
            weight = int(self.graph.vertices["sampled"].sum()) // 2
        return round(weight * self.scale().edge)

    def scale(self) -> Scale:
        counts = self._sample.counts[0]
        stride = HASH_RANGE / max(1, int(counts["threshold"]))
        return Scale(stride, stride**2, stride**2, coarsest=1 << int(counts["depth"]))

    def counted(self) -> int:
        return int(self._sample.by_lags.sum())

    def at_vertex(self, number: int) -> tuple[int, float]:
        if self.is_exact():
            return super().at_vertex(number)
        edges = vertices.edges_at(self.graph, number)
        own = self._sample.edges[edges]
        weights = _WEIGHTS[own["order"][self._sample.sampled.places[edges] != 0] % LAGS]
        counted = int(own["supports"].sum() + own["closes"].sum()) // 2
        return counted, float(weights.sum() ** 2 - (weights**2).sum()) / 2

    def spread(self, scale: Scale) -> Spread:
        by_lags, strides = self._sample.by_lags + self._sample.by_lags.T, _WEIGHTS * scale.edge
        each = np.outer(strides, strides)
        single = float((by_lags * each * (each - 1)).sum()) / 2
        # An edge's triangles are taken to weigh the mean of those that have an edge of its lag.
        mean = (by_lags * each).sum(axis=1) / np.maximum(by_lags.sum(axis=1), 1)
        shared = self._sample.edges[self._sample.edges["supports"] > 1]
        count, lags = shared["supports"].astype(float), shared["order"] % LAGS
        risk = mean * (1 - 1 / strides)
        # Whole numbers are summed first, so that the order of the edges changes no digit.
        pairs = float(np.bincount(lags, count * (count - 1), LAGS) @ (risk * mean))
        return Spread(single, pairs, 2, float((count * risk[lags]).max(initial=0)) / scale.triangle)

    def sampling(self) -> Sampling:
        counts, scale = self._sample.counts[0], self.scale()
        dirty = counts["repeats"] or counts["absent_deletions"] or counts["generation"]
        held = Held.NONE if self._window else Held.DIRTY if dirty else Held.CLEAN
        edge, triangle = scale.edge, scale.triangle
        if counts["depth"]:
            lags = self._sample.edges["order"][self.sampled_edges() != 0] % LAGS
            edge *= _typical(_WEIGHTS, np.bincount(lags, minlength=LAGS))
            by_lags = self._sample.by_lags + self._sample.by_lags.T
            triangle *= _typical(np.outer(_WEIGHTS, _WEIGHTS), by_lags)
        forgotten = (scale.coarsest**2 - 1) * scale.triangle
        return Sampling(edge, triangle, 2, held, multigraph=False, forgotten=forgotten)

    def sampled_edges(self) -> Array:
        return self._sample.sampled.places

    def sample_size_for(self, growth: float) -> float:
        witnesses = self.stored() - self._sampled()
        size = min(self._sampled() * growth + witnesses * growth**2, 1.05 * self.edges())
        # The threshold was set when the graph was at its largest.
        return size * self.settings.sample_size / max(self.stored(), 1)

    def window_end(self) -> int | None:
        clock = self._sample.clock[0]
        end = int(clock["leap"] if clock["now"] == UNSET else clock["now"])
        return end if self.settings.window_ms and end != UNSET else None

    def events_before(self, events: Events, step_ms: int, least: int) -> int:
        return events_before(self._sample.clock.copy(), events.time, step_ms, least)

    def tallies(self) -> dict[str, int]:
        tallies = {name: int(self._sample.counts[0][name]) for name in persistence.TALLIES}
        return tallies | {"late": int(self._sample.clock[0]["late"])}

    def warnings(self) -> dict[str, str]:
        end, ages, faults = self.window_end(), self._sample.ages.entries, {}
        if end is None:
            return {}
        if (ages["key"][1 : 1 + ages[0]["item"]] >= end + self._window).any():
            faults["edges_ahead"] = (
                "Some edges are stamped a whole window or more ahead of the events around them: "
                "they are counted, but did not move the window. Check the producers' clocks."
            )
        if (late := self._sample.clock[0]["late_in_a_row"]) >= _MANY_LATE:
            faults["late_events"] = (
                f"The last {late:,} insertions were older than the window and were skipped. "
                "Unless old events are still being read, check the producers' clocks."
            )
        if (reordered := self._sample.counts[0]["reordered"]) > _MATERIAL_SHARE * self.events:
            faults["reordered_repeats"] = (
                f"About {min(reordered / self.events, 1):.1%} of events repeat an edge with an "
                "earlier time, which can end its life early. Send each edge's events in time order."
            )
        return faults

    def fit(self, size: int) -> None:
        threshold.fit(self.graph, self._sample, size)

    def use_new_room(self) -> None:
        threshold.raise_for_new_room(self.graph, self._sample)

    def save(self, scratch: Scratch) -> Saving:
        return persistence.save(self.graph, self._sample, scratch)

    def load(self, saved: Saved) -> None:
        self.graph = persistence.load(self.graph, self._sample, saved)
        degrees.load(self.graph, saved, self.scale().edge)


def _typical(weights: Array, counts: Array) -> float:
    """The one weight that would give a sum of these the same variance."""
    return float((counts * weights**2).sum() / (counts * weights).sum()) if counts.any() else 1.0
