"""TRIÈST-FD's sample as one of Witness's, in the order of its roster.

A whole graph is simply Witness's. Otherwise FD has kept each edge at the rate θ₀: the sample size
over the most edges that were ever live. So Witness starts at θ₀, and *inherits* each edge with a
random draw below it. Later records belong to a new generation, whose draws are independent.

A triangle with a new record is counted as usual, though FD keeps two given edges a little less
often than θ₀². One of three inherited records needed all three, and weighs what it did in FD. The
estimate therefore does not move at the handover.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Scratch
from sketch.graph.sampler import Parameters
from sketch.graph.saved import Saved, Saving
from sketch.witness import persistence
from sketch.witness.clock import UNSET
from sketch.witness.control import ControlSample
from sketch.witness.sample import HASH_RANGE
from sketch.witness.sampler import WitnessSampler

_UNIT = 2**16  # The graph's counts are whole numbers.
_RECOUNT = (
    "fd had already miscounted repeats or absent deletions when Witness took over, and that error "
    "stays. The count needs a recount: stop the worker, run triest reset, and start it again."
)


class Estate(NamedTuple):
    """What FD leaves."""

    saved: Saved
    form: int  # Of all its edges.
    control: ControlSample
    peak: int
    triangle_weight: float
    is_biased: bool
    secret: int


class HeirSampler(WitnessSampler):
    """Witness, once it has taken over."""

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


def heir_of(settings: Parameters, estate: Estate) -> HeirSampler:
    old, size = estate.saved, len(estate.saved.columns["ends_cells"]) // 2
    counters, columns = persistence.blank(estate.control, timed=False)
    counters["biased"] = int(estate.is_biased)
    counters |= {name: old.counters[name] for name in ("events", *persistence.TALLIES)}
    counters["newest"] = 0 if estate.peak else UNSET
    columns |= old.columns
    if estate.form:
        counters |= {"has_records": 1, "carrying": 0}
        columns |= {"ids": np.zeros(size, int), "forms": np.full(size, estate.form, "u1")}
    if estate.peak > settings.sample_size:
        rate = settings.sample_size / estate.peak
        threshold = max(int(rate * HASH_RANGE), 1)
        counters |= {"threshold": threshold, "generation": 1, "horizon": 0, "carrying": 0}
        counters["inherited_rate"] = rate
        two = rate * (estate.peak - 1) / (settings.sample_size - 1)
        weights = np.array([1, 1, two, rate**2 * estate.triangle_weight])
        draws = np.random.PCG64(estate.secret % 2**64).random_raw(size) % threshold
        columns["weights"] = np.clip(weights * _UNIT, 1, 2**62).round().astype(int)
        columns |= {"draws": draws.astype("u4"), "lags": np.zeros(size, "u1")}
        columns["inherited"][0] = size
    heir = HeirSampler(settings)
    heir.restore(Saved(counters, columns))
    return heir
