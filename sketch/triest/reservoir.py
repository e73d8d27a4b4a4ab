"""TRIÈST's sample: a graph whose members can be drawn uniformly.

In a simple graph a member is an edge. In a multigraph it is a copy of one, with a record of its
own, and the stored edge knows how many copies it has.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, Record, wide, zeros
from sketch.compiled.hashing import later_random_below, mix
from sketch.compiled.intrinsics import prefetch
from sketch.compiled.jit import inline
from sketch.graph import names, table
from sketch.graph.degrees import unseen_at
from sketch.graph.events import LABELLED, Events
from sketch.graph.prefetch import warm_ahead, warm_edge
from sketch.graph.storage import Graph, add_edge, count_sampled, remove_edge

COPY = np.dtype(
    [
        ("label", "i8"),  # The integer, or a hash of the text.
        ("edge", "i4"),  # In a free record, the next free one.
        ("labelled", "i4"),
    ],
    align=True,
)
COUNTS = np.dtype(
    [
        *((field, "i8") for field in ("random", "sampled", "free_copy")),
        # The paper's s, d_i and d_o.
        *((field, "i8") for field in ("edges", "deleted_in", "deleted_out")),
        *((field, "i8") for field in ("self_loops", "repeats", "absent_deletions")),
        # The signs of repeats and absent deletions, gathered once the sample has overflowed.
        *((field, "f8") for field in ("missed_repeats", "deletions", "hits", "expected_hits")),
        # IMPR's estimate, and the two parts of its variance.
        *((field, "f8") for field in ("estimate", "single_variance", "pair_variance")),
    ],
    align=True,
)
COPIES_PER_BUCKET = 6
# How many insertions `warm_evicted` looks ahead. Evictions that are further apart than this take
# little of the total time.
_FORESEEN = 128


class Reservoir(NamedTuple):
    counts: Array
    roster: Array  # The members, in the first `counts.sampled` places.
    places: Array  # Each member's place in the roster.
    parallel: Array  # By edge: its copies. These three are empty for a simple graph.
    copies: Array
    copy_slots: Array


def allocate(size: int, multigraph: bool, random: int) -> Reservoir:
    counts = np.zeros(1, COUNTS)
    counts["random"], counts["free_copy"] = random, NONE
    copies = size if multigraph else 0
    return Reservoir(
        counts=counts,
        roster=zeros(size, np.int32),
        places=zeros(size, np.int32),
        parallel=zeros(copies, np.int32),
        copies=zeros(copies, COPY),
        copy_slots=table.allocate(copies, COPIES_PER_BUCKET),
    )


@inline
def warm(graph: Graph, reservoir: Reservoir, offset: int) -> None:
    counts = reservoir.counts[0]
    often_sampled = counts.edges < 4 * counts.sampled
    warm_ahead(graph, offset, often_sampled, (reservoir.parallel, reservoir.places))


@inline
def warm_evicted(graph: Graph, reservoir: Reservoir) -> None:
    """Prefetch what the next four evictions will need, supposing that only insertions come."""
    counts, size, distance = reservoir.counts[0], len(reservoir.roster), 0
    for later in range(1, _FORESEEN):
        place = later_random_below(counts, counts.edges + later, later)
        if place < size:
            distance += 1
            if distance == 4:
                prefetch(reservoir.roster, place)
                return
            member = wide(reservoir.roster[np.uint64(place)])
            prefetch(reservoir.places, member)
            warm_edge(graph, edge_of(reservoir, member), distance)


@inline
def peak(counts: Record) -> int:
    """The most edges that were ever live at once."""
    return counts.edges + counts.deleted_in + counts.deleted_out


@inline
def edge_of(reservoir: Reservoir, member: int) -> int:
    return reservoir.copies[member].edge if len(reservoir.copies) else member


@inline
def copies_of(reservoir: Reservoir, edge: int) -> int:
    return wide(reservoir.parallel[np.uint64(edge)]) if len(reservoir.copies) else 1


@inline
def _copy_tag(seed: int, edge: int, label: int) -> int:
    return table.tag_of(mix(mix(label ^ seed) ^ edge))


@inline
def find_member(graph: Graph, reservoir: Reservoir, pair: Record, events: Events, at: int) -> int:
    edge = pair.edge
    if edge == NONE or not len(reservoir.copies):
        return edge
    return _find_copy(graph.counts[0].seed, reservoir, edge, events, at)


@inline
def _find_copy(seed: int, reservoir: Reservoir, edge: int, events: Events, at: int) -> int:
    if not events.form[at] & LABELLED:
        return NONE
    label = names.label_of(events, at, seed)
    tag = _copy_tag(seed, edge, label)
    cursor = table.first(reservoir.copy_slots, tag)
    while cursor:
        copy = table.record_at(reservoir.copy_slots, cursor)
        if reservoir.copies[copy].edge == edge and reservoir.copies[copy].label == label:
            return copy
        cursor = table.following(reservoir.copy_slots, tag, cursor)
    return NONE


@inline
def add_member(graph: Graph, reservoir: Reservoir, pair: Record, events: Events, at: int) -> int:
    """Add a member that is not in the reservoir, and return its edge."""
    counts, edge = reservoir.counts[0], pair.edge
    if edge == NONE:
        stride = peak(counts) / len(reservoir.roster)
        edge = add_edge(graph, pair, events.text, unseen_at(stride))
    member, parallel = edge, 0
    if len(reservoir.copies):
        parallel = copies_of(reservoir, edge)
        member = _add_copy(graph.counts[0].seed, reservoir, edge, events, at)
    reservoir.roster[np.uint64(counts.sampled)] = member
    reservoir.places[np.uint64(member)] = counts.sampled
    counts.sampled += 1
    count_sampled(graph, edge, parallel, 1)
    return edge


@inline
def _add_copy(seed: int, reservoir: Reservoir, edge: int, events: Events, at: int) -> int:
    counts = reservoir.counts[0]
    member = counts.free_copy
    if member != NONE:
        counts.free_copy = reservoir.copies[member].edge
    else:
        member = counts.sampled
    copy = reservoir.copies[member]
    copy.edge, copy.labelled = edge, events.form[at] & LABELLED != 0
    copy.label = names.label_of(events, at, seed) if copy.labelled else 0
    if copy.labelled:
        table.add(reservoir.copy_slots, _copy_tag(seed, edge, copy.label), member)
    reservoir.parallel[edge] += 1
    return member


@inline
def remove_member(graph: Graph, reservoir: Reservoir, member: int) -> None:
    counts, edge = reservoir.counts[0], edge_of(reservoir, member)
    counts.sampled -= 1
    last, place = reservoir.roster[np.uint64(counts.sampled)], reservoir.places[np.uint64(member)]
    reservoir.roster[np.uint64(place)], reservoir.places[np.uint64(last)] = last, place
    parallel = _remove_copy(graph.counts[0].seed, reservoir, member) if len(reservoir.copies) else 0
    count_sampled(graph, edge, parallel, -1)
    if parallel == 0:
        remove_edge(graph, edge)


@inline
def _remove_copy(seed: int, reservoir: Reservoir, member: int) -> int:
    """Returns how many copies its edge has left."""
    counts, copy = reservoir.counts[0], reservoir.copies[member]
    edge = wide(copy.edge)
    if copy.labelled:
        table.remove(reservoir.copy_slots, _copy_tag(seed, edge, copy.label), member)
    copy.edge, counts.free_copy = counts.free_copy, member
    reservoir.parallel[edge] -= 1
    return copies_of(reservoir, edge)


@inline
def tally_repeat(counts: Record) -> None:
    """A repeat that hits the sample stands for others that missed it and were taken as new."""
    counts.repeats += 1
    counts.missed_repeats += counts.edges / counts.sampled - 1
