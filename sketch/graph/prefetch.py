"""Reading a stride of events before their turn, so that their cache misses overlap.

An event follows a chain: bucket, record, list. Each pass over the stride asks for the next step of
every chain. No result depends on what is fetched.
"""

import numpy as np

from sketch.graph import names, table
from sketch.graph.arrays import NONE, Array, wide
from sketch.graph.events import INSERT, U_TEXT, V_TEXT, Events
from sketch.graph.intrinsics import prefetch
from sketch.graph.jit import inline
from sketch.graph.pairs import EDGE, STRIDE, U, V
from sketch.graph.storage import Graph, find_edge, find_vertex, pair_hash, record_of, vertex_tag


@inline
def read_pairs(graph: Graph, events: Events, start: int) -> int:
    """Read the events from `start` into `graph.pairs`, and return how many that is."""
    size = min(STRIDE, len(events.op) - start)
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
        pair.hash = hashed = pair_hash(seed, u_key, v_key)
        u_tag, v_tag, tag = vertex_tag(seed, u_key), vertex_tag(seed, v_key), table.tag_of(hashed)
        tags[U + offset], tags[V + offset], tags[EDGE + offset] = u_tag, v_tag, tag
        table.warm(graph.vertex_slots, u_tag)
        table.warm(graph.vertex_slots, v_tag)
        table.warm(graph.edge_slots, tag)
    for offset in range(size, STRIDE):
        tags[U + offset] = tags[V + offset] = tags[EDGE + offset] = 0


@inline
def _guess(graph: Graph, size: int) -> None:
    """Give each pair the numbers that its buckets suggest, and fetch their records."""
    tags = graph.pairs.tags
    for offset in range(size):
        pair = graph.pairs.records[offset]
        pair.u = _guess_vertex(graph, wide(tags[U + offset]))
        pair.v = _guess_vertex(graph, wide(tags[V + offset]))
        pair.edge = edge = table.guess(graph.edge_slots, wide(tags[EDGE + offset]))
        prefetch(graph.lists.links, 2 * edge)


@inline
def _confirm(graph: Graph, text: Array, size: int) -> None:
    """Make the guesses right. Few need a search, and those are listed without a branch."""
    pairs, count = graph.pairs, 0
    for offset in range(size):
        pair = pairs.records[offset]
        doubt = _doubt(graph, pair.u, pair.u_key) | _doubt(graph, pair.v, pair.v_key)
        pairs.places[np.uint64(count)] = offset
        count += doubt | _is_text(pair.u_name) | _is_text(pair.v_name) != 0
    for at in range(count):
        pair = pairs.records[pairs.places[at]]
        pair.u = find_vertex(graph, pair.u_key, pair.u_name, text)
        pair.v = find_vertex(graph, pair.v_key, pair.v_name, text)
    for at in range(_list_stored(graph, size)):
        pair = pairs.records[pairs.places[at]]
        pair.edge = find_edge(graph, pair)


@inline
def _list_stored(graph: Graph, size: int) -> int:
    """List in `places` the pairs that have an edge, and return how many there are."""
    pairs, count = graph.pairs, 0
    for offset in range(size):
        pairs.places[np.uint64(count)] = offset
        count += pairs.records[offset].edge != NONE
    return count


@inline
def _guess_vertex(graph: Graph, tag: int) -> int:
    number = table.guess(graph.vertex_slots, tag)
    prefetch(graph.vertices, number)
    return number


@inline
def _doubt(graph: Graph, guess: int, key: int) -> int:
    """0 if the guess is NONE, or is the integer `key`. A free record passes for a name."""
    vertex = record_of(graph, guess)
    return (vertex.key ^ key | _is_text(vertex.name)) & ~(guess >> 63)


@inline
def _is_text(name: int) -> int:
    """0 for INTEGER and DIGITS, and otherwise positive. A comparison would compile to a branch."""
    return name + 1 >> 1


@inline
def warm_insertions(graph: Graph, events: Events, start: int, size: int) -> None:
    """Fetch the lists of neighbours at the ends of the edges to be inserted."""
    for offset in range(size):
        pair, wanted = graph.pairs.records[offset], events.op[np.uint64(start + offset)] == INSERT
        for number in pair.u * wanted, pair.v * wanted:
            prefetch(graph.lists.neighbours, wide(record_of(graph, number).start))


@inline
def warm_removals(graph: Graph, size: int, records: Array, places: Array) -> None:
    """Fetch what it takes to remove the stored edges among them, with the caller's two arrays."""
    for at in range(_list_stored(graph, size)):
        pair = graph.pairs.records[graph.pairs.places[at]]
        prefetch(records, pair.edge)
        prefetch(places, pair.edge)
        for link in 2 * pair.edge, 2 * pair.edge + 1:
            owner = graph.lists.links[link ^ 1].to
            vertex = graph.vertices[owner]
            prefetch(graph.triangles, wide(owner))
            for place in wide(graph.lists.links[link].place), vertex.degree - 1:
                prefetch(graph.lists.neighbours, wide(vertex.start) + place)
                prefetch(graph.lists.via, wide(vertex.start) + place)
