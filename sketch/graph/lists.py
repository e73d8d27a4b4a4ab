"""Each vertex's neighbours, side by side in memory, so that two lists intersect quickly.

Edge `e` is the links `2e` and `2e + 1`, one in the list of each end. The first part of `neighbours`
holds, for each link, the vertex that it leads to. That entry also serves as the whole list of a
vertex with one edge, so the most common vertex of a sparse sample needs no block.

A longer list lives in a block whose size is a power of two, and moves to one twice as large when it
is full. There is a free list for each size of block. When no space is left for a new block, all
blocks are packed to the front, and shrunk to at most twice the length of their lists.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, wide, zeros
from sketch.compiled.intrinsics import LANES, WIDE_LANES, equal_words, lowest_bit
from sketch.compiled.jit import inline, subroutine

_SIZES = 32
# In the first so many places of a list, searching for a link is quicker than recording its place.
_SEARCHED = 128
_PLACE_RANGE = 2**16


class Lists(NamedTuple):
    neighbours: Array  # A free block starts with the next free block of its size, plus 1.
    via: Array  # The link to each neighbour in a block. A free block starts with ~size.
    # By link: the low 16 bits of its place in the list, if that is _SEARCHED or more.
    places: Array
    sizes: Array  # By vertex: its block has 2**size places. 0 if it has none.
    free: Array  # By size: the first free block. The last entry is where the unused space starts.


def allocate(edges: int) -> Lists:
    # Packed blocks take at most 4 places per edge, and a block that is doubling at most 1 more.
    links, places = 2 * edges, 5 * edges
    free = np.full(_SIZES + 1, NONE, np.int64)
    free[_SIZES] = links
    return Lists(
        neighbours=zeros(links + places + WIDE_LANES, np.uint32),
        via=zeros(links + places, np.int32),
        places=zeros(links, np.uint16),
        sizes=zeros(2 * edges, np.uint8),
        free=free,
    )


@inline
def neighbour_at(lists: Lists, at: int) -> int:
    """`at` is a place in a list, or a link."""
    return wide(lists.neighbours[np.uint64(at)])


@inline
def link_at(lists: Lists, at: int) -> int:
    return at if at < len(lists.places) else wide(lists.via[np.uint64(at)])


@inline
def append(lists: Lists, vertices: Array, owner: int, link: int) -> None:
    vertex = vertices[np.uint64(owner)]
    if vertex.degree == 0:
        vertex.start = link
    else:
        if vertex.degree == 1 << lists.sizes[np.uint64(owner)]:
            _double(lists, vertices, owner)
        _put(lists, wide(vertex.start), vertex.degree, link, neighbour_at(lists, link))
    vertex.degree += 1


@inline
def remove(lists: Lists, vertices: Array, owner: int, link: int) -> None:
    vertex = vertices[np.uint64(owner)]
    start = wide(vertex.start)
    vertex.degree -= 1
    if vertex.degree:
        place, last = _place_of(lists, start, link), start + vertex.degree
        _put(lists, start, place, lists.via[np.uint64(last)], neighbour_at(lists, last))
    elif start != link:
        _release(lists, start, wide(lists.sizes[np.uint64(owner)]))
        lists.sizes[np.uint64(owner)] = 0


@inline
def _place_of(lists: Lists, start: int, link: int) -> int:
    neighbour = neighbour_at(lists, link)
    for part in range(0, _SEARCHED, 2 * LANES):
        bits = equal_words(lists.neighbours, start + part, neighbour)
        bits |= equal_words(lists.neighbours, start + part + LANES, neighbour) << LANES
        if bits:
            return part + wide(lowest_bit(bits))
    place = wide(lists.places[np.uint64(link)])
    while lists.via[np.uint64(start + place)] != link:
        place += _PLACE_RANGE
    return place


@inline
def _put(lists: Lists, start: int, place: int, link: int, neighbour: int) -> None:
    at = np.uint64(start + place)
    lists.neighbours[at], lists.via[at] = neighbour, link
    if place >= _SEARCHED:
        lists.places[np.uint64(link)] = place


@inline
def _take(lists: Lists, vertices: Array, size: int) -> int:
    start = lists.free[size]
    if start != NONE:
        lists.free[size] = neighbour_at(lists, start) - 1
        return start
    if lists.free[_SIZES] + (1 << size) > len(lists.via):
        _pack(lists, vertices)
    lists.free[_SIZES] += 1 << size
    return lists.free[_SIZES] - (1 << size)


@inline
def _release(lists: Lists, start: int, size: int) -> None:
    lists.neighbours[start], lists.via[start] = lists.free[size] + 1, ~size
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
    old = wide(vertex.start)
    if size:
        _move(lists, old, start, vertex.degree)
        _release(lists, old, size)
    else:
        _put(lists, start, 0, old, neighbour_at(lists, old))
    vertex.start, lists.sizes[owner] = start, size + 1


@subroutine
def _pack(lists: Lists, vertices: Array) -> None:
    source = target = len(lists.places)
    while source < lists.free[_SIZES]:
        link = lists.via[source]
        if link < 0:
            source += 1 << ~link
            continue
        owner = neighbour_at(lists, link ^ 1)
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
