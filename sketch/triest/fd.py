"""TRIÈST-FD: the paper's Algorithm 3, with Algorithm 4's counters for multigraphs.

Given no deletions, this is TRIÈST-BASE (Algorithm 1).

    Paper     Here                          Meaning
    M         len(reservoir.roster)         The sample size
    S         reservoir.roster              The sampled edges
    |S|       counts.sampled                Their number
    s         counts.edges                  The live edges of the graph
    d_i       counts.deleted_in             Unpaired deletions of sampled edges
    d_o       counts.deleted_out            Unpaired deletions of other edges
    τ         graph.counts[0].triangles     The triangles of the sample
    τ_u       graph.triangles[u]            Those at the vertex u
    N_u,v     find_wedges(graph, u, v)      The common neighbours of u and v in the sample
    ψ, κ      pairing.py                    What scales τ up to an estimate

Beyond the paper, each edge knows its sampled triangles, from which the variance is estimated. An
exact count has no variance, so a simple graph starts to keep them when it first overflows.
"""

import numpy as np

from sketch.compiled.arrays import NONE, Record
from sketch.compiled.hashing import random_below
from sketch.compiled.jit import inline, kernel, subroutine
from sketch.graph.degrees import count_event, update_means
from sketch.graph.events import INSERT, Events
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.prefetch import read_pairs, warm_later_edges
from sketch.graph.storage import Graph, add_triangles, ends, is_loop
from sketch.graph.wedges import count_triangles, find_apexes, find_sides, find_wedges
from sketch.triest.reservoir import (
    Reservoir,
    add_member,
    edge_of,
    find_member,
    peak,
    remove_member,
    tally_repeat,
    warm,
)

# In standard deviations. A clean stream gets there with a chance of at most exp(-18), or 1.5e-8.
_SURPRISE = 6


@kernel
def apply(graph: Graph, reservoir: Reservoir, events: Events) -> None:
    for start in range(0, len(events.op), LOOKAHEAD):
        for offset in range(read_pairs(graph, events, start)):
            warm(graph, reservoir, offset)
            process(graph, reservoir, graph.pairs.records[offset], events, start + offset)


@kernel
def shrink(graph: Graph, reservoir: Reservoir, size: int, count_down: bool) -> None:
    """Keep a uniform `size` of the sample's places, those that deletions left empty included.

    With `count_down`, the counters lose the triangles of the edges that leave.
    """
    counts = reservoir.counts[0]
    while counts.sampled + counts.deleted_in > size:
        place = random_below(counts, counts.sampled + counts.deleted_in)
        if place < counts.sampled:
            member = reservoir.roster[place]
            if count_down:
                update_counters(graph, reservoir, edge_of(reservoir, member), -1)
            remove_member(graph, reservoir, member)
        else:
            counts.deleted_in -= 1
            counts.deleted_out += 1


@inline
def process(graph: Graph, reservoir: Reservoir, pair: Record, events: Events, at: int) -> None:
    counts = reservoir.counts[0]
    if is_loop(pair, events.text):
        counts.self_loops += 1
        return
    member = find_member(graph, reservoir, pair, events, at)
    if events.op[at] != INSERT:
        count_event(graph, pair, -delete(graph, reservoir, member))
    elif member != NONE:
        tally_repeat(counts)
    else:
        counts.edges += 1
        count_event(graph, pair, 1)
        update_means(graph, pair, float(counts.edges))
        if sample_edge(graph, reservoir):
            update_counters(graph, reservoir, add_member(graph, reservoir, pair, events, at), 1)


@inline
def sample_edge(graph: Graph, reservoir: Reservoir) -> bool:
    counts, size = reservoir.counts[0], len(reservoir.roster)
    unpaired = counts.deleted_in + counts.deleted_out
    if unpaired == 0:
        if counts.sampled < size:
            return True
        if not counts.by_edge:
            count_by_edge(graph, reservoir)
        # The coin is M/s. The paper prints M/t, which starves new edges after deletions.
        place = random_below(counts, counts.edges)
        if place < size:
            evict(graph, reservoir, reservoir.roster[place])
        return place < size
    if random_below(counts, unpaired) < counts.deleted_in:
        counts.deleted_in -= 1
        return True
    counts.deleted_out -= 1
    return False


@inline
def delete(graph: Graph, reservoir: Reservoir, member: int) -> int:
    """Returns the number of edges that the graph has lost."""
    counts = reservoir.counts[0]
    if peak(counts) > len(reservoir.roster):
        tally_deletion(counts, member != NONE)
    if member != NONE:
        evict(graph, reservoir, member)
        counts.edges -= 1
        counts.deleted_in += 1
    elif counts.edges > counts.sampled:
        counts.edges -= 1
        counts.deleted_out += 1
    else:  # Every live edge is in the sample, and this one is not.
        counts.absent_deletions += 1
        return 0
    return 1


@inline
def tally_deletion(counts: Record, hit: bool) -> None:
    """A live edge is sampled at the sample's rate, and an absent one never is."""
    counts.deletions += 1
    counts.hits += hit
    counts.expected_hits += counts.sampled / counts.edges if counts.edges else 1.0


@inline
def misses_too_many(counts: Record) -> bool:
    """Whether more deletions have missed the sample than chance allows.

    By Bernstein's bound: a normal one would cry wolf when nearly all edges are sampled.
    """
    expected, deletions = counts.expected_hits, counts.deletions
    shortfall = max(expected - counts.hits, 0.0)
    excess = shortfall * (shortfall / _SURPRISE**2 - 1 / 3)
    return bool(excess * deletions > expected * max(deletions - expected, 0.0))


@inline
def evict(graph: Graph, reservoir: Reservoir, member: int) -> None:
    update_counters(graph, reservoir, edge_of(reservoir, member), -1)
    remove_member(graph, reservoir, member)


@inline
def update_counters(graph: Graph, reservoir: Reservoir, edge: int, sign: int) -> None:
    """Add or take away the sampled triangles that hold one copy of `edge`."""
    by_edge = reservoir.counts[0].by_edge
    if len(reservoir.copies):
        _update_multigraph(graph, reservoir, edge, sign)
    elif sign > 0 or not by_edge or reservoir.triangles[np.uint64(edge)]:
        u, v = ends(graph, edge)
        found = find_apexes(graph, u, v)
        count_triangles(graph, u, v, found, sign)
        if by_edge:
            find_sides(graph, found)
            for index in range(found):
                wedge = graph.wedges[np.uint64(index)]
                for side in np.uint64(edge), np.uint64(wedge.one), np.uint64(wedge.other):
                    reservoir.triangles[side] += sign


@subroutine
def _update_multigraph(graph: Graph, reservoir: Reservoir, edge: int, sign: int) -> None:
    (u, v), bundle = ends(graph, edge), reservoir.bundles[edge]
    if sign < 0 and bundle.triangles == 0:
        return
    bundle.triangles = 0
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        one, other = reservoir.bundles[wedge.one], reservoir.bundles[wedge.other]
        add_triangles(graph, u, v, wedge.apex, sign * one.copies * other.copies)
        one.triangles += sign * other.copies
        other.triangles += sign * one.copies
        bundle.triangles += one.copies * other.copies


@subroutine
def count_by_edge(graph: Graph, reservoir: Reservoir) -> None:
    """The sample is full, so its edges have all the numbers."""
    reservoir.counts[0].by_edge = True
    for edge in range(len(reservoir.triangles)):
        warm_later_edges(graph, edge)
        u, v = ends(graph, edge)
        found = find_apexes(graph, u, v) if graph.triangles[u] and graph.triangles[v] else 0
        if found != reservoir.triangles[edge]:  # A page that is never written takes no memory.
            reservoir.triangles[edge] = found
