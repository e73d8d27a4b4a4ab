"""Vertices and labels as the numbers 0, 1, 2, ..., so that they can index arrays."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.text import vertex_from_text
from sketch.graph.events import LABEL_TEXT, SPAN_MASK, SPAN_SHIFT, U_TEXT, V_TEXT, Events, Vertex

Numbers = NDArray[np.int64]

# Numbering takes several times the room of its events, so it goes part by part.
PART_EVENTS = 1 << 19


class Ends(NamedTuple):
    """Each event's two vertices. In `numbers`, a name that spells an integer is that integer."""

    u: Numbers
    v: Numbers
    numbers: dict[Vertex, int]


class Numbering:
    """Integers first, by value, and then names in the order in which `ends` meets them."""

    def __init__(self, events: Events) -> None:
        self._events = events
        integers = np.empty(0, np.int64)
        for _, part in _parts(events):
            found = (part.u[part.form & U_TEXT == 0], part.v[part.form & V_TEXT == 0])
            integers = _sorted_set(np.concatenate([integers, *found]))
        self._cells = _CellNumbering(integers, events.text)
        self.numbers = self._cells.numbers

    def ends(self) -> Iterator[tuple[slice, Numbers, Numbers]]:
        """Each part of the events, with its `u` and `v`. `numbers` is whole after the last."""
        for where, part in _parts(self._events):
            u = self._cells.number(part.u, part.form & U_TEXT != 0)
            yield where, u, self._cells.number(part.v, part.form & V_TEXT != 0)


def number_vertices(events: Events) -> Ends:
    numbering = Numbering(events)
    u, v = np.empty((2, events.size), np.int64)
    for where, *ends in numbering.ends():
        u[where], v[where] = ends
    return Ends(u, v, numbering.numbers)


def number_labels(events: Events) -> Numbers:
    is_text = events.form & LABEL_TEXT != 0
    return _CellNumbering(_sorted_set(events.label[~is_text]), events.text).number(
        events.label, is_text
    )


class _CellNumbering:
    """Numbers any cells whose integers are all among `integers`, which are sorted."""

    def __init__(self, integers: Numbers, text: NDArray[np.uint8]) -> None:
        self.numbers: dict[Vertex, int] = {value: at for at, value in enumerate(integers.tolist())}
        self._integers = integers
        self._text = text.data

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
    # Asked for counts, NumPy sorts. Otherwise it hashes, which is several times slower.
    return np.unique(values, return_counts=True)[0]
