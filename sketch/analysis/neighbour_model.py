"""The inputs of the regression for a vertex's clustering, which describe its neighbours' size.

A vertex among hubs is in many more triangles than one among leaves, and its running means (see
`graph/degrees.py`) tell which it is. They mislead if its neighbours have grown unevenly since their
edges arrived, as in a file that is sorted by vertex. Its few sampled neighbours reveal that, and
give a correction. The survey decides how much weight the correction gets, which in most streams is
almost none.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sketch.analysis.observations import Neighbours, Observed
from sketch.compiled.arrays import Array

# The prior mean and standard deviation of each coefficient. The inputs are 1, log d, its square,
# the log of each of the two running means over its usual value, and the correction.
_PRIOR_MEANS = np.array([0, 0, 0, 0.55, 0.4, 0.8])
_PRIOR_DEVIATIONS = np.array([30, 0.3, 0.1, 0.5, 0.5, 0.5])
# The usual mean at a vertex's degree weighs as much as this many of its own events.
_USUAL_WEIGHT = 8
_FARTHEST = 2  # The log of a running mean is kept within this distance of its usual value.
_TINY = 1e-30


class VertexData(NamedTuple):
    vertices: Observed
    degree: Array
    degree_variance: Array
    neighbours: Neighbours


class NeighbourModel:
    """The model is fitted to a survey, in which each vertex has the weight `mass`."""

    def __init__(self, survey: VertexData, mass: Array) -> None:
        self._centre = np.average(_log_degree(survey), weights=mass)
        trend, known = self._trend(survey), survey.vertices.means["events"] > 0
        self._usual = [_fit(trend, logs, mass * known) for logs in _log_means(survey)]

        inputs, (size, total, squares) = self._from_means(survey), survey.neighbours
        mass, size = mass * size + _TINY, np.maximum(size, 1)
        self._implied = _fit(inputs, total / size, mass)
        squares = mass / size @ (squares - total**2 / size)
        self._within = max(squares / (mass / size @ (size - 1) + _TINY), 1e-4)
        excess = (total / size - combined(inputs, self._implied)) ** 2 - self._within / size
        # The running means weigh as much as this many sampled neighbours.
        self._means_weight = self._within / max(np.average(excess, weights=mass), 1e-9)

    def prior(self) -> tuple[Array, Array]:
        """The prior means and standard deviations of the coefficients.

        An edge's triangles follow the smaller degree of its ends, which gives the prior for log d.
        """
        means = _PRIOR_MEANS.copy()
        means[1] = self._implied[1]
        return means, _PRIOR_DEVIATIONS

    def inputs(self, data: VertexData) -> tuple[Array, Array]:
        """A row for each vertex, and the variance of its last column."""
        inputs, (size, total, _) = self._from_means(data), data.neighbours
        correction = (total - size * combined(inputs, self._implied)) / (size + self._means_weight)
        return np.vstack([inputs.T, correction]).T, self._within / (size + self._means_weight)

    def _trend(self, data: VertexData) -> Array:
        return np.column_stack([np.ones(len(data.degree)), _log_degree(data) - self._centre])

    def _from_means(self, data: VertexData) -> Array:
        trend, columns = self._trend(data), []
        events = data.vertices.means["events"].astype(float)
        for logs, usual in zip(_log_means(data), self._usual, strict=True):
            own = np.clip(logs - combined(trend, usual), -_FARTHEST, _FARTHEST)
            columns.append(own * events / (events + _USUAL_WEIGHT))
        return np.vstack([trend.T, trend[:, 1] ** 2, *columns]).T


def combined(inputs: Array, coefficients: Iterable[Any]) -> Array:
    """The same as `inputs @ coefficients`, whose last digit could depend on a row's position."""
    return sum(map(np.multiply, inputs.T, coefficients), np.zeros(len(inputs)))


def _log_degree(data: VertexData) -> Array:
    return np.log(np.maximum(data.degree, 2))


def _log_means(data: VertexData) -> list[Array]:
    return [np.log(data.vertices.means[f].astype(float) + 1e-9) for f in ("size", "ratio")]


def _fit(inputs: Array, values: Array, mass: Array) -> Array:
    """Least squares. An input other than the first gets no weight if it hardly varies."""
    weighted, ridge = inputs.T * (mass / (mass.sum() + _TINY)), np.full(inputs.shape[1], 0.002)
    ridge[0] = 1e-9
    return np.linalg.solve(weighted @ inputs + np.diag(ridge), weighted @ values)
