"""Witness for a graph that only grows, where what it counted at a higher rate stays true."""

from typing import Any

from sketch.estimate import Scale, Spread
from sketch.witness import Witness


class WitnessCarry(Witness):
    """Takes insertions only, repeated or not, and errs less than `Witness` on the global count.

    Local estimates are those of `Witness`, so they need not add up to three times the global one.
    """

    algorithm = "witness-carry"

    def __init__(self, sample_size: int = 1_000_000, seed: int | None = None) -> None:
        super().__init__(sample_size, seed)
        self._ledger.counts["carrying"] = True

    def _refuses(self, deletion: Any, unlabelled: Any, untimed: Any) -> Any:
        return deletion

    def _reason(self) -> str:
        return f"{self.algorithm} takes insertions only; for deletions use witness"

    def _triangles(self, scale: Scale) -> float:
        carry = float(self._ledger.counts[0]["carry"])
        return max(super()._triangles(scale) + carry, float(self._counted()))

    def _spread(self, scale: Scale) -> Spread:
        spread, triangles = super()._spread(scale), self._triangles(scale)
        if not triangles or scale.edge == 1:
            return spread
        counts, full = self._ledger.counts[0], triangles * (scale.triangle - 1)
        single = max(1 - float(counts["single_saving"]) / full, 0)
        pairs = max(1 - float(counts["pair_saving"]) / (triangles * (scale.edge - 1)), 0)
        return Spread(full * single, spread.pairs * pairs, 2, spread.heaviest * single)
