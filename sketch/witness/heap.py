"""A four-way min-heap of edges, from which any edge can be removed."""

from typing import NamedTuple

import numpy as np

from sketch.graph.arrays import Array
from sketch.graph.jit import inline

_WAYS = 4


class Heap(NamedTuple):
    entries: Array  # From index 1. Entry 0's `edge` is the number of entries.
    places: Array  # Each edge's index, or 0.


def allocate(edges: int, key: str) -> Heap:
    return Heap(np.zeros(edges + 1, [("key", key), ("edge", "i4")]), np.zeros(edges, np.int32))


@inline
def size(heap: Heap) -> int:
    return heap.entries[0].edge


@inline
def holds(heap: Heap, edge: int) -> bool:
    return heap.places[edge] != 0


@inline
def key_of(heap: Heap, edge: int) -> int:
    return heap.entries[heap.places[edge]].key


@inline
def least(heap: Heap) -> tuple[int, int]:
    """Its key and edge."""
    return heap.entries[1].key, heap.entries[1].edge


@inline
def push(heap: Heap, key: int, edge: int) -> None:
    heap.entries[0].edge += 1
    _settle(heap, size(heap), key, edge)


@inline
def remove(heap: Heap, edge: int) -> None:
    place, last = heap.places[edge], heap.entries[size(heap)]
    heap.places[edge] = 0
    heap.entries[0].edge -= 1
    if place <= size(heap):
        _settle(heap, place, last.key, last.edge)


@inline
def _settle(heap: Heap, place: int, key: int, edge: int) -> None:
    """Move the vacancy at `place` up or down to where `key` belongs, and fill it."""
    entries, count = heap.entries, size(heap)
    while True:
        source = (place + _WAYS - 2) // _WAYS
        if place == 1 or entries[source].key <= key:
            source = first = _WAYS * (place - 1) + 2
            for child in range(first + 1, min(first + _WAYS, count + 1)):
                if entries[child].key < entries[source].key:
                    source = child
            if source > count or entries[source].key >= key:
                break
        entries[place].key, entries[place].edge = entries[source].key, entries[source].edge
        heap.places[entries[place].edge] = place
        place = source
    entries[place].key, entries[place].edge = key, edge
    heap.places[edge] = place
