"""The stored graph that every algorithm shares: vertices, edges and who is next to whom.

Vertices and edges have small local numbers, reused last freed first. Nothing that a user sees
depends on the numbers or on the order of a list, which is why a graph can be rebuilt from its edges
alone.
"""

from typing import NamedTuple

import numpy as np

from sketch.graph import lists, names, table
from sketch.graph.arrays import NONE, Array, Record, aligned_zeros
from sketch.graph.hashing import high_half, mix
from sketch.graph.jit import inline

VERTEX = np.dtype(
    [
        ("key", "i8"),  # The integer, or a hash of the name. In a free record, the next free one.
        ("triangles", "i8"),
        ("start", "u4"),  # Of its list.
        ("degree", "i4"),  # The length of its list.
        ("sampled", "i4"),  # Its sampled edges: parallel ones count, witnesses do not.
        ("name", "i4"),
    ],
    align=True,
)
WEDGE = np.dtype([("apex", "i4"), ("one", "i4"), ("other", "i4")], align=True)
PAIR = np.dtype(
    [(field, "i8") for field in ("u_key", "u_name", "v_key", "v_name", "hash")], align=True
)
COUNTS = np.dtype(
    [
        (field, "i8")
        for field in (
            *("seed", "edges", "wedges", "triangles"),
            *("vertices", "vertices_touched", "free_vertex"),
            *("free_edge", "cells", "cells_touched", "free_cell"),
        )
    ],
    align=True,
)

STRIDE = 64  # The events that are read ahead at once.
VERTICES_A_BUCKET = 9
EDGES_A_BUCKET = 6
# When no two edges meet. Each end also has a place in a list (8), its size (1) and a mark (2).
BYTES_AN_EDGE = table.BUCKET.itemsize / EDGES_A_BUCKET + 2 * (
    VERTEX.itemsize + table.BUCKET.itemsize / VERTICES_A_BUCKET + lists.LINK.itemsize + 11
)


class Graph(NamedTuple):
    counts: Array
    vertices: Array
    vertex_slots: Array
    lists: lists.Lists
    marks: Array  # By vertex: scratch for `find_wedges`.
    edge_slots: Array
    cells: Array
    wedges: Array  # What `find_wedges` last found.
    likely: Array  # Scratch for `prefetch.py`.
    pairs: Array  # What `read_pairs` last read.


def allocate(edges: int, seed: int) -> Graph:
    counts = np.zeros(1, COUNTS)
    counts["seed"] = seed
    counts["free_vertex"] = counts["free_edge"] = NONE
    return Graph(
        counts=counts,
        vertices=aligned_zeros(2 * edges, VERTEX),
        vertex_slots=table.allocate(2 * edges, VERTICES_A_BUCKET),
        lists=lists.allocate(edges),
        marks=np.zeros(2 * edges, np.uint16),
        edge_slots=table.allocate(edges, EDGES_A_BUCKET),
        cells=np.zeros(1, names.CELL),
        wedges=np.zeros(edges // 2, WEDGE),
        likely=np.zeros(2 * STRIDE, np.int64),
        pairs=np.zeros(STRIDE, PAIR),
    )


@inline
def vertex_tag(seed: int, key: int) -> int:
    return high_half(mix(key ^ seed))


@inline
def pair_hash(seed: int, u_key: int, v_key: int) -> int:
    return mix(mix(min(u_key, v_key) ^ seed) ^ max(u_key, v_key))


@inline
def is_loop(pair: Record, text: Array) -> bool:
    return pair.u_key == pair.v_key and names.same(text, pair.u_name, pair.v_name)


@inline
def _is_vertex(vertex: Record, key: int, name: int, cells: Array, text: Array) -> bool:
    if vertex.key != key or (vertex.name > 0) != (name > 0):
        return False
    return name <= 0 or names.equals(cells, vertex.name, text, name)


@inline
def find_vertex(graph: Graph, key: int, name: int, text: Array) -> int:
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
    links = graph.lists.links
    return links[np.uint64(2 * edge + 1)].to, links[np.uint64(2 * edge)].to


@inline
def find_edge(graph: Graph, pair: Record, text: Array) -> int:
    slots, tag = graph.edge_slots, high_half(pair.hash)
    cursor = table.first(slots, tag)
    while cursor:
        edge = table.record_at(slots, cursor)
        if _is_edge(graph, edge, pair, text):
            return edge
        cursor = table.following(slots, tag, cursor)
    return NONE


@inline
def _is_edge(graph: Graph, edge: int, pair: Record, text: Array) -> bool:
    u, v = ends(graph, edge)
    if not _is_vertex(graph.vertices[u], pair.u_key, pair.u_name, graph.cells, text):
        u, v = v, u
        if not _is_vertex(graph.vertices[u], pair.u_key, pair.u_name, graph.cells, text):
            return False
    return _is_vertex(graph.vertices[v], pair.v_key, pair.v_name, graph.cells, text)


@inline
def _edge_tag(graph: Graph, u: int, v: int) -> int:
    return high_half(pair_hash(graph.counts[0].seed, graph.vertices[u].key, graph.vertices[v].key))


@inline
def edge_between(graph: Graph, u: int, v: int) -> int:
    slots, tag = graph.edge_slots, _edge_tag(graph, u, v)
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
    graph.vertices[u].triangles += amount
    graph.vertices[v].triangles += amount
    graph.vertices[apex].triangles += amount


@inline
def count_sampled(graph: Graph, edge: int, parallel: int, sign: int) -> None:
    """Keep the wedge count as `edge` joins (+1) or leaves (-1) `parallel` sampled twins."""
    for end in ends(graph, edge):
        vertex = graph.vertices[end]
        others = min(vertex.sampled, vertex.sampled + sign) - parallel
        graph.counts[0].wedges += sign * others
        vertex.sampled += sign


@inline
def add_vertex(graph: Graph, key: int, name: int, text: Array) -> int:
    """The vertex's number, whether it is new or not."""
    number = find_vertex(graph, key, name, text)
    if number != NONE:
        return number
    counts = graph.counts[0]
    number = counts.free_vertex
    if number != NONE:
        counts.free_vertex = graph.vertices[number].key
    else:
        number = counts.vertices_touched
        counts.vertices_touched += 1
    counts.vertices += 1
    vertex = graph.vertices[number]
    vertex.key = key
    vertex.name = names.keep(graph.cells, counts, text, name) if name > 0 else name
    table.add(graph.vertex_slots, vertex_tag(counts.seed, key), number)
    return number


@inline
def add_edge(graph: Graph, pair: Record, text: Array) -> int:
    counts, links = graph.counts[0], graph.lists.links
    edge = counts.free_edge
    if edge != NONE:
        counts.free_edge = links[2 * edge].place
    else:
        edge = counts.edges
    counts.edges += 1
    table.warm(graph.vertex_slots, vertex_tag(counts.seed, pair.v_key))
    u = add_vertex(graph, pair.u_key, pair.u_name, text)
    v = add_vertex(graph, pair.v_key, pair.v_name, text)
    links[2 * edge].to, links[2 * edge + 1].to = v, u
    lists.append(graph.lists, graph.vertices, u, 2 * edge)
    lists.append(graph.lists, graph.vertices, v, 2 * edge + 1)
    table.add(graph.edge_slots, high_half(pair.hash), edge)
    return edge


@inline
def remove_edge(graph: Graph, edge: int) -> None:
    """Remove it, and each end that is left with neither an edge nor a triangle."""
    counts = graph.counts[0]
    u, v = ends(graph, edge)
    table.remove(graph.edge_slots, _edge_tag(graph, u, v), edge)
    for link, owner in (2 * edge, u), (2 * edge + 1, v):
        lists.remove(graph.lists, graph.vertices, owner, link)
        vertex = graph.vertices[owner]
        if vertex.degree == 0 and vertex.triangles == 0:
            table.remove(graph.vertex_slots, vertex_tag(counts.seed, vertex.key), owner)
            names.release(graph.cells, counts, vertex.name)
            vertex.key = counts.free_vertex
            counts.free_vertex = owner
            counts.vertices -= 1
    graph.lists.links[2 * edge].place = counts.free_edge
    counts.free_edge = edge
    counts.edges -= 1
