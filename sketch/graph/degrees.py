"""Statistics that a vertex gathers from its events, for as long as it is in the sample.

Its *held degree* is found by sample and hold (Estan and Varghese, 2002). `seen` counts the edges
since the vertex entered the sample, and `unseen` is the expected number of edges before that. A
vertex of high degree enters early, so the error is about one over the sampling rate, however large
the degree.

Its `MEANS` are two running means that describe its neighbours. Each insertion at the vertex updates
them, whether it is sampled or not:

- `ratio` is the neighbour's degree divided by the vertex's own, and at most 1.
- `size` is the square root of the neighbour's share of the graph's edges, times the neighbour's
  `ratio`. That factor is there because a hub among leaves closes few triangles.

Only the ranking reads these statistics. They never decide what is sampled.
"""

import math

import numpy as np

from sketch.compiled.arrays import NONE, Record, wide
from sketch.compiled.jit import inline
from sketch.graph.saved import Saved, damaged
from sketch.graph.storage import Graph, record_of
from sketch.graph.vertex_columns import unpack

UNSEEN_UNIT = 1 / 16  # `unseen` is stored in sixteenths of an edge.
FIELDS = ("seen", "unseen")
_MOST = 2**31 - 1


@inline
def unseen_at(stride: float) -> int:
    """The `unseen` of a vertex that enters while one edge in `stride` is sampled."""
    return int(min(max(stride - 1, 0.0) / UNSEEN_UNIT, _MOST))


@inline
def bounded(count: int) -> int:
    return min(max(count, -_MOST), _MOST)


@inline
def count_event(graph: Graph, pair: Record, sign: int) -> None:
    """Add an event to the held degrees of both its ends.

    Call this before storing the edge, because a new vertex starts with that edge already counted.
    """
    for number in pair.u, pair.v:
        vertex = record_of(graph, number)
        vertex.seen = bounded(vertex.seen + sign)


@inline
def update_means(graph: Graph, pair: Record, edges: float) -> None:
    """Call this after `count_event`, for an insertion. `edges` estimates the live edges."""
    at_u, at_v = _read(graph, pair.u), _read(graph, pair.v)
    if pair.u != NONE:
        _move(graph.means[np.uint64(pair.u)], at_u[0], at_v, edges)
    if pair.v != NONE:
        _move(graph.means[np.uint64(pair.v)], at_v[0], at_u, edges)


@inline
def _read(graph: Graph, number: int) -> tuple[int, float]:
    """A vertex's degree and its `ratio`."""
    if number == NONE:
        return 1, 1.0
    at = np.uint64(number)
    return max(wide(graph.vertices[at].seen), 1), np.float64(graph.means[at].ratio)


@inline
def _move(means: Record, degree: int, other_end: tuple[int, float], edges: float) -> None:
    """Update one vertex's means, with more weight on later events.

    The means span no more events than the degree, so old ones fade even if that stops growing.
    """
    other_degree, other_ratio = other_end
    means.events = min(wide(means.events) + 1, degree)
    step = 2 / (means.events + 1.0)
    means.size += step * (other_ratio * math.sqrt(other_degree / max(edges, 1.0)) - means.size)
    means.ratio += step * (min(other_degree, degree) / degree - means.ratio)


def load(graph: Graph, saved: Saved, stride: float) -> None:
    """Load the statistics into a rebuilt graph, and guess those that old releases did not save."""
    used = slice(graph.counts[0]["vertices_touched"])
    held, means = graph.vertices[used], graph.means[used]
    if not unpack(saved, "held", held[list(FIELDS)]):
        held["seen"] = held["sampled"]
        held["unseen"] = np.minimum(held["sampled"] * (stride - 1) / UNSEEN_UNIT, _MOST)
    if not unpack(saved, "means", means):
        means[:] = 0, 1, 0
    columns = held["unseen"], means["size"], means["ratio"], 1 - means["ratio"], means["events"]
    if not all(((each >= 0) & (each <= _MOST)).all() for each in columns):
        raise damaged("a held degree or its means are out of range")
