"""Estimates each vertex's degree and its variance, from its held and its sampled degree.

The held degree (see `graph/degrees.py`) is far more precise, but repeats inflate it and a window
blurs it. So if the stream may have those, the sampled degrees are used to learn how to scale the
held degrees, and how far to trust them.
"""

from typing import NamedTuple

import numpy as np

from sketch.analysis.observations import Observed
from sketch.compiled.arrays import Array
from sketch.graph.sampler import Sampling

# Where the sample does not say, the frequency of a degree is assumed to fall with this power of it.
_EXPONENT = 2
# A sampled degree above this is precise enough to need no fitted correction.
_LARGEST_LEARNT = 400
_GRID_STEP = 0.15  # The grid is of square roots of sampled degrees, whose error is always 1/2.
_EM_ROUNDS, _REPEAT_ROUNDS = 100, 6
_SMOOTHING = (0.1, 0.8, 0.1)
# The prior for the relative variance of a held degree with repeats, and the weight of that prior.
_PRIOR_NOISE, _PRIOR_WEIGHT = 0.05, 20
_LEAST_NOISE, _USABLE_NOISE = 0.001, 0.3
_LEAST_SIZE = 1.5  # A vertex with fewer sampled edges says little about that variance.
_SURPRISE = 4  # In standard deviations.


class Degrees(NamedTuple):
    mean: Array
    variance: Array


class DegreeModel:
    def __init__(self, sampling: Sampling, survey: Observed, weights: Array) -> None:
        self._stride, self._dirty = max(sampling.edge, 1 + 1e-9), sampling.dirty
        self._share, self._noise = 1.0, 0.0
        if self._dirty:
            self._expected = _learn_expected(survey.degree / self._stride, weights)
            self._share, self._noise = _learn_repeats(survey, weights, self._stride)

    @property
    def trusts_held(self) -> bool:
        return self._noise < _USABLE_NOISE

    def predict(self, vertices: Observed) -> Degrees:
        held = self._from_held(vertices)
        if not self._dirty:
            return held
        sampled, by_chance = self._from_sampled(vertices), held.mean * (self._stride - 1)
        # The variance that repeats add to a held degree, as chance does to a sampled one.
        by_repeats = self._noise * np.maximum(held.mean, sampled.mean) ** 2
        # One vertex may have far more repeats than the rest, which its sampled degree reveals. The
        # test uses square roots, since the root of a Poisson count has the variance 1/4.
        found, expected = vertices.degree / self._stride, held.mean / self._stride
        surprise = 4 * (np.sqrt(found) - np.sqrt(expected)) ** 2 / (1 + self._noise * found)
        part = np.where(surprise > _SURPRISE**2, 1, by_repeats / (by_repeats + by_chance))
        return Degrees(
            np.maximum(held.mean + part * (sampled.mean - held.mean), found),
            (1 - part) ** 2 * (held.variance + by_repeats) + part**2 * sampled.variance,
        )

    def _from_held(self, vertices: Observed) -> Degrees:
        known = np.maximum(1 + self._share * (vertices.seen - 1), vertices.degree / self._stride)
        known, unseen = np.maximum(known, 1), vertices.unseen
        # The unseen edges are one geometric run. For a state from an old release, which saved no
        # held degrees, they are one run for each sampled edge.
        runs = np.maximum(unseen / (self._stride - 1), 1)
        # Small degrees are the most common, which lowers the mean. The variance stays.
        likely = unseen / (1 + _EXPONENT * unseen / runs / (known + unseen))
        return Degrees(known + likely, unseen * (unseen / runs + 1))

    def _from_sampled(self, vertices: Observed) -> Degrees:
        sampled, (knots, means, variances) = vertices.degree / self._stride, self._expected
        learnt, others = sampled <= _LARGEST_LEARNT, self._stride - 1
        mean = np.where(learnt, np.interp(sampled, knots, means), sampled + 1 - _EXPONENT)
        variance = np.where(learnt, np.interp(sampled, knots, variances), mean)
        return Degrees(sampled + mean * others, mean * others + variance * others**2)


def _learn_expected(sampled: Array, weights: Array) -> tuple[Array, Array, Array]:
    """For each sampled degree, the mean and the variance of the expected value behind it.

    Returns the degrees, the means and the variances, as knots to interpolate between. A sampled
    degree is a Poisson count, and the vertex is not observed if that is 0. EM finds the smooth
    distribution of expected values that best explains the histogram.
    """
    values, places = np.unique(
        np.clip(sampled, 1, 2 * _LARGEST_LEARNT).round(), return_inverse=True
    )
    counts = np.bincount(places, weights)
    roots = np.arange(_GRID_STEP / 2, np.sqrt(values[-1]) + 2, _GRID_STEP)
    expected = roots**2

    def likelihood(found: Array) -> Array:
        logs = np.outer(found, np.log(expected)) - expected - np.log(-np.expm1(-expected))
        return np.exp(logs - logs.max(axis=1, keepdims=True))

    table, prior = likelihood(values), -np.expm1(-expected) / roots ** (2 * _EXPONENT - 1)
    for _ in range(_EM_ROUNDS):
        prior = prior * (counts / (table @ prior) @ table) / counts.sum() + 1e-30
        prior = np.convolve(np.concatenate([prior[:1], prior, prior[-1:]]), _SMOOTHING, "valid")
    posterior = table * prior / (table @ prior)[:, None]
    means = posterior @ expected
    variances = np.maximum(posterior @ expected**2 - means**2, 0)
    # A degree above the largest in the survey gets no correction.
    top = max(values[-1], _LARGEST_LEARNT) + 1
    return np.append(values, top), np.append(means, top), np.append(variances, top)


def _learn_repeats(survey: Observed, weights: Array, stride: float) -> tuple[float, float]:
    """The share of counted events that changed an edge, and the relative variance of that share."""
    sampled, at_face_value = survey.degree / stride, np.maximum(survey.seen - 1, 0) / stride
    from_before = (survey.unseen + 1) / stride  # The sampled edges expected from its entry.
    first_is_kept = np.minimum(from_before, 1)
    share, noise = 0.5, _PRIOR_NOISE
    for _ in range(_REPEAT_ROUNDS):
        expected = share * at_face_value
        # Deletions of absent edges can empty a count. A large sampled degree then gives the size.
        size = np.maximum(expected, (sampled - 1) / _SURPRISE)
        # A vertex that has lost all its sampled edges is missing from the survey. Correct for that,
        # and give more weight to the vertices that were unlikely to drop out.
        stays = 1 - (1 - first_is_kept) * np.exp(-size)
        found = sampled * stays - from_before
        trust = weights * stays**4 / (1 + _PRIOR_NOISE * size)
        share = max((trust @ found + 1) / (trust @ at_face_value + 1), 1e-9)
        by_chance = expected * (1 - 1 / stride) + first_is_kept * (1 - first_is_kept)
        trust = weights * (size > _LEAST_SIZE) / (1 + max(noise, _PRIOR_NOISE) * size) ** 2
        excess = trust @ ((found - expected) ** 2 - by_chance) + _PRIOR_NOISE * _PRIOR_WEIGHT
        noise = max(excess / (trust @ size**2 + _PRIOR_WEIGHT), _LEAST_NOISE)
    return float(share), float(noise)
