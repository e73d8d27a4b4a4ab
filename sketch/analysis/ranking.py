"""The vertices in the most triangles, with their intervals, degrees and clustering."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from sketch.analysis.degree_model import DegreeModel
from sketch.analysis.interval import Z, gamma_quantile
from sketch.analysis.neighbour_model import VertexData
from sketch.analysis.observations import NeighbourReader, Observed, Survey, observe
from sketch.analysis.triangle_model import TriangleModel
from sketch.compiled.arrays import NONE, Array
from sketch.graph import vertices
from sketch.graph.events import Vertex
from sketch.graph.exported import Exported, export
from sketch.graph.room import CHUNK
from sketch.graph.sampler import Sampler, Sampling

_SURVEY_VERTICES = 4000
# Only the leaders in degree or in counted triangles are scored: this many, plus some for each row
# that is asked for.
_SHORTLIST, _SHORTLIST_PER_ROW = 1000, 4
_LEAST_LISTED = 0.5
# If no triangle is counted, where this many would be if all wedges were closed, the graph has next
# to none.
_ENOUGH_EXPOSURE = 300
_TAIL = 0.025  # The chance outside a 95% interval, on each side.


@dataclass(frozen=True)
class RankedVertex:
    vertex: Vertex
    triangles: float
    low: float  # `low` and `high` bound a 95% interval.
    high: float
    degree: float
    clustering: float


_FIGURES = [field.name for field in fields(RankedVertex)[1:]]


class Ranking:
    """Ranks the vertices of a sample. It is valid until the sample's next event.

    The rows are exact if the sample is. Otherwise they are calibrated, unless the caller does not
    want that or the sample shows next to no triangles. In those cases they are the unbiased
    estimates.
    """

    def __init__(self, sampler: Sampler, calibrated: bool) -> None:
        self._sampler, self._graph = sampler, sampler.graph
        self._events, self._exact = sampler.events, sampler.is_exact()
        self._sampling = sampler.sampling()
        self._model: _Calibration | None = None
        if calibrated and not self._exact and _may_have_triangles(sampler, self._sampling):
            survey = Survey(sampler, _SURVEY_VERTICES)
            if len(survey.weights):
                self._model = _Calibration(sampler, self._sampling, survey)

    def top(self, count: int) -> list[RankedVertex]:
        """The leading vertices, largest first, without those expected to have no triangle."""
        size, leaders = count, []
        if self._model and count:
            size = _SHORTLIST + _SHORTLIST_PER_ROW * count
            degrees = ("seen", "sampled") if self._sampling.dirty else ("seen",)
            leaders = [self._model.survey.leaders(degree, size) for degree in degrees]
        scores = self._sampler.local_scores(self._sampler.scale())[0]
        leaders.append(vertices.largest(self._graph, scores, size))
        numbers, table = self._sorted(np.unique(np.concatenate(leaders)))
        listed = min(count, int(np.count_nonzero(table[:, 0] >= _LEAST_LISTED)))
        return self._named(numbers[:listed], table[:listed])

    def rows(self, wanted: Sequence[Vertex]) -> list[RankedVertex]:
        """A row for each vertex, in the order given. One that is not stored has the estimate 0."""
        numbers = vertices.locate(self._graph, wanted)
        table = np.zeros((len(wanted), len(_FIGURES)))
        table[:, 2] = self._most_if_absent()
        table[numbers != NONE] = self._table(numbers[numbers != NONE])
        return [RankedVertex(v, *row) for v, row in zip(wanted, table.tolist(), strict=True)]

    def everyone(self) -> Iterator[RankedVertex]:
        """Every vertex that is held, largest first."""
        numbers, table = self._sorted(vertices.held(self._graph))
        for start in range(0, len(numbers), CHUNK):
            part = slice(start, start + CHUNK)
            yield from self._named(numbers[part], table[part])

    def table(self) -> tuple[Array, Exported, Array]:
        """Every vertex that is held, in no order: its key, its name, and its row of five figures.

        They share nothing with the sketch, so any thread may use them.
        """
        numbers = vertices.held(self._graph)
        keys = self._graph.vertices["key"][numbers]
        return keys, export(self._graph, numbers), self._table(numbers)

    def columns(self) -> dict[str, Array]:
        """The rows of `everyone`, as an array for each field."""
        keys, names, table = self.table()
        order = _largest_first(keys, table)
        figures = zip(_FIGURES, table.T.take(order, axis=1), strict=True)
        return {"vertex": names.take(order).column(), **dict(figures)}

    def average_clustering(self, all_vertices: int = 0) -> float | None:
        """The mean clustering coefficient, or None unless the graph is exact and simple.

        The mean is over the vertices that have an edge, or over `all_vertices` if that is more.
        """
        if not self._exact or self._sampling.multigraph:
            return None
        numbers = vertices.held(self._graph)
        return math.fsum(self._table(numbers)[:, -1].tolist()) / max(len(numbers), all_vertices, 1)

    def _sorted(self, numbers: Array) -> tuple[Array, Array]:
        table = self._table(numbers)
        order = _largest_first(self._graph.vertices["key"][numbers], table)
        return numbers[order], table[order]

    def _named(self, numbers: Array, table: Array) -> list[RankedVertex]:
        names = export(self._graph, numbers).values()
        return [RankedVertex(name, *row) for name, row in zip(names, table.tolist(), strict=True)]

    def _table(self, numbers: Array) -> Array:
        """A row for each vertex, with the figures of a `RankedVertex`."""
        if self._sampler.events != self._events:
            raise RuntimeError("the sketch has taken events since; ask it for a new ranker")
        table = np.empty((len(_FIGURES), len(numbers)))
        for start in range(0, len(numbers), CHUNK):
            part = slice(start, start + CHUNK)
            table[:, part] = self._figures(observe(self._sampler, numbers[part]))
        return table.T

    def _figures(self, seen: Observed) -> tuple[Array, ...]:
        if self._exact:
            triangles = low = high = seen.triangles
            degree = seen.degree
        elif self._model:
            triangles, low, high, degree = self._model.columns(seen)
        else:
            triangles, low, high, degree = self._unbiased(seen)
        # A count is a whole number.
        low, high = np.floor(np.minimum(low, triangles)), np.ceil(np.maximum(high, triangles))
        wedges = degree * (degree - 1) / 2
        clustering = np.minimum(triangles / np.maximum(wedges, 1), 1)
        return triangles, low, high, degree, clustering

    def _unbiased(self, seen: Observed) -> tuple[Array, ...]:
        """The uncalibrated figures.

        An interval holds for a vertex that was named beforehand. The largest estimates tend to be
        too high.
        """
        sampling, triangles = self._sampling, seen.triangles
        # The noise is doubled, since edges differ in their triangles.
        degree_noise = 2 * sampling.degree_noise(seen.degree)
        variance = triangles * (sampling.triangle - 1) + triangles**2 * degree_noise
        missed = sampling.triangle + sampling.forgotten
        low = np.maximum(gamma_quantile(triangles, variance, -Z), triangles / sampling.triangle)
        high = gamma_quantile(triangles + missed, variance + missed**2, Z)
        return triangles, low, high, seen.degree

    def _most_if_absent(self) -> float:
        """The upper bound on the triangles of a vertex that is not in the sample.

        It is the wedges of the largest degree at which the vertex could plausibly have been missed.
        """
        scale = self._sampler.scale()
        degree = -math.log(_TAIL) * scale.edge * scale.coarsest
        return 0.0 if self._exact else math.ceil(degree * (degree - 1) / 2)


def _largest_first(keys: Array, table: Array) -> Array:
    return np.lexsort((keys, -table[:, 0]))


def _may_have_triangles(sampler: Sampler, sampling: Sampling) -> bool:
    wedges = int(sampler.graph.counts[0]["wedges"]) * sampler.scale().wedge
    exposure = wedges / 3 / sampling.triangle
    return sampler.counted() > 0 or 0 < exposure < _ENOUGH_EXPOSURE


class _Calibration:
    """The models of degrees and of triangles, both fitted to one survey."""

    def __init__(self, sampler: Sampler, sampling: Sampling, survey: Survey) -> None:
        self.survey, self._sampling, self._has_counted = survey, sampling, sampler.counted() > 0
        surveyed, weights = survey.chosen, survey.weights
        self._degrees = DegreeModel(sampling, surveyed, weights)
        self._neighbours = NeighbourReader(sampler, self._degrees.trusts_held)
        self._triangles = TriangleModel(sampling, self._data(surveyed), weights)

    def columns(self, seen: Observed) -> tuple[Array, ...]:
        """Triangles, their interval, and degrees."""
        data, forgotten = self._data(seen), self._sampling.forgotten
        counted, others, variance = self._triangles.predict(data)
        low = counted + gamma_quantile(others, variance, -Z) if self._has_counted else counted
        high = counted + gamma_quantile(others + 1, variance + 1, Z) + forgotten
        if not self._sampling.multigraph:
            most = gamma_quantile(data.degree, data.degree_variance, Z) + forgotten
            high = np.minimum(high, most * (most - 1) / 2)
        return counted + others, low, high, data.degree

    def _data(self, seen: Observed) -> VertexData:
        return VertexData(seen, *self._degrees.predict(seen), self._neighbours.read(seen.numbers))
