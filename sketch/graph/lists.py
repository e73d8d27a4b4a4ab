"""Each vertex's neighbours, side by side in memory, so that two lists intersect quickly.

A list lives in a block whose size is a power of two, and moves to one twice as large when it is
full. Freed blocks wait by size for their next owner. When no new block can be cut, all are packed
to the front, each at most twice its list's length.
"""

from typing import NamedTuple

import numpy as np

from sketch.graph.arrays import NONE, Array, wide
from sketch.graph.intrinsics import LANES
from sketch.graph.jit import inline, subroutine

# Edge `e` is the links `2e` and `2e + 1`, one in the list of each end.
LINK = np.dtype([("to", "i4"), ("place", "i4")], align=True)
_SIZES = 32


class Lists(NamedTuple):
    links: Array
    neighbours: Array  # At the start of a free block: the next one of its size.
    via: Array  # The link to each neighbour. At the start of a free block: ~size.
    sizes: Array  # By vertex: its block has 2**size places.
    free: Array  # By size: the first free block. Last, where the uncut space starts.


def allocate(edges: int) -> Lists:
    # Packed blocks take at most 4 places an edge, and one that is doubling at most 1 more.
    places = 5 * edges
    free = np.full(_SIZES + 1, NONE, np.int64)
    free[_SIZES] = 0
    return Lists(
        links=np.zeros(2 * edges, LINK),
        neighbours=np.zeros(places + LANES, np.uint32),
        via=np.zeros(places, np.int32),
        sizes=np.zeros(2 * edges, np.uint8),
        free=free,
    )


@inline
def append(lists: Lists, vertices: Array, owner: int, link: int) -> None:
    vertex = vertices[np.uint64(owner)]
    if vertex.degree == 0:
        vertex.start, lists.sizes[np.uint64(owner)] = _take(lists, vertices, 0), 0
    elif vertex.degree == 1 << lists.sizes[np.uint64(owner)]:
        _double(lists, vertices, owner)
    at = np.uint64(vertex.start + vertex.degree)
    lists.neighbours[at], lists.via[at] = lists.links[np.uint64(link)].to, link
    lists.links[np.uint64(link)].place = vertex.degree
    vertex.degree += 1


@inline
def remove(lists: Lists, vertices: Array, owner: int, link: int) -> None:
    vertex, place = vertices[np.uint64(owner)], lists.links[np.uint64(link)].place
    vertex.degree -= 1
    if vertex.degree == 0:
        _release(lists, vertex.start, lists.sizes[np.uint64(owner)])
        return
    gap, last = np.uint64(vertex.start + place), np.uint64(vertex.start + vertex.degree)
    lists.neighbours[gap], lists.via[gap] = lists.neighbours[last], lists.via[last]
    lists.links[np.uint64(lists.via[gap])].place = place


@inline
def _take(lists: Lists, vertices: Array, size: int) -> int:
    start = lists.free[size]
    if start != NONE:
        lists.free[size] = wide(lists.neighbours[np.uint64(start)]) - 1
        return start
    if lists.free[_SIZES] + (1 << size) > len(lists.via):
        _pack(lists, vertices)
    lists.free[_SIZES] += 1 << size
    return lists.free[_SIZES] - (1 << size)


@inline
def _release(lists: Lists, start: int, size: int) -> None:
    lists.neighbours[start], lists.via[start] = lists.free[size] + 1, ~wide(size)
    lists.free[size] = start


@inline
def _move(lists: Lists, source: int, target: int, length: int) -> None:
    for place in range(length):
        lists.neighbours[np.uint64(target + place)] = lists.neighbours[np.uint64(source + place)]
        lists.via[np.uint64(target + place)] = lists.via[np.uint64(source + place)]


@inline
def _double(lists: Lists, vertices: Array, owner: int) -> None:
    vertex, size = vertices[owner], wide(lists.sizes[owner])
    start = _take(lists, vertices, size + 1)
    _move(lists, vertex.start, start, vertex.degree)
    _release(lists, vertex.start, size)
    vertex.start, lists.sizes[owner] = start, size + 1


@subroutine
def _pack(lists: Lists, vertices: Array) -> None:
    source = target = 0
    while source < lists.free[_SIZES]:
        link = lists.via[source]
        if link < 0:
            source += 1 << ~link
            continue
        owner = lists.links[link ^ 1].to
        vertex, size = vertices[owner], wide(lists.sizes[owner])
        _move(lists, source, target, vertex.degree)
        source += 1 << size
        while 1 << size > 2 * vertex.degree:
            size -= 1
        vertex.start, lists.sizes[owner] = target, size
        target += 1 << size
    for size in range(_SIZES):
        lists.free[size] = NONE
    lists.free[_SIZES] = target
