"""Each vertex's triangles, shrunk towards those of vertices like it (empirical Bayes).

A vertex of degree d has c·d(d - 1)/2 triangles, where c is its clustering coefficient. The sample
counts x of them, and would be expected to count E if c were 1.

1. The survey is a choice of vertices by hash, favouring those with many wedges or triangles.
2. A Poisson regression on it gives a prior mean for c, from a vertex's degree and its neighbours.
3. A mixture of gamma distributions, fitted by EM, says how far vertices scatter from that mean. Its
   widest component lets a vertex with many counted triangles stand out, whatever its degree.
4. The posterior combines this prior with x, whose mean is c·E. x has φ times the variance of a
   Poisson count, so it weighs as x/φ observations.

The estimate is x plus the posterior mean of the uncounted triangles, capped at d(d - 1)/2 in a
simple graph. Its variance includes that of the degree and of the regression.
"""

import math
from typing import NamedTuple

import numpy as np

from sketch.analysis.neighbour_model import NeighbourModel, VertexData, combined
from sketch.compiled.arrays import Array
from sketch.graph.sampler import Sampling

# The shapes of the mixture's gamma distributions, and the prior number of vertices with each.
# One row for each shape, since numpy sums long rows quickly.
_SHAPES = np.array([100, 20, 4, 0.7, 0.1])[:, None]
_PRIOR_VERTICES = np.array([12, 4, 1.2, 0.5, 0.2])
_MIXTURE_VERTICES = 500
_NEWTON_ROUNDS, _EM_ROUNDS = 12, 30
# The relative variances of a vertex about the regression, and of the regression's own misfit. The
# first keeps a few hubs from dominating the fit.
_USUAL_SCATTER, _MISFIT = 0.02, 0.02
_UNEVENNESS = 1.2  # The relative variance of the triangles on a vertex's edges.
# A vertex has full weight in the regression from this far above the mean log degree.
_LEADING = 0.5
_PSEUDOCOUNT = 0.25  # Added to the counted triangles. It matters only when they are few.


class Triangles(NamedTuple):
    """A vertex has its `counted` triangles, and an uncertain number of others."""

    counted: Array
    others: Array
    variance: Array


class TriangleModel:
    def __init__(self, sampling: Sampling, survey: VertexData, weights: Array) -> None:
        self._sampling = sampling
        self._most = math.inf if sampling.multigraph else 1.0
        counted, exposure = self._counted(survey), self._exposure(survey)
        mass = weights * exposure / np.maximum(survey.degree, 2)
        self._neighbours = NeighbourModel(survey, mass)
        features = self._neighbours.inputs(survey)[0]
        fit_weights = _fit_weights(features[:, 1], counted, weights)
        prior = self._neighbours.prior()
        self._coefficients, self._covariance = _regress(
            features, counted, exposure, fit_weights, prior
        )

        expected = self._prior_mean(features) * exposure
        best = np.argsort(-expected, kind="stable")[:_MIXTURE_VERTICES]
        dispersion = self._dispersion(survey, expected)
        table = _likelihoods((counted / dispersion)[best], (expected / dispersion)[best])
        self._mixture = _mixture(table.T, weights[best] / weights[best].mean())

    def predict(self, data: VertexData) -> Triangles:
        counted, exposure = self._counted(data), self._exposure(data)
        features, neighbours_variance = self._neighbours.inputs(data)
        prior = self._prior_mean(features)
        dispersion = self._dispersion(data, prior * exposure)
        found, expected = counted / dispersion, prior * exposure / dispersion
        posterior = _likelihoods(found, expected) * self._mixture[:, None]
        posterior /= sum(posterior)
        shapes, rates = _SHAPES + found, _SHAPES + expected
        means = posterior * shapes / rates
        factor = sum(means)
        scatter = sum(means * (shapes + 1) / rates) / factor**2 - 1

        degree = data.degree
        wedges = degree * (degree - 1) / 2
        clustering = np.minimum(prior * factor, self._most)
        known_wedges = np.maximum(exposure, counted / self._most)
        others = clustering * np.maximum(wedges - known_wedges, 0)
        regression = combined(features, [combined(features, row) for row in self._covariance])
        # Small vertices fit worse, since `_fit_weights` gives them less weight.
        misfit = _MISFIT * (1 + 2 * np.maximum(_LEADING - features[:, 1], 0)) ** 2
        log_variance = misfit + regression + self._coefficients[-1] ** 2 * neighbours_variance
        relative_variance = scatter + (1 + scatter) * np.expm1(np.minimum(log_variance, 2))
        variance = others + others**2 * relative_variance
        # An edge that is not sampled, or that was never seen, takes all its triangles with it.
        an_edge = 2 * (counted + others) / np.maximum(degree, 2)
        sampled = data.vertices.degree / self._sampling.edge
        missing = np.maximum(degree - sampled, 0) * sampled / degree
        variance += an_edge**2 * (_UNEVENNESS * missing + data.degree_variance)
        return Triangles(counted, others, variance)

    def _counted(self, data: VertexData) -> Array:
        return data.vertices.triangles / self._sampling.triangle

    def _exposure(self, data: VertexData) -> Array:
        """E: the triangles that would be counted if all the vertex's neighbours were linked."""
        sampling, degree = self._sampling, np.maximum(data.degree, 2)
        wedges, unbiased = degree * (degree - 1) / 2, data.vertices.degree
        if sampling.counts_are_current:
            # A triangle needs either both of the vertex's own edges to be sampled, or one.
            both = np.maximum(unbiased * (unbiased - sampling.edge), 0) / 2
            need_one = 2 - sampling.own_edges
            wedges = (1 - need_one) * both + need_one * unbiased * (degree - 1) / 2
        # Under mixed rates, a vertex can have counted triangles where none seem possible.
        return np.maximum(wedges / sampling.triangle, self._counted(data) * 1e-3 + 1e-12)

    def _dispersion(self, data: VertexData, expected: Array) -> Array:
        """φ: the variance of x over its mean, since triangles on one edge are counted together."""
        sampling = self._sampling
        if sampling.counts_are_current:  # Then E allows for the number of sampled edges.
            degree_noise = sampling.degree_noise(data.vertices.degree) * _UNEVENNESS
        else:
            degree_noise = sampling.degree_noise(data.degree) * (1 + _UNEVENNESS)
        return 1 + expected * degree_noise

    def _prior_mean(self, features: Array) -> Array:
        logs = combined(features, self._coefficients)
        return np.minimum(np.exp(np.clip(logs, -60, 60)), self._most)


def _fit_weights(log_degree: Array, counted: Array, weights: Array) -> Array:
    """Each surveyed vertex's weight in the regression. `log_degree` is centred.

    The many small vertices would bend the line away from the few that lead the list. So they count
    for less, unless the triangles are theirs.
    """
    if not counted.any():
        return weights / 3
    leading = min(_LEADING, np.average(log_degree, weights=weights * counted))
    interest = np.exp(2 * np.minimum(log_degree - leading, 0))
    # Scale the weights to the triangles that the survey really has, each of which shows at three
    # vertices.
    return weights * interest * (interest @ counted) / (weights * interest @ counted) / 3


def _regress(
    features: Array, counted: Array, exposure: Array, fit_weights: Array, prior: tuple[Array, Array]
) -> tuple[Array, Array]:
    """A Poisson regression by Newton's method: the coefficients, and their covariance."""
    coefficients, precision = prior[0].copy(), np.diag(prior[1] ** -2.0)

    def expected() -> Array:
        return exposure * np.exp(np.clip(features @ coefficients, -60, 60))

    coefficients[0] = math.log((fit_weights @ counted + _PSEUDOCOUNT) / (fit_weights @ expected()))
    for _ in range(_NEWTON_ROUNDS):
        means = expected()
        weights = fit_weights / (1 + _USUAL_SCATTER * means)
        curvature = (features.T * (weights * means)) @ features + precision
        slope = (weights * (counted - means)) @ features - precision @ (coefficients - prior[0])
        slope[0] += _PSEUDOCOUNT
        step = np.linalg.solve(curvature, slope)
        coefficients += step / max(1, np.abs(step).max())
    return coefficients, np.linalg.inv(curvature)


def _likelihoods(found: Array, expected: Array) -> Array:
    """The negative binomial likelihood of each count under each shape, up to a factor per count."""
    shapes = _SHAPES + found
    logs = _lgamma(shapes) - shapes * np.log(_SHAPES + expected)
    logs += _SHAPES * np.log(_SHAPES) - _lgamma(_SHAPES)
    return np.exp(logs - logs.max(axis=0))


def _lgamma(x: Array) -> Array:
    """Log-gamma, which numpy lacks, by Stirling's series at x + 4.

    It is off by a constant, and otherwise accurate to 4e-8.
    """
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
