"""The compiled passes over the triangles of a `Subgraph`."""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, wide
from sketch.compiled.jit import inline, kernel
from sketch.graph import heap

# Each edge of a 5-truss is in this many of its triangles, or more.
LEAST_SUPPORT = 3

_SWEEPS = 4


class Adjacency(NamedTuple):
    """A subgraph's edges by vertex.

    A vertex's edges *ahead*, to higher numbers, are a range of `v`. Its edges *behind*, to lower
    numbers, are a range of `behind`.
    """

    u: Array
    v: Array
    ahead_starts: Array
    behind: Array  # Edge numbers, sorted by `v` and then `u`.
    behind_starts: Array
    marks: Array  # By vertex: scratch, all NONE between uses.


@kernel
def list_behind(lists: Adjacency, places: Array) -> None:
    for edge in range(len(lists.v)):
        lists.behind[places[lists.v[edge]]] = edge
        places[lists.v[edge]] += 1


@inline
def _ahead(lists: Adjacency, vertex: int) -> range:
    return range(np.uint64(lists.ahead_starts[vertex]), np.uint64(lists.ahead_starts[vertex + 1]))


@inline
def _mark_ahead(lists: Adjacency, vertex: int, on: bool) -> None:
    for edge in _ahead(lists, vertex):
        lists.marks[lists.v[edge]] = wide(edge) if on else NONE


@kernel
def count_supports(lists: Adjacency, supports: Array) -> None:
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
def _degree(lists: Adjacency, vertex: int) -> int:
    ahead, behind = lists.ahead_starts, lists.behind_starts
    return ahead[vertex + 1] - ahead[vertex] + behind[vertex + 1] - behind[vertex]


@inline
def _neighbour(lists: Adjacency, vertex: int, place: int) -> tuple[int, int]:
    """The vertex's neighbour number `place`, and the edge to it."""
    behind = lists.behind_starts[vertex + 1] - lists.behind_starts[vertex]
    if place < behind:
        edge = wide(lists.behind[lists.behind_starts[vertex] + place])
        return wide(lists.u[edge]), edge
    edge = lists.ahead_starts[vertex] + place - behind
    return wide(lists.v[edge]), edge


@inline
def _edge_between(lists: Adjacency, one: int, other: int) -> int:
    u, v = min(one, other), max(one, other)
    low, high = lists.ahead_starts[u], lists.ahead_starts[u + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if lists.v[middle] < v else (low, middle)
    return low if low < lists.ahead_starts[u + 1] and lists.v[low] == v else NONE


@kernel
def prune(lists: Adjacency, supports: Array, doomed: Array) -> None:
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
def join(lists: Adjacency, parts: Array) -> None:
    """Label each edge with the lowest edge number that it is connected to through triangles."""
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
def peel(lists: Adjacency, triangles: Array, left: heap.Heap, ranks: Array, totals: Array) -> None:
    total = 0
    for vertex in range(len(ranks)):
        heap.push(left, triangles[vertex], vertex)
        total += triangles[vertex]
    for rank in range(len(ranks)):
        own, vertex = heap.least(left)
        heap.remove(left, vertex)
        ranks[vertex], totals[rank], total = rank, total // 3, total - 3 * own
        _take_triangles(lists, triangles, left, vertex)


@inline
def _take_triangles(lists: Adjacency, triangles: Array, left: heap.Heap, vertex: int) -> None:
    """Subtract from each remaining neighbour the triangles that it shared with `vertex`."""
    degree = _degree(lists, vertex)
    for place in range(degree):
        one = _neighbour(lists, vertex, place)[0]
        lists.marks[one] = 0 if heap.holds(left, one) else NONE
    # Neighbours come in rising order, so each has its final count when it goes back into the heap.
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
def spread_labels(lists: Adjacency, supports: Array, labels: Array, weights: Array) -> None:
    """Label propagation. `weights` is scratch space by label, and is all 0 between uses."""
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
