"""A graph's vertices as the caller knows them: room for them, ranking, saving and loading."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sketch.graph import names, table, transfer
from sketch.graph.arrays import Array, enlarged
from sketch.graph.events import (
    MAX_NAME_BYTES,
    SPAN_MASK,
    SPAN_SHIFT,
    U_TEXT,
    V_TEXT,
    Events,
    Row,
    Vertex,
)
from sketch.graph.saved import Saved, damaged
from sketch.graph.storage import VERTICES_A_BUCKET, Graph
from sketch.graph.transfer import AS_DIGITS, AS_INTEGER, AS_SPAN

# Events that reach a kernel at once. It bounds the spare room that a batch needs.
CHUNK = 65_536
_GLANCE = 64


class Exported(NamedTuple):
    """Vertices without their graph. `transfer` defines the kinds."""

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
    counts, size = graph.counts[0], len(numbers)
    cells, kinds = np.empty(size, np.int64), np.empty(size, np.uint8)
    spans = np.zeros(counts["vertices_touched"] if counts["cells"] else 0, np.int64)
    text = np.empty(min(counts["cells"] * names.CELL_BYTES, size * MAX_NAME_BYTES), np.uint8)
    used = transfer.export(graph, numbers.astype(np.int32, copy=False), cells, kinds, spans, text)
    return Exported(cells, kinds, text[:used])


def ends_of(graph: Graph, edges: Array) -> Array:
    """The numbers of `u` and `v` of each edge in turn."""
    return graph.lists.links["to"].reshape(-1, 2)[edges, ::-1].ravel()


def locate(graph: Graph, wanted: Sequence[Vertex]) -> Array:
    """The local number of each, or NONE."""
    numbers = np.empty(len(wanted), np.int64)
    transfer.locate(graph, Events.from_rows(Row(1, vertex, 0) for vertex in wanted), False, numbers)
    return numbers


def held(graph: Graph) -> Array:
    """The numbers of all the vertices."""
    used = graph.counts[0]["vertices_touched"]
    return np.flatnonzero(graph.vertices["degree"][:used] | graph.triangles[:used])


def largest(graph: Graph, scores: Array, count: int) -> Array:
    """The numbers with the largest positive scores, in order. Ties go by key, not by number."""
    scores = scores[: graph.counts[0]["vertices_touched"]]
    # A glance at some of the scores most often rules out nearly all of them.
    glance = np.sort(scores[::_GLANCE])[-(2 * count // _GLANCE + 8) :]
    numbers = np.flatnonzero(scores >= glance[0]) if len(glance) and glance[0] > 0 else scores[:0]
    if len(numbers) < max(count, 1):
        numbers = np.flatnonzero(scores > 0)
    return largest_among(graph, scores, numbers, count)


def largest_among(graph: Graph, scores: Array, numbers: Array, count: int) -> Array:
    if 0 < count < len(numbers):
        found = scores[numbers]
        cut = np.partition(found, -count)[-count]
        above, tied = numbers[found > cut], numbers[found == cut]
        wanted = count - len(above)
        chosen = np.argpartition(graph.vertices["key"][tied], wanted - 1)[:wanted]
        numbers = np.concatenate([above, tied[chosen]])
    return numbers[np.lexsort((graph.vertices["key"][numbers], -scores[numbers]))][:count]


def with_room_for_names(graph: Graph, events: Events) -> Graph:
    """Names are the one part that the sample size does not fix, so their cells grow on demand."""
    if not len(events.text):
        return graph
    needed = int(graph.counts[0]["cells"]) + 1
    for column, bit in events.cells()[:2]:
        sizes = column[events.form & bit != 0] & SPAN_MASK
        needed += len(sizes) + int(sizes.sum()) // names.CELL_BYTES
    if needed <= len(graph.cells):
        return graph
    return graph._replace(cells=enlarged(graph.cells, needed))


def with_room_for_vertices(graph: Graph, more: int) -> Graph:
    needed = int(graph.counts[0]["vertices"]) + more + 1
    if needed <= len(graph.vertices):
        return graph
    vertices = enlarged(graph.vertices, needed)
    graph = graph._replace(
        vertices=vertices,
        triangles=enlarged(graph.triangles, len(vertices)),
        vertex_slots=table.allocate(len(vertices), VERTICES_A_BUCKET),
        lists=graph.lists._replace(sizes=enlarged(graph.lists.sizes, len(vertices))),
        marks=enlarged(graph.marks, len(vertices)),
    )
    transfer.index(graph)
    return graph
