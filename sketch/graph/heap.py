"""A four-way min-heap of numbered items, from which any can be removed."""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array, zeros
from sketch.compiled.jit import inline

_WAYS = 4


class Heap(NamedTuple):
    entries: Array  # The heap starts at index 1. The `item` of entry 0 is the number of entries.
    places: Array  # By item: its index in `entries`, or 0 if it is not in the heap.


def allocate(items: int, key: str) -> Heap:
    return Heap(zeros(items + 1, [("key", key), ("item", "i4")]), zeros(items, np.int32))


def doubled(heap: Heap, used: int) -> Heap:
    """A copy with room for twice as many items. All present items are numbered below `used`."""
    larger = allocate(2 * len(heap.places), heap.entries.dtype["key"].str)
    count = int(heap.entries[0]["item"]) + 1
    larger.entries[:count] = heap.entries[:count]
    larger.places[:used] = heap.places[:used]
    return larger


@inline
def size(heap: Heap) -> int:
    return heap.entries[0].item


@inline
def holds(heap: Heap, item: int) -> bool:
    return heap.places[item] != 0


@inline
def key_of(heap: Heap, item: int) -> int:
    return heap.entries[heap.places[item]].key


@inline
def least(heap: Heap) -> tuple[int, int]:
    """The smallest key, and its item."""
    return heap.entries[1].key, heap.entries[1].item


@inline
def push(heap: Heap, key: int, item: int) -> None:
    heap.entries[0].item += 1
    _settle(heap, size(heap), key, item)


@inline
def remove(heap: Heap, item: int) -> None:
    place, last = heap.places[item], heap.entries[size(heap)]
    heap.places[item] = 0
    heap.entries[0].item -= 1
    if place <= size(heap):
        _settle(heap, place, last.key, last.item)


@inline
def renumber(heap: Heap, item: int, number: int) -> None:
    """If `item` is in the heap, change its number to `number`, which must be unused."""
    place = heap.places[item]
    if place:
        heap.entries[place].item = number
        heap.places[number], heap.places[item] = place, 0


@inline
def _settle(heap: Heap, place: int, key: int, item: int) -> None:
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
        entries[place].key, entries[place].item = entries[source].key, entries[source].item
        heap.places[entries[place].item] = place
        place = source
    entries[place].key, entries[place].item = key, item
    heap.places[item] = place
