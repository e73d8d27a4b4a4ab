"""The stored graph that every algorithm shares: its vertices, edges and neighbour lists.

Vertices and edges have small *local numbers*, and the number freed last is reused first. No result
depends on those numbers or on the order of a list, so a graph can be rebuilt from its edges alone.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, Record, zeros
from sketch.compiled.hashing import mix
from sketch.compiled.intrinsics import lowest_bit
from sketch.compiled.jit import inline
from sketch.graph import lists, names, pairs, table
from sketch.graph.lists import neighbour_at
from sketch.graph.pairs import EDGE, U, V, tagged

VERTEX = np.dtype(
    [
        ("key", "i8"),  # The integer, or a hash of the name. In a free record, the next free one.
        ("start", "u4"),  # Where its neighbour list starts.
        ("degree", "i4"),  # The length of its list.
        ("sampled", "i4"),  # Its sampled edges: parallel ones count, witnesses do not.
        ("name", "i4"),
        *((field, "i4") for field in ("seen", "unseen")),  # See `degrees.py`.
    ],
    align=True,
)
MEANS = np.dtype([("size", "f4"), ("ratio", "f4"), ("events", "i4")])  # See `degrees.py`.
WEDGE = np.dtype([("apex", "u4"), ("one", "u4"), ("other", "u4")], align=True)
COUNTS = np.dtype(
    [
        (field, "i8")
        for field in (
            *("seed", "edges", "wedges", "triangles"),
            *("vertices", "vertices_touched", "free_vertex"),
            *("edges_touched", "free_edge", "cells", "cells_touched", "free_cell"),
        )
    ],
    align=True,
)

VERTICES_PER_BUCKET = 9
EDGES_PER_BUCKET = 7
# The worst case, in which no two edges share a vertex. The 17 bytes of each end are its triangles
# (8), a link (4), the link's place (2), a list's size (1) and a mark (2).
BYTES_PER_EDGE = table.BUCKET.itemsize / EDGES_PER_BUCKET + 2 * (
    VERTEX.itemsize + MEANS.itemsize + table.BUCKET.itemsize / VERTICES_PER_BUCKET + 17
)


class Graph(NamedTuple):
    counts: Array
    vertices: Array  # The last record is a spare, for `record_of`.
    means: Array  # By vertex.
    triangles: Array  # By vertex: the counted triangles that hold it.
    vertex_slots: Array  # The hash table of vertices: as much of `slot_room` as they need.
    slot_room: Array
    lists: lists.Lists
    marks: Array  # By vertex: scratch for `find_wedges`.
    edge_slots: Array
    cells: Array
    wedges: Array  # What `find_wedges` last found.
    pairs: pairs.Pairs  # What `read_pairs` last read.


def allocate(edges: int, seed: int) -> Graph:
    counts = np.zeros(1, COUNTS)
    counts["seed"] = seed
    counts["free_vertex"] = counts["free_edge"] = NONE
    slot_room = table.allocate(2 * edges, VERTICES_PER_BUCKET)
    return Graph(
        counts=counts,
        vertices=zeros(2 * edges + 1, VERTEX),
        means=zeros(2 * edges, MEANS),
        triangles=zeros(2 * edges, np.int64),
        vertex_slots=slot_room[:1],
        slot_room=slot_room,
        lists=lists.allocate(edges),
        marks=zeros(2 * edges, np.uint16),
        edge_slots=table.allocate(edges, EDGES_PER_BUCKET),
        cells=np.zeros(1, names.CELL),
        wedges=zeros(edges // 2, WEDGE),
        pairs=pairs.allocate(),
    )


@inline
def vertex_tag(seed: int, key: int) -> int:
    return table.tag_of(mix(key ^ seed))


@inline
def pair_hash(seed: int, u_key: int, v_key: int) -> int:
    u_hash, v_hash = mix(u_key ^ seed), mix(v_key ^ seed)  # `vertex_tag` needs the same hashes.
    return mix(u_hash ^ v_key if u_key < v_key else v_hash ^ u_key)


@inline
def record_of(graph: Graph, number: int) -> Record:
    """A vertex's record. NONE gives a spare record that nothing reads, which saves a branch."""
    return graph.vertices[min(np.uint64(number), np.uint64(len(graph.vertices) - 1))]


@inline
def is_loop(pair: Record, text: Array) -> bool:
    return pair.u_key == pair.v_key and names.same(text, pair.u_name, pair.v_name)


@inline
def _is_vertex(vertex: Record, key: int, name: int, cells: Array, text: Array) -> bool:
    if vertex.key != key or (vertex.name > 0) != (name > 0):
        return False
    return name <= 0 or names.equals(cells, vertex.name, text, name)


@inline
def find_vertex(graph: Graph, guess: int, key: int, name: int, text: Array) -> int:
    """A vertex's number, or NONE. `guess` comes from `table.guess`, and is seldom wrong."""
    if guess == NONE or _is_vertex(graph.vertices[np.uint64(guess)], key, name, graph.cells, text):
        return guess
    slots, tag = graph.vertex_slots, vertex_tag(graph.counts[0].seed, key)
    cursor = table.first(slots, tag)
    while cursor:
        vertex = table.record_at(slots, cursor)
        if _is_vertex(graph.vertices[np.uint64(vertex)], key, name, graph.cells, text):
            return vertex
        cursor = table.following(slots, tag, cursor)
    return NONE


@inline
def ends(graph: Graph, edge: int) -> tuple[int, int]:
    return neighbour_at(graph.lists, 2 * edge), neighbour_at(graph.lists, 2 * edge + 1)


@inline
def find_edge(graph: Graph, pair: Record) -> int:
    return _search(graph, table.tag_of(pair.hash), pair.u, pair.v)


@inline
def edge_tag(graph: Graph, u: int, v: int) -> int:
    return table.tag_of(
        pair_hash(graph.counts[0].seed, graph.vertices[u].key, graph.vertices[v].key)
    )


@inline
def edge_between(graph: Graph, u: int, v: int) -> int:
    return _search(graph, edge_tag(graph, u, v), u, v)


@inline
def _search(graph: Graph, tag: int, u: int, v: int) -> int:
    slots = graph.edge_slots
    cursor = table.first(slots, tag)
    while cursor:
        edge = table.record_at(slots, cursor)
        if ends(graph, edge) == (u, v) or ends(graph, edge) == (v, u):
            return edge
        cursor = table.following(slots, tag, cursor)
    return NONE


@inline
def add_triangles(graph: Graph, u: int, v: int, apex: int, amount: int) -> None:
    graph.counts[0].triangles += amount
    graph.triangles[u] += amount
    graph.triangles[v] += amount
    graph.triangles[apex] += amount


@inline
def count_sampled(graph: Graph, edge: int, parallel: int, sign: int) -> None:
    """Update the sampled degrees and wedges as `edge` enters (+1) or leaves (-1) the sample.

    `parallel` is the number of other sampled copies of the edge.
    """
    for end in ends(graph, edge):
        vertex = graph.vertices[end]
        others = min(vertex.sampled, vertex.sampled + sign) - parallel
        graph.counts[0].wedges += sign * others
        vertex.sampled += sign


@inline
def add_vertex(graph: Graph, key: int, name: int, text: Array, unseen: int) -> int:
    """Add a vertex that is not in the graph, and return its number."""
    counts = graph.counts[0]
    number = counts.free_vertex
    if number != NONE:
        counts.free_vertex = graph.vertices[number].key
    else:
        number = counts.vertices_touched
        counts.vertices_touched += 1
    counts.vertices += 1
    vertex, means = graph.vertices[number], graph.means[number]
    vertex.key, vertex.seen, vertex.unseen = key, 1, unseen
    means.size, means.ratio, means.events = 0.0, 1.0, 0
    vertex.name = names.keep(graph.cells, counts, text, name) if name > 0 else name
    tag = vertex_tag(counts.seed, key)
    table.add(graph.vertex_slots, tag, number)
    bits = tagged(graph.pairs, U, tag) | tagged(graph.pairs, V, tag)
    while bits:
        pair, bits = graph.pairs.records[lowest_bit(bits)], bits & (bits - 1)
        if _is_vertex(vertex, pair.u_key, pair.u_name, graph.cells, text):
            pair.u = number
        if _is_vertex(vertex, pair.v_key, pair.v_name, graph.cells, text):
            pair.v = number
    return number


@inline
def _remove_vertex(graph: Graph, number: int) -> None:
    counts, vertex = graph.counts[0], graph.vertices[number]
    tag = vertex_tag(counts.seed, vertex.key)
    table.remove(graph.vertex_slots, tag, number)
    names.release(graph.cells, counts, vertex.name)
    vertex.key, vertex.name, counts.free_vertex = counts.free_vertex, names.FREE, number
    vertex.seen = 0
    counts.vertices -= 1
    bits = tagged(graph.pairs, U, tag) | tagged(graph.pairs, V, tag)
    while bits:
        pair, bits = graph.pairs.records[lowest_bit(bits)], bits & (bits - 1)
        pair.u = NONE if pair.u == number else pair.u
        pair.v = NONE if pair.v == number else pair.v


@inline
def add_edge(graph: Graph, pair: Record, text: Array, unseen: int) -> int:
    """Add an edge, and return its number. A new end starts with `unseen`: see `degrees.py`."""
    counts, links = graph.counts[0], graph.lists.neighbours
    edge = counts.free_edge
    if edge != NONE:
        counts.free_edge = neighbour_at(graph.lists, 2 * edge) - 1
    else:
        edge = counts.edges_touched
        counts.edges_touched += 1
    counts.edges += 1
    u = pair.u if pair.u != NONE else add_vertex(graph, pair.u_key, pair.u_name, text, unseen)
    v = pair.v if pair.v != NONE else add_vertex(graph, pair.v_key, pair.v_name, text, unseen)
    links[np.uint64(2 * edge)], links[np.uint64(2 * edge + 1)] = u, v
    lists.append(graph.lists, graph.vertices, u, 2 * edge + 1)
    lists.append(graph.lists, graph.vertices, v, 2 * edge)
    table.add(graph.edge_slots, table.tag_of(pair.hash), edge)
    _tell_pairs(graph, table.tag_of(pair.hash), u, v, edge)
    return edge


@inline
def remove_edge(graph: Graph, edge: int) -> None:
    """Remove an edge, and each end that is left with neither an edge nor a triangle."""
    counts = graph.counts[0]
    u, v = ends(graph, edge)
    tag = edge_tag(graph, u, v)
    table.remove(graph.edge_slots, tag, edge)
    _tell_pairs(graph, tag, u, v, NONE)
    for link, owner in (2 * edge + 1, u), (2 * edge, v):
        lists.remove(graph.lists, graph.vertices, owner, link)
        if graph.vertices[owner].degree == 0 and graph.triangles[owner] == 0:
            _remove_vertex(graph, owner)
    graph.lists.neighbours[np.uint64(2 * edge)] = counts.free_edge + 1
    counts.free_edge = edge
    counts.edges -= 1


@inline
def _tell_pairs(graph: Graph, tag: int, u: int, v: int, edge: int) -> None:
    """Update the edge number of each event in the lookahead that names `u` and `v`."""
    bits = tagged(graph.pairs, EDGE, tag)
    while bits:
        pair, bits = graph.pairs.records[lowest_bit(bits)], bits & (bits - 1)
        if (pair.u, pair.v) == (u, v) or (pair.u, pair.v) == (v, u):
            pair.edge = edge
