"""Reads a batch of messages to the same effect as `NativeReader`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.batch import Messages, is_json
from consumer.formats.scan.paths import NOWHERE, ROOT, Paths
from consumer.formats.scan.rules import (
    UNKNOWN,
    EdgeSlots,
    Rules,
    operation,
    store_edge,
    store_event,
    taken,
)
from consumer.formats.scan.tokens import ABSENT, ARRAY, FALSE, INTEGER, MAP, NULL, TEXT
from consumer.formats.scan.walk import DECLINED, MAX_FIELDS, Found, kind_at, value_at, walk
from consumer.formats.scan.where import Where
from consumer.formats.scan.words import Words, holds_any, meaning
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import INSERT, NO_TIME, SPAN_MASK, Events

# The meanings in `OperationHints.names`.
OPERATION_NAME, SIGN_NAME = 1, 2


class OperationHints(NamedTuple):
    """The tables of `operation_fields`."""

    names: Words
    deletion_words: Words
    deletion_stems: Words
    max_word_bytes: int


class NativePlan(NamedTuple):
    """A reader's settings and state, in the form that compiled code takes."""

    rules: Rules
    absent_operation: int  # UNKNOWN if the field is required.
    items: tuple[int, int, int]  # The slots of [op, u, v], or NOWHERE if paths lead into arrays.
    watching: bool  # Whether to decline a message that may have its operation under another name.
    hints: OperationHints


@kernel
def scan_native(
    messages: Messages,
    paths: Paths,
    found: Found,
    plan: NativePlan,
    where: Where | None,
    events: Events,
    counts: NDArray[np.int8],
) -> None:
    """Fill the start of `events`. Give each message its number of them, SKIPPED or DECLINED."""
    data, row, rules = messages.data, 0, plan.rules
    for index in range(len(counts)):
        start, end, fields = messages.starts[index], messages.ends[index], DECLINED
        if start >= 0:
            fields = walk(data, start, end, is_json(data, start), paths, found)
        is_array = kind_at(found, ROOT) == ARRAY
        if fields == DECLINED:
            count = DECLINED
        elif is_array and plan.items[0] != NOWHERE:
            count = _read_array(data, found, fields - 1, plan, where, events, row)
        elif is_array and kind_at(found, rules.edge.u) not in (INTEGER, TEXT):
            count = DECLINED  # It may hold several events.
        else:
            has_op = kind_at(found, rules.op) != ABSENT
            op = operation(data, found, rules.op, rules) if has_op else plan.absent_operation
            count = taken(data, found, where, op)
            may_hide = count == 1 and plan.watching and not has_op
            if may_hide and _may_hide_operation(data, found, fields, plan):
                count = DECLINED
            if count == 1 and not store_event(data, found, rules, op, events, row):
                count = DECLINED
        counts[index] = count
        row += count == 1


@inline
def _read_array(
    data: Bytes,
    found: Found,
    size: int,
    plan: NativePlan,
    where: Where | None,
    events: Events,
    row: int,
) -> int:
    first, second, third = plan.items
    if size == 3:
        op, u, v = operation(data, found, first, plan.rules), second, third
    elif size == 2 and not (
        kind_at(found, first) == TEXT and value_at(found, first) & SPAN_MASK == 1
    ):
        op, u, v = INSERT, first, second  # A first item of one byte might be a + or a -.
    else:
        return DECLINED
    events.op[row], events.time[row] = op, NO_TIME
    slots = EdgeSlots(u, v, NOWHERE, NOWHERE, False, False)
    if op == UNKNOWN or not store_edge(found, slots, events, row):
        return DECLINED
    return taken(data, found, where, op)


@inline
def _may_hide_operation(data: Bytes, found: Found, fields: int, plan: NativePlan) -> bool:
    if fields > MAX_FIELDS:
        return True
    edge = plan.rules.edge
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
