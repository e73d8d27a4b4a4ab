"""The vertices whose triangles have risen most since an earlier state of the sample."""

from typing import Any, NamedTuple

import numpy as np

from sketch.compiled.arrays import Array
from sketch.graph import vertices
from sketch.graph.events import Vertex
from sketch.graph.exported import export
from sketch.graph.sampler import Sampler

_KEPT_VERTICES = 5000


class LocalCounts(NamedTuple):
    """The unbiased estimates of one state, for up to 5,000 vertices with the largest."""

    keys: Array
    values: Array
    others: float  # An upper bound on the estimate of every other vertex.
    sampler: Sampler | None = None

    @classmethod
    def of(cls, sampler: Sampler) -> "LocalCounts":
        scores, weight = sampler.local_scores(sampler.scale())
        scores = scores[: sampler.graph.counts[0]["vertices_touched"]]
        # A worker calls this very often, so the vertices are not sorted, and ties at the cut are
        # left out.
        numbers, others = np.flatnonzero(scores > 0), 0.0
        if len(numbers) >= _KEPT_VERTICES:
            others = float(np.partition(found := scores[numbers], -_KEPT_VERTICES)[-_KEPT_VERTICES])
            numbers = numbers[found > others]
        keys, weight = sampler.graph.vertices["key"][numbers], float(weight)
        return cls(keys, scores[numbers] * weight, others * weight, sampler)

    def to_row(self) -> list[Any]:
        """The stored form: the keys as <i8 bytes, the values as <f8 bytes, and `others`."""
        return [self.keys.astype("<i8").tobytes(), self.values.astype("<f8").tobytes(), self.others]

    @classmethod
    def of_row(cls, row: list[Any]) -> "LocalCounts":
        keys, values, others = row
        if len(keys) != len(values):
            raise ValueError("its counts of vertices are malformed")
        return cls(np.frombuffer(keys, "<i8"), np.frombuffer(values, "<f8"), float(others))

    def gains_since(self, earlier: "LocalCounts", count: int) -> list[tuple[Vertex, float]]:
        """The vertices that have gained most, largest first. Call it before the next event."""
        assert self.sampler, "only the present state has gains"
        graph = self.sampler.graph
        scores, weight = self.sampler.local_scores(self.sampler.scale())
        gains = scores[: graph.counts[0]["vertices_touched"]] * weight - earlier.others
        numbers = np.flatnonzero(gains > 0)
        keys = graph.vertices["key"][numbers]
        _, here, there = np.intersect1d(keys, earlier.keys, return_indices=True)
        gains[numbers[here]] -= earlier.values[there] - earlier.others
        numbers = vertices.largest(graph, gains, count)
        names = export(graph, numbers).values()
        return list(zip(names, gains[numbers].tolist(), strict=True))


NO_COUNTS = LocalCounts(np.empty(0, np.int64), np.empty(0), 0.0)  # For a graph with no triangle.
