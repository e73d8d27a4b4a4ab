"""Witness's estimate and variance, and its warnings about a window."""

import numpy as np

from sketch.compiled.arrays import Array, Scratch
from sketch.graph import vertices
from sketch.graph.events import Events
from sketch.graph.room import with_room
from sketch.graph.sampler import Parameters, Sampler, Sampling, Scale, Spread, WindowEnds
from sketch.graph.saved import Saved, Saving
from sketch.witness import kernel, periods, persistence, sample, threshold
from sketch.witness.clock import events_before
from sketch.witness.disputes import DISPUTES, clock_warnings, window_ends
from sketch.witness.sample import HASH_RANGE, LAGS
from sketch.witness.undo import RENEW_EVENTS, Savepoint

_WEIGHTS = 2.0 ** np.arange(LAGS)
_MATERIAL_SHARE = 0.02


class WitnessSampler(Sampler):
    """Counts a triangle when its two older edges are sampled, and keeps the third as a witness."""

    format = 2
    _always_carried = False

    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings, spare_edges=1)
        self._window = settings.window_ms or settings.window_events or 0
        by_events = settings.window_events is not None
        self._sample = sample.allocate(settings.sample_size + 1, self._window, by_events)
        self._savepoint: Savepoint | None = None

    @classmethod
    def bytes_an_edge(cls, settings: Parameters) -> float:
        window = 16 + 2 * periods.PERIODS.itemsize  # With the heap of ages. The other takes 12.
        own = (
            sample.EDGE.itemsize + 12 + window * bool(settings.window_ms or settings.window_events)
        )
        return super().bytes_an_edge(settings) + own

    def _run(self, events: Events) -> None:
        while self.settings.window_ms:
            clock = self._sample.clock.copy()
            young = RENEW_EVENTS - self._savepoint.age if self._savepoint else 0
            if (count := events_before(clock, events.time, 0, young)) == events.size:
                break
            self._apply(events.take(slice(count)))
            if not (returns := clock[0]["returns"] > self._sample.clock[0]["returns"]):
                self._savepoint = None  # Two may not fit in memory.
                base = self.saved()
                base.counters["events"] = 2**62  # It only bounds the other counters.
                self._savepoint = Savepoint(base)
            self._apply(events.take(slice(count, count + 1)))
            if returns and self._savepoint:
                self._undo(self._savepoint)
            events = events.take(slice(count + 1, None))
        self._apply(events)

    def _apply(self, events: Events) -> None:
        self.graph = with_room(self.graph, events)
        kernel.apply(self.graph, self._sample, events, False)
        if self._savepoint:
            self._savepoint = self._savepoint.record(events)

    def _undo(self, savepoint: Savepoint) -> None:
        """Count its events again, with a clock that goes no further than where it has returned."""
        clock, events = self._sample.clock[0].copy(), self.events
        WitnessSampler.__init__(self, self.settings)
        self.load(savepoint.base)
        again = self._sample.clock[0]
        if again["now"] <= clock["now"]:  # Or else an earlier step had dropped edges already.
            clock["lost"] = again["lost"]
        again["now"], again["ceiling"] = min(again["now"], clock["now"]), clock["now"]
        self._apply(savepoint.events())
        clock["late"], clock["late_in_a_row"] = again["late"], again["late_in_a_row"]
        clock["ahead"] = max(clock["ahead"], clock["denied"])
        self._sample.clock[0], self.events = clock, events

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

    def triangles(self, scale: Scale) -> float:
        carry = float(self._sample.counts[0]["carry"])
        return max(super().triangles(scale) + carry, float(self.counted()))

    def carry(self) -> float:
        return self.triangles(self.scale()) - super().triangles(self.scale())

    def records(self, numbers: Array) -> Array:
        records = super().records(numbers)
        if self._window:
            periods.bring_up_to_date(records, self._sample.periods[numbers], self._sample.clock)
        return records

    def at_vertex(self, number: int) -> tuple[int, float]:
        if self.is_exact():
            return super().at_vertex(number)
        edges = vertices.edges_at(self.graph, number)
        own = self._sample.edges[edges]
        weights = _WEIGHTS[own["order"][self._sample.sampled.places[edges] != 0] % LAGS]
        counted = int(own["supports"].sum() + own["closes"].sum()) // 2
        return counted, float(weights.sum() ** 2 - (weights**2).sum()) / 2

    def spread(self, scale: Scale) -> Spread:
        spread, triangles = self._plain_spread(scale), self.triangles(scale)
        counts, full = self._sample.counts[0], triangles * (scale.triangle - 1)
        # With a carry, each term goes by the θ at which its triangles arrived. The savings allow
        # for one rate only.
        if not (full and counts["carrying"]) or counts["generation"]:
            return spread
        single = max(1 - float(counts["single_saving"]) / full, 0)
        pairs = max(1 - float(counts["pair_saving"]) / (triangles * (scale.edge - 1)), 0)
        return Spread(full * single, spread.pairs * pairs, 2, spread.heaviest * single)

    def _plain_spread(self, scale: Scale) -> Spread:
        """With one θ, the variance is (C(1 - θ²) + (1 - θ) Σ k(k - 1)) / θ⁴.

        Only triangles that share an older edge are correlated, and k of them need a given edge.
        """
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
        faults = counts["repeats"], counts["absent_deletions"], counts["generation"], self._window
        edge, triangle = scale.edge, scale.triangle
        if counts["depth"]:
            lags = self._sample.edges["order"][self.sampled_edges() != 0] % LAGS
            edge *= _typical(_WEIGHTS, np.bincount(lags, minlength=LAGS))
            by_lags = self._sample.by_lags + self._sample.by_lags.T
            triangle *= _typical(np.outer(_WEIGHTS, _WEIGHTS), by_lags)
        forgotten = (scale.coarsest**2 - 1) * scale.triangle
        return Sampling(edge, triangle, 2, multigraph=False, dirty=any(faults), forgotten=forgotten)

    def sampled_edges(self) -> Array:
        return self._sample.sampled.places

    def sample_size_for(self, growth: float) -> float:
        witnesses = self.stored() - self._sampled()
        size = min(self._sampled() * growth + witnesses * growth**2, 1.05 * self.edges())
        # The threshold was set when the graph was at its largest.
        return size * self.settings.sample_size / max(self.stored(), 1)

    def window_ends(self) -> WindowEnds:
        return window_ends(self._sample.clock[0]) if self.settings.window_ms else WindowEnds()

    def is_disputed(self) -> bool:
        return not DISPUTES.isdisjoint(self.warnings())

    def events_before(self, events: Events, step_ms: int, least: int) -> int:
        return events_before(self._sample.clock.copy(), events.time, step_ms, least)

    def tallies(self) -> dict[str, int]:
        tallies = {name: int(self._sample.counts[0][name]) for name in persistence.TALLIES}
        return tallies | {"late": int(self._sample.clock[0]["late"])}

    def warnings(self) -> dict[str, str]:
        if not self.settings.window_ms:
            return {}
        faults = clock_warnings(self._sample.clock[0])
        if (reordered := self._sample.counts[0]["reordered"]) > _MATERIAL_SHARE * self.events:
            faults["reordered_repeats"] = (
                f"About {min(reordered / self.events, 1):.1%} of events repeat an edge with an "
                "earlier time, which can end its life early. Send each edge's events in time order."
            )
        return faults

    def fit(self, size: int) -> None:
        self._savepoint = None  # It has the old size.
        threshold.fit(self.graph, self._sample, size)

    def use_new_room(self) -> None:
        threshold.raise_for_new_room(self.graph, self._sample)

    def save(self, scratch: Scratch) -> Saving:
        counters, columns = persistence.save(self.graph, self._sample, scratch)
        more_counters, more_columns = self._savepoint.save() if self._savepoint else ({}, {})
        return counters | more_counters, lambda: columns() | more_columns

    def load(self, saved: Saved) -> None:
        self.graph = persistence.load(self.graph, self._sample, saved, self._always_carried)
        self._savepoint = Savepoint.load(saved) if self.settings.window_ms else None


class CarrySampler(WitnessSampler):
    """What witness-carry does otherwise, apart from refusing deletions and windows."""

    _always_carried = True

    def use_new_room(self) -> None:
        """θ stays as it is until that is full."""


def _typical(weights: Array, counts: Array) -> float:
    """The one weight that would give a sum of these the same variance."""
    return float((counts * weights**2).sum() / (counts * weights).sum()) if counts.any() else 1.0
