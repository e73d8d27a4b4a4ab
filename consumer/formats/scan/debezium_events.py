"""Reads a batch of Debezium envelopes to the same effect as `DebeziumReader`.

That reader learns from the messages that it reads. What it knows only grows, so a message that
would teach it nothing at the start of a batch gives the same events at any later point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.batch import TOMBSTONE, Messages, is_json
from consumer.formats.scan.paths import Paths
from consumer.formats.scan.prefixes import NO_PREFIX, Prefixes, find_prefix
from consumer.formats.scan.rules import SKIPPED, EdgeSlots, read_time_at, store_edge
from consumer.formats.scan.times import TimeScale
from consumer.formats.scan.tokens import (
    ABSENT,
    FALSE,
    INTEGER,
    MAP,
    NULL,
    TEXT,
    TIMESTAMP,
    TRUE,
    byte,
    same_bytes,
)
from consumer.formats.scan.walk import DECLINED, Found, kind_at, value_at, walk
from consumer.formats.scan.where import FAILS, FAILS_ON_NULL, FAILS_ON_ZERO, PASSES, Where, verdict
from consumer.formats.scan.words import Words, meaning
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import DELETE, INSERT, NO_TIME, SPAN_MASK, SPAN_SHIFT, Events

MAX_EVENTS_A_MESSAGE = 2

_CREATE, _READ, _UPDATE, _DELETE = b"crud"
_CLOSE_MAP, _EQUALS, _POINT, _ZERO = b"}=.0"
_BEFORE, _AFTER, _ENVELOPE = range(3)  # The places of `Where`.


class RowSlots(NamedTuple):
    """The slots of `before` or of `after`."""

    row: int
    edge: EdgeSlots
    deleted: int  # The column that --deleted-field names.
    soft_deletes: NDArray[np.int64]  # The columns that draw a warning if they are set.


class DebeziumPlan(NamedTuple):
    """A reader's settings, in the form that compiled code takes."""

    before: RowSlots
    after: RowSlots
    op: int  # This and the next three are slots.
    source_time: int
    envelope_time: int
    strangers: tuple[int, int]  # Fields that show another format.
    needs_deleted: bool
    unset_words: Words
    log_time_scale: TimeScale


class Known(NamedTuple):
    """What a reader has learnt."""

    prefixes: Prefixes  # Of the form {"schema":...,"payload": and known to be valid.
    time_scales: NDArray[np.int64]  # Of a row's time: without a schema, and then by prefix.
    has_seen_rows: bool
    trusts_old_rows: bool
    has_seen_zero: tuple[bool, bool]  # In a new row's u, and in its v.
    namesakes: NDArray[np.bool_]  # By test: a column has its name, as a part of the envelope has.


@kernel
def scan_debezium(
    messages: Messages,
    paths: Paths,
    found: Found,
    plan: DebeziumPlan,
    known: Known,
    where: Where | None,
    events: Events,
    counts: NDArray[np.int8],
) -> None:
    """Fill the start of `events`. Give each message its number of them, SKIPPED or DECLINED."""
    data, row = messages.data, 0
    for index in range(len(counts)):
        start, end, count = messages.starts[index], messages.ends[index], DECLINED
        if start >= 0:
            in_json = is_json(data, start)
            schema, start, end = _without_schema(data, start, end, known.prefixes)
            if walk(data, start, end, in_json, paths, found) != DECLINED:
                count = _read_envelope(data, found, plan, known, where, schema, events, row)
        elif start == TOMBSTONE and known.trusts_old_rows:
            count = 0
        counts[index] = count
        row += max(count, 0)


@inline
def _without_schema(data: Bytes, start: int, end: int, prefixes: Prefixes) -> tuple[int, int, int]:
    """A known schema and the bounds of the payload; or NO_PREFIX and those of the message."""
    schema, payload = find_prefix(prefixes, data, start, end)
    if schema != NO_PREFIX and byte(data, end - 1) == _CLOSE_MAP:
        data[end - 1] = 0
        return schema, payload, end - 1
    return NO_PREFIX, start, end


@inline
def _read_envelope(
    data: Bytes,
    found: Found,
    plan: DebeziumPlan,
    known: Known,
    where: Where | None,
    schema: int,
    events: Events,
    row: int,
) -> int:
    span = value_at(found, plan.op)
    if kind_at(found, plan.op) != TEXT or span & SPAN_MASK != 1:
        return DECLINED
    op = byte(data, span >> SPAN_SHIFT)
    has_old, has_new = op in (_UPDATE, _DELETE), op in (_CREATE, _READ, _UPDATE)
    is_strange = kind_at(found, plan.strangers[0]) | kind_at(found, plan.strangers[1]) != ABSENT
    slot = plan.envelope_time if kind_at(found, plan.source_time) == ABSENT else plan.source_time
    has_time, logged = read_time_at(data, found, slot, False, plan.log_time_scale)
    if is_strange or not has_time or not (has_old or has_new):
        return DECLINED
    if _has_namesake(found, where, known):
        return DECLINED

    old = _taken(data, found, plan.before.row, where, _BEFORE, op) if has_old else 0
    if old == 1:
        old = _read_row(data, found, plan.before, plan, events, row)
        if not known.trusts_old_rows or (events.u[row] == 0 and events.v[row] == 0):
            return DECLINED
        events.op[row], events.time[row] = DELETE, logged
    new = _taken(data, found, plan.after.row, where, _AFTER, op) if has_new else 0
    if new == 1:
        new = _read_new_row(data, found, plan, known, schema, logged, events, row + (old == 1))
    if DECLINED in (old, new):
        return DECLINED
    if old + new < 2:
        return 1 if 1 in (old, new) else min(old, new)
    before, after = plan.before.edge, plan.after.edge
    if kind_at(found, before.u) != kind_at(found, after.u):  # The text "1" is the vertex 1.
        return DECLINED
    return 0 if _same_edge(data, found, before, after) else 2


@inline
def _has_namesake(found: Found, where: Where | None, known: Known) -> bool:
    """Whether a tested name may mean both a column and a part of the envelope."""
    if where is None:
        return False
    for index in range(len(where.clauses)):
        is_column = kind_at(found, where.slots[_AFTER, index]) != ABSENT or known.namesakes[index]
        if is_column and kind_at(found, where.slots[_ENVELOPE, index]) != ABSENT:
            return True
    return False


@inline
def _taken(data: Bytes, found: Found, slot: int, where: Where | None, place: int, op: int) -> int:
    """1, SKIPPED or DECLINED. What an old row fails on may be a filler."""
    if kind_at(found, slot) != MAP:
        return DECLINED
    if where is None:
        return 1
    result = verdict(data, found, where, place, _ENVELOPE)
    if result == FAILS or (result == FAILS_ON_ZERO and op != _DELETE):
        return SKIPPED
    if result == FAILS_ON_NULL and place == _AFTER:
        return SKIPPED
    return 1 if result == PASSES else DECLINED


@inline
def _read_new_row(
    data: Bytes,
    found: Found,
    plan: DebeziumPlan,
    known: Known,
    schema: int,
    logged: int,
    events: Events,
    row: int,
) -> int:
    slots = plan.after
    numbers = known.time_scales[schema + 1 if kind_at(found, slots.edge.time) == INTEGER else 0]
    count = _read_row(data, found, slots, plan, events, row)
    scale = TimeScale(numbers[0], numbers[1], numbers[2], numbers[3])
    has_time, time = read_time_at(data, found, slots.edge.time, slots.edge.needs_time, scale)
    if not has_time or (plan.needs_deleted and kind_at(found, slots.deleted) == ABSENT):
        return DECLINED
    zero_u, zero_v = known.has_seen_zero
    if (events.u[row] == 0 and not zero_u) or (events.v[row] == 0 and not zero_v):
        return DECLINED
    events.op[row], events.time[row] = INSERT, logged if time == NO_TIME else time
    return count if known.has_seen_rows else DECLINED


@inline
def _read_row(
    data: Bytes, found: Found, slots: RowSlots, plan: DebeziumPlan, events: Events, row: int
) -> int:
    """Store a row's edge. Returns 1, or 0 if it is marked as deleted, or DECLINED."""
    u, v = slots.edge.u, slots.edge.v
    if not store_edge(found, slots.edge, events, row) or kind_at(found, u) != kind_at(found, v):
        return DECLINED
    if _may_be_decimal(data, found, u) or _may_be_decimal(data, found, v):
        return DECLINED
    for index in range(len(slots.soft_deletes)):
        if _is_unset(data, found, slots.soft_deletes[index], plan.unset_words) != 1:
            return DECLINED
    return _is_unset(data, found, slots.deleted, plan.unset_words)


@inline
def _is_unset(data: Bytes, found: Found, slot: int, words: Words) -> int:
    """1, 0 or DECLINED."""
    kind, value = kind_at(found, slot), value_at(found, slot)
    if kind in (ABSENT, NULL, FALSE):
        return 1
    if kind == TEXT:
        return meaning(words, data, value)
    if kind == INTEGER:
        return 1 if value == 0 else 0
    return 0 if kind == TRUE or (kind == TIMESTAMP and value != 0) else DECLINED


@inline
def _may_be_decimal(data: Bytes, found: Found, slot: int) -> bool:
    """Whether an end is text that finishes like base64, or like 2.00."""
    if kind_at(found, slot) != TEXT:
        return False
    start = value_at(found, slot) >> SPAN_SHIFT
    at = last = start + (value_at(found, slot) & SPAN_MASK) - 1
    while at > start and byte(data, at) == _ZERO:
        at -= 1
    return byte(data, at) == (_EQUALS if at == last else _POINT)


@inline
def _same_edge(data: Bytes, found: Found, old: EdgeSlots, new: EdgeSlots) -> bool:
    forwards = _same_value(data, found, old.u, new.u) and _same_value(data, found, old.v, new.v)
    backwards = _same_value(data, found, old.u, new.v) and _same_value(data, found, old.v, new.u)
    return (forwards or backwards) and _same_value(data, found, old.label, new.label)


@inline
def _same_value(data: Bytes, found: Found, slot: int, other_slot: int) -> bool:
    """Of two slots that each hold a vertex, null or nothing."""
    kind, other_kind = kind_at(found, slot), kind_at(found, other_slot)
    value, other = value_at(found, slot), value_at(found, other_slot)
    if kind in (ABSENT, NULL):
        return other_kind in (ABSENT, NULL)
    if kind != TEXT or other_kind != TEXT:
        return kind == other_kind and value == other
    length = value & SPAN_MASK
    return length == other & SPAN_MASK and same_bytes(
        data, value >> SPAN_SHIFT, data, other >> SPAN_SHIFT, length
    )
