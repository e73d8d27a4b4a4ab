"""Numbers vertices and labels as 0, 1, 2, ..., so that they can index arrays."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.text import vertex_from_text
from sketch.graph.events import LABEL_TEXT, SPAN_MASK, SPAN_SHIFT, U_TEXT, V_TEXT, Events, Vertex

Numbers = NDArray[np.int64]

# Numbering needs several times the memory of its events, so it takes this many at a time.
PART_EVENTS = 1 << 19


class Ends(NamedTuple):
    """The numbers of each event's two vertices, and the number of each vertex."""

    u: Numbers
    v: Numbers
    numbers: dict[Vertex, int]

    def pairs(self) -> Numbers:
        """A number for each event's pair of vertices, which is the same in both directions."""
        return np.minimum(self.u, self.v) * len(self.numbers) + np.maximum(self.u, self.v)


def number_vertices(events: Events) -> Ends:
    numbering = vertex_numbering(events)
    u, v = np.empty((2, events.size), np.int64)
    for where, *ends in numbering.ends(events):
        u[where], v[where] = ends
    return Ends(u, v, numbering.numbers)


def number_labels(events: Events) -> Numbers:
    is_text = events.form & LABEL_TEXT != 0
    numbering = Numbering(_sorted_set(events.label[~is_text]), events.text)
    return numbering.number(events.label, is_text)


def vertex_numbering(events: Events) -> "Numbering":
    integers = np.empty(0, np.int64)
    for _, part in _parts(events):
        found = (part.u[part.form & U_TEXT == 0], part.v[part.form & V_TEXT == 0])
        integers = _sorted_set(np.concatenate([integers, *found]))
    return Numbering(integers, events.text)


class Numbering:
    """Numbers the given sorted `integers` first, and then names in the order of their arrival.

    A name that spells an integer, such as "7", gets the number of that integer.
    """

    def __init__(self, integers: Numbers, text: NDArray[np.uint8]) -> None:
        self.numbers: dict[Vertex, int] = {value: at for at, value in enumerate(integers.tolist())}
        self._integers = integers
        self._text = text.data

    def ends(self, events: Events) -> Iterator[tuple[slice, Numbers, Numbers]]:
        """The position of each part of the events, and the numbers of its `u` and `v`."""
        for where, part in _parts(events):
            u = self.number(part.u, part.form & U_TEXT != 0)
            yield where, u, self.number(part.v, part.form & V_TEXT != 0)

    def number(self, cells: Numbers, is_text: NDArray[np.bool_]) -> Numbers:
        @functools.cache
        def number_of(name: bytes) -> int:
            return self.numbers.setdefault(vertex_from_text(name.decode()), len(self.numbers))

        numbered = np.empty(len(cells), np.int64)
        numbered[~is_text] = np.searchsorted(self._integers, cells[~is_text])
        spans = cells[is_text]
        starts = spans >> SPAN_SHIFT
        bounds = zip(starts.data, (starts + (spans & SPAN_MASK)).data, strict=True)
        names = (self._text[start:end].tobytes() for start, end in bounds)
        numbered[is_text] = np.fromiter(map(number_of, names), np.int64)
        return numbered


def _parts(events: Events) -> Iterator[tuple[slice, Events]]:
    for start in range(0, events.size, PART_EVENTS):
        where = slice(start, start + PART_EVENTS)
        yield where, events.take(where)


def _sorted_set(values: Numbers) -> Numbers:
    # Asking for counts makes NumPy sort. Otherwise it hashes, which is several times slower.
    return np.unique(values, return_counts=True)[0]
