"""A batch of messages in one buffer, which kernels may read ahead in and write to."""

import io
import marshal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.tokens import byte
from sketch.compiled.byte_intrinsics import WORD_BYTES, Bytes, load_word, store_word
from sketch.compiled.intrinsics import LANES
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import LABEL_TEXT, SPAN_MASK, SPAN_SHIFT, U_TEXT, V_TEXT, Events

# As the start of a message: it has no value, or it must not be scanned.
TOMBSTONE, UNREADABLE = -1, -2

# `marshal` version 2 writes a tuple or a list as a tag, a length, and its items; bytes as a tag, a
# length and themselves; and None as a lone tag. Each length is four bytes, least significant first.
_MARSHAL_VERSION = 2
_HEADER_BYTES = 5
_NONE_TAG = ord("N")
PADDING_BYTES = 2 * LANES


class Messages(NamedTuple):
    """Message `n` lies in `data` from `starts[n]` to `ends[n]`, and a zero byte follows it."""

    data: Bytes
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]


def join(values: list[bytes | None], max_bytes: int, reserved_prefix: bytes) -> Messages:
    """A message is UNREADABLE if it is too large or begins with the eight bytes of the prefix."""
    # This joins the values and frames them in one pass, in a third of the time of join() and len().
    # Nothing is ever unmarshalled. BytesIO, as the only owner, makes it writable without a copy.
    joined = io.BytesIO(marshal.dumps((values, bytes(PADDING_BYTES)), _MARSHAL_VERSION))
    data = np.frombuffer(joined.getbuffer(), np.uint8)
    messages = Messages(data, *np.empty((2, len(values)), np.int64))
    _find_bounds(messages, max_bytes, int.from_bytes(reserved_prefix, "little", signed=True))
    return messages


@kernel
def _find_bounds(messages: Messages, max_bytes: int, reserved_prefix: int) -> None:
    data, at = messages.data, 2 * _HEADER_BYTES
    for index in range(len(messages.starts)):
        header = load_word(data, at)
        data[at] = 0
        if header & 0xFF == _NONE_TAG:
            start, at = TOMBSTONE, at + 1
        else:
            start = at + _HEADER_BYTES
            at = start + (header >> 8 & 0xFFFFFFFF)
            if not 0 < at - start <= max_bytes or load_word(data, start) == reserved_prefix:
                start = UNREADABLE
        messages.starts[index], messages.ends[index] = start, at
    data[at] = 0


@inline
def is_json(data: Bytes, start: int) -> bool:
    """A map or an array in msgpack begins with a byte beyond ASCII."""
    return byte(data, start) < 0x80


def with_own_text(events: Events, data: Bytes) -> Events:
    """Copy the names that `events` point to out of `data`, so that they do not keep it alive."""
    text = np.empty(len(events.cells()) * len(data), np.uint8)  # Cells may share their bytes.
    size = _copy_names(events, data, text)
    return events._replace(text=np.frombuffer(text[:size].tobytes(), np.uint8))


@kernel
def _copy_names(events: Events, data: Bytes, text: Bytes) -> int:
    size = 0
    for row in range(len(events.form)):
        if events.form[row] & U_TEXT:
            events.u[row], size = _copy_name(data, events.u[row], text, size)
        if events.form[row] & V_TEXT:
            events.v[row], size = _copy_name(data, events.v[row], text, size)
        if events.form[row] & LABEL_TEXT:
            events.label[row], size = _copy_name(data, events.label[row], text, size)
    return size


@inline
def _copy_name(data: Bytes, span: int, text: Bytes, at: int) -> tuple[int, int]:
    """Returns its span in `text`, and the position after it."""
    length = span & SPAN_MASK
    return at << SPAN_SHIFT | length, copy_bytes(data, span >> SPAN_SHIFT, length, text, at)


def join_names(text: Bytes, spans: NDArray[np.int64], mark: int) -> bytes:
    """The names at `spans`, each followed by `mark`."""
    joined = np.full(int((spans & SPAN_MASK).sum()) + len(spans), mark, np.uint8)
    _join_names(text, spans, joined)
    return joined.tobytes()


@kernel
def _join_names(text: Bytes, spans: NDArray[np.int64], joined: Bytes) -> None:
    at = 0
    for index in range(len(spans)):
        start, size = spans[index] >> SPAN_SHIFT, spans[index] & SPAN_MASK
        for offset in range(size):
            joined[np.uint64(at + offset)] = text[np.uint64(start + offset)]
        at += size + 1


@inline
def copy_bytes(source: Bytes, start: int, length: int, target: Bytes, at: int) -> int:
    """Returns the position after them. It may overwrite seven bytes more."""
    copied = 0
    while copied < length:
        store_word(target, at + copied, load_word(source, start + copied))
        copied += WORD_BYTES
    return at + length
