"""What the JSON and msgpack tokenizers share.

A token is `(kind, value, next position)`. The value of a TEXT token is a span, as in `Events`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketch.graph.events import SPAN_MASK, SPAN_SHIFT
from sketch.graph.jit import inline

# In compiled code, int() keeps the width and sign of its argument.
int64: Any = np.int64

Bytes = NDArray[np.uint8]
Token = tuple[int, int, int]

UNSURE = 0  # Malformed, nested or rare: the library decides.
INTEGER = 1
TEXT = 2
NULL = 3
FALSE = 4
ESCAPED = 5  # A JSON string with escapes.
OTHER = 6  # True, a fraction or a huge integer.


@inline
def byte(data: Bytes, at: int) -> int:
    # An unsigned index spares numba's test for a negative one.
    return int64(data[np.uint64(at)])


@inline
def text_token(start: int, length: int, after: int) -> Token:
    return TEXT if length <= SPAN_MASK else UNSURE, start << SPAN_SHIFT | length, after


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
