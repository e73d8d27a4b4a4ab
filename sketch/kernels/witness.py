"""The Witness estimator. docs/algorithms.md gives the rules, and why they are unbiased."""

from typing import NamedTuple

import numpy as np

from sketch.events import INSERT, Events
from sketch.jit import inline, kernel, subroutine
from sketch.kernels import heap
from sketch.kernels.ahead import look_ahead, warm_insertions, warm_removals
from sketch.kernels.clock import CLOCK, UNSET, advance, has_expired
from sketch.kernels.graph import (
    STRIDE,
    Graph,
    add_edge,
    add_triangles,
    count_sampled,
    ends,
    find_edge,
    find_vertex,
    is_loop,
    remove_edge,
)
from sketch.kernels.machine import NONE, Array, Record, low_half
from sketch.kernels.wedges import find_wedges

# An edge's hash is below this, and θ is `counts.threshold` over it.
HASH_RANGE = 2**32
# The heap gives its least key, and a key is an int32: this less the hash.
_TOP_KEY = 2**31 - 1

EDGE = np.dtype(
    [
        ("order", "i8"),  # Later insertions have larger ones.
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
    ],
    align=True,
)


class Ledger(NamedTuple):
    counts: Array
    edges: Array
    sampled: heap.Heap  # The sampled edges, largest hash first.
    clock: Array
    ages: heap.Heap  # With a window, the stored edges, oldest first.


def allocate(edges: int, window: int, by_events: bool) -> Ledger:
    counts, clock = np.zeros(1, COUNTS), np.zeros(1, CLOCK)
    counts["threshold"] = HASH_RANGE
    clock["window"], clock["by_events"] = window, by_events
    clock["now"] = clock["leap"] = UNSET
    ages = heap.allocate(edges if window else 0, "i8")
    return Ledger(counts, np.zeros(edges, EDGE), heap.allocate(edges, "i4"), clock, ages)


@kernel
def apply(graph: Graph, ledger: Ledger, events: Events, restoring: bool) -> None:
    """While `restoring`, the events are a checkpoint's edges and the clock stands still."""
    counts, clock = ledger.counts[0], ledger.clock[0]
    for start in range(0, len(events.op), STRIDE):
        size = look_ahead(graph, events, start)
        warm_insertions(graph, events, start, size)
        warm_removals(graph, size, ledger.edges, ledger.sampled.places)
        for offset in range(size):
            at, pair = start + offset, graph.ahead[offset]
            inserting, time = events.op[at] == INSERT, 0
            if clock.window:
                time = events.time[at] if restoring else slide(graph, ledger, events.time[at])
                if inserting and is_late(clock, time):
                    continue
            if is_loop(pair, events.text):
                counts.self_loops += 1
                continue
            edge = find_edge(graph, pair, events.text)
            if edge != NONE:
                if inserting:
                    time = refresh(ledger, edge, time)
                delete(graph, ledger, edge)
            elif not inserting and low_half(pair.hash) < counts.threshold:
                counts.absent_deletions += 1
            if inserting:
                insert(graph, ledger, pair, events.text, time)
                # There is room for one edge more than the sample size.
                while graph.counts[0].edges == len(ledger.edges):
                    lower_threshold(graph, ledger)


@inline
def insert(graph: Graph, ledger: Ledger, pair: Record, text: Array, time: int) -> None:
    u = find_vertex(graph, pair.u_key, pair.u_name, text)
    v = find_vertex(graph, pair.v_key, pair.v_name, text)
    closes = 0
    for index in range(find_wedges(graph, u, v) if u != NONE and v != NONE else 0):
        wedge = graph.wedges[index]
        if is_sampled(ledger, wedge.one) and is_sampled(ledger, wedge.other):
            add_triangles(graph, u, v, wedge.apex, 1)
            ledger.edges[wedge.one].supports += 1
            ledger.edges[wedge.other].supports += 1
            closes += 1
    counts = ledger.counts[0]
    sampled = low_half(pair.hash) < counts.threshold
    if sampled or closes:
        edge = add_edge(graph, pair, text)
        counts.order += 1
        ledger.edges[edge].order, ledger.edges[edge].closes = counts.order, closes
        if sampled:
            heap.push(ledger.sampled, _TOP_KEY - low_half(pair.hash), edge)
            count_sampled(graph, edge, 0, 1)
        if ledger.clock[0].window:
            heap.push(ledger.ages, time, edge)


@inline
def is_sampled(ledger: Ledger, edge: int) -> bool:
    return heap.holds(ledger.sampled, edge)


@inline
def delete(graph: Graph, ledger: Ledger, edge: int) -> None:
    withdraw(graph, ledger, edge, True)


@inline
def lower_threshold(graph: Graph, ledger: Ledger) -> None:
    key = heap.least(ledger.sampled)[0]
    ledger.counts[0].threshold = _TOP_KEY - key
    while heap.size(ledger.sampled) and heap.least(ledger.sampled)[0] == key:
        withdraw(graph, ledger, heap.least(ledger.sampled)[1], False)


@subroutine
def withdraw(graph: Graph, ledger: Ledger, edge: int, deleted: bool) -> None:
    """Unsample `edge`, and withdraw the triangles that it supports; if `deleted`, all of them."""
    edges = ledger.edges
    if edges[edge].supports or (deleted and edges[edge].closes):
        u, v = ends(graph, edge)
        for index in range(find_wedges(graph, u, v)):
            wedge = graph.wedges[index]
            first, second, newest = wedge.one, wedge.other, edge
            if edges[first].order > edges[second].order:
                first, second = second, first
            if edges[second].order > edges[edge].order:
                second, newest = edge, second
            elif not deleted:
                continue
            if is_sampled(ledger, first) and is_sampled(ledger, second):
                add_triangles(graph, u, v, wedge.apex, -1)
                edges[first].supports -= 1
                edges[second].supports -= 1
                edges[newest].closes -= 1
                if newest != edge:
                    drop_if_idle(graph, ledger, newest)
    if is_sampled(ledger, edge):
        heap.remove(ledger.sampled, edge)
        count_sampled(graph, edge, 0, -1)
    drop_if_idle(graph, ledger, edge)


@inline
def drop_if_idle(graph: Graph, ledger: Ledger, edge: int) -> None:
    if ledger.edges[edge].closes == 0 and not is_sampled(ledger, edge):
        if ledger.clock[0].window:
            heap.remove(ledger.ages, edge)
        remove_edge(graph, edge)


@inline
def slide(graph: Graph, ledger: Ledger, stamp: int) -> int:
    """Move the window for an event, and return the event's time."""
    time = advance(ledger.clock[0], stamp)
    while heap.size(ledger.ages) and has_expired(ledger.clock[0], heap.least(ledger.ages)[0]):
        delete(graph, ledger, heap.least(ledger.ages)[1])
    return time


@inline
def is_late(clock: Record, time: int) -> bool:
    late = has_expired(clock, time)
    clock.late += late
    clock.late_in_a_row = clock.late_in_a_row + 1 if late else 0
    return late


@inline
def refresh(ledger: Ledger, edge: int, time: int) -> int:
    """Tally a repeat of a stored edge, and return the later of its two times."""
    counts = ledger.counts[0]
    counts.repeats += 1
    if not ledger.clock[0].window or heap.key_of(ledger.ages, edge) <= time:
        return time
    if is_sampled(ledger, edge):
        counts.reordered += HASH_RANGE / counts.threshold - 1
    return heap.key_of(ledger.ages, edge)
