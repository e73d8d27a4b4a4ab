"""Each vertex's degree and its variance, from its held degree and its sampled one.

A held degree is far the better of the two, but repeats inflate it and a window blurs it. So
where the stream may be dirty, the sampled degrees tell how to scale it and how far to trust it.
"""

from typing import NamedTuple

import numpy as np

from sketch.analysis.observations import Observed
from sketch.compiled.arrays import Array
from sketch.graph.sampler import Sampling

# Large degrees are taken to be rare as this power of their size, where the sample does not say.
_EXPONENT = 2
# Luck in a sampled degree above this is small, and is not learnt.
_LARGEST_LEARNT = 400
_GRID_STEP = 0.15  # In the square root of a sampled degree, where its error is always 1/2.
_EM_ROUNDS, _REPEAT_ROUNDS = 100, 6
_SMOOTHING = (0.1, 0.8, 0.1)
# The relative variance of a dirty held degree, and the evidence that this belief is worth.
_PRIOR_NOISE, _PRIOR_EVIDENCE = 0.05, 20
_LEAST_NOISE, _USABLE_NOISE = 0.001, 0.3
_TELLING_SIZE = 1.5  # Fewer sampled edges than this say little about that variance.
_SURPRISE = 4  # In standard deviations.


class Degrees(NamedTuple):
    mean: Array
    variance: Array


class DegreeModel:
    def __init__(self, sampling: Sampling, survey: Observed, weights: Array) -> None:
        self._stride, self._dirty = max(sampling.edge, 1 + 1e-9), sampling.dirty
        self._share, self._noise = 1.0, 0.0
        if self._dirty:
            self._luck = _learn_luck(survey.degree / self._stride, weights)
            self._share, self._noise = _learn_repeats(survey, weights, self._stride)

    @property
    def trusts_held(self) -> bool:
        return self._noise < _USABLE_NOISE

    def predict(self, vertices: Observed) -> Degrees:
        held = self._from_held(vertices)
        if not self._dirty:
            return held
        sampled, luck = self._from_sampled(vertices), held.mean * (self._stride - 1)
        doubt = self._noise * np.maximum(held.mean, sampled.mean) ** 2
        # One account may repeat far more than the rest. Its sampled degree gives that away: the
        # root of a Poisson count has the variance 1/4.
        found, expected = vertices.degree / self._stride, held.mean / self._stride
        surprise = 4 * (np.sqrt(found) - np.sqrt(expected)) ** 2 / (1 + self._noise * found)
        part = np.where(surprise > _SURPRISE**2, 1, doubt / (doubt + luck))
        return Degrees(
            np.maximum(held.mean + part * (sampled.mean - held.mean), found),
            (1 - part) ** 2 * (held.variance + doubt) + part**2 * sampled.variance,
        )

    def _from_held(self, vertices: Observed) -> Degrees:
        known = np.maximum(1 + self._share * (vertices.seen - 1), vertices.degree / self._stride)
        known, unseen = np.maximum(known, 1), vertices.unseen
        # The unseen edges are one geometric run, or one a sampled edge if the bytes had no count.
        runs = np.maximum(unseen / (self._stride - 1), 1)
        # Small degrees are the most common, which lowers the mean. The variance stays.
        likely = unseen / (1 + _EXPONENT * unseen / runs / (known + unseen))
        return Degrees(known + likely, unseen * (unseen / runs + 1))

    def _from_sampled(self, vertices: Observed) -> Degrees:
        sampled, (knots, means, variances) = vertices.degree / self._stride, self._luck
        learnt, others = sampled <= _LARGEST_LEARNT, self._stride - 1
        mean = np.where(learnt, np.interp(sampled, knots, means), sampled + 1 - _EXPONENT)
        variance = np.where(learnt, np.interp(sampled, knots, variances), mean)
        return Degrees(sampled + mean * others, mean * others + variance * others**2)


def _learn_luck(sampled: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Knots of the sampled degree, with the mean and variance there of its expected value.

    A sampled degree is Poisson, and unseen if 0. EM finds the smooth distribution of expected
    values that best explains the histogram.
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
    # Past the largest that the survey met, a degree is taken at its word.
    top = max(values[-1], _LARGEST_LEARNT) + 1
    return np.append(values, top), np.append(means, top), np.append(variances, top)


def _learn_repeats(survey: Observed, weights: Array, stride: float) -> tuple[float, float]:
    """The share of counted events that changed an edge, and the relative variance of that share."""
    sampled, at_face_value = survey.degree / stride, np.maximum(survey.seen - 1, 0) / stride
    from_before = (survey.unseen + 1) / stride  # Sampled edges that it has had since it entered.
    first_is_kept = np.minimum(from_before, 1)
    share, noise = 0.5, _PRIOR_NOISE
    for _ in range(_REPEAT_ROUNDS):
        expected = share * at_face_value
        # Deletions of absent edges can empty a count. A large sampled degree then gives the size.
        size = np.maximum(expected, (sampled - 1) / _SURPRISE)
        # A vertex with no sampled edge left is not here to be counted. Allow for that, and lean
        # on those that were in little danger of it.
        stays = 1 - (1 - first_is_kept) * np.exp(-size)
        found = sampled * stays - from_before
        trust = weights * stays**4 / (1 + _PRIOR_NOISE * size)
        share = max((trust @ found + 1) / (trust @ at_face_value + 1), 1e-9)
        luck = expected * (1 - 1 / stride) + first_is_kept * (1 - first_is_kept)
        trust = weights * (size > _TELLING_SIZE) / (1 + max(noise, _PRIOR_NOISE) * size) ** 2
        excess = trust @ ((found - expected) ** 2 - luck) + _PRIOR_NOISE * _PRIOR_EVIDENCE
        noise = max(excess / (trust @ size**2 + _PRIOR_EVIDENCE), _LEAST_NOISE)
    return float(share), float(noise)
