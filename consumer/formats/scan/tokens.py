"""What the tokenizers of JSON, msgpack and delimited text share.

A token is `(kind, value, next position)`. The value of a TEXT token is a span, as in `Events`. That
of a MAP or an ARRAY in msgpack is its number of items, which follow it.
"""

from typing import Any

import numpy as np

from sketch.compiled.byte_intrinsics import WORD_BYTES, Bytes, bytes_between, load_word
from sketch.compiled.intrinsics import lowest_bit
from sketch.compiled.jit import inline, subroutine
from sketch.graph.events import SPAN_MASK, SPAN_SHIFT

# In compiled code, int() keeps the width and sign of its argument.
int64: Any = np.int64
uint64: Any = np.uint64

Token = tuple[int, int, int]

ABSENT = 0  # Not a token: the kind of a field that a message lacks.
INVALID = 1  # Malformed, or too rare to read here. The plain reader decides which.
NULL = 2
FALSE = 3
TRUE = 4
INTEGER = 5
NUMBER = 6  # A fraction, or an integer beyond 64 bits. Its value is the span of its text, or 0.
TIMESTAMP = 7  # Its value is in milliseconds since the epoch.
TEXT = 8
MAP = 9
ARRAY = 10


@inline
def byte(data: Bytes, at: int) -> int:
    # An unsigned index spares numba's test for a negative one.
    return int64(data[np.uint64(at)])


@inline
def text_token(start: int, length: int, after: int) -> Token:
    return TEXT if length <= SPAN_MASK else INVALID, start << SPAN_SHIFT | length, after


@inline
def leading(lanes: int) -> int:
    """The number of lanes that are set before the first that is not."""
    return int64(lowest_bit(~lanes))


@inline
def same_bytes(data: Bytes, at: int, other: Bytes, other_at: int, length: int) -> bool:
    while length > WORD_BYTES:
        if load_word(data, at) != load_word(other, other_at):
            return False
        at, other_at, length = at + WORD_BYTES, other_at + WORD_BYTES, length - WORD_BYTES
    different = load_word(data, at) ^ load_word(other, other_at)
    return length == 0 or different << 8 * (WORD_BYTES - length) == 0


@inline
def character_end(data: Bytes, at: int, end: int) -> int:
    """The position after the character of several bytes at `at`, or -1 if it is not UTF-8."""
    lead = byte(data, at)
    size = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    if not 0xC2 <= lead <= 0xF4 or at + size > end:
        return -1
    # The second byte's range rules out overlong forms, surrogates and code points past U+10FFFF.
    low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
    high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
    if not low <= byte(data, at + 1) <= high:
        return -1
    if size > 2 and byte(data, at + 2) & 0xC0 != 0x80:
        return -1
    if size > 3 and byte(data, at + 3) & 0xC0 != 0x80:
        return -1
    return at + size


@subroutine
def is_utf8(data: Bytes, at: int, end: int) -> bool:
    while 0 <= at < end:
        ascii_bytes = leading(bytes_between(data, at, 0, 0x7F))
        at = at + ascii_bytes if ascii_bytes else character_end(data, at, end)
    return at >= end
