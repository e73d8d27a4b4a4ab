"""Witness's sampler, which runs the kernel and works out the estimate, variance and warnings."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from sketch.compiled.arrays import Array, Scratch
from sketch.graph import storage, vertices
from sketch.graph.events import HEARTBEAT, RECORD_BITS, WHOLE_GRAPH, Events
from sketch.graph.room import with_room
from sketch.graph.sampler import (
    TALLIES,
    AmbiguousDeletion,
    Parameters,
    Sampler,
    Sampling,
    Scale,
    Variance,
    WindowEnds,
)
from sketch.graph.saved import Saved, Saving
from sketch.witness import kernel, periods, persistence, sample, threshold, variance
from sketch.witness.clock import copied, events_before, window_end
from sketch.witness.clock_warnings import INEXACT_CODES, clock_warnings, window_ends
from sketch.witness.sample import HASH_RANGE, LAGS
from sketch.witness.triangles import roles_of
from sketch.witness.undo import RENEW_EVENTS, Savepoint
from sketch.witness.variance import WEIGHTS, typical

_DRAW_HEAP_BYTES, _AGE_HEAP_BYTES = 12, 16  # For each edge.
_MATERIAL_SHARE = 0.02  # Repeats that are out of order draw a warning above this share of events.
_AMBIGUOUS = (
    "A deletion names a pair that was inserted in both directions, and its word does not say "
    "whether the other direction stays. If it does, pass --directed; if not, --undirected."
)


class WitnessSampler(Sampler):
    """Counts a triangle when its two older edges are sampled, and keeps the third as a witness."""

    algorithm = "witness"

    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings, spare_edges=1)
        self._sample = self._new_sample()
        self._savepoint: Savepoint | None = None
        self._heartbeats = 0

    def _new_sample(self) -> sample.Sample:
        by_events = self.settings.window_events is not None
        return sample.allocate(self.settings.sample_size + 1, self.settings.window, by_events)

    @classmethod
    def bytes_per_edge(cls, settings: Parameters) -> float:
        size = super().bytes_per_edge(settings) + sample.EDGE.itemsize + _DRAW_HEAP_BYTES
        if settings.window:
            size += _AGE_HEAP_BYTES + 2 * periods.PERIODS.itemsize
        return size

    def segments(self, events: Events) -> Iterator[Events]:
        """Split where a time window's clock steps or returns, to take a savepoint or restore it."""
        while self.settings.window_ms:
            clock = copied(self._sample.clock)
            too_soon = RENEW_EVENTS - self._savepoint.age if self._savepoint else 0
            if (count := events_before(clock, events.time, 0, too_soon)) == events.size:
                break
            yield from self._recorded(events.take(slice(count)))
            returns = clock[0]["returns"] > self._sample.clock[0]["returns"]
            if not returns:
                self._renew_savepoint()
            yield from self._recorded(events.take(slice(count, count + 1)))
            if returns and self._savepoint:
                self._undo(self._savepoint)
            events = events.take(slice(count + 1, None))
        yield from self._recorded(events)

    def _renew_savepoint(self) -> None:
        self._savepoint = None  # Two savepoints may not fit in memory together.
        base = self.saved()
        for name in ("events", "heartbeats"):  # An undo does not change these.
            base.counters.pop(name, None)
        self._savepoint = Savepoint(base)

    def _recorded(self, events: Events) -> Iterator[Events]:
        yield events
        if self._savepoint:
            self._savepoint = self._savepoint.record(events)

    def _run(self, events: Events) -> None:
        if events.has_any(HEARTBEAT):
            self._heartbeats += int(np.count_nonzero(events.form & HEARTBEAT))
        self._apply(events)

    def _apply(self, events: Events) -> None:
        start = 0
        if events.has_any(WHOLE_GRAPH):
            for at in np.flatnonzero(events.form & WHOLE_GRAPH).tolist():
                self._count(events.take(slice(start, at + 1)))
                self._empty()
                start = at + 1
        self._count(events.take(slice(start, None)))

    def _empty(self) -> None:
        """Start again with a sample that holds everything. The clock and the tallies carry on."""
        old = self._sample
        self.graph = storage.allocate(self.settings.sample_size + 1, self._seed_for("hash"))
        self._sample = self._new_sample()._replace(clock=old.clock)
        for name in TALLIES:
            self._sample.counts[name] = old.counts[name]

    def _count(self, events: Events) -> None:
        self.graph = with_room(self.graph, events)
        if events.has_any(RECORD_BITS):
            self._sample = sample.with_records(self.graph, self._sample)
        kernel.apply(self.graph, self._sample, events, kernel.NOT_RESTORING)
        if self._sample.counts[0]["is_ambiguous"]:
            raise AmbiguousDeletion(_AMBIGUOUS)

    def _undo(self, savepoint: Savepoint) -> None:
        """Restore a savepoint, and apply the events since then without the wrong step.

        Meanwhile the clock may go no further than the time that it has just returned to.
        """
        clock, events, heartbeats = self._sample.clock[0].copy(), self.events, self._heartbeats
        WitnessSampler.__init__(self, self.settings)
        self.load(savepoint.base)
        again = self._sample.clock[0]
        if again["now"] <= clock["now"]:  # Otherwise an earlier step had already dropped edges.
            clock["lost"] = again["lost"]
        again["now"], again["ceiling"] = min(again["now"], clock["now"]), clock["now"]
        self._apply(savepoint.events())
        clock["late"], clock["late_in_a_row"] = again["late"], again["late_in_a_row"]
        clock["ahead"] = max(clock["ahead"], clock["overridden"])
        self._sample.clock[0], self.events, self._heartbeats = clock, events, heartbeats

    def is_exact(self) -> bool:
        counts = self._sample.counts[0]
        return bool(counts["threshold"] == HASH_RANGE and counts["depth"] == 0)

    def _sampled(self) -> int:
        return int(self._sample.counts[0]["sampled"])

    def stored(self) -> int:
        """The same number as `sample.slots`, computed outside a kernel."""
        others = self._sample.records.counts[0]
        return int(self.graph.counts[0]["edges"] + others["older"] - others["mutual"])

    def _used(self, by_record: Array) -> Array:
        """The part of an array by record that belongs to the pairs' newest records."""
        return by_record[: self.graph.counts[0]["edges_touched"]]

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

    def local_scores(self, scale: Scale) -> tuple[Array, float]:
        return self.graph.triangles, scale.triangle / int(self._sample.counts[0]["weights"][0])

    def _uncarried(self, scale: Scale) -> float:
        return int(self.graph.counts[0]["triangles"]) * self.local_scores(scale)[1]

    def triangles(self, scale: Scale) -> float:
        carry = float(self._sample.counts[0]["carry"])
        return max(self._uncarried(scale) + carry, float(self.counted()))

    def carry(self) -> float:
        return self.triangles(self.scale()) - self._uncarried(self.scale())

    def records(self, numbers: Array) -> Array:
        records = super().records(numbers)
        if self.settings.window:
            periods.bring_up_to_date(
                records, self._sample.periods.take(numbers, axis=0), self._sample.clock
            )
        return records

    def at_vertex(self, number: int) -> tuple[int, float]:
        counts = self._sample.counts[0]
        if counts["depth"] == 0 and counts["inherited_rate"] == 1:  # Everything weighs 1.
            return super().at_vertex(number)
        edges = vertices.edges_at(self.graph, number)
        orders = self._sample.edges["order"][edges]
        weights = WEIGHTS[orders[self._sample.sampled.places[edges] != 0] % LAGS]
        roles = roles_of(self.graph, self._sample, edges)
        counted = int(roles["supports"].sum() + roles["closes"].sum()) // 2
        return counted, float(weights.sum() ** 2 - (weights**2).sum()) / 2

    def triangles_on(self, edges: Array) -> Array:
        """Each of the edges is known to be sampled, so its own rate is taken out of the weights."""
        scale, orders = self.scale(), self._sample.edges["order"][edges]
        roles = roles_of(self.graph, self._sample, edges)
        supported = roles["supported_weight"] / (scale.edge * WEIGHTS[orders % LAGS])
        inherited_rate = self._sample.counts[0]["inherited_rate"]
        closed = roles["closed_weight"] * np.where(orders < 0, inherited_rate, 1)
        return (supported + closed) * self.local_scores(scale)[1]

    def variance(self, scale: Scale) -> Variance:
        plain = variance.estimate(self.graph, self._sample, scale)
        if share := self._inherited_share():
            heaviest = max(plain.heaviest, self._inherited_weight(share**3))
            return dataclasses.replace(plain, heaviest=heaviest)
        triangles = self.triangles(scale)
        counts, full = self._sample.counts[0], triangles * (scale.triangle - 1)
        # With a carry, a triangle's variance depends on the θ at which it arrived. The savings that
        # measure this are valid only while all records share one rate.
        if not (full and counts["carrying"]) or counts["generation"]:
            return plain
        single = max(1 - float(counts["single_saving"]) / full, 0)
        pairs = max(1 - float(counts["pair_saving"]) / (triangles * (scale.edge - 1)), 0)
        return Variance(full * single, plain.pairs * pairs, 2, plain.heaviest * single)

    def _inherited_share(self) -> float:
        """The share of the sampled pairs that were inherited from TRIÈST-FD."""
        if self._sample.counts[0]["inherited_rate"] == 1:
            return 0.0
        return float(np.count_nonzero(self._sampled_orders() < 0) / max(self._sampled(), 1))

    def _inherited_weight(self, share: float) -> float:
        """A typical triangle's weight, if `share` of all triangles have three inherited records.

        The counted triangles cannot tell, since few of that kind are counted.
        """
        return 1 + share * max(float(variance.kind_weights(self._sample)[-1]) - 1, 0)

    def _sampled_orders(self) -> Array:
        return self._used(self._sample.edges)["order"][self._used(self.sampled_edges()) != 0]

    def sampling(self) -> Sampling:
        counts, scale, share = self._sample.counts[0], self.scale(), self._inherited_share()
        signs = ("repeats", "absent_deletions", "generation", "has_records")
        is_dirty = bool(self.settings.window) or any(counts[name] for name in signs)
        # This uses the share and not its cube, because the leading vertices tend to be old, and so
        # do their triangles.
        edge, triangle = scale.edge, scale.triangle * self._inherited_weight(share)
        if counts["depth"]:
            edge *= typical(WEIGHTS, np.bincount(self._sampled_orders() % LAGS, minlength=LAGS))
            triangle *= typical(np.outer(WEIGHTS, WEIGHTS), variance.by_lags(self._sample).sum(0))
        forgotten = (scale.coarsest**2 - 1) * scale.triangle
        needed = 3 if share**3 > 0.5 else 2
        return Sampling(edge, triangle, needed, False, is_dirty, forgotten=forgotten)

    def sampled_edges(self) -> Array:
        return self._sample.sampled.places

    def sample_size_for(self, growth: float) -> float:
        pairs = int(self.graph.counts[0]["edges"])
        witnesses = pairs - self._sampled()
        size = min(self._sampled() * growth + witnesses * growth**2, 1.05 * self.edges())
        # The threshold was set when the graph was at its largest.
        return size * self.settings.sample_size / max(pairs, 1)

    def window_end(self) -> int | None:
        return window_end(self._sample.clock[0]) if self.settings.window_ms else None

    def window_ends(self) -> WindowEnds:
        return window_ends(self._sample.clock[0]) if self.settings.window_ms else WindowEnds()

    def window_may_be_wrong(self) -> bool:
        return not INEXACT_CODES.isdisjoint(self.warnings())

    def events_before(self, events: Events, step_ms: int, least: int) -> int:
        return events_before(copied(self._sample.clock), events.time, step_ms, least)

    def tallies(self) -> dict[str, int]:
        tallies = {name: int(self._sample.counts[0][name]) for name in TALLIES}
        tallies["late"] = int(self._sample.clock[0]["late"])
        if self._heartbeats:
            tallies["heartbeats"] = self._heartbeats
        return tallies

    def warnings(self) -> dict[str, str]:
        if not self.settings.window_ms:
            return {}
        warnings = clock_warnings(self._sample.clock[0])
        events = max(self.events - self._heartbeats, 1)
        if (reordered := self._sample.counts[0]["reordered"]) > _MATERIAL_SHARE * events:
            warnings["reordered_repeats"] = (
                f"About {min(reordered / events, 1):.1%} of events repeat an edge with an "
                "earlier time, which can end its life early. Send each edge's events in time order."
            )
        return warnings

    def fit(self, size: int) -> None:
        self._savepoint = None  # It could not be loaded with the new sample size.
        threshold.fit(self.graph, self._sample, size)

    def use_new_room(self) -> None:
        threshold.raise_for_new_room(self.graph, self._sample)

    def save(self, scratch: Scratch) -> Saving:
        counters, columns = persistence.save(self.graph, self._sample, scratch)
        more_counters, more_columns = self._savepoint.save() if self._savepoint else ({}, {})
        if self._heartbeats:
            counters["heartbeats"] = self._heartbeats
        return counters | more_counters, lambda: columns() | more_columns

    def load(self, saved: Saved) -> None:
        self.graph, self._sample = persistence.load(self.graph, self._sample, saved)
        self._savepoint = Savepoint.load(saved) if self.settings.window_ms else None
        if "heartbeats" in saved.counters:
            self._heartbeats = saved.counter("heartbeats", int, 0, 2**62)
