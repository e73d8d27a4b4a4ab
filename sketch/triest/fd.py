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
"""

from sketch.graph.arrays import NONE, Record
from sketch.graph.degrees import count_event
from sketch.graph.events import INSERT, Events
from sketch.graph.hashing import random_below
from sketch.graph.jit import inline, kernel
from sketch.graph.pairs import STRIDE
from sketch.graph.storage import Graph, add_triangles, ends, is_loop
from sketch.graph.wedges import find_wedges
from sketch.triest.reservoir import (
    Reservoir,
    add_member,
    edge_of,
    find_member,
    peak,
    read_stride,
    remove_member,
    tally_repeat,
)


@kernel
def apply(graph: Graph, reservoir: Reservoir, events: Events) -> None:
    for start in range(0, len(events.op), STRIDE):
        for offset in range(read_stride(graph, reservoir, events, start)):
            process(graph, reservoir, graph.pairs.records[offset], events, start + offset)


@kernel
def shrink(graph: Graph, reservoir: Reservoir, size: int) -> None:
    """Keep a uniform `size` of the sample's places, those that deletions left empty included."""
    counts = reservoir.counts[0]
    while counts.sampled + counts.deleted_in > size:
        place = random_below(counts, counts.sampled + counts.deleted_in)
        if place < counts.sampled:
            evict(graph, reservoir, reservoir.roster[place])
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
        if sample_edge(graph, reservoir):
            update_counters(graph, reservoir, add_member(graph, reservoir, pair, events, at), 1)


@inline
def sample_edge(graph: Graph, reservoir: Reservoir) -> bool:
    counts, size = reservoir.counts[0], len(reservoir.roster)
    unpaired = counts.deleted_in + counts.deleted_out
    if unpaired == 0:
        if counts.sampled < size:
            return True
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
def evict(graph: Graph, reservoir: Reservoir, member: int) -> None:
    edge = edge_of(reservoir, member)
    if reservoir.edges[edge].triangles != 0:
        update_counters(graph, reservoir, edge, -1)
    remove_member(graph, reservoir, member)


@inline
def update_counters(graph: Graph, reservoir: Reservoir, edge: int, sign: int) -> None:
    """Add or take away the sampled triangles that hold one copy of `edge`."""
    u, v = ends(graph, edge)
    total = 0
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        one, other = reservoir.edges[wedge.one], reservoir.edges[wedge.other]
        amount = one.copies * other.copies
        add_triangles(graph, u, v, wedge.apex, sign * amount)
        one.triangles += sign * other.copies
        other.triangles += sign * one.copies
        total += amount
    reservoir.edges[edge].triangles = total
