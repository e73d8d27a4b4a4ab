"""The three changes to Witness's sample: a record is inserted, deleted, or no longer sampled.

Before each change to a stored pair its triangles are subtracted, and afterwards they are added
again. A pair stays stored while it has a sampled record, or closes or awaits a triangle (see
`triangles.py`). Otherwise it is *idle*, and is removed. A stored pair keeps every later record.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, Record, wide
from sketch.compiled.intrinsics import prefetch
from sketch.compiled.jit import inline, subroutine
from sketch.graph import heap
from sketch.graph.degrees import unseen_at
from sketch.graph.prefetch import warm_edge
from sketch.graph.storage import Graph, add_edge, count_sampled, ends, remove_edge
from sketch.graph.wedges import find_wedges
from sketch.witness import periods, records
from sketch.witness.records import BACKWARD, NEVER, edge_of, in_use, oldest
from sketch.witness.sample import (
    HASH_RANGE,
    LAGS,
    TOP_KEY,
    Sample,
    has_overflowed,
    is_sampled,
    lag_of,
)
from sketch.witness.triangles import UNCOUNTED, count_all, count_around, count_closed

# While θ is below 1, a pair keeps only this many of its newest records, since one pair could
# otherwise fill the sample. If all of them are deleted while an older record lives, the pair is
# lost.
MOST_RECORDS = 32
DELETED, UNSAMPLED = True, False  # Why a record is withdrawn.
_TWO_LEVELS, _THREE_LEVELS = 1 + 4, 1 + 4 + 16  # The number of entries in the top levels of a heap.


class Arrival(NamedTuple):
    """A record that is about to be inserted."""

    id: int
    form: int  # DIRECTED and HAS_ID.
    time: int
    draw: int
    lag: int


@inline
def insert(
    graph: Graph, sample: Sample, pair: Record, text: Array, arrival: Arrival, keep: bool
) -> None:
    """Insert a record. The caller has already withdrawn any record that it repeats.

    With `keep`, it is stored even if it is idle, since a later saved record may need it.
    """
    if pair.edge != NONE:
        _insert_another(graph, sample, pair, arrival)
        return
    counts, roles = sample.counts[0], 0 if has_overflowed(sample.counts[0]) else UNCOUNTED
    if pair.u != NONE and pair.v != NONE:
        if roles == UNCOUNTED:
            count_all(graph, sample, pair.u, pair.v, 1)
        else:
            roles = count_closed(graph, sample, pair.u, pair.v, counts.order + LAGS)
    if arrival.draw < counts.threshold >> arrival.lag or roles or keep:
        edge = add_edge(graph, pair, text, unseen_at(HASH_RANGE / counts.threshold))
        sample.edges[edge].roles = roles
        if in_use(sample.records):
            records.start(sample.records, edge)
        _enter(sample, edge, arrival, 0)
        count_pair(graph, sample, edge, 1)
        if sample.clock[0].window:
            for end in ends(graph, edge):
                if graph.vertices[end].degree == 1:
                    periods.start(sample.periods[end], sample.clock[0])


@subroutine
def _insert_another(graph: Graph, sample: Sample, pair: Record, arrival: Arrival) -> None:
    """Give a stored pair a new newest record."""
    edge = pair.edge
    found = _take_away(graph, sample, edge, True)
    _move(sample, edge, records.add_spare(sample.records, edge))
    _enter(sample, edge, arrival, direction(graph, pair))
    _add_again(graph, sample, edge, found)


@inline
def direction(graph: Graph, pair: Record) -> int:
    """BACKWARD if an event has its ends in the other order than its stored edge; else 0."""
    return 0 if ends(graph, pair.edge)[0] == pair.u else BACKWARD


@inline
def trim(graph: Graph, sample: Sample, edge: int) -> None:
    while sample.records.pairs[edge].size > MOST_RECORDS:
        withdraw(graph, sample, oldest(sample.records, edge), DELETED)


@inline
def warm_least(graph: Graph, sample: Sample, queue: heap.Heap) -> None:
    """Prefetch what it takes to withdraw the records in the top levels of a heap."""
    for place in range(1, min(heap.size(queue), _THREE_LEVELS) + 1):
        record = wide(queue.entries[place].item)
        if record < graph.counts[0].edges_touched:
            prefetch(sample.edges, record)
            warm_edge(graph, record, 1 + (place > 1) + (place > _TWO_LEVELS))


@subroutine
def withdraw(graph: Graph, sample: Sample, record: int, deleted: bool) -> None:
    """Delete a stored record, or only stop sampling it. Pairs that become idle are removed."""
    edge = edge_of(sample.records, record)
    is_last = deleted and oldest(sample.records, edge) == edge
    if is_last and not has_overflowed(sample.counts[0]):
        u, v = ends(graph, edge)
        count_all(graph, sample, u, v, -1)
    found = _take_away(graph, sample, edge, _bears_on_triangles(sample, record))
    if is_sampled(sample, record):
        heap.remove(sample.sampled, record)
    if not is_last:
        if deleted:
            _remove(sample, record)
        _add_again(graph, sample, edge, found)
    # An idle pair has no role in any triangle, so removing it makes no other pair idle.
    for index in range(2 * found + 1):
        each = edge if index == 2 * found else _side(graph.wedges[index >> 1], index)
        if (is_last and each == edge) or _is_idle(sample, each):
            _drop(graph, sample, each)


@inline
def _side(wedge: Record, index: int) -> int:
    return wide(wedge.other if index & 1 else wedge.one)


@inline
def _bears_on_triangles(sample: Sample, record: int) -> bool:
    """False if withdrawing the record cannot change any triangle, which saves a search."""
    own = sample.edges[np.uint64(record)]
    if not sample.records.counts[0].older:
        return own.roles != 0
    edge = edge_of(sample.records, record)
    return record == edge or own.order == sample.records.pairs[edge].sampled_since


@inline
def _take_away(graph: Graph, sample: Sample, edge: int, with_triangles: bool) -> int:
    """Subtract a pair from the counts. Returns the number of wedges found, for `_add_again`."""
    found = 0
    if with_triangles and has_overflowed(sample.counts[0]):
        u, v = ends(graph, edge)
        found = find_wedges(graph, u, v)
        if found:
            count_around(graph, sample, edge, found, -1)
        sample.edges[np.uint64(edge)].roles = 0  # This changes only a pair that was UNCOUNTED.
    count_pair(graph, sample, edge, -1)
    return found


@inline
def _add_again(graph: Graph, sample: Sample, edge: int, found: int) -> None:
    count_pair(graph, sample, edge, 1)
    if found:
        count_around(graph, sample, edge, found, 1)


@inline
def count_pair(graph: Graph, sample: Sample, edge: int, sign: int) -> None:
    """Add a pair to the sampled degrees and totals, or subtract it, if it is sampled.

    Adding a pair also updates its `sampled_since`.
    """
    if is_sampled(sample, edge):
        sample.counts[0].sampled += sign
        count_sampled(graph, edge, 0, sign << lag_of(sample, edge))
    if sign > 0 and in_use(sample.records):
        record = oldest(sample.records, edge)
        while record != edge and not is_sampled(sample, record):
            record = wide(sample.records.rings[record].newer)
        since = sample.edges[record].order if is_sampled(sample, record) else NEVER
        sample.records.pairs[edge].sampled_since = since


@inline
def _enter(sample: Sample, edge: int, arrival: Arrival, backward: int) -> None:
    """Write a new record into the place of a pair's newest, which must be empty."""
    counts = sample.counts[0]
    counts.order += LAGS
    sample.edges[np.uint64(edge)].order = counts.order + arrival.lag
    if arrival.draw < counts.threshold >> arrival.lag:
        heap.push(sample.sampled, TOP_KEY - arrival.draw, edge)
    if sample.clock[0].window:
        heap.push(sample.ages, arrival.time, edge)
    if in_use(sample.records):
        records.enter(sample.records, edge, arrival.id, arrival.form | backward)


@inline
def _leave(sample: Sample, record: int) -> None:
    """Clear the place of a record, which must not be sampled."""
    if sample.clock[0].window:
        heap.remove(sample.ages, record)
    if in_use(sample.records):
        records.leave(sample.records, record)


@subroutine
def _move(sample: Sample, source: int, target: int) -> None:
    """Move a record to an empty place in the same ring."""
    ring = sample.records.rings[source]
    records.leave(sample.records, source)
    records.enter(sample.records, target, ring.id, wide(ring.form))
    sample.edges[target].order = sample.edges[source].order
    heap.renumber(sample.sampled, source, target)
    if sample.clock[0].window:
        heap.renumber(sample.ages, source, target)


@subroutine
def _remove(sample: Sample, record: int) -> None:
    """Remove a record that is not sampled, from a pair that has other records."""
    _leave(sample, record)
    spare = record
    if record == edge_of(sample.records, record):
        spare = wide(sample.records.rings[record].older)
        _move(sample, spare, record)
    records.remove_spare(sample.records, spare)


@inline
def _is_idle(sample: Sample, edge: int) -> bool:
    if is_sampled(sample, edge) or sample.edges[np.uint64(edge)].roles:
        return False
    stored = sample.records
    return not in_use(stored) or stored.pairs[np.uint64(edge)].sampled_since == NEVER


@inline
def _drop(graph: Graph, sample: Sample, edge: int) -> None:
    while oldest(sample.records, edge) != edge:
        _remove(sample, oldest(sample.records, edge))
    _leave(sample, edge)
    sample.edges[np.uint64(edge)].roles = 0
    if in_use(sample.records):
        sample.records.rings[edge].edge = NONE
    remove_edge(graph, edge)
