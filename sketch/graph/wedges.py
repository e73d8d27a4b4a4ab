"""Finds the common neighbours of two vertices, by one of three methods, to suit their degrees.

Two of the methods go through the longer list WIDE_LANES values at a time, and collect the matches
as the bits of one integer. A branch for each neighbour would be mispredicted for most triangles.
"""

import numpy as np

from sketch.compiled.arrays import NONE, wide
from sketch.compiled.intrinsics import LANES, WIDE_LANES, equal_words, lowest_bit, shared_words
from sketch.compiled.jit import inline
from sketch.graph.lists import link_at, neighbour_at
from sketch.graph.storage import Graph, edge_between

_SHORT, _LONG = 96, 2048  # Lists of up to these lengths are quickest to compare directly.
_MOST_MARKS = 2**16
_LOOKUP_COST = 16  # A hash lookup costs about as much as this many steps along a list.


@inline
def find_wedges(graph: Graph, u: int, v: int) -> int:
    """List the wedges between `u` and `v` in `graph.wedges`, and return their number.

    Each has its apex, which is the common neighbour, and its two edges.
    """
    found = find_apexes(graph, u, v)
    find_sides(graph, found)
    return found


@inline
def find_apexes(graph: Graph, u: int, v: int) -> int:
    """Like `find_wedges`, but without the edges. The cost is proportional to the smaller degree."""
    swap = graph.vertices[np.uint64(u)].degree > graph.vertices[np.uint64(v)].degree
    u, v = (v if swap else u), (u if swap else v)
    shorter, longer = graph.vertices[np.uint64(u)], graph.vertices[np.uint64(v)]
    start, few = wide(shorter.start), wide(shorter.degree)
    other, many = wide(longer.start), wide(longer.degree)
    if few <= _SHORT and many <= _LONG:
        return _compare(graph, start, few, other, many)
    if many <= _LOOKUP_COST * few and few <= _MOST_MARKS:
        return _mark(graph, start, few, other, many)
    return _look_up(graph, start, few, v)


@inline
def find_sides(graph: Graph, found: int) -> None:
    """Turn the places that `find_apexes` left in the wedges into their edges."""
    lists = graph.lists
    for index in range(found):
        wedge = graph.wedges[np.uint64(index)]
        at, apex = wide(wedge.one), wide(wedge.apex)
        while not equal_words(lists.neighbours, at, apex):
            at += LANES
        at += wide(lowest_bit(equal_words(lists.neighbours, at, apex)))
        wedge.one = link_at(lists, at) >> 1
        wedge.other = link_at(lists, wide(wedge.other)) >> 1


@inline
def count_triangles(graph: Graph, u: int, v: int, found: int, sign: int) -> None:
    """Add or take away a triangle for each wedge that was found, at its three vertices."""
    if found:
        graph.counts[0].triangles += sign * found
        graph.triangles[np.uint64(u)] += sign * found
        graph.triangles[np.uint64(v)] += sign * found
        for index in range(found):
            graph.triangles[graph.wedges[np.uint64(index)].apex] += sign


@inline
def _compare(graph: Graph, start: int, few: int, other: int, many: int) -> int:
    found = 0
    for part in range(0, many, WIDE_LANES):
        bits = shared_words(graph.lists.neighbours, other + part, start, few)
        bits &= (1 << min(many - part, WIDE_LANES)) - 1
        while bits:
            there, bits = other + part + wide(lowest_bit(bits)), bits & (bits - 1)
            found = _note(graph, found, neighbour_at(graph.lists, there), start, there)
    return found


@inline
def _mark(graph: Graph, start: int, few: int, other: int, many: int) -> int:
    """Mark the shorter list's neighbours with their places, then go through the longer list.

    Marks need no clearing, since a stale mark points at a place that holds another neighbour.
    """
    lists, marks, found = graph.lists, graph.marks, 0
    for place in range(few):
        marks[np.uint64(neighbour_at(lists, start + place))] = place
    for part in range(other, other + many, WIDE_LANES):
        bits = 0
        for lane in range(min(other + many - part, WIDE_LANES)):
            apex = neighbour_at(lists, part + lane)
            at = start + min(wide(marks[np.uint64(apex)]), few - 1)
            bits |= wide(neighbour_at(lists, at) == apex) << lane
        while bits:
            there, bits = part + wide(lowest_bit(bits)), bits & (bits - 1)
            apex = neighbour_at(lists, there)
            found = _note(graph, found, apex, start + wide(marks[np.uint64(apex)]), there)
    return found


@inline
def _look_up(graph: Graph, start: int, few: int, hub: int) -> int:
    found = 0
    for at in range(start, start + few):
        apex = neighbour_at(graph.lists, at)
        edge = edge_between(graph, hub, apex)
        if edge != NONE:
            found = _note(graph, found, apex, at, 2 * edge)
    return found


@inline
def _note(graph: Graph, found: int, apex: int, one: int, other: int) -> int:
    """Record a wedge, with the hints from which `find_sides` gets its edges.

    The apex is at or after the place `one` of the shorter list. `other` is its place in the longer
    list, or a link of that edge.
    """
    wedge = graph.wedges[np.uint64(found)]
    wedge.apex, wedge.one, wedge.other = apex, one, other
    return found + 1
