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

from sketch.compiled.arrays import NONE, Array, Record
from sketch.compiled.hashing import random_below
from sketch.compiled.jit import inline, kernel, subroutine
from sketch.graph.degrees import count_event, update_means
from sketch.graph.events import INSERT, Events
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.prefetch import read_pairs
from sketch.graph.storage import Graph, add_triangles, ends, is_loop
from sketch.graph.wedges import count_triangles, find_apexes, find_sides, find_wedges
from sketch.triest.reservoir import (
    Reservoir,
    add_member,
    copies_of,
    edge_of,
    find_member,
    peak,
    remove_member,
    tally_repeat,
    warm,
    warm_evicted,
)

# The limit for `misses_too_many`, in standard deviations. A clean stream reaches it with a chance
# of at most exp(-18), or 1.5e-8.
_SURPRISE = 6


@kernel
def apply(graph: Graph, reservoir: Reservoir, events: Events) -> None:
    for start in range(0, len(events.op), LOOKAHEAD):
        for offset in range(read_pairs(graph, events, start)):
            warm(graph, reservoir, offset)
            process(graph, reservoir, graph.pairs.records[offset], events, start + offset)


@kernel
def shrink(graph: Graph, reservoir: Reservoir, size: int, count_down: bool) -> None:
    """Keep `size` of the sample's places, chosen uniformly, counting those emptied by deletions.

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
        # The coin is M/s. The paper prints M/t, which starves new edges after deletions.
        place = random_below(counts, counts.edges)
        if place < size:
            warm_evicted(graph, reservoir)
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
    """Track how many deletions hit the sample, and how many should if all were of live edges."""
    counts.deletions += 1
    counts.hits += hit
    counts.expected_hits += counts.sampled / counts.edges if counts.edges else 1.0


@inline
def misses_too_many(counts: Record) -> bool:
    """Whether more deletions have missed the sample than chance allows.

    This uses Bernstein's bound. A normal approximation would give false alarms when nearly all
    edges are sampled.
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
    u, v = ends(graph, edge)
    if sign < 0 and not (graph.triangles[u] and graph.triangles[v]):
        return
    if len(reservoir.copies):
        _update_multigraph(graph, reservoir, u, v, sign)
    else:
        count_triangles(graph, u, v, find_apexes(graph, u, v), sign)


@subroutine
def _update_multigraph(graph: Graph, reservoir: Reservoir, u: int, v: int, sign: int) -> None:
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        add_triangles(graph, u, v, wedge.apex, sign * _ways(reservoir, wedge))


@inline
def _ways(reservoir: Reservoir, wedge: Record) -> int:
    return copies_of(reservoir, wedge.one) * copies_of(reservoir, wedge.other)


@kernel
def count_by_edge(graph: Graph, reservoir: Reservoir, edges: Array, triangles: Array) -> None:
    """For each of `edges`, count the sampled triangles that contain one copy of it."""
    for at in range(len(edges)):
        u, v = ends(graph, edges[at])
        triangles[at] = found = find_apexes(graph, u, v)
        if len(reservoir.copies):
            find_sides(graph, found)
            for index in range(found):
                triangles[at] += _ways(reservoir, graph.wedges[index]) - 1
