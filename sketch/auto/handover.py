"""Turns TRIÈST-FD's sample into a sample of Witness, keeping the order of its edges.

If the sample holds the whole graph, Witness simply takes its edges. Otherwise FD has kept each edge
at the rate θ₀, which is the sample size divided by the most edges that were ever live. Witness then
starts at θ₀, and *inherits* each edge with a random draw below θ₀. Later records belong to a new
generation, whose draws are independent.

A triangle with a new record is counted as usual, with a small correction if both its older edges
are inherited: FD keeps two given edges a little less often than θ₀². A triangle of three inherited
records needed all three to be sampled, so it keeps the weight that it had in FD. The estimate
therefore does not move at the handover.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Scratch
from sketch.graph.sampler import TALLIES, Parameters
from sketch.graph.saved import Saved, Saving
from sketch.witness import persistence
from sketch.witness.clock import UNSET
from sketch.witness.control import ControlSample
from sketch.witness.sample import HASH_RANGE
from sketch.witness.sampler import WitnessSampler

# The graph's counts are integers, so weights are in fixed point, and this stands for 1.
_UNIT = 2**16
_RECOUNT = (
    "fd had already miscounted repeats or absent deletions when Witness took over, and that error "
    "stays. The count needs a recount: stop the worker, run triest reset, and start it again."
)


class FDState(NamedTuple):
    """All that Witness needs from FD, so that FD's own arrays can be freed first."""

    saved: Saved
    form: int  # DIRECTED or 0, which is the same for all of FD's edges.
    control: ControlSample
    peak: int
    triangle_weight: float
    is_biased: bool
    seed: int


class SuccessorSampler(WitnessSampler):
    """Witness after a handover. It also remembers whether FD's count was already biased."""

    _is_biased = False

    def warnings(self) -> dict[str, str]:
        return {"dirty_stream": _RECOUNT} if self._is_biased else {}

    def _empty(self) -> None:
        super()._empty()
        self._is_biased = False

    def save(self, scratch: Scratch) -> Saving:
        counters, columns = super().save(scratch)
        return counters | {"biased": int(self._is_biased)}, columns

    def load(self, saved: Saved) -> None:
        super().load(saved)
        self._is_biased = bool(saved.counter("biased", int, 0, 1))


def successor_of(settings: Parameters, state: FDState) -> SuccessorSampler:
    """Rewrite FD's state as if Witness had saved it, and load that."""
    old, size = state.saved, len(state.saved.columns["ends_cells"]) // 2
    counters, columns = persistence.blank(state.control, timed=False)
    counters["biased"] = int(state.is_biased)
    counters |= {name: old.counters[name] for name in ("events", *TALLIES)}
    counters["newest"] = 0 if state.peak else UNSET
    columns |= old.columns
    if state.form:
        counters |= {"has_records": 1, "carrying": 0}
        columns |= {"ids": np.zeros(size, int), "forms": np.full(size, state.form, "u1")}
    if state.peak > settings.sample_size:
        rate = settings.sample_size / state.peak
        threshold = max(int(rate * HASH_RANGE), 1)
        counters |= {"threshold": threshold, "generation": 1, "horizon": 0, "carrying": 0}
        counters["inherited_rate"] = rate
        two = rate * (state.peak - 1) / (settings.sample_size - 1)
        weights = np.array([1, 1, two, rate**2 * state.triangle_weight])
        draws = np.random.PCG64(state.seed % 2**64).random_raw(size) % threshold
        columns["weights"] = np.clip(weights * _UNIT, 1, 2**62).round().astype(int)
        columns |= {"draws": draws.astype("u4"), "lags": np.zeros(size, "u1")}
        columns["inherited"][0] = size
    successor = SuccessorSampler(settings)
    successor.restore(Saved(counters, columns))
    return successor
