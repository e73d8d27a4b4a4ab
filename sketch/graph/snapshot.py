"""A quick copy of a graph, from which another thread can make the columns that are saved.

The copy reads memory in order. Gathering and sorting, which take far longer, are left for later.
"""

import numpy as np

from sketch.compiled.arrays import Array, Scratch
from sketch.compiled.jit import kernel
from sketch.graph import degrees
from sketch.graph.exported import export_columns
from sketch.graph.saved import Columns
from sketch.graph.storage import Graph
from sketch.graph.vertex_columns import first_appearances, pack

_VERTEX = np.dtype([("key", "i8"), *((field, "i4") for field in ("name", *degrees.FIELDS))])


class GraphSnapshot:
    """A copy of a graph. `edges` is one more than the largest edge number that has been used."""

    def __init__(self, graph: Graph, scratch: Scratch) -> None:
        counts = graph.counts[0]
        self.edges, self._held = int(counts["edges_touched"]), int(counts["vertices"])
        self._links = scratch.copy("links", graph.lists.neighbours[: 2 * self.edges])
        self._cells = scratch.copy("cells", graph.cells[: counts["cells_touched"] + 1])
        self.vertices = graph.vertices[: counts["vertices_touched"]]
        if scratch.makes_copies:  # Only half of each record is saved.
            self.vertices = scratch.array("vertices", len(self.vertices), _VERTEX)
            _copy_vertices(graph.vertices, self.vertices)
        self._means = scratch.copy("means", graph.means[: len(self.vertices)])

    def ends_of(self, edges: Array) -> Array:
        """The vertex numbers of the edges' ends, as u, v, u, v and so on."""
        return self._links.view(np.uint64)[edges].view(np.int32)

    def names(self, prefix: str, numbers: Array) -> Columns:
        return export_columns(prefix, self.vertices, self._cells, numbers)

    def by_vertex(self, numbers: Array, **more: Array) -> dict[str, Array]:
        """The columns that have a row for each vertex, including those in `more`.

        `numbers` must list every vertex at least once, in the order in which a load will meet them.
        """
        order, met = np.empty(self._held, np.int32), np.zeros(len(self.vertices), np.bool_)
        first_appearances(numbers.astype(np.int32, copy=False), met, order)
        tables = {"held": self.vertices[list(degrees.FIELDS)], "means": self._means, **more}
        return {name: pack(records, order) for name, records in tables.items()}


@kernel
def _copy_vertices(vertices: Array, copies: Array) -> None:
    for number in range(len(copies)):
        vertex, copy = vertices[number], copies[number]
        copy.key, copy.name = vertex.key, vertex.name
        copy.seen, copy.unseen = vertex.seen, vertex.unseen
