"""Some edges of a graph, copied out of it, and what their triangles say of them.

Vertices are numbered by rising degree, and an edge points from its lower number to its higher. No
vertex then has more than about √(2m) edges ahead of it, which bounds every pass by m^1.5 steps.
"""

from typing import NamedTuple

import numpy as np

from sketch.graph import heap
from sketch.graph.arrays import NONE, Array, wide
from sketch.graph.jit import inline, kernel

# Each edge of a 5-truss is in this many of its triangles, or more.
LEAST_SUPPORT = 3

_MANY_EDGES, _KEPT_SHARE = 5000, 0.8
_SWEEPS = 4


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
    """`supports` holds the triangles of each edge."""

    edges: Edges
    supports: Array

    @property
    def triangles(self) -> int:
        return int(self.supports.sum(dtype=np.int64)) // 3

    def take(self, which: Array) -> "Truss":
        return Truss(self.edges.take(which), self.supports[which])


class _Lists(NamedTuple):
    """A vertex's edges ahead are a range of `v`; those behind it, a range of `behind`."""

    u: Array
    v: Array
    ahead_starts: Array
    behind: Array  # Edges, by `v` and then `u`.
    behind_starts: Array
    marks: Array  # By vertex: scratch, all NONE between uses.


class Subgraph:
    """`vertices` holds the numbers of the edges' ends, in order. `local` has their places in it."""

    def __init__(self, edges: Edges) -> None:
        self.edges = edges
        self.vertices, self.local = _renumbered(edges)
        size, (u, v) = len(self.vertices), self.local
        ahead, behind = (np.append(0, np.bincount(end, minlength=size).cumsum()) for end in (u, v))
        marks = np.full(size, NONE, np.int32)
        self._lists = _Lists(u, v, ahead, np.empty_like(u), behind, marks)
        _list_behind(self._lists, behind.copy())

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
        _count_supports(self._lists, supports)
        return supports

    def among(self, chosen: Array) -> Edges:
        """The edges between the vertices that a mask over `vertices` picks."""
        return self.edges.take(chosen[self.local.u] & chosen[self.local.v])

    def trusses(self, count: int, least: float = np.inf) -> list[Truss]:
        """The 5-truss in parts that triangles hold together.

        They are the `count` with the most triangles, and any others that have `least`.
        """
        supports = self.supports()
        is_kept = supports >= LEAST_SUPPORT
        if len(supports) > _MANY_EDGES and is_kept.mean() < _KEPT_SHARE:  # Quicker than one by one.
            return Subgraph(self.edges.take(is_kept)).trusses(count, least)
        _prune(self._lists, supports, np.empty_like(supports))
        whole = Truss(self.edges, supports).take(supports > 0)
        parts = np.arange(len(whole.supports), dtype=np.int32)
        _join(Subgraph(whole.edges)._lists, parts)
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

        Returns the turn at which each vertex goes, and the triangles left before each turn.
        """
        size = len(self.vertices)
        u, v = (np.bincount(end, supports, size).astype(np.int64) for end in self.local)
        turns, totals = np.empty((2, size), np.int64)
        _peel(self._lists, (u + v) // 2, heap.allocate(size, "i8"), turns, totals)
        return turns, totals

    def clusters(self, supports: Array) -> Array:
        """A label for each vertex: that of the neighbours with which it has the most triangles."""
        labels = np.arange(len(self.vertices), dtype=np.int32)
        _spread_labels(self._lists, supports, labels, np.zeros(len(labels), np.int64))
        return labels

    def neighbours(self, places: Array) -> Array:
        """Of each of the vertices at these places in turn, as places."""
        lists = self._lists
        behind = lists.behind[_ranges(lists.behind_starts, places)]
        return np.concatenate([lists.v[_ranges(lists.ahead_starts, places)], lists.u[behind]])

    def induced(self, places: Array) -> "Subgraph":
        """All the edges between the vertices at these places, which are in order."""
        ahead = _ranges(self._lists.ahead_starts, places)
        return Subgraph(self.edges.take(ahead[is_among(self.local.v[ahead], places)]))


def _ranges(starts: Array, which: Array) -> Array:
    """The numbers from `starts[i]` up to `starts[i + 1]`, for each `i` in turn."""
    sizes = starts[which + 1] - starts[which]
    return np.repeat(starts[which] - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())


def is_among(values: Array, ordered: Array) -> Array:
    return ordered.take(ordered.searchsorted(values), mode="clip") == values


def _renumbered(edges: Edges) -> tuple[Array, Edges]:
    """The edges' vertices in order, and the edges by their places in that order."""
    span = edges.v.max(initial=0) + 1
    if 50 * len(edges.u) < span:  # A small group of a large graph.
        vertices = np.union1d(*edges).astype(np.int64)
        return vertices, Edges(*(vertices.searchsorted(end).astype(np.int32) for end in edges))
    present, places = np.zeros(span, bool), np.empty(span, np.int32)
    present[edges.u] = present[edges.v] = True
    vertices = np.flatnonzero(present)
    places[vertices] = np.arange(len(vertices))
    return vertices, Edges(places[edges.u], places[edges.v])


@kernel
def _list_behind(lists: _Lists, places: Array) -> None:
    for edge in range(len(lists.v)):
        lists.behind[places[lists.v[edge]]] = edge
        places[lists.v[edge]] += 1


@inline
def _ahead(lists: _Lists, vertex: int) -> range:
    return range(np.uint64(lists.ahead_starts[vertex]), np.uint64(lists.ahead_starts[vertex + 1]))


@inline
def _mark_ahead(lists: _Lists, vertex: int, on: bool) -> None:
    for edge in _ahead(lists, vertex):
        lists.marks[lists.v[edge]] = wide(edge) if on else NONE


@kernel
def _count_supports(lists: _Lists, supports: Array) -> None:
    for vertex in range(len(lists.marks)):
        _mark_ahead(lists, vertex, True)
        for first in _ahead(lists, vertex):
            found = 0
            for second in _ahead(lists, lists.v[first]):
                third = lists.marks[np.uint32(lists.v[second])]
                if third != NONE:
                    supports[second] += 1
                    supports[np.uint32(third)] += 1
                    found += 1
            supports[first] += found
        _mark_ahead(lists, vertex, False)


@inline
def _degree(lists: _Lists, vertex: int) -> int:
    ahead, behind = lists.ahead_starts, lists.behind_starts
    return ahead[vertex + 1] - ahead[vertex] + behind[vertex + 1] - behind[vertex]


@inline
def _neighbour(lists: _Lists, vertex: int, place: int) -> tuple[int, int]:
    """The one at `place` among all of the vertex's, and the edge to it."""
    behind = lists.behind_starts[vertex + 1] - lists.behind_starts[vertex]
    if place < behind:
        edge = wide(lists.behind[lists.behind_starts[vertex] + place])
        return wide(lists.u[edge]), edge
    edge = lists.ahead_starts[vertex] + place - behind
    return wide(lists.v[edge]), edge


@inline
def _edge_between(lists: _Lists, one: int, other: int) -> int:
    u, v = min(one, other), max(one, other)
    low, high = lists.ahead_starts[u], lists.ahead_starts[u + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if lists.v[middle] < v else (low, middle)
    return low if low < lists.ahead_starts[u + 1] and lists.v[low] == v else NONE


@kernel
def _prune(lists: _Lists, supports: Array, doomed: Array) -> None:
    """Remove edges with too few triangles until none is left. Their `supports` end as 0."""
    count = 0
    for edge in range(len(supports)):
        if supports[edge] < LEAST_SUPPORT:
            doomed[count], count = edge, count + 1
    while count:
        count -= 1
        edge = doomed[count]
        few, many = wide(lists.u[edge]), wide(lists.v[edge])
        for place in range(_degree(lists, few)):
            if not supports[edge]:
                break
            apex, one = _neighbour(lists, few, place)
            other = _edge_between(lists, many, apex) if supports[one] else NONE
            if other != NONE and supports[other]:
                supports[edge] -= 1
                for side in one, other:
                    supports[side] -= 1
                    if supports[side] == LEAST_SUPPORT - 1:
                        doomed[count], count = side, count + 1


@inline
def _root(parts: Array, edge: int) -> int:
    while parts[np.uint64(edge)] != edge:
        parts[edge] = parts[parts[edge]]
        edge = wide(parts[edge])
    return edge


@kernel
def _join(lists: _Lists, parts: Array) -> None:
    """Give each edge the first of all those that it reaches through triangles."""
    for vertex in range(len(lists.marks)):
        _mark_ahead(lists, vertex, True)
        for first in _ahead(lists, vertex):
            root = _root(parts, wide(first))
            for second in _ahead(lists, lists.v[first]):
                third = lists.marks[np.uint32(lists.v[second])]
                if third != NONE and not parts[second] == parts[np.uint32(third)] == root:
                    for side in wide(second), wide(third):
                        other = _root(parts, side)
                        root, other = min(root, other), max(root, other)
                        parts[other] = parts[side] = root
        _mark_ahead(lists, vertex, False)
    for edge in range(len(parts)):
        parts[edge] = parts[parts[edge]]


@kernel
def _peel(lists: _Lists, triangles: Array, left: heap.Heap, turns: Array, totals: Array) -> None:
    total = 0
    for vertex in range(len(turns)):
        heap.push(left, triangles[vertex], vertex)
        total += triangles[vertex]
    for turn in range(len(turns)):
        own, vertex = heap.least(left)
        heap.remove(left, vertex)
        turns[vertex], totals[turn], total = turn, total // 3, total - 3 * own
        _take_triangles(lists, triangles, left, vertex)


@inline
def _take_triangles(lists: _Lists, triangles: Array, left: heap.Heap, vertex: int) -> None:
    """From each neighbour that is left, those that it shared with the vertex."""
    degree = _degree(lists, vertex)
    for place in range(degree):
        one = _neighbour(lists, vertex, place)[0]
        lists.marks[one] = 0 if heap.holds(left, one) else NONE
    # In rising order, so that each has lost all that it will by the time its own turn ends.
    for place in range(degree):
        one = _neighbour(lists, vertex, place)[0]
        if lists.marks[one] == NONE:
            continue
        found = 0
        for edge in _ahead(lists, one):
            other = np.uint32(lists.v[edge])
            shared = lists.marks[other] != NONE
            triangles[other] -= shared
            found += shared
        triangles[one] -= found
        lists.marks[one] = NONE
        heap.remove(left, one)
        heap.push(left, triangles[one], one)


@kernel
def _spread_labels(lists: _Lists, supports: Array, labels: Array, weights: Array) -> None:
    """`weights`, by label, is scratch that is all 0 between uses."""
    for _ in range(_SWEEPS):
        for vertex in range(len(labels)):
            best, degree = wide(labels[vertex]), _degree(lists, vertex)
            for place in range(degree):
                other, edge = _neighbour(lists, vertex, place)
                label = wide(labels[other])
                weights[label] += supports[edge]
                best = label if weights[label] > weights[best] else best
            for place in range(degree):
                weights[labels[_neighbour(lists, vertex, place)[0]]] = 0
            labels[vertex] = best
