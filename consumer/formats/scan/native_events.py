"""Reads a batch of messages to the same effect as `NativeReader`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.batch import Messages, is_json
from consumer.formats.scan.edges import EdgeSlots, read_time_at, store_edge
from consumer.formats.scan.intrinsics import Bytes
from consumer.formats.scan.paths import NOWHERE, ROOT, Paths
from consumer.formats.scan.times import TimeScale
from consumer.formats.scan.tokens import ABSENT, ARRAY, FALSE, INTEGER, MAP, NULL, TEXT
from consumer.formats.scan.walk import DECLINED, MAX_FIELDS, Found, kind_at, value_at, walk
from consumer.formats.scan.words import Words, holds_any, meaning
from sketch.graph.events import DELETE, INSERT, NO_TIME, SPAN_MASK, Events
from sketch.graph.jit import inline, kernel

# The meanings in `OperationHints.names`.
OPERATION_NAME, SIGN_NAME = 1, 2
_UNKNOWN = 0  # As an operation.


class OperationHints(NamedTuple):
    """The tables of `operation_fields`."""

    names: Words
    deletion_words: Words
    deletion_stems: Words
    max_word_bytes: int


class NativePlan(NamedTuple):
    """A reader's settings and state, in the form that compiled code takes."""

    edge: EdgeSlots
    time_scale: TimeScale
    op: int  # Its slot.
    absent_operation: int  # 0 if the field is required.
    operations: Words
    digit_operations: NDArray[np.int8]  # Those of the integers from -1 upwards.
    items: tuple[int, int, int]  # The slots of [op, u, v], or NOWHERE if paths lead into arrays.
    watching: bool  # Whether to decline a message that may have its operation under another name.
    hints: OperationHints


@kernel
def scan_native(
    messages: Messages,
    paths: Paths,
    found: Found,
    plan: NativePlan,
    events: Events,
    counts: NDArray[np.int8],
) -> None:
    """Fill the start of `events`, and give each message its number of events or DECLINED."""
    data, row = messages.data, 0
    for index in range(len(counts)):
        start, end, fields = messages.starts[index], messages.ends[index], DECLINED
        if start >= 0:
            fields = walk(data, start, end, is_json(data, start), paths, found)
        if fields == DECLINED:
            accepted = False
        elif kind_at(found, ROOT) == ARRAY and plan.items[0] != NOWHERE:
            accepted = _read_array(data, found, fields - 1, plan, events, row)
        else:
            accepted = _read_record(data, found, fields, plan, events, row)
        counts[index] = 1 if accepted else DECLINED
        row += accepted


@inline
def _read_array(
    data: Bytes, found: Found, size: int, plan: NativePlan, events: Events, row: int
) -> bool:
    first, second, third = plan.items
    if size == 3:
        op, u, v = _operation(data, found, first, plan), second, third
    elif size == 2 and not (
        kind_at(found, first) == TEXT and value_at(found, first) & SPAN_MASK == 1
    ):
        op, u, v = INSERT, first, second  # A first item of one byte might be a + or a -.
    else:
        return False
    events.op[row], events.time[row] = op, NO_TIME
    slots = EdgeSlots(u, v, NOWHERE, NOWHERE, False, False)
    return op != _UNKNOWN and store_edge(found, slots, events, row)


@inline
def _read_record(
    data: Bytes, found: Found, fields: int, plan: NativePlan, events: Events, row: int
) -> bool:
    if kind_at(found, plan.op) != ABSENT:
        op = _operation(data, found, plan.op, plan)
    elif plan.watching and _may_hide_operation(data, found, fields, plan):
        return False
    else:
        op = plan.absent_operation
    needs_time = plan.edge.needs_time and op != DELETE
    has_time, time = read_time_at(data, found, plan.edge.time, needs_time, plan.time_scale)
    events.op[row], events.time[row] = op, time
    return op != _UNKNOWN and has_time and store_edge(found, plan.edge, events, row)


@inline
def _operation(data: Bytes, found: Found, slot: int, plan: NativePlan) -> int:
    kind, value = kind_at(found, slot), value_at(found, slot)
    if kind == TEXT:
        return meaning(plan.operations, data, value)
    if kind == INTEGER and -1 <= value < len(plan.digit_operations) - 1:
        return plan.digit_operations[value + 1]
    return _UNKNOWN


@inline
def _may_hide_operation(data: Bytes, found: Found, fields: int, plan: NativePlan) -> bool:
    if fields > MAX_FIELDS:
        return True
    edge = plan.edge
    for index in range(1, fields):
        field = found.fields[index]
        is_read = field.slot != NOWHERE and field.slot in (edge.u, edge.v, edge.label, edge.time)
        if not is_read and _may_be_operation(data, field.key, field.kind, field.value, plan.hints):
            return True
    return False


@inline
def _may_be_operation(data: Bytes, key: int, kind: int, value: int, hints: OperationHints) -> bool:
    """True of every field that `operation_fields` would name, and of a few more."""
    if kind in (NULL, FALSE, MAP, ARRAY):
        return False
    name = meaning(hints.names, data, key)
    if name == OPERATION_NAME:
        return True
    if kind != TEXT:
        return name == SIGN_NAME and (kind != INTEGER or value == -1)
    length = value & SPAN_MASK
    return length <= hints.max_word_bytes and (
        (name == SIGN_NAME and length <= 2)
        or meaning(hints.deletion_words, data, value) != 0
        or holds_any(hints.deletion_stems, data, value)
    )
