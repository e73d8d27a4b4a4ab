"""The Witness estimator. docs/algorithms.md gives the rules, and why they are unbiased."""

import numpy as np

from sketch.compiled.arrays import NONE, Array, Record, wide
from sketch.compiled.hashing import low_half, mix
from sketch.compiled.intrinsics import prefetch
from sketch.compiled.jit import inline, kernel, subroutine
from sketch.graph import names, table
from sketch.graph.events import (
    DIRECTED,
    EITHER_WAY,
    HAS_ID,
    HEARTBEAT,
    INSERT,
    NO_ENDS,
    RECORD_BITS,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Events,
)
from sketch.graph.lists import link_at
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.prefetch import read_pairs, warm_ahead
from sketch.graph.storage import Graph, is_loop, vertex_tag
from sketch.witness import control, held, records, threshold
from sketch.witness.changes import DELETED, Arrival, direction, insert, trim, withdraw
from sketch.witness.clock import UNSET
from sketch.witness.records import edge_of, in_use, oldest
from sketch.witness.sample import HASH_RANGE, Sample, is_sampled, slots
from sketch.witness.window import is_late, refresh, slide

# A saved record's entry in `rates` is `lag << LAG_SHIFT | draw`. In the first generation it is
# BY_HASH, since the draw follows from the pair's hash.
LAG_SHIFT = 40
BY_HASH = -1
NOT_RESTORING = np.empty(0, np.int64)


@kernel
def apply(graph: Graph, sample: Sample, events: Events, rates: Array) -> None:
    """Apply a chunk of events.

    If `rates` is not empty, the events are saved records that are being loaded. The clock and the
    control sample then stay as they are.
    """
    counts, clock, restoring = sample.counts[0], sample.clock[0], len(rates) > 0
    by_edge, others = (sample.edges, sample.sampled.places), sample.records.counts[0]
    for start in range(0, len(events.op), LOOKAHEAD):
        size = read_pairs(graph, events, start)
        if in_use(sample.records):
            _read_ids(graph, sample, events, start, size)
        for offset in range(size):
            warm_ahead(graph, offset, True, by_edge)
            at, pair = start + offset, graph.pairs.records[offset]
            inserting, time = events.op[at] == INSERT, 0
            if clock.window:
                time = events.time[at] if restoring else slide(graph, sample, events.time[at])
                if events.form[at] & HEARTBEAT or (inserting and is_late(clock, time)):
                    continue
            form, key = wide(events.form[at] & RECORD_BITS), counts.ids[offset]
            if form & EITHER_WAY:
                form = DIRECTED if inserting else 0
                counts.is_ambiguous |= not inserting and _is_mutual(sample, pair.edge)
            if form & WHOLE_GRAPH:  # `WitnessSampler` empties the graph after this event.
                continue
            has_ends = not (form & (NO_ENDS | WHOLE_VERTEX) or is_loop(pair, events.text))
            if not has_ends:
                counts.self_loops += inserting or not form & (HAS_ID | WHOLE_VERTEX)
                if not form & (HAS_ID | WHOLE_VERTEX):
                    continue
                inserting = False  # A row that has become a self-loop still ends its old record.
            if not restoring and _update_control(graph, sample, pair, key, form, inserting, time):
                threshold.start_generation(graph, sample)
            if form:
                counts.has_records = True
            if counts.carrying and (form or not inserting):
                counts.carrying = False
                threshold.fade(counts, 0.0)
            if not has_ends:
                _delete_without_ends(graph, sample, pair, key, form)
                continue
            draw, lag = draw_for(counts, pair.hash), 0
            if restoring and rates[at] != BY_HASH:
                draw, lag = rates[at] & (2**LAG_SHIFT - 1), rates[at] >> LAG_SHIFT
            held.count_ends(graph, sample, pair, 1 if inserting else -1)
            was_stored = False
            if pair.edge != NONE or form & HAS_ID:
                was_stored, time = _delete(graph, sample, pair, key, form, inserting, time)
            if inserting:
                counts.newest = max(counts.newest, time)
                arrival = Arrival(key, form, time, draw, lag)
                insert(graph, sample, pair, events.text, arrival, restoring)
                if others.older and pair.edge != NONE and counts.threshold < HASH_RANGE:
                    trim(graph, sample, pair.edge)
                while slots(graph, sample) >= counts.room:
                    if restoring:  # The bytes are damaged, which the caller will find.
                        return
                    threshold.lower(graph, sample)
            elif not was_stored and draw < counts.threshold and counts.horizon == UNSET:
                counts.absent_deletions += 1


@inline
def draw_for(counts: Record, pair_hash: int) -> int:
    return low_half(mix(pair_hash ^ counts.generation) if counts.generation else pair_hash)


@inline
def _is_mutual(sample: Sample, edge: int) -> bool:
    return edge != NONE and sample.records.pairs[np.uint64(edge)].without_id == 2


@inline
def _read_ids(graph: Graph, sample: Sample, events: Events, start: int, size: int) -> None:
    """Read the ids of the events in the lookahead, and prefetch what their records will need."""
    ids, stored = sample.counts[0].ids, sample.records
    for offset in range(size):
        ids[offset] = 0
        if events.form[start + offset] & HAS_ID:
            ids[offset] = names.label_of(events, start + offset, graph.counts[0].seed)
            table.warm(stored.id_slots, records.id_tag(stored, ids[offset]))
        prefetch(stored.rings, graph.pairs.records[offset].edge)
        prefetch(stored.pairs, graph.pairs.records[offset].edge)


@inline
def _update_control(
    graph: Graph, sample: Sample, pair: Record, key: int, form: int, inserting: bool, time: int
) -> bool:
    """Give an event to the control sample, and return whether the graph has halved."""
    seed, counts = graph.counts[0].seed, sample.control.counts[0]
    tag = control.pair_tag(pair.hash, pair.u_key, pair.v_key, form)
    if form & HAS_ID:
        tag = records.id_tag(sample.records, key)
    if form & WHOLE_VERTEX:
        control.forget_vertex(sample.control, vertex_tag(seed, pair.u_key))
    elif tag < counts.threshold:
        ends = vertex_tag(seed, pair.u_key), vertex_tag(seed, pair.v_key)
        was_live = control.observe(sample.control, sample.clock[0], tag, ends, inserting, time)
        if not (inserting or form) and sample.counts[0].has_records:  # It deletes both ways.
            control.observe(sample.control, sample.clock[0], tag ^ 1, ends, inserting, time)
        if was_live and inserting:
            # A repeat of either of a triangle's older edges counts the triangle afresh, so the
            # carry loses its share for that triangle.
            threshold.fade(sample.counts[0], max(0.0, 1 - 2 / counts.size))
    else:
        return False
    return control.has_halved(sample.control)


@inline
def _delete(
    graph: Graph, sample: Sample, pair: Record, key: int, form: int, inserting: bool, time: int
) -> tuple[bool, int]:
    """Delete the stored records that a deletion names, or that an insertion repeats.

    Returns whether there were any, and the time that the insertion is to have.
    """
    stored, was_stored = sample.records, False
    if form & HAS_ID:
        record = records.find(stored, key)
        if record != NONE:
            if inserting and edge_of(stored, record) == pair.edge:
                time = refresh(sample, record, time)
            withdraw(graph, sample, record, DELETED)
            was_stored = True
        if inserting or pair.edge == NONE:
            return was_stored, time
    # A record without an id matches an event with any id. A record with an id is matched here only
    # by a deletion that names ends and no id.
    spares_ids = inserting or form & HAS_ID != 0
    if spares_ids and in_use(stored) and not stored.pairs[pair.edge].without_id:
        return was_stored, time
    edge, record, way = pair.edge, oldest(stored, pair.edge), direction(graph, pair)
    while record != NONE and pair.edge != NONE:
        following, matches = NONE, True
        if in_use(stored):
            ring = stored.rings[record]
            following = NONE if record == edge else wide(ring.newer)
            matches = records.runs_along(stored, record, form & DIRECTED | way)
            matches &= not (spares_ids and ring.form & HAS_ID)
        if matches:
            if inserting:
                time = refresh(sample, record, time)
            withdraw(graph, sample, record, DELETED)
            was_stored = True
        record = following
    return was_stored, time


@subroutine
def _delete_without_ends(graph: Graph, sample: Sample, pair: Record, key: int, form: int) -> None:
    """Delete the record with an id, or all those of the vertex `pair.u`."""
    counts, deleted = sample.counts[0], 0.0
    stride = HASH_RANGE / max(counts.threshold, 1)
    if form & WHOLE_VERTEX:
        while pair.u != NONE:  # The vertex leaves the graph with its last pair.
            vertex = graph.vertices[pair.u]
            edge = link_at(graph.lists, wide(vertex.start) + vertex.degree - 1) >> 1
            record = oldest(sample.records, edge)
            deleted += is_sampled(sample, record) * stride
            withdraw(graph, sample, record, DELETED)
    else:
        record = records.find(sample.records, key)
        if record != NONE:  # Unknown ids are ignored: their rows may never have been edges.
            deleted = is_sampled(sample, record) * stride
            withdraw(graph, sample, record, DELETED)
        elif counts.threshold == HASH_RANGE and counts.horizon == UNSET:
            counts.absent_deletions += form & NO_ENDS != 0
    held.count_unknown_ends(graph, sample, deleted)
