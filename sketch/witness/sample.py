"""Witness's stored edges, and the triangles that they count.

An edge that was sampled before θ last rose has a lag: its rate is θ / 2**lag, and it weighs 2**lag
in every count of the graph.

Until the sample first overflows, every edge is sampled and every triangle counted. The edges'
`supports` and `closes` are not needed then, and are not kept.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, Record, wide, zeros
from sketch.compiled.jit import inline, subroutine
from sketch.graph import heap
from sketch.graph.degrees import unseen_at
from sketch.graph.storage import (
    Graph,
    add_edge,
    add_triangles,
    count_sampled,
    ends,
    remove_edge,
)
from sketch.graph.wedges import count_triangles, find_apexes, find_wedges
from sketch.witness import clock, control, periods
from sketch.witness.clock import UNSET

# An edge's draw is below this, and θ is `counts.threshold` over it.
HASH_RANGE = 2**32
# The heap gives its least key, and a key is an int32: this less the draw.
TOP_KEY = 2**31 - 1
LAGS = 16
DELETED, UNSAMPLED = True, False  # Why an edge is withdrawn.

EDGE = np.dtype(
    [
        ("order", "i8"),  # Later insertions have larger ones. The remainder by LAGS is the lag.
        ("supports", "i4"),  # Counted triangles in which it is one of the two older edges.
        ("closes", "i4"),  # Counted triangles in which it is the newest.
    ],
    align=True,
)
COUNTS = np.dtype(
    [
        *((field, "i8") for field in ("threshold", "order")),
        *((field, "i8") for field in ("self_loops", "repeats", "absent_deletions")),
        ("reordered", "f8"),  # An estimate of the repeats stamped before their edge's time.
        ("generation", "i8"),  # Each has draws of its own.
        ("depth", "i8"),  # The largest lag that a live edge may have, stored or not.
        ("newest", "i8"),  # The latest time of any insertion.
        ("horizon", "i8"),  # When the edges of earlier generations expire; UNSET if none are live.
        # See `threshold.py`.
        ("carrying", "i8"),
        *((field, "f8") for field in ("carry", "single_saving", "pair_saving")),
    ],
    align=True,
)


class Sample(NamedTuple):
    counts: Array
    edges: Array
    sampled: heap.Heap  # The sampled edges, largest draw first.
    by_lags: Array  # Counted triangles, by the lags of their older edges in either order.
    clock: Array
    ages: heap.Heap  # With a window, the stored edges, oldest first.
    periods: Array  # With a window, by vertex.
    control: control.ControlSample


def allocate(edges: int, window: int, by_events: bool) -> Sample:
    counts = np.zeros(1, COUNTS)
    counts["threshold"], counts["carrying"] = HASH_RANGE, not window
    counts["newest"] = counts["horizon"] = UNSET
    return Sample(
        counts=counts,
        edges=zeros(edges, EDGE),
        sampled=heap.allocate(edges, "i4"),
        by_lags=np.zeros((LAGS, LAGS), np.int64),
        clock=clock.allocate(window, by_events),
        ages=heap.allocate(edges if window else 0, "i8"),
        periods=zeros(2 * edges if window else 0, periods.PERIODS),
        control=control.allocate(),
    )


@inline
def has_overflowed(counts: Record) -> bool:
    return counts.threshold < HASH_RANGE or counts.generation > 0


@inline
def is_sampled(sample: Sample, edge: int) -> bool:
    return heap.holds(sample.sampled, edge)


@inline
def lag_of(sample: Sample, edge: int) -> int:
    return sample.edges[np.uint64(edge)].order & (LAGS - 1)


@inline
def credit(
    graph: Graph, sample: Sample, u: int, v: int, apex: int, lags: tuple[int, int], sign: int
) -> None:
    add_triangles(graph, u, v, apex, sign << (lags[0] + lags[1]))
    sample.by_lags[lags] += sign


@inline
def insert(
    graph: Graph,
    sample: Sample,
    pair: Record,
    text: Array,
    time: int,
    draw: int,
    lag: int,
) -> None:
    """The edge must not be stored."""
    counts, closes = sample.counts[0], 0
    if pair.u != NONE and pair.v != NONE:
        if has_overflowed(counts):
            closes = count_closed(graph, sample, pair.u, pair.v, counts.order + LAGS)
        else:
            _count_all(graph, sample, pair.u, pair.v, 1)
    sampled = draw < counts.threshold >> lag
    if sampled or closes:
        edge = add_edge(graph, pair, text, unseen_at(HASH_RANGE / counts.threshold))
        counts.order += LAGS
        sample.edges[edge].order, sample.edges[edge].closes = counts.order + lag, closes
        if sampled:
            heap.push(sample.sampled, TOP_KEY - draw, edge)
            count_sampled(graph, edge, 0, 1 << lag)
        if sample.clock[0].window:
            heap.push(sample.ages, time, edge)
            for end in ends(graph, edge):
                if graph.vertices[end].degree == 1:
                    periods.start(sample.periods[end], sample.clock[0])


@inline
def _count_all(graph: Graph, sample: Sample, u: int, v: int, sign: int) -> None:
    found = find_apexes(graph, u, v)
    count_triangles(graph, u, v, found, sign)
    sample.by_lags[0, 0] += sign * found


@inline
def count_closed(graph: Graph, sample: Sample, u: int, v: int, order: int) -> int:
    """Count the triangles that an edge of this `order` closes with two older, sampled edges."""
    edges, closes = sample.edges, 0
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        if is_sampled(sample, wedge.one) and is_sampled(sample, wedge.other):
            one, other = edges[wedge.one], edges[wedge.other]
            if max(one.order, other.order) < order:
                lags = lag_of(sample, wedge.one), lag_of(sample, wedge.other)
                credit(graph, sample, u, v, wedge.apex, lags, 1)
                one.supports += 1
                other.supports += 1
                closes += 1
    return closes


@subroutine
def withdraw(graph: Graph, sample: Sample, edge: int, deleted: bool) -> None:
    """Unsample `edge`, and withdraw the triangles that it supports; if `deleted`, all of them."""
    record = sample.edges[np.uint64(edge)]
    if not has_overflowed(sample.counts[0]):
        u, v = ends(graph, edge)
        _count_all(graph, sample, u, v, -1)
    elif record.supports or (deleted and record.closes):
        _withdraw_triangles(graph, sample, edge, deleted)
    if is_sampled(sample, edge):
        heap.remove(sample.sampled, edge)
        count_sampled(graph, edge, 0, -1 << lag_of(sample, edge))
    _drop_if_idle(graph, sample, edge)


@inline
def _withdraw_triangles(graph: Graph, sample: Sample, edge: int, deleted: bool) -> None:
    edges, (u, v) = sample.edges, ends(graph, edge)
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        first, second, newest = wide(wedge.one), wide(wedge.other), edge
        if edges[first].order > edges[second].order:
            first, second = second, first
        if edges[second].order > edges[edge].order:
            second, newest = edge, second
        elif not deleted:
            continue
        if is_sampled(sample, first) and is_sampled(sample, second):
            lags = lag_of(sample, first), lag_of(sample, second)
            credit(graph, sample, u, v, wedge.apex, lags, -1)
            edges[first].supports -= 1
            edges[second].supports -= 1
            edges[newest].closes -= 1
            if newest != edge:
                _drop_if_idle(graph, sample, newest)


@inline
def _drop_if_idle(graph: Graph, sample: Sample, edge: int) -> None:
    if sample.edges[edge].closes == 0 and not is_sampled(sample, edge):
        if sample.clock[0].window:
            heap.remove(sample.ages, edge)
        remove_edge(graph, edge)
