"""The unbiased estimates, of the whole graph and of one vertex."""

import math
from dataclasses import dataclass

import numpy as np

from sketch.analysis.interval import Z, interval
from sketch.compiled.arrays import NONE
from sketch.graph import vertices
from sketch.graph.events import Vertex
from sketch.graph.exported import export
from sketch.graph.sampler import Sampler, Scale, Spread

USEFUL_ERROR = 0.05


@dataclass(frozen=True)
class Estimate:
    triangles: float
    low: float  # `low` and `high` bound a 95% interval.
    high: float
    exact: bool
    edges: int
    sampled: int
    transitivity: float
    counted: int  # The triangles that the estimate rests on.
    suggested_sample_size: int  # For about ±5%; 0 if the interval is already that narrow.
    window_end: int | None  # With a time window, in ms since the epoch.
    whole: bool = False  # The sample holds every edge. It is `exact` unless clocks disagree.
    carry: float = 0.0  # The part of `triangles`, of either sign, that a deletion would drop.


@dataclass(frozen=True)
class VertexEstimate:
    triangles: float
    degree: float
    clustering: float
    counted: int


def estimate_graph(sampler: Sampler) -> Estimate:
    scale, whole, counted = sampler.scale(), sampler.is_exact(), sampler.counted()
    triangles = sampler.triangles(scale)
    low, high, suggestion = triangles, triangles, 0
    if not whole:
        spread = sampler.spread(scale)
        low, high = interval(triangles, counted, spread, scale)
        if high - low > 2 * USEFUL_ERROR * triangles:
            size = sampler.sample_size_for(useful_growth(triangles, spread, scale))
            suggestion = round_up(max(size, sampler.settings.sample_size + 1))
    assert 0 <= low <= triangles <= high
    return Estimate(
        triangles=triangles,
        low=low,
        high=high,
        exact=whole and not sampler.is_disputed(),
        edges=sampler.edges(),
        sampled=sampler.stored(),
        transitivity=share(3 * triangles, int(sampler.graph.counts[0]["wedges"]) * scale.wedge),
        counted=counted,
        suggested_sample_size=suggestion,
        window_end=sampler.window_ends().now,
        whole=whole,
        carry=sampler.carry(),
    )


class VertexReader:
    """Answers for single vertices from one state of a sample, and is void after its next event."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._graph, self._scale = sampler, sampler.graph, sampler.scale()
        self._scores, self._weight = sampler.local_scores(self._scale)
        self._index = vertices.Index.of(self._graph)

    def triangles(self, vertex: Vertex) -> float:
        return self._triangles_at(self._index.find(vertex))

    def _triangles_at(self, number: int) -> float:
        return 0.0 if number == NONE else float(self._scores[number]) * self._weight

    def estimate(self, vertex: Vertex) -> VertexEstimate:
        if (number := self._index.find(vertex)) == NONE:
            return VertexEstimate(0.0, 0.0, 0.0, 0)
        triangles, degree = self._triangles_at(number), int(self._graph.vertices[number]["sampled"])
        counted, wedges = self._sampler.at_vertex(number)
        clustering = share(triangles, wedges * self._scale.wedge)
        return VertexEstimate(triangles, degree * self._scale.edge, clustering, counted)

    def neighbours(self, vertex: Vertex, count: int) -> list[tuple[Vertex, float]]:
        if (number := self._index.find(vertex)) == NONE:
            return []
        graph = self._graph
        edges, others = vertices.edges_at(graph, number), vertices.neighbours_at(graph, number)
        # A witness is stored because it is in a triangle, so it is no fair draw.
        if len(sampled := self._sampler.sampled_edges()):
            is_sampled = sampled[edges] != 0
            edges, others = edges[is_sampled], others[is_sampled]
        shared = self._sampler.triangles_on(edges)
        order = np.lexsort((graph.vertices["key"][others], -shared))[:count]
        return list(zip(export(graph, others[order]).values(), shared[order].tolist(), strict=True))


def useful_growth(triangles: float, spread: Spread, scale: Scale) -> float:
    """By what factor the sampling rate must grow for an interval of about ±5%."""
    if triangles == 0:  # Suppose that the sample just missed one.
        triangles, spread = scale.triangle, Spread(scale.triangle**2, 0, spread.edges_needed)
    growth, power, now = 1.0, spread.edges_needed, scale.edge * scale.coarsest
    while growth < now:
        stride = now / growth
        variance = spread.single * (stride**power - 1) / (now**power - 1)
        variance += max(spread.pairs, 0) * (stride - 1) / (now - 1)
        if Z * math.sqrt(variance) <= USEFUL_ERROR * triangles:
            break
        growth *= 1.05
    return min(growth, now)


def round_up(size: float) -> int:
    """To two significant digits."""
    step = 10 ** max(0, len(str(int(size))) - 2)
    return math.ceil(size / step) * step


def share(part: float, whole: float) -> float:
    """A ratio of two estimates, which sampling alone could push past 1."""
    return min(1.0, part / whole) if whole else float(part > 0)
