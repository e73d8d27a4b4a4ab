"""Witness for a graph that only grows, where what it counted at a higher rate stays true."""

from sketch.graph.sampler import Parameters, Scale, Spread
from sketch.witness.sampler import WitnessSampler


class CarrySampler(WitnessSampler):
    """Adds the carry, which `threshold.py` keeps, to the global estimate."""

    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings)
        self._sample.counts["carrying"] = True

    def use_new_room(self) -> None:
        """θ stays as it is until that is full: the carry's variance allows for one rate only."""

    def triangles(self, scale: Scale) -> float:
        carry = float(self._sample.counts[0]["carry"])
        return max(super().triangles(scale) + carry, float(self.counted()))

    def spread(self, scale: Scale) -> Spread:
        spread, triangles = super().spread(scale), self.triangles(scale)
        if not triangles or scale.edge == 1:
            return spread
        counts, full = self._sample.counts[0], triangles * (scale.triangle - 1)
        single = max(1 - float(counts["single_saving"]) / full, 0)
        pairs = max(1 - float(counts["pair_saving"]) / (triangles * (scale.edge - 1)), 0)
        return Spread(full * single, spread.pairs * pairs, 2, spread.heaviest * single)
