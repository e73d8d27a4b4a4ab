"""Moving vertices between a graph's local numbers and the world's names."""

from sketch.graph import names, table
from sketch.graph.arrays import NONE, Array
from sketch.graph.events import SPAN_MASK, Events
from sketch.graph.intrinsics import prefetch
from sketch.graph.jit import kernel
from sketch.graph.pairs import STRIDE
from sketch.graph.prefetch import read_pairs
from sketch.graph.storage import Graph, add_vertex, vertex_tag

# How a cell of exported vertices reads.
AS_INTEGER, AS_DIGITS, AS_SPAN = range(3)


@kernel
def export(
    graph: Graph, numbers: Array, cells: Array, kinds: Array, spans: Array, text: Array
) -> int:
    """Describe the vertices in `cells` and `kinds`, and return the bytes of `text` used.

    Each name is written once. `spans`, zeros by vertex number, remembers where.
    """
    used = 0
    for at in range(len(numbers)):
        prefetch(graph.vertices, int(numbers[min(at + 16, len(numbers) - 1)]))
        number = numbers[at]
        vertex = graph.vertices[number]
        if vertex.name <= 0:
            cells[at] = vertex.key
            kinds[at] = AS_INTEGER if vertex.name == names.INTEGER else AS_DIGITS
            continue
        if spans[number] == 0:
            spans[number] = names.write(graph.cells, vertex.name, text, used)
            used += spans[number] & SPAN_MASK
        cells[at], kinds[at] = spans[number], AS_SPAN
    return used


@kernel
def locate(graph: Graph, events: Events, add: bool, numbers: Array) -> None:
    """The number of each `events.u`. One that is absent is NONE, or else added."""
    for start in range(0, len(numbers), STRIDE):
        for offset in range(read_pairs(graph, events, start)):
            pair = graph.pairs.records[offset]
            if add and pair.u == NONE:
                add_vertex(graph, pair.u_key, pair.u_name, events.text, 0)
            numbers[start + offset] = pair.u


@kernel
def index(graph: Graph) -> None:
    """Enter every vertex in a new, empty `vertex_slots`."""
    counts = graph.counts[0]
    for number in range(counts.vertices_touched):
        vertex = graph.vertices[number]
        if vertex.degree or graph.triangles[number]:
            table.add(graph.vertex_slots, vertex_tag(counts.seed, vertex.key), number)
