"""The vertices whose triangles have risen most since an earlier state of the sample."""

import numpy as np

from sketch.graph import vertices
from sketch.graph.events import Vertex
from sketch.graph.exported import export
from sketch.graph.sampler import Sampler

_KEPT_VERTICES = 20_000


class LocalCounts:
    """The unbiased estimates of one state, for about 20,000 vertices with the largest."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, graph = sampler, sampler.graph
        scores, weight = sampler.local_scores(sampler.scale())
        scores = scores[: graph.counts[0]["vertices_touched"]]
        least = vertices.rough_cut(scores, _KEPT_VERTICES)
        numbers = np.flatnonzero(scores > least)[: 4 * _KEPT_VERTICES]
        self._keys, self._values = graph.vertices["key"][numbers], scores[numbers] * weight
        self._others = float(least) * weight  # What any other vertex had, at most.

    def gains_since(self, earlier: "LocalCounts", count: int) -> list[tuple[Vertex, float]]:
        """Largest first. Call it before the sketch takes another event."""
        graph = self._sampler.graph
        scores, weight = self._sampler.local_scores(self._sampler.scale())
        gains = scores[: graph.counts[0]["vertices_touched"]] * weight - earlier._others
        numbers = np.flatnonzero(gains > 0)
        keys = graph.vertices["key"][numbers]
        _, here, there = np.intersect1d(keys, earlier._keys, return_indices=True)
        gains[numbers[here]] -= earlier._values[there] - earlier._others
        numbers = vertices.largest(graph, gains, count)
        names = export(graph, numbers).values()
        return list(zip(names, gains[numbers].tolist(), strict=True))
