"""TRIÈST-IMPR: the paper's Algorithm 2, which counts before it samples and never counts down.

The variance is estimated along the way. Two triangles are correlated if both were found through one
sampled edge, so each edge keeps its `exposure`: the sum of weight × (1 - rate) over the triangles
found through it so far. The negative correlation of all other pairs is left out, which makes the
interval too wide.
"""

from typing import NamedTuple

from sketch.compiled.arrays import NONE, Array
from sketch.compiled.hashing import random_below
from sketch.compiled.jit import inline, kernel
from sketch.graph.degrees import count_event, update_means
from sketch.graph.events import Events
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.prefetch import read_pairs, warm_ahead
from sketch.graph.storage import Graph, add_triangles, is_loop
from sketch.graph.wedges import find_wedges
from sketch.triest.reservoir import (
    Reservoir,
    add_member,
    copies_of,
    edge_of,
    find_member,
    remove_member,
    tally_repeat,
    warm_evicted,
)


class Credits(NamedTuple):
    estimates: Array  # By vertex.
    exposures: Array  # By edge.


@kernel
def apply(graph: Graph, reservoir: Reservoir, credits: Credits, events: Events) -> None:
    counts, by_edge = reservoir.counts[0], (credits.exposures, reservoir.places)
    for start in range(0, len(events.op), LOOKAHEAD):
        for offset in range(read_pairs(graph, events, start)):
            warm_ahead(graph, offset, True, by_edge)
            at, pair = start + offset, graph.pairs.records[offset]
            if is_loop(pair, events.text):
                counts.self_loops += 1
            elif find_member(graph, reservoir, pair, events, at) != NONE:
                tally_repeat(counts)
            else:
                count_event(graph, pair, 1)
                update_means(graph, pair, counts.edges + 1.0)
                if pair.u != NONE and pair.v != NONE:
                    update_counters(graph, reservoir, credits, pair.u, pair.v)
                counts.edges += 1
                if sample_edge(graph, reservoir, credits.exposures):
                    add_member(graph, reservoir, pair, events, at)


@inline
def sample_edge(graph: Graph, reservoir: Reservoir, exposures: Array) -> bool:
    counts, size = reservoir.counts[0], len(reservoir.roster)
    if counts.sampled < size:
        return True
    place = random_below(counts, counts.edges)
    if place < size:
        warm_evicted(graph, reservoir)
        member = reservoir.roster[place]
        edge = edge_of(reservoir, member)
        copies = copies_of(reservoir, edge)
        exposures[edge] = _round_up(exposures[edge] * (copies - 1.0) / copies)
        remove_member(graph, reservoir, member)
    return place < size


@inline
def update_counters(graph: Graph, reservoir: Reservoir, credits: Credits, u: int, v: int) -> None:
    found = find_wedges(graph, u, v)
    if found == 0:
        return
    counts, size = reservoir.counts[0], float(len(reservoir.roster))
    weight = max(1.0, counts.edges * (counts.edges - 1.0) / (size * (size - 1)))
    risk = weight * max(0.0, 1 - size / counts.edges)
    estimates, exposures = credits
    total, exposed, siblings = 0, 0.0, 0.0
    for index in range(found):
        wedge = graph.wedges[index]
        ones, others = copies_of(reservoir, wedge.one), copies_of(reservoir, wedge.other)
        amount = ones * others
        add_triangles(graph, u, v, wedge.apex, amount)
        estimates[wedge.apex] += weight * amount
        total += amount
        exposed += float(others) * exposures[wedge.one] + float(ones) * exposures[wedge.other]
        siblings += amount * (ones + others - 2.0)
        exposures[wedge.one] += _round_up(risk * amount)
        exposures[wedge.other] += _round_up(risk * amount)
    estimates[u] += weight * total
    estimates[v] += weight * total
    counts.estimate += weight * total
    counts.single_variance += weight * (weight - 1) * total
    counts.pair_variance += weight * (2 * exposed + risk * siblings)


@inline
def _round_up(value: float) -> float:
    """Round up to a 16th. Sums of such values are exact, so the order of a list cannot matter."""
    return -(-value * 16 // 1) / 16
