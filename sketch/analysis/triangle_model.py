"""Each vertex's triangles, shrunk towards those of vertices like it (empirical Bayes).

A vertex of degree d has c·d(d - 1)/2 triangles, where c is its clustering coefficient. The sample
counts x of them, and would be expected to count E if c were 1.

1. The survey is a choice of vertices by hash, favouring those with many wedges or triangles.
2. A Poisson regression on it gives a prior mean for c, from a vertex's degree and its neighbours.
3. A mixture of gamma distributions, fitted by EM, says how far vertices stray from that mean. Its
   widest component lets a vertex with many counted triangles stand out, whatever its degree.
4. The posterior combines this prior with x, whose mean is c·E. x has φ times the variance of a
   Poisson count, so it weighs as x/φ observations.

The estimate is x plus the posterior mean of the uncounted triangles, capped at d(d - 1)/2 in a
simple graph. Its variance includes that of the degree and of the regression.
"""

import math
from typing import NamedTuple

import numpy as np

from sketch.analysis.neighbour_model import Evidence, NeighbourModel, combined
from sketch.compiled.arrays import Array
from sketch.graph.sampler import Sampling

# The gamma shapes of the mixture, and how many vertices are believed to have each.
_SHAPES = np.array([100, 20, 4, 0.7, 0.1])[:, None]  # A row each: numpy sums long rows quickly.
_PRIOR_VERTICES = np.array([12, 4, 1.2, 0.5, 0.2])
_MIXTURE_VERTICES = 500
_NEWTON_ROUNDS, _EM_ROUNDS = 12, 30
# Relative variances. The first keeps a few hubs from ruling the regression.
_USUAL_STRAY, _MISFIT = 0.02, 0.02
_UNEVENNESS = 1.2  # The relative variance of the triangles on a vertex's edges.
_LEADING = 0.5  # From so far above the mean log degree, a vertex has full weight in the regression.
_SUPPOSED = 0.25  # Triangles added to those counted. It matters only for a handful, or none.


class Triangles(NamedTuple):
    """A vertex has its `counted` triangles, and an uncertain number of others."""

    counted: Array
    others: Array
    variance: Array


class TriangleModel:
    def __init__(self, sampling: Sampling, survey: Evidence, weights: Array) -> None:
        self._sampling = sampling
        self._most = math.inf if sampling.multigraph else 1.0
        counted, exposure = self._counted(survey), self._exposure(survey)
        mass = weights * exposure / np.maximum(survey.degree, 2)
        self._neighbours = NeighbourModel(survey, mass)
        features = self._neighbours.inputs(survey)[0]
        worth = _worth(features[:, 1], counted, weights)
        prior = self._neighbours.prior()
        self._coefficients, self._covariance = _regress(features, counted, exposure, worth, prior)

        expected = self._prior_mean(features) * exposure
        best = np.argsort(-expected, kind="stable")[:_MIXTURE_VERTICES]
        clump = self._clump(survey, expected)
        table = _likelihoods((counted / clump)[best], (expected / clump)[best])
        self._mixture = _mixture(table.T, weights[best] / weights[best].mean())

    def predict(self, evidence: Evidence) -> Triangles:
        counted, exposure = self._counted(evidence), self._exposure(evidence)
        features, neighbours_variance = self._neighbours.inputs(evidence)
        prior = self._prior_mean(features)
        clump = self._clump(evidence, prior * exposure)
        found, expected = counted / clump, prior * exposure / clump
        posterior = _likelihoods(found, expected) * self._mixture[:, None]
        posterior /= sum(posterior)
        shapes, rates = _SHAPES + found, _SHAPES + expected
        means = posterior * shapes / rates
        factor = sum(means)
        stray = sum(means * (shapes + 1) / rates) / factor**2 - 1

        degree = evidence.degree
        wedges = degree * (degree - 1) / 2
        clustering = np.minimum(prior * factor, self._most)
        known_wedges = np.maximum(exposure, counted / self._most)
        others = clustering * np.maximum(wedges - known_wedges, 0)
        regression = combined(features, [combined(features, row) for row in self._covariance])
        misfit = _MISFIT * (1 + 2 * np.maximum(_LEADING - features[:, 1], 0)) ** 2  # See `_worth`.
        doubt = misfit + regression + self._coefficients[-1] ** 2 * neighbours_variance
        variance = others + others**2 * (stray + (1 + stray) * np.expm1(np.minimum(doubt, 2)))
        # An edge that is not sampled, or that was never seen, takes all its triangles with it.
        an_edge = 2 * (counted + others) / np.maximum(degree, 2)
        sampled = evidence.vertices.degree / self._sampling.edge
        missing = np.maximum(degree - sampled, 0) * sampled / degree
        variance += an_edge**2 * (_UNEVENNESS * missing + evidence.degree_variance)
        return Triangles(counted, others, variance)

    def _counted(self, evidence: Evidence) -> Array:
        return evidence.vertices.triangles / self._sampling.triangle

    def _exposure(self, evidence: Evidence) -> Array:
        """E: the triangles that would be counted if all the vertex's neighbours were linked."""
        sampling, degree = self._sampling, np.maximum(evidence.degree, 2)
        wedges, unbiased = degree * (degree - 1) / 2, evidence.vertices.degree
        if sampling.counts_are_current:
            # A triangle needs either both of the vertex's own edges to be sampled, or one.
            both = np.maximum(unbiased * (unbiased - sampling.edge), 0) / 2
            need_one = 2 - sampling.own_edges
            wedges = (1 - need_one) * both + need_one * unbiased * (degree - 1) / 2
        # Under mixed rates, a vertex can have counted triangles where none seem possible.
        return np.maximum(wedges / sampling.triangle, self._counted(evidence) * 1e-3 + 1e-12)

    def _clump(self, evidence: Evidence, expected: Array) -> Array:
        """φ: the variance of x over its mean, since triangles on one edge are counted together."""
        sampling = self._sampling
        if sampling.counts_are_current:  # Then E allows for the number of sampled edges.
            luck = sampling.luck(evidence.vertices.degree) * _UNEVENNESS
        else:
            luck = sampling.luck(evidence.degree) * (1 + _UNEVENNESS)
        return 1 + expected * luck

    def _prior_mean(self, features: Array) -> Array:
        logs = combined(features, self._coefficients)
        return np.minimum(np.exp(np.clip(logs, -60, 60)), self._most)


def _worth(log_degree: Array, counted: Array, weights: Array) -> Array:
    """Each surveyed vertex's weight in the regression. `log_degree` is centred.

    The many small vertices would bend the line away from the few that lead the list. So they count
    for less, unless the triangles are theirs.
    """
    if not counted.any():
        return weights / 3
    leading = min(_LEADING, np.average(log_degree, weights=weights * counted))
    interest = np.exp(2 * np.minimum(log_degree - leading, 0))
    # Only the triangles in the survey are evidence, and each shows at three vertices.
    return weights * interest * (interest @ counted) / (weights * interest @ counted) / 3


def _regress(
    features: Array, counted: Array, exposure: Array, worth: Array, prior: tuple[Array, Array]
) -> tuple[Array, Array]:
    """A Poisson regression by Newton's method: the coefficients, and their covariance."""
    coefficients, precision = prior[0].copy(), np.diag(prior[1] ** -2.0)

    def expected() -> Array:
        return exposure * np.exp(np.clip(features @ coefficients, -60, 60))

    coefficients[0] = math.log((worth @ counted + _SUPPOSED) / (worth @ expected()))
    for _ in range(_NEWTON_ROUNDS):
        means = expected()
        weights = worth / (1 + _USUAL_STRAY * means)
        curvature = (features.T * (weights * means)) @ features + precision
        slope = (weights * (counted - means)) @ features - precision @ (coefficients - prior[0])
        slope[0] += _SUPPOSED
        step = np.linalg.solve(curvature, slope)
        coefficients += step / max(1, np.abs(step).max())
    return coefficients, np.linalg.inv(curvature)


def _likelihoods(found: Array, expected: Array) -> Array:
    """Of each count under each shape, up to a factor for each count: a negative binomial."""
    shapes = _SHAPES + found
    logs = _lgamma(shapes) - shapes * np.log(_SHAPES + expected)
    logs += _SHAPES * np.log(_SHAPES) - _lgamma(_SHAPES)
    return np.exp(logs - logs.max(axis=0))


def _lgamma(x: Array) -> Array:
    """Up to a constant, and within 4e-8: Stirling's series at x + 4. numpy has no lgamma."""
    y = x + 4
    series = (1 / 12 - (1 / 360 - 1 / 1260 / y**2) / y**2) / y
    return (y - 0.5) * np.log(y) - y + series - np.log(x * (x + 1) * (x + 2) * (x + 3))


def _mixture(likelihoods: Array, weights: Array) -> Array:
    """The share of vertices that have each shape, by EM."""
    shares = _PRIOR_VERTICES / _PRIOR_VERTICES.sum()
    for _ in range(_EM_ROUNDS):
        vertices = shares * (weights / (likelihoods @ shares) @ likelihoods) + _PRIOR_VERTICES
        shares = vertices / vertices.sum()
    return shares
