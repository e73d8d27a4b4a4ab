"""Vertices outside their graph: by the integers and names that the caller knows them by."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketch.graph import names
from sketch.graph.arrays import Array
from sketch.graph.events import (
    MAX_NAME_BYTES,
    SPAN_MASK,
    SPAN_SHIFT,
    U_TEXT,
    V_TEXT,
    Events,
    Vertex,
)
from sketch.graph.intrinsics import prefetch
from sketch.graph.jit import kernel
from sketch.graph.room import CHUNK
from sketch.graph.saved import Saved, damaged
from sketch.graph.storage import Graph

# How a cell reads.
AS_INTEGER, AS_DIGITS, AS_SPAN = range(3)
_AHEAD = 32


class Exported(NamedTuple):
    """A cell and a kind for each vertex, and the text that spans point into."""

    cells: Array
    kinds: Array
    text: Array

    def values(self) -> list[Vertex]:
        return [self._value(*one) for one in zip(self.cells.tolist(), self.kinds, strict=True)]

    def take(self, which: Array) -> "Exported":
        return Exported(self.cells[which], self.kinds[which], self.text)

    def _value(self, cell: int, kind: int) -> Vertex:
        if kind != AS_SPAN:
            return cell if kind == AS_INTEGER else str(cell)
        return self.text[cell >> SPAN_SHIFT :][: cell & SPAN_MASK].tobytes().decode()

    def columns(self, prefix: str) -> dict[str, Array]:
        return {f"{prefix}_{field}": column for field, column in self._asdict().items()}

    @classmethod
    def load(cls, saved: Saved, prefix: str) -> "Exported":
        cells, text = saved.column(f"{prefix}_cells", "<i8"), saved.column(f"{prefix}_text", "u1")
        kinds = saved.column(f"{prefix}_kinds", "u1", len(cells))
        spans = cells[kinds == AS_SPAN]
        starts, sizes = spans >> SPAN_SHIFT, spans & SPAN_MASK
        inside = (starts >= 0) & (starts + sizes <= len(text))
        if (kinds > AS_SPAN).any() or not (inside & (sizes > 0) & (sizes <= MAX_NAME_BYTES)).all():
            raise damaged("a vertex is neither an integer nor a name")
        mid_character = np.append(text & 0xC0 == 0x80, False)
        try:
            str(text.data, "utf-8")
        except UnicodeDecodeError:
            raise damaged("a name is not UTF-8") from None
        if mid_character[starts].any() or mid_character[starts + sizes].any():
            raise damaged("a name is not UTF-8")
        return cls(cells, kinds, text)

    def insertions(self, width: int) -> Iterator[tuple[slice, Events]]:
        """Chunks of events, each from `width` vertices: `u` alone, or `u` and `v`."""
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
        text = bytearray()
        for at in np.flatnonzero(kinds != AS_INTEGER):
            name = str(self._value(int(cells[at]), kinds[at])).encode()
            cells[at] = len(text) << SPAN_SHIFT | len(name)
            text += name
        return bytes(text)


def export(graph: Graph, numbers: Array) -> Exported:
    counts = graph.counts[0]
    return export_from(graph.vertices[: counts["vertices_touched"]], graph.cells, numbers)


def export_from(records: Array, name_cells: Array, numbers: Array) -> Exported:
    """`records` needs only the fields `key` and `name`."""
    size, room = len(numbers), (len(name_cells) - 1) * names.CELL_BYTES
    text = np.empty(min(room, size * MAX_NAME_BYTES), np.uint8)
    found = Exported(np.empty(size, np.int64), np.empty(size, np.uint8), text)
    spans = np.zeros(len(records) if room else 0, np.int64)
    used = _describe(records, name_cells, numbers.astype(np.int32, copy=False), spans, found)
    return found._replace(text=text[:used])


@kernel
def _describe(
    records: Array, name_cells: Array, numbers: Array, spans: Array, found: Exported
) -> int:
    """Fill `found`, and return the bytes of its text used.

    Each name is written once. `spans`, zeros by vertex number, remembers where.
    """
    used = 0
    for at in range(len(numbers)):
        prefetch(records, int(numbers[min(at + _AHEAD, len(numbers) - 1)]))
        number = numbers[at]
        vertex = records[number]
        if vertex.name <= 0:
            found.cells[at] = vertex.key
            found.kinds[at] = AS_INTEGER if vertex.name == names.INTEGER else AS_DIGITS
            continue
        if spans[number] == 0:
            spans[number] = names.write(name_cells, vertex.name, found.text, used)
            used += spans[number] & SPAN_MASK
        found.cells[at], found.kinds[at] = spans[number], AS_SPAN
    return used
