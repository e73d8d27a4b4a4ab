"""TRIÈST-FD: the paper's Algorithm 3, with Algorithm 4's counters for multigraphs.

Given no deletions, this is TRIÈST-BASE (Algorithm 1).
"""

from sketch.events import INSERT, Events
from sketch.jit import inline, kernel
from sketch.kernels.ahead import look_ahead, warm_insertions, warm_removals
from sketch.kernels.bag import Bag, add_member, edge_of, find_member, remove_member, tally_repeat
from sketch.kernels.graph import STRIDE, Graph, add_triangles, ends, is_loop
from sketch.kernels.machine import NONE, Record, random_below
from sketch.kernels.wedges import find_wedges


@kernel
def apply(graph: Graph, bag: Bag, events: Events) -> None:
    counts = bag.counts[0]
    for start in range(0, len(events.op), STRIDE):
        size = look_ahead(graph, events, start)
        if counts.edges < 4 * counts.sampled:  # Otherwise too few insertions are sampled.
            warm_insertions(graph, events, start, size)
        warm_removals(graph, size, bag.edges, bag.places)
        for offset in range(size):
            at, pair = start + offset, graph.ahead[offset]
            if is_loop(pair, events.text):
                counts.self_loops += 1
                continue
            member = find_member(graph, bag, pair, events, at)
            if events.op[at] != INSERT:
                delete(graph, bag, member)
            elif member != NONE:
                tally_repeat(counts)
            else:
                counts.edges += 1
                if sample_edge(graph, bag):
                    update_counters(graph, bag, add_member(graph, bag, pair, events, at), 1)


@inline
def sample_edge(graph: Graph, bag: Bag) -> bool:
    counts, size = bag.counts[0], len(bag.roster)
    unpaired = counts.deleted_in + counts.deleted_out
    if unpaired == 0:
        if counts.sampled < size:
            return True
        # The coin is M/s. The paper prints M/t, which starves new edges after deletions.
        place = random_below(counts, counts.edges)
        if place < size:
            evict(graph, bag, bag.roster[place])
        return place < size
    if random_below(counts, unpaired) < counts.deleted_in:
        counts.deleted_in -= 1
        return True
    counts.deleted_out -= 1
    return False


@inline
def delete(graph: Graph, bag: Bag, member: int) -> None:
    counts = bag.counts[0]
    if counts.edges + counts.deleted_in + counts.deleted_out > len(bag.roster):
        tally_deletion(counts, member != NONE)
    if member != NONE:
        evict(graph, bag, member)
        counts.edges -= 1
        counts.deleted_in += 1
    elif counts.edges > counts.sampled:
        counts.edges -= 1
        counts.deleted_out += 1
    else:  # Every live edge is in the sample, and this one is not.
        counts.absent_deletions += 1


@inline
def tally_deletion(counts: Record, hit: bool) -> None:
    """A live edge is sampled at the sample's rate, and an absent one never is."""
    counts.deletions += 1
    counts.hits += hit
    counts.expected_hits += counts.sampled / counts.edges if counts.edges else 1.0


@inline
def evict(graph: Graph, bag: Bag, member: int) -> None:
    edge = edge_of(bag, member)
    if bag.edges[edge].triangles != 0:
        update_counters(graph, bag, edge, -1)
    remove_member(graph, bag, member)


@inline
def update_counters(graph: Graph, bag: Bag, edge: int, sign: int) -> None:
    """Add or take away the sampled triangles that hold one copy of `edge`."""
    u, v = ends(graph, edge)
    total = 0
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        one, other = bag.edges[wedge.one], bag.edges[wedge.other]
        amount = one.copies * other.copies
        add_triangles(graph, u, v, wedge.apex, sign * amount)
        one.triangles += sign * other.copies
        other.triangles += sign * one.copies
        total += amount
    bag.edges[edge].triangles = total
