"""Reads a batch of messages from one buffer, to the same effect as `NativeReader`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.json_tokens import json_string, json_token, peek, skip_space
from consumer.formats.scan.msgpack_tokens import msgpack_token
from consumer.formats.scan.tokens import (
    ESCAPED,
    FALSE,
    INTEGER,
    NULL,
    OTHER,
    TEXT,
    UNSURE,
    Bytes,
    byte,
)
from consumer.formats.scan.words import Words, holds_any, meaning
from sketch.graph.events import (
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
from sketch.graph.jit import inline, kernel, subroutine

# The parts of an event, as bits. An array lists the first three in this order.
OP, U, V, LABEL, TIME = 1, 2, 4, 8, 16

# The meanings in `MessagePlan.operation_names`.
OPERATION_NAME, SIGN_NAME = 1, 2

# `marshal` version 2 writes a list as a tag, a length, and its items; bytes as a tag, a length and
# themselves; and None as a lone tag. Each length takes four bytes, least significant first.
MARSHAL_VERSION = 2
_HEADER_BYTES = 5
_BYTES_TAG, _NONE_TAG = b"sN"

_OPEN_MAP, _CLOSE_MAP, _OPEN_ARRAY, _CLOSE_ARRAY, _COMMA, _COLON, _QUOTE = b'{}[],:"'
_FIXMAP, _FIXARRAY_OF_THREE, _MAP16 = 0x80, 0x93, 0xDE


class MessagePlan(NamedTuple):
    """A reader's settings, in the form that compiled code takes."""

    parts: Words  # A field's name, and the part that it holds.
    required: int
    arrays: bool  # Whether an array is [op, u, v].
    operations: Words
    digit_operations: NDArray[np.int8]  # Those of the integers from -1 upwards.
    absent_operation: int
    earliest: int  # The range of a time, in its own unit.
    latest: int
    time_factor: int
    time_divisor: int
    max_message_bytes: int
    operation_names: Words
    deletion_words: Words
    deletion_stems: Words
    max_word_bytes: int


@kernel
def scan(
    events: Events,
    origin: NDArray[np.int32],
    declined: NDArray[np.int32],
    plan: MessagePlan,
    watch: bool,
) -> int:
    """Fill the start of `events` from the marshalled list of messages that is its text.

    Lists the messages taken in `origin` and the others in `declined`, and returns the number taken.
    With `watch`, it declines a message that might hold its operation under another name.
    """
    data, at, taken = events.text, _HEADER_BYTES, 0
    for index in range(len(origin)):
        start = end = at
        if byte(data, at) == _BYTES_TAG:
            start = at + _HEADER_BYTES
            length = byte(data, at + 1) | byte(data, at + 2) << 8 | byte(data, at + 3) << 16
            at = end = start + (length | byte(data, at + 4) << 24)
        elif byte(data, at) == _NONE_TAG:
            at += 1
        if 0 < end - start <= plan.max_message_bytes and _read(
            data, start, end, events, taken, plan, watch
        ):
            origin[taken] = index
            taken += 1
        else:
            declined[index - taken] = index
    return taken


@inline
def _read(
    data: Bytes, at: int, end: int, events: Events, row: int, plan: MessagePlan, watch: bool
) -> bool:
    is_json, is_map, items, at = _open(data, at, end)
    if items == 0 or not (is_map or plan.arrays):
        return False
    events.form[row], events.label[row], events.time[row] = 0, 0, NO_TIME
    events.op[row] = plan.absent_operation
    seen, part, key, unread_op = 0, 0, 0, False
    while items != 0:
        if is_map:
            kind, key, at = _key(data, at, end, is_json)
            if kind != TEXT:
                return False
            part = meaning(plan.parts, data, key, False)
        else:
            part = seen + 1
        if is_json:
            kind, value, at = json_token(data, skip_space(data, at, end), end)
        else:
            kind, value, at = msgpack_token(data, at, end)
        if kind == UNSURE or seen & part or not (is_map or part <= V):
            return False
        if part == 0:
            if watch and not seen & OP:
                unread_op |= _might_be_operation(data, key, kind, value, plan)
        elif not _store(data, part, kind, value, events, row, plan):
            return False
        seen |= part
        items -= 1
        if is_json:
            at = skip_space(data, at, end)
            separator = peek(data, at, end)
            at += 1
            if separator == (_CLOSE_MAP if is_map else _CLOSE_ARRAY):
                items, at = 0, skip_space(data, at, end)
            elif separator != _COMMA:
                return False
    required = plan.required if events.op[row] == INSERT else plan.required & ~TIME
    return at == end and seen & required == required and not (unread_op and not seen & OP)


@inline
def _open(data: Bytes, at: int, end: int) -> tuple[bool, bool, int, int]:
    """Whether it is JSON, whether a map, its items (0 to decline, -1 if unknown), and the first."""
    marker = byte(data, at)
    if marker & 0xF0 == _FIXMAP:
        return False, True, marker & 0x0F, at + 1
    if marker == _FIXARRAY_OF_THREE:
        return False, False, 3, at + 1
    if marker == _MAP16 and at + 3 <= end:
        return False, True, byte(data, at + 1) << 8 | byte(data, at + 2), at + 3
    at = skip_space(data, at, end)
    marker = peek(data, at, end)
    is_map = marker == _OPEN_MAP
    return True, is_map, -1 if is_map or marker == _OPEN_ARRAY else 0, at + 1


@inline
def _key(data: Bytes, at: int, end: int, is_json: bool) -> tuple[int, int, int]:
    if not is_json:
        return msgpack_token(data, at, end)
    at = skip_space(data, at, end)
    if peek(data, at, end) != _QUOTE:
        return UNSURE, 0, at
    kind, key, at = json_string(data, at + 1, end)
    at = skip_space(data, at, end)
    return kind if peek(data, at, end) == _COLON else UNSURE, key, at + 1


@inline
def _store(
    data: Bytes, part: int, kind: int, value: int, events: Events, row: int, plan: MessagePlan
) -> bool:
    if part == OP:
        op = 0
        if kind == TEXT:
            op = meaning(plan.operations, data, value, True)
        elif kind == INTEGER and -1 <= value < len(plan.digit_operations) - 1:
            op = plan.digit_operations[value + 1]
        events.op[row] = op
        return op != 0
    if kind == NULL:
        return part in (LABEL, TIME)
    if part == TIME:
        if kind != INTEGER or not plan.earliest <= value <= plan.latest:
            return False
        whole = plan.time_divisor == 1
        events.time[row] = value * plan.time_factor if whole else value // plan.time_divisor
        return True
    is_text = kind == TEXT
    if part == U:
        events.u[row] = value
        events.form[row] |= U_TEXT * is_text
    elif part == V:
        events.v[row] = value
        events.form[row] |= V_TEXT * is_text
    else:
        events.label[row] = value
        events.form[row] |= LABELLED | LABEL_TEXT * is_text
    return 0 < value & SPAN_MASK <= MAX_NAME_BYTES if is_text else kind == INTEGER


@subroutine
def _might_be_operation(data: Bytes, key: int, kind: int, value: int, plan: MessagePlan) -> bool:
    """True of every field that `operation_fields` would name, and of a few more."""
    if kind in (NULL, FALSE):
        return False
    name = meaning(plan.operation_names, data, key, True)
    if name == OPERATION_NAME or kind == ESCAPED:
        return True
    if kind == INTEGER:
        return name == SIGN_NAME and value == -1
    if kind == OTHER:
        return name == SIGN_NAME
    length = value & SPAN_MASK
    return length <= plan.max_word_bytes and (
        (name == SIGN_NAME and length <= 2)
        or meaning(plan.deletion_words, data, value, True) != 0
        or holds_any(plan.deletion_stems, data, value)
    )
