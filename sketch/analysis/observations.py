"""What the sample holds about some of its vertices, as columns.

Nothing here depends on local numbers or on the order of a list, which a restore changes. Vertices
are chosen by hash and sorted by key, and sums over a list are of whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array, Record, wide
from sketch.compiled.hashing import low_half, mix
from sketch.compiled.intrinsics import prefetch
from sketch.compiled.jit import inline, kernel
from sketch.graph import vertices
from sketch.graph.degrees import UNSEEN_UNIT
from sketch.graph.lists import link_at
from sketch.graph.sampler import Sampler
from sketch.graph.storage import Graph

_LOG_UNIT = 1 / 256
_BLOCK = 32
_DEGREES = ("seen", "sampled")
_AHEAD = 16


class Observed(NamedTuple):
    """Some vertices' figures. `triangles` and `degree` are the unbiased estimates.

    `graph/degrees.py` explains the last three fields.
    """

    numbers: Array
    triangles: Array
    degree: Array
    seen: Array
    unseen: Array
    means: Array


class Neighbours(NamedTuple):
    """The number, sum and sum of squares of a value over each vertex's sampled neighbours.

    The value is log(the neighbour's degree / the vertex's degree), capped at 0.
    """

    size: Array
    total: Array
    squares: Array


def observe(sampler: Sampler, numbers: Array) -> Observed:
    scale, records = sampler.scale(), sampler.records(numbers)
    scores, weight = sampler.local_scores(scale)
    return Observed(
        numbers,
        scores[numbers] * weight,
        records["sampled"] * scale.edge,
        records["seen"].astype(float),
        records["unseen"] * UNSEEN_UNIT,
        sampler.graph.means.take(numbers),
    )


class NeighbourReader:
    """Reads `Neighbours`, and caches its first answer, which is for the survey.

    The survey and the top list have many hubs in common, and a hub's list takes long to read.
    """

    def __init__(self, sampler: Sampler, by_held_degree: bool) -> None:
        self._graph, self._sampled = sampler.graph, sampler.sampled_edges()
        self._by_held_degree = by_held_degree
        self._first: tuple[Array, Array] | None = None

    def read(self, numbers: Array) -> Neighbours:
        sums = np.zeros((len(numbers), len(Neighbours._fields)), np.int64)
        if self._first:
            _, here, there = np.intersect1d(numbers, self._first[0], return_indices=True)
            sums[here] = self._first[1][there]
        _sum_neighbours(self._graph, self._sampled, numbers, self._by_held_degree, sums)
        self._first = self._first or (numbers, sums)
        return Neighbours(sums[:, 0], sums[:, 1] * _LOG_UNIT, sums[:, 2] * _LOG_UNIT**2)


class Survey:
    """A weighted sample of the stored vertices, to which the models are fitted.

    `chosen` holds up to about `size` vertices, and `weights` says how many stored vertices each
    stands for. A vertex with a large share of the triangles or wedges is more likely to be chosen.
    Choosing them takes one pass over all the vertices, which is the slowest part of a ranking.
    """

    def __init__(self, sampler: Sampler, size: int) -> None:
        self._graph, counts = sampler.graph, sampler.graph.counts[0]
        totals = counts["vertices"], counts["wedges"], 3 * float(counts["triangles"])
        rates = tuple(size / len(totals) / max(float(total), 1) for total in totals)
        numbers, chances = np.empty(2 * size, np.int64), np.empty(2 * size)
        self._peaks = np.zeros((len(_DEGREES), counts["vertices_touched"] // _BLOCK + 1), np.int32)
        found = _choose(self._graph, rates, numbers, chances, self._peaks)
        order = np.argsort(self._graph.vertices["key"][numbers[:found]])
        self.chosen, self.weights = observe(sampler, numbers[order]), 1 / chances[order]

    def leaders(self, degree: str, count: int) -> Array:
        """The vertices with the largest `seen` or `sampled` degree, found without a full pass."""
        peaks = self._peaks[_DEGREES.index(degree)]
        least = max(np.partition(peaks, -count)[-count], 1) if count < len(peaks) else 1
        numbers = (np.flatnonzero(peaks >= least)[:, None] * _BLOCK + np.arange(_BLOCK)).ravel()
        numbers = numbers[numbers < self._graph.counts[0]["vertices_touched"]]
        scores = self._graph.vertices[degree]
        return vertices.largest_among(self._graph, scores, numbers[scores[numbers] >= least], count)


@kernel
def _choose(
    graph: Graph, rates: tuple[float, ...], numbers: Array, chances: Array, peaks: Array
) -> int:
    """Choose the survey's vertices, and note in `peaks` the largest degrees of each block."""
    seed, found, size = graph.counts[0].seed, 0, graph.counts[0].vertices_touched
    for start in range(0, size, _BLOCK):
        seen = sampled = 0
        for number in range(start, min(start + _BLOCK, size)):
            prefetch(graph.vertices, min(number + 4 * _BLOCK, size - 1))
            vertex = graph.vertices[np.uint64(number)]
            triangles = graph.triangles[np.uint64(number)]
            seen, sampled = max(seen, vertex.seen), max(sampled, vertex.sampled)
            wedges = vertex.sampled * (vertex.sampled - 1.0) / 2
            chance = rates[0] + rates[1] * wedges + rates[2] * triangles
            chosen = low_half(mix(vertex.key ^ ~seed)) < chance * 2**32
            if chosen and (vertex.degree or triangles) and found < len(numbers):
                numbers[found], chances[found] = number, min(chance, 1.0)
                found += 1
        peaks[0, start // _BLOCK], peaks[1, start // _BLOCK] = seen, sampled
    return found


@kernel
def _sum_neighbours(graph: Graph, sampled: Array, numbers: Array, held: bool, sums: Array) -> None:
    """Fill the rows of `sums` that are empty."""
    lists = graph.lists
    for row in range(len(numbers)):
        if sums[row, 0]:
            continue
        vertex = graph.vertices[numbers[row]]
        own, last = _rough_degree(vertex, held), vertex.start + vertex.degree - 1
        for at in range(vertex.start, last + 1):
            ahead = min(at + _AHEAD, last)
            prefetch(graph.vertices, wide(lists.neighbours[ahead]))
            if len(sampled):
                prefetch(sampled, link_at(lists, ahead) >> 1)
            # A witness is stored because it is in a triangle, so it would bias the sums.
            if len(sampled) == 0 or sampled[link_at(lists, at) >> 1]:
                other = _rough_degree(graph.vertices[lists.neighbours[at]], held)
                units = int(math.log(other / own) / _LOG_UNIT) if other < own else 0
                sums[row, 0] += 1
                sums[row, 1] += units
                sums[row, 2] += units * units


@inline
def _rough_degree(vertex: Record, held: bool) -> float:
    """A value proportional to the degree.

    Only half of `unseen` counts, since small degrees are the most common.
    """
    if held:
        return max(vertex.seen, vertex.sampled, 1) + vertex.unseen * (UNSEEN_UNIT / 2)
    return max(vertex.sampled, 1) - 0.5
