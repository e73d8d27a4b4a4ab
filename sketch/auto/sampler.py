"""TRIÈST-FD with a check of the stream. It gives the paper's results until it hands over."""

from sketch.auto import kernel, watch
from sketch.auto.handover import FDState, successor_of
from sketch.compiled.arrays import Scratch
from sketch.graph.events import Events
from sketch.graph.sampler import Parameters, Sampler
from sketch.graph.saved import Saved, Saving
from sketch.triest.variants import FDSampler
from sketch.witness.sampler import WitnessSampler


class AutoSampler(FDSampler):
    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings)
        self._watch = watch.allocate()
        # Whether it continues from a plain fd that had met repeats or absent deletions.
        self.needs_handover = False

    @classmethod
    def bytes_per_edge(cls, settings: Parameters) -> float:
        return WitnessSampler.bytes_per_edge(settings)

    def feed(self, events: Events) -> Sampler:
        before = self.events
        for chunk in self._chunks(events):
            taken = kernel.apply(self.graph, self._reservoir, self._watch, chunk)
            self.events += taken
            if taken < chunk.size:
                return self.hand_over().feed(events.take(slice(self.events - before, None)))
        return self

    def hand_over(self) -> Sampler:
        """Return a Witness that continues from here. This sampler cannot be used afterwards."""
        state = FDState(
            saved=self.saved(),
            form=int(self._watch.counts[0]["form"]),
            control=watch.as_control(self._watch),
            peak=self._peak(),
            triangle_weight=self.scale().triangle,
            is_biased=bool(self.warnings()),
            seed=self._seed_for("inheritance"),
        )
        # The old sample and the new one may not fit in memory together.
        del self.graph, self._reservoir
        return successor_of(self.settings, state)

    def warnings(self) -> dict[str, str]:
        """No warning while the watch works, since the handover comes before a bias can matter."""
        return super().warnings() if self._watch.counts[0]["threshold"] == watch.BLIND else {}

    def save(self, scratch: Scratch) -> Saving:
        counters, columns = super().save(scratch)
        more_counters, more_columns = watch.save(self._watch)
        return counters | more_counters, lambda: columns() | more_columns

    def load(self, saved: Saved) -> None:
        super().load(saved)  # Loading inserts the sampled edges again, which also fills the watch.
        if "watch_form" in saved.counters:
            self._watch = watch.load(saved)
            return
        if not self.is_exact():
            self._watch.counts["threshold"] = watch.BLIND
        tallies = self.tallies()
        has_met_faults = tallies["repeats"] or tallies["absent_deletions"]
        self.needs_handover = bool(has_met_faults or self.warnings())
