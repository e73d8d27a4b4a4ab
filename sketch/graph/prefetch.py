"""Reads events a little ahead of applying them, so that their cache misses overlap.

An event needs a chain of memory reads: a hash bucket, then a vertex record, then a neighbour list.
Each pass over the lookahead prefetches the next link of every event's chain. A list covers many
cache lines, so it is prefetched only a few events early, while there is other work to do.

An edge that will soon be evicted has a similar chain, and each earlier eviction prefetches one link
of it. No result depends on what is prefetched.
"""

import numpy as np

from sketch.compiled.arrays import NONE, Array, wide
from sketch.compiled.intrinsics import LANES, lowest_bit, prefetch
from sketch.compiled.jit import inline
from sketch.graph import names, table
from sketch.graph.events import INSERT, U_TEXT, V_TEXT, Events
from sketch.graph.pairs import EDGE, LOOKAHEAD, U, V
from sketch.graph.storage import (
    Graph,
    edge_tag,
    ends,
    find_edge,
    find_vertex,
    pair_hash,
    record_of,
    vertex_tag,
)

_AHEAD = 3  # How many events ahead a list is prefetched.
_WARMED = 80  # The places of a list that are prefetched. The processor fetches the rest by itself.


@inline
def read_pairs(graph: Graph, events: Events, start: int) -> int:
    """Read the events from `start` into `graph.pairs`, and return how many that is."""
    size = min(LOOKAHEAD, len(events.op) - start)
    _hash(graph, events, start, size)
    _guess(graph, size)
    _confirm(graph, events.text, size)
    return size


@inline
def _hash(graph: Graph, events: Events, start: int, size: int) -> None:
    seed, tags = graph.counts[0].seed, graph.pairs.tags
    for offset in range(size):
        at, pair = np.uint64(start + offset), graph.pairs.records[offset]
        u_key, u_name, v_key, v_name = events.u[at], names.INTEGER, events.v[at], names.INTEGER
        if events.form[at] & U_TEXT:
            u_key, u_name = names.identify(events.text, u_key, seed)
        if events.form[at] & V_TEXT:
            v_key, v_name = names.identify(events.text, v_key, seed)
        pair.u_key, pair.u_name, pair.v_key, pair.v_name = u_key, u_name, v_key, v_name
        pair.op = events.op[at]
        pair.hash = hashed = pair_hash(seed, u_key, v_key)
        u_tag, v_tag, tag = vertex_tag(seed, u_key), vertex_tag(seed, v_key), table.tag_of(hashed)
        tags[U + offset], tags[V + offset], tags[EDGE + offset] = u_tag, v_tag, tag
        table.warm(graph.vertex_slots, u_tag)
        table.warm(graph.vertex_slots, v_tag)
        table.warm(graph.edge_slots, tag)
    for offset in range(size, LOOKAHEAD):
        tags[U + offset] = tags[V + offset] = tags[EDGE + offset] = 0


@inline
def _guess(graph: Graph, size: int) -> None:
    """Give each pair the numbers that its buckets suggest, and fetch their records."""
    tags = graph.pairs.tags
    for offset in range(size):
        pair = graph.pairs.records[offset]
        pair.u = _guess_vertex(graph, wide(tags[U + offset]))
        pair.v = _guess_vertex(graph, wide(tags[V + offset]))
        edge = table.guess(graph.edge_slots, wide(tags[EDGE + offset]))
        pair.edge = edge = edge | (pair.u | pair.v) >> 63  # NONE if either end is.
        prefetch(graph.lists.neighbours, 2 * edge)


@inline
def _confirm(graph: Graph, text: Array, size: int) -> None:
    """Correct the guesses. The few that need a search are collected without a branch."""
    records, unsure, stored = graph.pairs.records, 0, 0
    for offset in range(size):
        pair = records[offset]
        wrong = _mismatch(graph, pair.u, pair.u_key) | _mismatch(graph, pair.v, pair.v_key)
        unsure |= wide(wrong | _is_text(pair.u_name) | _is_text(pair.v_name) != 0) << offset
        stored |= wide(pair.edge != NONE) << offset
    if len(text):  # Comparing names will read their cells.
        for offset in range(size):
            prefetch(graph.cells, wide(record_of(graph, records[offset].u).name))
            prefetch(graph.cells, wide(record_of(graph, records[offset].v).name))
    while unsure:
        pair, unsure = records[lowest_bit(unsure)], unsure & (unsure - 1)
        pair.u = find_vertex(graph, pair.u, pair.u_key, pair.u_name, text)
        pair.v = find_vertex(graph, pair.v, pair.v_key, pair.v_name, text)
    while stored:
        pair, stored = records[lowest_bit(stored)], stored & (stored - 1)
        pair.edge = find_edge(graph, pair)


@inline
def _guess_vertex(graph: Graph, tag: int) -> int:
    number = table.guess(graph.vertex_slots, tag)
    prefetch(graph.vertices, number)
    prefetch(graph.means, number)
    return number


@inline
def _mismatch(graph: Graph, guess: int, key: int) -> int:
    """0 if the guess is NONE or is the integer `key`. Names and free records never give 0."""
    vertex = record_of(graph, guess)
    return (vertex.key ^ key | _is_text(vertex.name)) & ~(guess >> 63)


@inline
def _is_text(name: int) -> int:
    """0 for INTEGER and DIGITS, and otherwise positive. A comparison would compile to a branch."""
    return name + 1 >> 1


@inline
def warm_ahead(graph: Graph, offset: int, insertions: bool, by_edge: tuple[Array, Array]) -> None:
    """Prefetch what a later event of the lookahead will need. Call it at each event.

    It fetches what is needed to remove a stored edge and, with `insertions`, to add a new one. That
    includes the edge's entries in the caller's two arrays `by_edge`.
    """
    for later in range(offset + _AHEAD if offset else 0, min(offset + _AHEAD + 1, LOOKAHEAD)):
        pair = graph.pairs.records[np.uint64(later)]
        if (pair.edge != NONE) | (insertions & (pair.op == INSERT)):
            prefetch(by_edge[0], pair.edge)
            prefetch(by_edge[1], pair.edge)
            _warm_list(graph, pair.u)
            _warm_list(graph, pair.v)


@inline
def warm_edge(graph: Graph, edge: int, distance: int) -> None:
    """Prefetch one step of what is needed to remove a stored edge.

    `distance` is how many removals ahead the edge is. Call it with 3, then 2, then 1.
    """
    if distance == 3:
        prefetch(graph.lists.neighbours, 2 * edge)
        return
    u, v = ends(graph, edge)
    if distance == 2:
        prefetch(graph.vertices, u)
        prefetch(graph.vertices, v)
        return
    table.warm(graph.edge_slots, edge_tag(graph, u, v))
    for end in u, v:
        table.warm(graph.vertex_slots, vertex_tag(graph.counts[0].seed, graph.vertices[end].key))
        _warm_list(graph, end)


@inline
def _warm_list(graph: Graph, owner: int) -> None:
    lists, vertex = graph.lists, record_of(graph, owner)
    start, degree = wide(vertex.start), wide(vertex.degree)
    for at in range(0, _WARMED, LANES):
        prefetch(lists.neighbours, start + min(at, degree))
    prefetch(lists.neighbours, start + degree)
    prefetch(lists.via, start)
    prefetch(lists.via, start + degree)
    prefetch(lists.sizes, owner)
    prefetch(graph.triangles, owner)
