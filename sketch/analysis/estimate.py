"""The unbiased estimates, of the whole graph and of one vertex."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketch.analysis.interval import Z, interval
from sketch.compiled.arrays import NONE
from sketch.graph import vertices
from sketch.graph.events import Vertex
from sketch.graph.exported import export
from sketch.graph.sampler import Sampler, Scale, Variance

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
    window_end: int | None  # The end of a time window, in ms since the epoch.
    whole: bool  # Whether the sample holds every edge. It is then `exact` unless clocks disagree.
    carry: float  # The part of `triangles`, of either sign, that a deletion would drop.


class Reading(NamedTuple):
    """The fields of an `Estimate` that are quick to work out, and the number of events so far."""

    triangles: float
    low: float
    high: float
    carry: float
    edges: int
    whole: bool
    time: int | None  # The same as `Estimate.window_end`.
    events: int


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
        variance = sampler.variance(scale)
        low, high = interval(triangles, counted, variance, scale)
        if high - low > 2 * USEFUL_ERROR * triangles:
            size = sampler.sample_size_for(useful_growth(triangles, variance, scale))
            suggestion = round_up(max(size, sampler.settings.sample_size + 1))
    assert 0 <= low <= triangles <= high
    return Estimate(
        triangles=triangles,
        low=low,
        high=high,
        exact=whole and not sampler.window_may_be_wrong(),
        edges=sampler.edges(),
        sampled=sampler.stored(),
        transitivity=share(3 * triangles, int(sampler.graph.counts[0]["wedges"]) * scale.wedge),
        counted=counted,
        suggested_sample_size=suggestion,
        window_end=sampler.window_end(),
        whole=whole,
        carry=sampler.carry(),
    )


class VertexReader:
    """Answers questions about single vertices. It is valid until the sample's next event."""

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
        # A witness is stored because it is in a triangle, so including it would bias the list.
        if len(sampled := self._sampler.sampled_edges()):
            is_sampled = sampled[edges] != 0
            edges, others = edges[is_sampled], others[is_sampled]
        shared = self._sampler.triangles_on(edges)
        order = np.lexsort((graph.vertices["key"][others], -shared))[:count]
        return list(zip(export(graph, others[order]).values(), shared[order].tolist(), strict=True))


def useful_growth(triangles: float, variance: Variance, scale: Scale) -> float:
    """By what factor the sampling rate must grow for an interval of about ±5%."""
    if triangles == 0:  # Suppose that the sample just missed one.
        triangles, variance = scale.triangle, Variance(scale.triangle**2, 0, variance.edges_needed)
    growth, power, now = 1.0, variance.edges_needed, scale.edge * scale.coarsest
    while growth < now:
        stride = now / growth
        total = variance.single * (stride**power - 1) / (now**power - 1)
        total += max(variance.pairs, 0) * (stride - 1) / (now - 1)
        if Z * math.sqrt(total) <= USEFUL_ERROR * triangles:
            break
        growth *= 1.05
    return min(growth, now)


def round_up(size: float) -> int:
    """To two significant digits."""
    step = 10 ** max(0, len(str(int(size))) - 2)
    return math.ceil(size / step) * step


def share(part: float, whole: float) -> float:
    """A ratio of two estimates, capped at 1 because sampling error could push it higher."""
    return min(1.0, part / whole) if whole else float(part > 0)
