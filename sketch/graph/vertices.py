"""Finding a graph's vertices: by name, or those with the largest scores."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array
from sketch.compiled.jit import kernel
from sketch.graph import names, table
from sketch.graph.events import Events, Row, Vertex, check_vertex
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.prefetch import read_pairs
from sketch.graph.storage import Graph, add_vertex, find_vertex, vertex_tag

_PEEK_STEP = 64
_NO_TEXT = np.frombuffer(b"", np.uint8)


class Index(NamedTuple):
    """The arrays that `find_vertex` reads. Passing a whole graph takes longer than the search."""

    counts: Array
    vertices: Array
    vertex_slots: Array
    cells: Array

    @classmethod
    def of(cls, graph: Graph) -> "Index":
        return cls(graph.counts, graph.vertices, graph.vertex_slots, graph.cells)

    def find(self, vertex: Vertex) -> int:
        """The local number of one vertex, or NONE."""
        vertex = check_vertex(vertex)
        if isinstance(vertex, int):
            return _find(self, vertex, _NO_TEXT)
        return _find(self, 0, np.frombuffer(vertex.encode(), np.uint8))


@kernel
def _find(index: Any, key: int, text: Array) -> int:
    """Find the vertex that `text` spells or, if `text` is empty, the integer `key`."""
    seed, name = index.counts[0].seed, names.INTEGER
    if len(text):
        key, name = names.identify(text, len(text), seed)
    guess = table.guess(index.vertex_slots, vertex_tag(seed, key))
    return find_vertex(index, guess, key, name, text)


def edges_at(graph: Graph, number: int) -> Array:
    """The numbers of a vertex's edges."""
    start, degree = (int(graph.vertices[number][field]) for field in ("start", "degree"))
    in_block = graph.lists.sizes[number]
    return (graph.lists.via[start : start + degree] if in_block else np.full(degree, start)) >> 1


def neighbours_at(graph: Graph, number: int) -> Array:
    """The other end of each of `edges_at`."""
    vertex = graph.vertices[number]
    return graph.lists.neighbours[vertex["start"] :][: vertex["degree"]]


def locate(graph: Graph, wanted: Sequence[Vertex]) -> Array:
    """The local number of each vertex, or NONE."""
    return locate_ends(graph, as_ends(wanted))


def as_ends(wanted: Sequence[Vertex]) -> Events:
    """Prepare vertices for `locate_ends`, which is quicker than `locate` for repeated searches."""
    return Events.from_rows(Row(1, vertex, 0) for vertex in wanted)


def locate_ends(graph: Graph, wanted: Events) -> Array:
    numbers = np.empty(wanted.size, np.int64)
    number_ends(graph, wanted, False, numbers)
    return numbers


@kernel
def number_ends(graph: Graph, events: Events, add: bool, numbers: Array) -> None:
    """Write the number of each `events.u`. An absent vertex is added if `add`, or else is NONE."""
    for start in range(0, len(numbers), LOOKAHEAD):
        for offset in range(read_pairs(graph, events, start)):
            pair = graph.pairs.records[offset]
            if add and pair.u == NONE:
                add_vertex(graph, pair.u_key, pair.u_name, events.text, 0)
            numbers[start + offset] = pair.u


def held(graph: Graph) -> Array:
    """The numbers of all the vertices."""
    used = graph.counts[0]["vertices_touched"]
    return np.flatnonzero(graph.vertices["degree"][:used] | graph.triangles[:used])


def _rough_cut(scores: Array, count: int) -> float:
    """A score that about `count` vertices reach, judged from a few of them; 0 if too few do."""
    peek, rank = scores[::_PEEK_STEP], count // _PEEK_STEP
    return np.partition(peek, -rank)[-rank] if len(peek) > rank else 0


def largest(graph: Graph, scores: Array, count: int) -> Array:
    """The numbers with the largest positive scores, in order. Ties go by key, not by number."""
    scores = scores[: graph.counts[0]["vertices_touched"]]
    least = _rough_cut(scores, 2 * count + 8 * _PEEK_STEP)
    numbers = np.flatnonzero(scores >= least) if least > 0 else scores[:0]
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
