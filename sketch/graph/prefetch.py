"""Reading a stride of events before their turn, so that their cache misses overlap.

An event follows a chain: bucket, record, list. Each pass over a stride of events asks for the next
step of every chain. What is fetched is a guess, and no result depends on it.
"""

import numpy as np

from sketch.graph import names, table
from sketch.graph.arrays import Array, wide
from sketch.graph.events import INSERT, U_TEXT, V_TEXT, Events
from sketch.graph.hashing import high_half
from sketch.graph.intrinsics import prefetch
from sketch.graph.jit import inline
from sketch.graph.storage import STRIDE, Graph, ends, pair_hash, vertex_tag


@inline
def read_pairs(graph: Graph, events: Events, start: int) -> int:
    """Read the events from `start` into `graph.pairs`, and return how many that is."""
    seed = graph.counts[0].seed
    size = min(STRIDE, len(events.op) - start)
    for offset in range(size):
        at, pair = np.uint64(start + offset), graph.pairs[offset]
        u_key, u_name, v_key, v_name = events.u[at], names.INTEGER, events.v[at], names.INTEGER
        if events.form[at] & U_TEXT:
            u_key, u_name = names.identify(events.text, u_key, seed)
        if events.form[at] & V_TEXT:
            v_key, v_name = names.identify(events.text, v_key, seed)
        pair.u_key, pair.u_name, pair.v_key, pair.v_name = u_key, u_name, v_key, v_name
        pair.hash = pair_hash(seed, u_key, v_key)
        table.warm(graph.edge_slots, high_half(pair.hash))
    return size


@inline
def warm_insertions(graph: Graph, events: Events, start: int, size: int) -> None:
    """Fetch the ends of the edges to be inserted, and their lists."""
    likely, seed, count = graph.likely, graph.counts[0].seed, 0
    for offset in range(size):
        pair = graph.pairs[offset]
        likely[np.uint64(count)], likely[np.uint64(count + 1)] = pair.u_key, pair.v_key
        count += 2 * (events.op[np.uint64(start + offset)] == INSERT)
    for at in range(count):
        likely[at] = vertex_tag(seed, likely[at])
        table.warm(graph.vertex_slots, likely[at])
    for at in range(count):
        likely[at] = table.guess(graph.vertex_slots, likely[at])
        prefetch(graph.vertices, likely[at])
    for at in range(count):
        prefetch(graph.lists.neighbours, wide(graph.vertices[np.uint64(likely[at])].start))


@inline
def warm_removals(graph: Graph, size: int, records: Array, places: Array) -> None:
    """Fetch what it takes to remove the stored edges among them, with the caller's two arrays."""
    likely, seed, count = graph.likely, graph.counts[0].seed, 0
    for offset in range(size):
        edge = table.guess(graph.edge_slots, high_half(graph.pairs[offset].hash))
        likely[np.uint64(count)] = edge
        count += edge != 0
    for at in range(count):
        prefetch(graph.lists.links, 2 * likely[at])
        prefetch(records, likely[at])
        prefetch(places, likely[at])
    for at in range(count):
        for end in ends(graph, likely[at]):
            prefetch(graph.vertices, wide(end))
    for at in range(count):
        for end in ends(graph, likely[at]):
            vertex = graph.vertices[np.uint64(end)]
            prefetch(graph.lists.neighbours, wide(vertex.start))
            prefetch(graph.lists.via, wide(vertex.start))
            table.warm(graph.vertex_slots, vertex_tag(seed, vertex.key))
