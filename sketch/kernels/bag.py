"""TRIÈST's sample: a graph whose members can be drawn uniformly.

In a simple graph a member is an edge. In a multigraph it is a copy of one, with a record of its
own, and the stored edge knows how many copies it has.
"""

from typing import NamedTuple

import numpy as np

from sketch.events import LABEL_TEXT, LABELLED, Events
from sketch.jit import inline
from sketch.kernels import names, table
from sketch.kernels.graph import Graph, add_edge, count_sampled, find_edge, remove_edge
from sketch.kernels.machine import NONE, Array, Record, high_half, mix

EDGE = np.dtype(
    [
        ("triangles", "i8"),  # BASE and FD: the sampled triangles that each copy is in.
        ("copies", "i4"),
        ("exposure", "f4"),  # IMPR: see `impr.py`.
    ],
    align=True,
)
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
        # What gives a dirty stream away, gathered once the sample has overflowed.
        *((field, "f8") for field in ("missed_repeats", "deletions", "hits", "expected_hits")),
        # IMPR's estimate, and the two parts of its variance.
        *((field, "f8") for field in ("estimate", "single_variance", "pair_variance")),
    ],
    align=True,
)
COPIES_A_BUCKET = 6


class Bag(NamedTuple):
    counts: Array
    roster: Array  # The members, in the first `counts.sampled` places.
    places: Array  # Each member's place in the roster.
    edges: Array
    copies: Array  # Empty for a simple graph.
    copy_slots: Array


def allocate(size: int, multigraph: bool, random: int) -> Bag:
    counts = np.zeros(1, COUNTS)
    counts["random"], counts["free_copy"] = random, NONE
    copies = size if multigraph else 0
    return Bag(
        counts=counts,
        roster=np.zeros(size, np.int32),
        places=np.zeros(size, np.int32),
        edges=np.zeros(size, EDGE),
        copies=np.zeros(copies, COPY),
        copy_slots=table.allocate(copies, COPIES_A_BUCKET),
    )


@inline
def edge_of(bag: Bag, member: int) -> int:
    return bag.copies[member].edge if len(bag.copies) else member


@inline
def _label(seed: int, events: Events, at: int) -> int:
    if events.form[at] & LABEL_TEXT:
        return names.identify(events.text, events.label[at], seed)[0]
    return events.label[at]


@inline
def _copy_tag(seed: int, edge: int, label: int) -> int:
    return high_half(mix(mix(label ^ seed) ^ edge))


@inline
def find_member(graph: Graph, bag: Bag, pair: Record, events: Events, at: int) -> int:
    edge = find_edge(graph, pair, events.text)
    if edge == NONE or not len(bag.copies):
        return edge
    return _find_copy(graph.counts[0].seed, bag, edge, events, at)


@inline
def _find_copy(seed: int, bag: Bag, edge: int, events: Events, at: int) -> int:
    if not events.form[at] & LABELLED:
        return NONE
    label = _label(seed, events, at)
    tag = _copy_tag(seed, edge, label)
    cursor = table.first(bag.copy_slots, tag)
    while cursor:
        copy = table.record_at(bag.copy_slots, cursor)
        if bag.copies[copy].edge == edge and bag.copies[copy].label == label:
            return copy
        cursor = table.following(bag.copy_slots, tag, cursor)
    return NONE


@inline
def add_member(graph: Graph, bag: Bag, pair: Record, events: Events, at: int) -> int:
    """Add one that is not in the bag, and return its edge."""
    counts = bag.counts[0]
    edge = find_edge(graph, pair, events.text) if len(bag.copies) else NONE
    if edge == NONE:
        edge = add_edge(graph, pair, events.text)
    member = edge
    if len(bag.copies):
        member = counts.free_copy
        if member != NONE:
            counts.free_copy = bag.copies[member].edge
        else:
            member = counts.sampled
        copy, seed = bag.copies[member], graph.counts[0].seed
        copy.edge, copy.labelled = edge, events.form[at] & LABELLED != 0
        copy.label = _label(seed, events, at) if copy.labelled else 0
        if copy.labelled:
            table.add(bag.copy_slots, _copy_tag(seed, edge, copy.label), member)
    bag.roster[counts.sampled], bag.places[member] = member, counts.sampled
    counts.sampled += 1
    count_sampled(graph, edge, bag.edges[edge].copies, 1)
    bag.edges[edge].copies += 1
    return edge


@inline
def remove_member(graph: Graph, bag: Bag, member: int) -> None:
    counts, edge = bag.counts[0], edge_of(bag, member)
    counts.sampled -= 1
    last, place = bag.roster[counts.sampled], bag.places[member]
    bag.roster[place], bag.places[last] = last, place
    if len(bag.copies):
        copy = bag.copies[member]
        if copy.labelled:
            table.remove(bag.copy_slots, _copy_tag(graph.counts[0].seed, edge, copy.label), member)
        copy.edge = counts.free_copy
        counts.free_copy = member
    bag.edges[edge].copies -= 1
    count_sampled(graph, edge, bag.edges[edge].copies, -1)
    if bag.edges[edge].copies == 0:
        bag.edges[edge].triangles = 0
        remove_edge(graph, edge)


@inline
def tally_repeat(counts: Record) -> None:
    """A repeat that hits the sample stands for others that missed it and were taken as new."""
    counts.repeats += 1
    counts.missed_repeats += counts.edges / counts.sampled - 1
