"""Copies vertices out of a graph, as the integers and names that the caller knows them by."""

import codecs
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketch.compiled.arrays import Array
from sketch.compiled.intrinsics import prefetch
from sketch.compiled.jit import kernel
from sketch.graph import names
from sketch.graph.events import (
    MAX_NAME_BYTES,
    SPAN_MASK,
    SPAN_SHIFT,
    U_TEXT,
    V_TEXT,
    Events,
    Vertex,
    are_names,
)
from sketch.graph.room import CHUNK
from sketch.graph.saved import Columns, Deferred, Saved, damaged
from sketch.graph.storage import Graph

# The kinds of cell: an integer, an integer that was given as text, and a span of the text.
AS_INTEGER, AS_DIGITS, AS_SPAN = range(3)
_AHEAD = 32
_PIECE_BYTES = 1 << 20
_NAMES_PER_PIECE = _PIECE_BYTES // MAX_NAME_BYTES


class Exported(NamedTuple):
    """A cell and a kind for each vertex, and the text that spans point into."""

    cells: Array
    kinds: Array
    text: Array

    def values(self) -> list[Vertex]:
        return self._objects().tolist()

    def column(self) -> Array:
        """An array of one type, for a data frame: int64 if all were given so, or else strings."""
        if (self.kinds == AS_INTEGER).all():
            return self.cells
        return self._replace(kinds=np.maximum(self.kinds, AS_DIGITS))._objects()

    def _objects(self) -> Array:
        values, is_digits = self.cells.astype(object), self.kinds == AS_DIGITS
        values[is_digits] = np.fromiter(map(str, values[is_digits]), object)
        spans, text = self.cells[self.kinds == AS_SPAN], self.text.data
        starts = spans >> SPAN_SHIFT
        cuts = zip(starts.tolist(), (starts + (spans & SPAN_MASK)).tolist(), strict=True)
        spelled = (str(text[start:stop], "utf-8") for start, stop in cuts)
        values[self.kinds == AS_SPAN] = np.fromiter(spelled, object)
        return values

    def take(self, which: Array) -> "Exported":
        return Exported(self.cells[which], self.kinds[which], self.text)

    @classmethod
    def load(cls, saved: Saved, prefix: str) -> "Exported":
        cells, text = saved.column(f"{prefix}_cells", "<i8"), saved.column(f"{prefix}_text", "u1")
        kinds = saved.column(f"{prefix}_kinds", "u1", len(cells))
        spans = cells[kinds == AS_SPAN]
        if (kinds > AS_SPAN).any() or not are_names(spans, text):
            raise damaged("a vertex is neither an integer nor a name")
        starts = spans >> SPAN_SHIFT
        stops = starts + (spans & SPAN_MASK)
        mid_character = (text[cuts] & 0xC0 == 0x80 for cuts in (starts, stops[stops < len(text)]))
        if any(map(np.any, mid_character)) or not _is_utf8(text):
            raise damaged("a name is not UTF-8")
        return cls(cells, kinds, text)

    def insertions(self, width: int) -> Iterator[tuple[slice, Events]]:
        """The vertices as chunks of insertions, each chunk with the rows that it covers.

        With a `width` of 1, each vertex is the `u` of an event. With 2, they alternate as `u` and
        `v`.
        """
        count = len(self.cells) // width
        for start in range(0, count, CHUNK):
            rows = slice(start, min(start + CHUNK, count))
            cells = self.cells[start * width : rows.stop * width].copy()
            kinds = self.kinds[start * width : rows.stop * width]
            text = self.text
            if (kinds == AS_DIGITS).any():
                text = self._respell(cells, kinds)
            events = Events.blank(rows.stop - start, text)
            for side, (column, bit) in enumerate([(events.u, U_TEXT), (events.v, V_TEXT)][:width]):
                column[:] = cells[side::width]
                events.form[kinds[side::width] != AS_INTEGER] |= bit
            yield rows, events

    def _respell(self, cells: Array, kinds: Array) -> Any:
        """Point `cells` into a new text, which also spells the integers that came as text."""
        text, places = bytearray(), np.flatnonzero(kinds != AS_INTEGER)
        values = Exported(cells, kinds, self.text).take(places).values()
        for at, value in zip(places, values, strict=True):
            name = str(value).encode()
            cells[at] = len(text) << SPAN_SHIFT | len(name)
            text += name
        return bytes(text)


def export(graph: Graph, numbers: Array) -> Exported:
    records = graph.vertices[: graph.counts[0]["vertices_touched"]]
    cells, kinds, text = _described(records, graph.cells, numbers)
    return Exported(cells, kinds, text.whole())


def export_columns(prefix: str, records: Array, name_cells: Array, numbers: Array) -> Columns:
    """The columns that `Exported.load` reads. `records` needs only the fields `key` and `name`."""
    columns = zip(Exported._fields, _described(records, name_cells, numbers), strict=True)
    return {f"{prefix}_{field}": column for field, column in columns}


def _described(records: Array, name_cells: Array, numbers: Array) -> tuple[Array, Array, Deferred]:
    cells, kinds = np.empty(len(numbers), np.int64), np.empty(len(numbers), np.uint8)
    spans = np.zeros(len(records) if len(name_cells) > 1 else 0, np.int64)
    firsts = np.empty(min(len(spans), len(numbers)), np.int32)
    numbers = numbers.astype(np.int32, copy=False)
    count, size = _describe(records, name_cells, numbers, spans, firsts, cells, kinds)

    def pieces() -> Iterator[Array]:
        # The loop runs once even without names, so that `compile_kernels` reaches the kernel.
        for start in range(0, max(count, 1), _NAMES_PER_PIECE):
            some = firsts[start : min(start + _NAMES_PER_PIECE, count)]
            text = np.empty(len(some) * MAX_NAME_BYTES, np.uint8)
            yield text[: _spell(name_cells, some, text)]

    return cells, kinds, Deferred(size, pieces)


@kernel
def _describe(
    records: Array,
    name_cells: Array,
    numbers: Array,
    spans: Array,
    firsts: Array,
    cells: Array,
    kinds: Array,
) -> tuple[int, int]:
    """Fill `cells` and `kinds`, and return the number of distinct names and their total bytes.

    Each name gets one span of the text. `spans`, which starts as zeros, remembers that span by
    vertex number. `firsts` lists the first cell of each name, in the order of the text.
    """
    count = size = 0
    for at in range(len(numbers)):
        prefetch(records, int(numbers[min(at + _AHEAD, len(numbers) - 1)]))
        number = numbers[at]
        vertex = records[number]
        if vertex.name <= 0:
            cells[at] = vertex.key
            kinds[at] = AS_INTEGER if vertex.name == names.INTEGER else AS_DIGITS
            continue
        if spans[number] == 0:
            spans[number] = size << SPAN_SHIFT | names.length(name_cells, vertex.name)
            firsts[count] = vertex.name
            count += 1
            size += int(spans[number] & SPAN_MASK)
        cells[at], kinds[at] = spans[number], AS_SPAN
    return count, size


@kernel
def _spell(name_cells: Array, firsts: Array, text: Array) -> int:
    size = 0
    for at in range(len(firsts)):
        prefetch(name_cells, int(firsts[min(at + _AHEAD, len(firsts) - 1)]))
        size = names.write(name_cells, firsts[at], text, size)
    return size


def _is_utf8(text: Array) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(text), _PIECE_BYTES):
            decoder.decode(text[start : start + _PIECE_BYTES].tobytes())
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
