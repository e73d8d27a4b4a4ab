"""How large the neighbours of a vertex are, from the few of them that may be sampled.

Among hubs, a vertex is in many more triangles than among leaves. Each neighbour scores the log of
its degree over the vertex's own, and at most 0.
"""

import numpy as np

from sketch.analysis.observations import Neighbours
from sketch.graph.arrays import Array

# What is usual at a vertex's degree counts for this many of its own sampled neighbours.
_MOST_WORTH_FOR_MEAN, _WORTH_FOR_SPREAD = 20, 3
_TINY = 1e-30


class NeighbourModel:
    """Learns the usual score at each degree. `mass` is how much each surveyed vertex matters."""

    def __init__(self, survey: Neighbours, log_degree: Array, mass: Array) -> None:
        size = np.maximum(survey.size, 1)
        mean, mass = survey.total / size, mass * (survey.size > 0) + _TINY
        self._centre, self._level = (np.average(each, weights=mass) for each in (log_degree, mean))
        offset = log_degree - self._centre
        self._slope = mass @ (offset * mean) / (mass @ (offset**2 + 0.01))
        squares = mass / size @ (survey.squares - size * mean**2)
        self._within = max(squares / (mass / size @ (size - 1) + _TINY), 1e-4)
        excess = (mean - self._usual(log_degree)) ** 2 - self._within / size
        between = max(np.average(excess, weights=mass), self._within / _MOST_WORTH_FOR_MEAN)
        self._worth = self._within / between

    def mean(self, neighbours: Neighbours, log_degree: Array) -> tuple[Array, Array]:
        """The mean score of all a vertex's neighbours, and the variance of that estimate."""
        size = neighbours.size + self._worth
        total = neighbours.total + self._worth * self._usual(log_degree)
        return total / size, self._within / size

    def spread(self, neighbours: Neighbours) -> Array:
        """The variance of the scores among a vertex's neighbours."""
        squares = neighbours.squares - neighbours.total**2 / np.maximum(neighbours.size, 1)
        freedom = np.maximum(neighbours.size - 1, 0)
        return (squares + _WORTH_FOR_SPREAD * self._within) / (freedom + _WORTH_FOR_SPREAD)

    def _usual(self, log_degree: Array) -> Array:
        return np.minimum(self._level + self._slope * (log_degree - self._centre), 0)
