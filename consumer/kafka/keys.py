"""An edge's message key, and the partition that Kafka's Java client would choose for it.

The key is the two ids as text, the smaller first, joined by `|`. Text is compared by its UTF-8
bytes, so the edge (9, 10) has the key `10|9`. The key of a record with an id is that id, and the
key of a vertex's deletion is the vertex.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketch.compiled.jit import inline, kernel
from sketch.graph.events import (
    HAS_ID,
    LABEL_TEXT,
    SPAN_MASK,
    SPAN_SHIFT,
    U_TEXT,
    V_TEXT,
    WHOLE_VERTEX,
    Events,
)

Bytes = NDArray[np.uint8]

_INTEGER_BYTES = len(str(-(2**63)))
_BAR, _MINUS, _ZERO = b"|-0"

# The constants of org.apache.kafka.common.utils.Utils.murmur2.
_SEED = 0x9747B28C
_MULTIPLIER = 0x5BD1E995
_LOW_32 = 0xFFFFFFFF


def edge_keys(events: Events) -> list[bytes]:
    joined, bounds, _ = _keys(events)
    data = joined[: bounds[-1]].tobytes()
    return [data[start:end] for start, end in pairwise(bounds.tolist())]


def edge_partitions(events: Events, partitions: int) -> NDArray[np.int32]:
    _, _, hashes = _keys(events)
    return hashes % np.int32(partitions)


def _keys(events: Events) -> tuple[Bytes, NDArray[np.int64], NDArray[np.int32]]:
    """Returns all keys in one array, the bounds between them, and each key's positive hash."""
    if events.has_any(HAS_ID):
        has_id = events.form & HAS_ID != 0
        as_u = np.where(events.form & LABEL_TEXT, HAS_ID | U_TEXT, HAS_ID).astype(np.uint16)
        u, form = np.where(has_id, events.label, events.u), np.where(has_id, as_u, events.form)
        events = events._replace(u=u, v=np.where(has_id, 0, events.v), form=form)
    room = events.size
    for column, bit in events.cells()[:2]:
        room += int(np.where(events.form & bit, column & SPAN_MASK, _INTEGER_BYTES).sum())
    joined = np.empty(room, np.uint8)
    bounds = np.zeros(events.size + 1, np.int64)
    hashes = np.empty(events.size, np.int32)
    _write_keys(events.u, events.v, events.form, events.text, joined, bounds, hashes)
    return joined, bounds, hashes


@kernel
def _write_keys(
    u: Any, v: Any, form: Any, text: Bytes, joined: Bytes, bounds: Any, hashes: Any
) -> None:
    for event in range(len(u)):
        start = bounds[event]
        u_is_text, v_is_text = form[event] & U_TEXT, form[event] & V_TEXT
        end = bar = _write_id(u[event], u_is_text, text, joined, start)
        if not form[event] & (HAS_ID | WHOLE_VERTEX):
            end = _write_id(v[event], v_is_text, text, joined, bar + 1)
            if _precedes(joined, bar + 1, end, start, bar):
                bar = _write_id(v[event], v_is_text, text, joined, start)
                _write_id(u[event], u_is_text, text, joined, bar + 1)
            joined[bar] = _BAR
        bounds[event + 1] = end
        hashes[event] = _murmur2(joined, start, end) & 0x7FFFFFFF


@inline
def _write_id(cell: int, is_text: int, text: Bytes, out: Bytes, at: int) -> int:
    """Write one id as text, and return where it ends."""
    if is_text:
        for index in range(cell & SPAN_MASK):
            out[at + index] = text[(cell >> SPAN_SHIFT) + index]
        return at + (cell & SPAN_MASK)
    if cell < 0:
        out[at] = _MINUS
        at += 1
    # Unsigned, because -2**63 has no signed magnitude.
    magnitude = np.uint64(0) - np.uint64(cell) if cell < 0 else np.uint64(cell)
    ten = np.uint64(10)
    end = at + 1
    rest = magnitude // ten
    while rest:
        rest //= ten
        end += 1
    for index in range(end - 1, at - 1, -1):
        out[index] = np.uint64(_ZERO) + magnitude % ten
        magnitude //= ten
    return end


@inline
def _precedes(data: Bytes, start: int, end: int, other_start: int, other_end: int) -> bool:
    for index in range(min(end - start, other_end - other_start)):
        if data[start + index] != data[other_start + index]:
            return data[start + index] < data[other_start + index]
    return end - start < other_end - other_start


@inline
def _murmur2(data: Bytes, start: int, end: int) -> int:
    state = _SEED ^ (end - start)
    while end - start >= 4:
        word = _little_endian(data, start, start + 4) * _MULTIPLIER & _LOW_32
        word = (word ^ word >> 24) * _MULTIPLIER
        state = (state * _MULTIPLIER ^ word) & _LOW_32
        start += 4
    if start < end:
        state = (state ^ _little_endian(data, start, end)) * _MULTIPLIER & _LOW_32
    state = (state ^ state >> 13) * _MULTIPLIER & _LOW_32
    return state ^ state >> 15


@inline
def _little_endian(data: Bytes, start: int, end: int) -> int:
    value = 0
    for index in range(end - 1, start - 1, -1):
        value = value << 8 | data[index]
    return value
