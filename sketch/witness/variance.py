"""The variance of Witness's estimate.

With one θ it is (C(1 - θ²) + (1 - θ) Σ k(k - 1)) / θ⁴: only triangles that share an older pair are
correlated, and k of them need a given pair. A triangle of three inherited records needed its newest
too. Whole numbers are summed first, so that the order of the pairs changes no digit.
"""

import numpy as np

from sketch.compiled.arrays import Array
from sketch.graph.sampler import Scale, Spread
from sketch.witness.sample import LAGS, Sample

WEIGHTS = 2.0 ** np.arange(LAGS)
# Of each kind of triangle's two older records, the share that is its own, and that is inherited.
_SHARES = np.array([[1, 0.5, 0, 0], [0, 0.5, 1, 1]])


def by_lags(sample: Sample) -> Array:
    """The counted triangles, each in both orders."""
    return sample.by_lags + sample.by_lags.transpose(0, 2, 1)


def kind_weights(sample: Sample) -> Array:
    weights = sample.counts[0]["weights"]
    return weights / weights[0]


def spread(sample: Sample, edges: Array, scale: Scale) -> Spread:
    """`edges` are the used ones of `sample.edges`."""
    counted, strides = by_lags(sample), WEIGHTS * scale.edge
    each = np.multiply.outer(kind_weights(sample), np.outer(strides, strides))
    totals = counted * each
    single = float((totals * (each - 1)).sum()) / 2
    # A pair's triangles are taken to weigh the mean of those at pairs of its origin and its lag.
    mean = _SHARES @ totals.sum(axis=2) / np.maximum(_SHARES @ counted.sum(axis=2), 0.5)
    risk = (mean * (1 - 1 / strides)).ravel()
    shared = edges[edges["supports"] > 1]
    count, like = shared["supports"].astype(float), _likeness(shared)
    pairs = float(np.bincount(like, count * (count - 1), 2 * LAGS) @ (risk * mean.ravel()))
    heaviest = float((count * risk[like]).max(initial=0))
    if inherited := int(counted[-1].sum()):
        closers = edges[(edges["closes"] != 0) & (edges["order"] < 0)]
        closes, weight = closers["closes"].astype(float), float(totals[-1].sum()) / inherited
        missed = weight * (1 - float(sample.counts[0]["inherited_rate"]))
        mixed = np.bincount(_likeness(closers), closes * closers["supports"], 2 * LAGS)
        pairs += missed * float(weight * (closes * (closes - 1)).sum() + 2 * mixed @ mean.ravel())
        heaviest = max(heaviest, missed * float(closes.max()))
    return Spread(single, pairs, 2, heaviest / scale.triangle)


def _likeness(edges: Array) -> Array:
    return (edges["order"] < 0) * LAGS + edges["order"] % LAGS


def typical(weights: Array, counts: Array) -> float:
    """The one weight that would give a sum of these the same variance."""
    return float((counts * weights**2).sum() / (counts * weights).sum()) if counts.any() else 1.0
