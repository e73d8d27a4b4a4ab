"""A copy of some of a graph's edges, with the operations that the search for groups needs.

Vertices are numbered by rising degree, and an edge points from its lower number to its higher. With
m edges, no vertex then has more than about √(2m) edges ahead of it, so a pass takes at most about
m^1.5 steps.
"""

from typing import NamedTuple

import numpy as np

from sketch.analysis import passes
from sketch.analysis.passes import LEAST_SUPPORT
from sketch.compiled.arrays import NONE, Array
from sketch.graph import heap

_MANY_EDGES, _KEPT_SHARE = 5000, 0.8


class Edges(NamedTuple):
    """int32 columns, with `u` < `v`, sorted by `u` and then `v`."""

    u: Array
    v: Array

    @classmethod
    def sorted(cls, one: Array, other: Array) -> "Edges":
        pairs = np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other)
        pairs.sort()
        return cls((pairs >> 32).astype(np.int32), pairs.astype(np.int32))

    def take(self, which: Array) -> "Edges":
        return Edges(self.u[which], self.v[which])


class Truss(NamedTuple):
    """Edges, with the number of triangles that each is in as its `supports`."""

    edges: Edges
    supports: Array

    @property
    def triangles(self) -> int:
        return int(self.supports.sum(dtype=np.int64)) // 3

    def take(self, which: Array) -> "Truss":
        return Truss(self.edges.take(which), self.supports[which])


class Subgraph:
    """`vertices` lists the edges' ends in order, and `local` has the edges by index in it."""

    def __init__(self, edges: Edges) -> None:
        self.edges = edges
        self.vertices, self.local = _renumbered(edges)
        size, (u, v) = len(self.vertices), self.local
        ahead, behind = (np.append(0, np.bincount(end, minlength=size).cumsum()) for end in (u, v))
        marks = np.full(size, NONE, np.int32)
        self._lists = passes.Adjacency(u, v, ahead, np.empty_like(u), behind, marks)
        passes.list_behind(self._lists, behind.copy())

    def degrees(self) -> Array:
        return np.diff(self._lists.ahead_starts) + np.diff(self._lists.behind_starts)

    def ends_by(self, order: Array) -> tuple[Array, Array]:
        """With the vertices in that order, the places of each edge's earlier and later end."""
        places = np.argsort(order).astype(np.int32)
        u, v = places[self.local.u], places[self.local.v]
        return np.minimum(u, v), np.maximum(u, v)

    def supports(self) -> Array:
        """The triangles of each edge."""
        supports = np.zeros(len(self.edges.u), np.int32)
        passes.count_supports(self._lists, supports)
        return supports

    def among(self, chosen: Array) -> Edges:
        """The edges between the vertices that a mask over `vertices` picks."""
        return self.edges.take(chosen[self.local.u] & chosen[self.local.v])

    def trusses(self, count: int, least: float = np.inf) -> list[Truss]:
        """Split the 5-truss into parts that are connected through triangles.

        Returns the `count` parts with the most triangles, and any others that have `least`
        triangles.
        """
        supports = self.supports()
        is_kept = supports >= LEAST_SUPPORT
        # Dropping many weak edges at once is quicker than pruning them one by one.
        if len(supports) > _MANY_EDGES and is_kept.mean() < _KEPT_SHARE:
            return Subgraph(self.edges.take(is_kept)).trusses(count, least)
        passes.prune(self._lists, supports, np.empty_like(supports))
        whole = Truss(self.edges, supports).take(supports > 0)
        parts = np.arange(len(whole.supports), dtype=np.int32)
        passes.join(Subgraph(whole.edges)._lists, parts)
        triangles, sizes = np.bincount(parts, whole.supports), np.bincount(parts)
        names, stops = np.flatnonzero(sizes), sizes.cumsum()
        order = np.argsort(parts, kind="stable")
        count = max(count, int((triangles >= 3 * least).sum()))
        return [
            whole.take(order[stops[part] - sizes[part] : stops[part]])
            for part in names[np.argsort(-triangles[names], kind="stable")[:count]]
        ]

    def peel(self, supports: Array) -> tuple[Array, Array]:
        """Drop the vertex with the fewest triangles, again and again.

        Returns each vertex's rank in the order of removal, and the triangles left before each
        removal.
        """
        size = len(self.vertices)
        u, v = (np.bincount(end, supports, size).astype(np.int64) for end in self.local)
        ranks, totals = np.empty((2, size), np.int64)
        passes.peel(self._lists, (u + v) // 2, heap.allocate(size, "i8"), ranks, totals)
        return ranks, totals

    def clusters(self, supports: Array) -> Array:
        """Label the vertices, each like the neighbours with which it shares the most triangles."""
        labels = np.arange(len(self.vertices), dtype=np.int32)
        passes.spread_labels(self._lists, supports, labels, np.zeros(len(labels), np.int64))
        return labels

    def neighbours(self, places: Array) -> Array:
        """The neighbours of the vertices at these places, as places, once for each edge."""
        lists = self._lists
        behind = lists.behind[_ranges(lists.behind_starts, places)]
        return np.concatenate([lists.v[_ranges(lists.ahead_starts, places)], lists.u[behind]])

    def induced(self, places: Array) -> "Subgraph":
        """All the edges between the vertices at these places, which must be sorted."""
        ahead = _ranges(self._lists.ahead_starts, places)
        return Subgraph(self.edges.take(ahead[is_among(self.local.v[ahead], places)]))


def _ranges(starts: Array, which: Array) -> Array:
    """The numbers from `starts[i]` up to `starts[i + 1]`, for each `i` in `which`."""
    sizes = starts[which + 1] - starts[which]
    return np.repeat(starts[which] - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())


def is_among(values: Array, ordered: Array) -> Array:
    return ordered.take(ordered.searchsorted(values), mode="clip") == values


def _renumbered(edges: Edges) -> tuple[Array, Edges]:
    """The edges' vertices in order, and the edges by their places in that order."""
    size = edges.v.max(initial=0) + 1
    if 50 * len(edges.u) < size:  # A small group of a large graph.
        vertices = np.union1d(*edges).astype(np.int64)
        return vertices, Edges(*(vertices.searchsorted(end).astype(np.int32) for end in edges))
    present, places = np.zeros(size, bool), np.empty(size, np.int32)
    present[edges.u] = present[edges.v] = True
    vertices = np.flatnonzero(present)
    places[vertices] = np.arange(len(vertices))
    return vertices, Edges(places[edges.u], places[edges.v])
