"""The common neighbours of two vertices, by whichever of three ways suits their degrees."""

import numpy as np

from sketch.graph.arrays import NONE, wide
from sketch.graph.intrinsics import LANES, equal_words, lowest_bit
from sketch.graph.jit import inline
from sketch.graph.storage import Graph, edge_between

_MOST_PAIRS = 512  # That are worth comparing directly.
_MOST_MARKS = 2**16
_LOOKUP_COST = 16  # In steps along a list.


@inline
def find_wedges(graph: Graph, u: int, v: int) -> int:
    """List them in `graph.wedges`, at a cost in proportion to the smaller degree."""
    swap = graph.vertices[np.uint64(u)].degree > graph.vertices[np.uint64(v)].degree
    u, v = (v if swap else u), (u if swap else v)
    shorter, longer = graph.vertices[np.uint64(u)], graph.vertices[np.uint64(v)]
    start, few = wide(shorter.start), wide(shorter.degree)
    other, many = wide(longer.start), wide(longer.degree)
    if few * many <= _MOST_PAIRS:
        return _compare(graph, start, few, other, many)
    if many <= _LOOKUP_COST * few and few <= _MOST_MARKS:
        return _mark(graph, start, few, other, many)
    return _look_up(graph, start, few, v)


@inline
def _compare(graph: Graph, start: int, few: int, other: int, many: int) -> int:
    lists, found = graph.lists, 0
    for part in range(0, many, LANES):
        within = (1 << min(many - part, LANES)) - 1
        for at in range(start, start + few):
            apex = lists.neighbours[np.uint64(at)]
            equal = equal_words(lists.neighbours, other + part, apex) & within
            if equal:
                link = lists.via[np.uint64(other + part) + lowest_bit(equal)]
                found = _note(graph, found, at, link >> 1)
    return found


@inline
def _mark(graph: Graph, start: int, few: int, other: int, many: int) -> int:
    """Marks are never cleared: a stale one points at some other neighbour."""
    lists, found = graph.lists, 0
    for place in range(few):
        graph.marks[lists.neighbours[np.uint64(start + place)]] = place
    for there in range(other, other + many):
        apex = lists.neighbours[np.uint64(there)]
        at = start + min(wide(graph.marks[apex]), few - 1)
        if lists.neighbours[np.uint64(at)] == apex:
            found = _note(graph, found, at, lists.via[np.uint64(there)] >> 1)
    return found


@inline
def _look_up(graph: Graph, start: int, few: int, hub: int) -> int:
    found = 0
    for at in range(start, start + few):
        edge = edge_between(graph, hub, wide(graph.lists.neighbours[np.uint64(at)]))
        if edge != NONE:
            found = _note(graph, found, at, edge)
    return found


@inline
def _note(graph: Graph, found: int, at: int, other: int) -> int:
    lists, wedge = graph.lists, graph.wedges[np.uint64(found)]
    wedge.apex, wedge.one = lists.neighbours[np.uint64(at)], lists.via[np.uint64(at)] >> 1
    wedge.other = other
    return found + 1
