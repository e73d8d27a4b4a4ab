"""The dense groups of the held graph, under their members' names."""

from dataclasses import dataclass, field

import numpy as np

from sketch.analysis.dense import DenseFinder
from sketch.analysis.passes import LEAST_SUPPORT
from sketch.analysis.subgraph import Edges, Subgraph
from sketch.compiled.arrays import Array
from sketch.compiled.jit import kernel
from sketch.graph import names
from sketch.graph.events import Vertex
from sketch.graph.exported import AS_SPAN, Exported, export
from sketch.graph.storage import Graph

LINKED_MEMBERS = 100
# The most memory that a search takes for each stored edge, apart from vertex names.
SEARCH_BYTES_PER_EDGE = 130

_LEAST_DEGREE = LEAST_SUPPORT + 1


@dataclass(frozen=True)
class Group:
    """A dense group, with its best linked members first.

    `edges` and `triangles` count all stored edges between the members. `links` is for drawing. It
    has a string for each of the first 100 members, with a 0 or a 1 for each earlier member.
    """

    members: list[Vertex]
    edges: int
    triangles: int
    density: float  # The share of its pairs of members that are linked.
    links: list[str] = field(repr=False)


class GroupSearch:
    """Copies what it needs of a graph, quickly. `groups` may then run on another thread.

    `chosen` is a mask over the vertices that may be in a group.
    """

    def __init__(self, graph: Graph, chosen: Array | bool = True) -> None:
        degrees = graph.vertices["degree"][: graph.counts[0]["vertices_touched"]]
        self._numbers = numbers = np.flatnonzero((degrees >= _LEAST_DEGREE) & chosen)
        if len(numbers) <= _LEAST_DEGREE:
            return
        self._names, self._degrees = export(graph, numbers), degrees[numbers]
        places = np.full(len(degrees), -1, np.int32)
        places[numbers] = np.arange(len(numbers))
        ends = np.empty((int(self._degrees.sum()) // 2, 2), np.int32)
        self._ends = ends[: _copy_edges(graph, numbers, places, ends)]

    def groups(self, count: int) -> list[Group]:
        """The groups with the most triangles per member, in that order."""
        return [group for group, _ in self.numbered(count, np.inf)]

    def numbered(self, count: int, least: float) -> list[tuple[Group, Array]]:
        """Like `groups`, but each group comes with the local numbers of its members.

        Beyond `count`, it also lists all groups that have `least` triangles per member.
        """
        if len(self._numbers) <= _LEAST_DEGREE:
            return []
        # Ties in degree go by name, since a restore changes local numbers, and the seed changes
        # keys.
        keys = self._names.cells.copy()
        _hash_names(self._names, keys)
        order = np.lexsort((keys, self._degrees))
        edges = Edges.sorted(*np.argsort(order).astype(np.int32)[self._ends].T)
        return [
            (self._named(group, triangles, order), self._numbers[order[group.vertices]])
            for group, triangles in DenseFinder(edges, self._degrees[order], count, least).find()
        ]

    def _named(self, group: Subgraph, triangles: int, order: Array) -> Group:
        size, edges = len(group.vertices), len(group.edges.u)
        ranked = np.argsort(-group.degrees(), kind="stable")
        low, high = group.ends_by(ranked)
        linked = np.full((min(size, LINKED_MEMBERS),) * 2, ord("0"), np.uint8)
        linked[high[high < len(linked)], low[high < len(linked)]] = ord("1")
        return Group(
            members=self._names.take(order[group.vertices[ranked]]).values(),
            edges=edges,
            triangles=triangles,
            density=edges / (size * (size - 1) / 2),
            links=[row[:at].tobytes().decode() for at, row in enumerate(linked)],
        )


@kernel
def _copy_edges(graph: Graph, numbers: Array, places: Array, ends: Array) -> int:
    """Write each edge between the vertices `numbers` once, as the `places` of its ends."""
    count = 0
    for place in range(len(numbers)):
        vertex = graph.vertices[numbers[place]]
        for at in range(vertex.start, vertex.start + vertex.degree):
            other = places[graph.lists.neighbours[at]]
            if other > place:
                ends[count, 0], ends[count, 1] = place, other
                count += 1
    return count


@kernel
def _hash_names(found: Exported, keys: Array) -> None:
    for at in range(len(keys)):
        if found.kinds[at] == AS_SPAN:
            keys[at] = names.identify(found.text, found.cells[at], 0)[0]
