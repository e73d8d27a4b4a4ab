"""Grows the parts of a graph that have no fixed size, since a kernel cannot allocate."""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import enlarged, moved
from sketch.compiled.jit import kernel
from sketch.graph import names, table
from sketch.graph.events import MAX_NAME_BYTES, Events
from sketch.graph.storage import VERTICES_PER_BUCKET, Graph, vertex_tag

# The most events that a kernel takes in one call. This bounds the spare room that a batch needs.
CHUNK = 16_384
_CELLS_PER_NAME = -(-MAX_NAME_BYTES // names.CELL_BYTES)
_AHEAD = 16


class NameUse(NamedTuple):
    """The bytes that names take, with the numbers of vertices and stored edges at that moment."""

    size: int
    vertices: int
    edges: int


def name_use(graph: Graph, edges: int) -> NameUse:
    counts = graph.counts[0]
    return NameUse(int(counts["cells"]) * names.CELL.itemsize, int(counts["vertices"]), edges)


def with_room(graph: Graph, events: Events) -> Graph:
    """The graph, grown if need be, so that it can take `events`."""
    return _with_slots(_with_cells(graph, events), 2 * events.size)


def _with_cells(graph: Graph, events: Events) -> Graph:
    """Names are the one part that the sample size does not fix, so their cells grow on demand."""
    # Allow for names of the greatest length. Unused cells are never touched, and take no memory.
    most = 2 * events.size * _CELLS_PER_NAME if len(events.text) else 0
    needed = int(graph.counts[0]["cells"]) + 1 + most
    if needed <= len(graph.cells):
        return graph
    return graph._replace(cells=moved(graph.cells, needed))


def _with_slots(graph: Graph, more: int) -> Graph:
    """The vertex table starts small and grows with the vertices, so that it may fit the cache."""
    needed = (int(graph.counts[0]["vertices"]) + more) // VERTICES_PER_BUCKET + 1
    if len(graph.vertex_slots) >= min(needed, len(graph.slot_room)):
        return graph
    graph.slot_room[: len(graph.vertex_slots)].view(np.uint8)[:] = 0
    graph = graph._replace(vertex_slots=graph.slot_room[: needed + needed // 2])
    _index(graph)
    return graph


def with_more_records(graph: Graph, more: int) -> Graph:
    """The graph with room for `more` vertices, for IMPR, which keeps vertices without edges."""
    needed = int(graph.counts[0]["vertices"]) + more + 1
    if needed <= len(graph.vertices):
        return graph
    vertices = enlarged(graph.vertices, needed)
    slot_room = table.allocate(len(vertices), VERTICES_PER_BUCKET)
    graph = graph._replace(
        vertices=vertices,
        means=enlarged(graph.means, len(vertices)),
        triangles=enlarged(graph.triangles, len(vertices)),
        vertex_slots=slot_room[:0],
        slot_room=slot_room,
        lists=graph.lists._replace(sizes=enlarged(graph.lists.sizes, len(vertices))),
        marks=enlarged(graph.marks, len(vertices)),
    )
    return _with_slots(graph, more)


@kernel
def _index(graph: Graph) -> None:
    """Enter every vertex in an empty `vertex_slots`."""
    counts, slots = graph.counts[0], graph.vertex_slots
    for number in range(counts.vertices_touched):
        later = graph.vertices[min(number + _AHEAD, counts.vertices_touched - 1)]
        table.warm(slots, vertex_tag(counts.seed, later.key))
        vertex = graph.vertices[number]
        if vertex.degree or graph.triangles[number]:
            table.add(slots, vertex_tag(counts.seed, vertex.key), number)
