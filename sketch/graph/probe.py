"""Chooses a few edges that represent all the edges in counted triangles.

A variance needs the sum, over all edges, of about the square of each edge's triangles. To estimate
that sum, vertices are chosen in proportion to their triangles, and then a few edges at each. An
edge has no more triangles than either of its ends, so its chance is proportional to the square of
the smaller of those two counts.

The choice is by hash, so it does not depend on local numbers or on the order of a list. The order
of the result does depend on them, so sum over it with `math.fsum`.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array, wide
from sketch.compiled.hashing import low_half, mix
from sketch.compiled.jit import inline, kernel
from sketch.graph.lists import link_at, neighbour_at
from sketch.graph.storage import Graph

_VERTICES, _EDGES_PER_VERTEX = 1024, 4  # A vertex that is sure to be chosen gets more edges.
_UNIT = 2**30  # Shares are whole numbers, so that their sum is the same in any order.


class Probe(NamedTuple):
    edges: Array
    weights: Array  # How many edges each stands for.


def choose_edges(graph: Graph) -> Probe:
    room = 2 * _VERTICES * _EDGES_PER_VERTEX
    edges, weights = np.empty(room, np.int64), np.empty(room)
    found = _choose(graph, edges, weights)
    # An edge can be chosen at either end, so each end gives half of its weight. An edge between two
    # hubs is often chosen at both.
    distinct, places = np.unique(edges[:found], return_inverse=True)
    return Probe(distinct, np.bincount(places, weights[:found]) / 2)


@kernel
def _choose(graph: Graph, edges: Array, weights: Array) -> int:
    counts, lists, found = graph.counts[0], graph.lists, 0
    rate, salt = _VERTICES / (3.0 * max(counts.triangles, 1)), mix(counts.seed)
    for number in range(counts.vertices_touched):
        own = graph.triangles[np.uint64(number)]
        if own == 0:
            continue
        vertex, vertex_chance = graph.vertices[np.uint64(number)], min(rate * own, 1.0)
        hashed = mix(vertex.key ^ salt)
        if not _is_drawn(hashed, vertex_chance):
            continue
        start, total = wide(vertex.start), 0
        for at in range(start, start + vertex.degree):
            total += _share(graph, own, neighbour_at(lists, at))
        edge_rate = _EDGES_PER_VERTEX * max(rate * own, 1.0) / max(total, 1)
        for at in range(start, start + vertex.degree):
            other = neighbour_at(lists, at)
            chance = min(edge_rate * _share(graph, own, other), 1.0)
            is_chosen = chance > 0 and _is_drawn(mix(hashed ^ graph.vertices[other].key), chance)
            if is_chosen and found < len(edges):
                edges[found], weights[found] = link_at(lists, at) >> 1, 1 / vertex_chance / chance
                found += 1
    return found


@inline
def _is_drawn(hashed: int, chance: float) -> bool:
    return low_half(hashed) < chance * 2**32


@inline
def _share(graph: Graph, own: int, neighbour: int) -> int:
    """The relative chance of the edge to `neighbour`, from a vertex with `own` triangles.

    It is 0 only if the neighbour has no triangles.
    """
    ratio = min(graph.triangles[np.uint64(neighbour)] / own, 1.0)
    return int(ratio * ratio * _UNIT) + (ratio > 0)
