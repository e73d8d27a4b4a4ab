"""The variance of Witness's estimate.

With C counted triangles and a single θ, it is (C(1 - θ²) + (1 - θ) Σ k(k - 1)) / θ⁴. Only triangles
that share an older pair are correlated, and k is the number of counted triangles that need a given
pair. A triangle of three inherited records needs its newest pair too. The sum over all pairs is
estimated from a few of them: see `graph/probe.py`.
"""

import math

import numpy as np

from sketch.compiled.arrays import Array
from sketch.graph.probe import choose_edges
from sketch.graph.sampler import Scale, Variance
from sketch.graph.storage import Graph
from sketch.witness.sample import LAGS, Sample
from sketch.witness.triangles import roles_of

WEIGHTS = 2.0 ** np.arange(LAGS)
# For each kind of triangle, the share of its two older records that are new (first row), and that
# are inherited (second row).
_SHARES = np.array([[1, 0.5, 0, 0], [0, 0.5, 1, 1]])


def by_lags(sample: Sample) -> Array:
    """The counted triangles by kind and lags, with each triangle under both orders of its lags."""
    return sample.by_lags + sample.by_lags.transpose(0, 2, 1)


def kind_weights(sample: Sample) -> Array:
    weights = sample.counts[0]["weights"]
    return weights / weights[0]


def estimate(graph: Graph, sample: Sample, scale: Scale) -> Variance:
    counted, strides = by_lags(sample), WEIGHTS * scale.edge
    each = np.multiply.outer(kind_weights(sample), np.outer(strides, strides))
    totals = counted * each
    single = float((totals * (each - 1)).sum()) / 2
    # Each triangle of a pair is assumed to have the mean weight of the triangles at similar pairs:
    # those with the same lag, and likewise inherited or not.
    mean = _SHARES @ totals.sum(axis=2) / np.maximum(_SHARES @ counted.sum(axis=2), 0.5)
    edges, weights = choose_edges(graph)
    roles, orders = roles_of(graph, sample, edges), sample.edges["order"][edges]
    supports, is_inherited, lags = roles["supports"], orders < 0, orders % LAGS
    own = mean[is_inherited.astype(int), lags]
    risk = own * (1 - 1 / strides[lags])
    pairs = supports * (supports - 1) * risk * own
    heaviest = float((supports * risk)[supports > 1].max(initial=0))
    if inherited := int(counted[-1].sum()):
        closes, weight = roles["closes"] * is_inherited, float(totals[-1].sum()) / inherited
        missed = weight * (1 - float(sample.counts[0]["inherited_rate"]))
        pairs += missed * closes * (weight * (closes - 1) + 2 * supports * own)
        heaviest = max(heaviest, missed * float(closes.max(initial=0)))
    return Variance(single, math.fsum(weights * pairs), 2, heaviest / scale.triangle)


def typical(weights: Array, counts: Array) -> float:
    """The single weight that would give the same variance as this mix of weights."""
    return float((counts * weights**2).sum() / (counts * weights).sum()) if counts.any() else 1.0
