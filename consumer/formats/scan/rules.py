"""The parts of an event that all formats read alike, to the same effect as `EventRules`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.times import TimeScale, time_of
from consumer.formats.scan.tokens import ABSENT, INTEGER, NULL, TEXT
from consumer.formats.scan.walk import DECLINED, Found, kind_at, value_at
from consumer.formats.scan.where import FAILS, FAILS_ON_NULL, FAILS_ON_ZERO, PASSES, Where, verdict
from consumer.formats.scan.words import Words, meaning
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.jit import inline
from sketch.graph.events import (
    DELETE,
    INSERT,
    LABEL_TEXT,
    LABELLED,
    MAX_NAME_BYTES,
    NO_TIME,
    SPAN_MASK,
    U_TEXT,
    V_TEXT,
    Events,
)

SKIPPED = -2  # As a number of events, like DECLINED.
UNKNOWN = 0  # As an operation.


class EdgeSlots(NamedTuple):
    """The slot of each part, and whether a message must have the optional ones."""

    u: int
    v: int
    label: int
    time: int
    needs_label: bool
    needs_time: bool


class Rules(NamedTuple):
    """For rows that say their own operation."""

    edge: EdgeSlots
    time_scale: TimeScale
    op: int  # Its slot.
    operations: Words
    digit_operations: NDArray[np.int8]  # Those of the integers from -1 upwards.


@inline
def operation(data: Bytes, found: Found, slot: int, rules: Rules) -> int:
    kind, value = kind_at(found, slot), value_at(found, slot)
    if kind == TEXT:
        return meaning(rules.operations, data, value)
    if kind == INTEGER and -1 <= value < len(rules.digit_operations) - 1:
        return rules.digit_operations[value + 1]
    return UNKNOWN


@inline
def taken(data: Bytes, found: Found, where: Where | None, op: int) -> int:
    """1 if the row passes the tests; or else SKIPPED or DECLINED."""
    if where is None:
        return 1
    result = verdict(data, found, where, 0, 0)
    is_out = result in (FAILS, FAILS_ON_ZERO) or (result == FAILS_ON_NULL and op == INSERT)
    return 1 if result == PASSES else SKIPPED if is_out else DECLINED


@inline
def store_event(data: Bytes, found: Found, rules: Rules, op: int, events: Events, row: int) -> bool:
    """False if the plain reader must decide."""
    needs_time = rules.edge.needs_time and op != DELETE
    has_time, time = read_time_at(data, found, rules.edge.time, needs_time, rules.time_scale)
    events.op[np.uint64(row)], events.time[np.uint64(row)] = op, time
    return op != UNKNOWN and has_time and store_edge(found, rules.edge, events, row)


@inline
def store_edge(found: Found, slots: EdgeSlots, events: Events, row: int) -> bool:
    """Write an event's ends and its label. False if the plain reader must decide."""
    u_kind, u = kind_at(found, slots.u), value_at(found, slots.u)
    v_kind, v = kind_at(found, slots.v), value_at(found, slots.v)
    label_kind, label = kind_at(found, slots.label), 0
    form = U_TEXT * (u_kind == TEXT) | V_TEXT * (v_kind == TEXT)
    if label_kind != NULL and (label_kind != ABSENT or slots.needs_label):
        label = value_at(found, slots.label)
        form |= LABELLED | LABEL_TEXT * (label_kind == TEXT)
    at = np.uint64(row)
    events.u[at], events.v[at], events.label[at], events.form[at] = u, v, label, form
    has_ends = _is_vertex(u_kind, u) and _is_vertex(v_kind, v)
    return has_ends and (not form & LABELLED or _is_vertex(label_kind, label))


@inline
def read_time_at(
    data: Bytes, found: Found, slot: int, required: bool, scale: TimeScale
) -> tuple[bool, int]:
    """False if the plain reader must decide; and the time, which is NO_TIME if there is none."""
    kind = kind_at(found, slot)
    if kind in (NULL, ABSENT):
        return kind == NULL or not required, NO_TIME
    time = time_of(data, kind, value_at(found, slot), scale)
    return time != NO_TIME, time


@inline
def _is_vertex(kind: int, value: int) -> bool:
    return 0 < value & SPAN_MASK <= MAX_NAME_BYTES if kind == TEXT else kind == INTEGER
