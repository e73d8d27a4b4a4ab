"""How large the neighbours of a vertex are: the inputs of the regression for its clustering.

Among hubs, a vertex is in many more triangles than among leaves. Its running means say where it is.
They mislead if its neighbours have grown unevenly since their edges arrived, as in a file that is
sorted by vertex. Its few sampled neighbours show that, and correct them by as much as the survey
finds a need for: in most streams, next to nothing.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sketch.analysis.observations import Neighbours, Observed
from sketch.compiled.arrays import Array

# What is believed before any triangle is counted: the mean and standard deviation of the
# coefficients of 1, log d and its square, the log of each running mean over its usual value, and
# the correction.
_PRIOR_MEANS = np.array([0, 0, 0, 0.55, 0.4, 0.8])
_PRIOR_SPREADS = np.array([30, 0.3, 0.1, 0.5, 0.5, 0.5])
_WORTH_OF_USUAL = 8  # What is usual at a vertex's degree counts for this many of its own events.
_FARTHEST = 2  # From what is usual, in the log of a running mean.
_TINY = 1e-30


class Evidence(NamedTuple):
    vertices: Observed
    degree: Array
    degree_variance: Array
    neighbours: Neighbours


class NeighbourModel:
    """`mass` is how much each surveyed vertex matters."""

    def __init__(self, survey: Evidence, mass: Array) -> None:
        self._centre = np.average(_log_degree(survey), weights=mass)
        trend, known = self._trend(survey), survey.vertices.means["events"] > 0
        self._usual = [_fit(trend, logs, mass * known) for logs in _log_means(survey)]

        inputs, (size, total, squares) = self._from_means(survey), survey.neighbours
        mass, size = mass * size + _TINY, np.maximum(size, 1)
        self._implied = _fit(inputs, total / size, mass)
        squares = mass / size @ (squares - total**2 / size)
        self._within = max(squares / (mass / size @ (size - 1) + _TINY), 1e-4)
        excess = (total / size - combined(inputs, self._implied)) ** 2 - self._within / size
        # For how many sampled neighbours the running means count.
        self._worth = self._within / max(np.average(excess, weights=mass), 1e-9)

    def prior(self) -> tuple[Array, Array]:
        """Of the coefficients. An edge's triangles follow the smaller degree of its ends."""
        means = _PRIOR_MEANS.copy()
        means[1] = self._implied[1]
        return means, _PRIOR_SPREADS

    def inputs(self, evidence: Evidence) -> tuple[Array, Array]:
        """A row for each vertex, and the variance of its last column."""
        inputs, (size, total, _) = self._from_means(evidence), evidence.neighbours
        correction = (total - size * combined(inputs, self._implied)) / (size + self._worth)
        return np.vstack([inputs.T, correction]).T, self._within / (size + self._worth)

    def _trend(self, evidence: Evidence) -> Array:
        return np.column_stack(
            [np.ones(len(evidence.degree)), _log_degree(evidence) - self._centre]
        )

    def _from_means(self, evidence: Evidence) -> Array:
        trend, columns = self._trend(evidence), []
        events = evidence.vertices.means["events"].astype(float)
        for logs, usual in zip(_log_means(evidence), self._usual, strict=True):
            own = np.clip(logs - combined(trend, usual), -_FARTHEST, _FARTHEST)
            columns.append(own * events / (events + _WORTH_OF_USUAL))
        return np.vstack([trend.T, trend[:, 1] ** 2, *columns]).T


def combined(inputs: Array, coefficients: Iterable[Any]) -> Array:
    """Not a matrix product, whose last digit can depend on a row's place in the batch."""
    return sum(map(np.multiply, inputs.T, coefficients), np.zeros(len(inputs)))


def _log_degree(evidence: Evidence) -> Array:
    return np.log(np.maximum(evidence.degree, 2))


def _log_means(evidence: Evidence) -> list[Array]:
    return [np.log(evidence.vertices.means[f].astype(float) + 1e-9) for f in ("size", "ratio")]


def _fit(inputs: Array, values: Array, mass: Array) -> Array:
    """Least squares. An input other than the first gets no weight if it hardly varies."""
    weighted, ridge = inputs.T * (mass / (mass.sum() + _TINY)), np.full(inputs.shape[1], 0.002)
    ridge[0] = 1e-9
    return np.linalg.solve(weighted @ inputs + np.diag(ridge), weighted @ values)
