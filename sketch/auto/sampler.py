"""TRIÈST-FD under watch. It gives the same results as the paper's until it hands over."""

from sketch.auto import kernel, watch
from sketch.auto.handover import Estate, heir_of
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
        self.is_overdue = False  # Whether it was loaded from a plain fd that had met faults.

    @classmethod
    def bytes_an_edge(cls, settings: Parameters) -> float:
        return WitnessSampler.bytes_an_edge(settings)

    def feed(self, events: Events) -> Sampler:
        before = self.events
        for chunk in self._chunks(events):
            taken = kernel.apply(self.graph, self._reservoir, self._watch, chunk)
            self.events += taken
            if taken < chunk.size:
                return self.hand_over().feed(events.take(slice(self.events - before, None)))
        return self

    def hand_over(self) -> Sampler:
        """It is void afterwards."""
        estate = Estate(
            saved=self.saved(),
            form=int(self._watch.counts[0]["form"]),
            control=watch.as_control(self._watch),
            peak=self._peak(),
            triangle_weight=self.scale().triangle,
            is_biased=bool(self.warnings()),
            secret=self._secret("inheritance"),
        )
        del self.graph, self._reservoir  # The two may not fit in memory together.
        return heir_of(self.settings, estate)

    def warnings(self) -> dict[str, str]:
        """Under watch, it hands over before any fault can matter."""
        return super().warnings() if self._watch.counts[0]["threshold"] == watch.BLIND else {}

    def save(self, scratch: Scratch) -> Saving:
        counters, columns = super().save(scratch)
        more_counters, more_columns = watch.save(self._watch)
        return counters | more_counters, lambda: columns() | more_columns

    def load(self, saved: Saved) -> None:
        super().load(saved)  # That fills the watch from the sample.
        if "watch_form" in saved.counters:
            self._watch = watch.load(saved)
            return
        if not self.is_exact():
            self._watch.counts["threshold"] = watch.BLIND
        tallies = self.tallies()
        self.is_overdue = bool(tallies["repeats"] or tallies["absent_deletions"] or self.warnings())
