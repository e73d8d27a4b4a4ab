"""Scalars in JSON."""

import numpy as np

from consumer.formats.scan.tokens import (
    ESCAPED,
    FALSE,
    INTEGER,
    NULL,
    OTHER,
    UNSURE,
    Bytes,
    Token,
    byte,
    character_end,
    int64,
    text_token,
)
from sketch.graph.jit import inline, subroutine

_QUOTE, _BACKSLASH, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b'"\\-+.09'
_A, _E, _F, _U = b"aefu"
_SHORT_ESCAPES = tuple(b'"\\/bfnrt')
_NULL, _TRUE, _FALSE = (int.from_bytes(word) for word in (b"null", b"true", b"false"))
_LOWER_CASE = 0x20
_MAX_DIGITS = 19  # These cannot overflow 64 unsigned bits.


@inline
def peek(data: Bytes, at: int, end: int) -> int:
    return byte(data, at) if at < end else -1


@inline
def skip_space(data: Bytes, at: int, end: int) -> int:
    while at < end:
        char = byte(data, at)
        if char > 0x20 or not (char == 0x20 or char == 0x0A or char == 0x0D or char == 0x09):
            break
        at += 1
    return at


@inline
def json_token(data: Bytes, at: int, end: int) -> Token:
    first = peek(data, at, end)
    if first == _QUOTE:
        return json_string(data, at + 1, end)
    if first == _MINUS or _ZERO <= first <= _NINE:
        return _number(data, at, end)
    return _literal(data, at, end)


@inline
def json_string(data: Bytes, start: int, end: int) -> Token:
    """The string whose opening quote lies before `start`."""
    at, escaped = start, False
    while 0 <= at < end:
        char = byte(data, at)
        if char == _QUOTE:
            return (ESCAPED, 0, at + 1) if escaped else text_token(start, at - start, at + 1)
        if 0x20 <= char < 0x80 and char != _BACKSLASH:
            at += 1
        else:
            escaped |= char == _BACKSLASH
            at = _special_end(data, at, end)
    return UNSURE, 0, start


@subroutine
def _special_end(data: Bytes, at: int, end: int) -> int:
    """The position after an escape or a character of several bytes, or -1."""
    if byte(data, at) != _BACKSLASH:
        return character_end(data, at, end)
    letter = peek(data, at + 1, end)
    if letter != _U:
        return at + 2 if letter in _SHORT_ESCAPES else -1
    code = 0
    for position in range(at + 2, at + 6):
        char = peek(data, position, end)
        if _ZERO <= char <= _NINE:
            code = code << 4 | char - _ZERO
        elif _A <= char | _LOWER_CASE <= _F:
            code = code << 4 | (char | _LOWER_CASE) - _A + 10
        else:
            return -1
    return -1 if 0xD800 <= code <= 0xDFFF else at + 6


@inline
def _number(data: Bytes, at: int, end: int) -> Token:
    negative = byte(data, at) == _MINUS
    at = start = at + negative
    magnitude = np.uint64(0)
    char = peek(data, at, end)
    while _ZERO <= char <= _NINE:
        magnitude = magnitude * np.uint64(10) + np.uint64(char - _ZERO)
        at += 1
        char = peek(data, at, end)
    digits, value = at - start, int64(magnitude)
    if not 0 < digits <= _MAX_DIGITS or (digits > 1 and byte(data, start) == _ZERO):
        return UNSURE, 0, at
    if char == _POINT or char | _LOWER_CASE == _E:
        after = _fraction_end(data, at, end)
        return OTHER if after > 0 else UNSURE, 0, after
    if value < 0 or (negative and value == 0):
        return UNSURE, 0, at
    return INTEGER, -value if negative else value, at


@subroutine
def _fraction_end(data: Bytes, at: int, end: int) -> int:
    """The position after a number's fraction and exponent, or -1 if they might overflow."""
    if byte(data, at) == _POINT:
        start = at + 1
        at = _digits_end(data, start, end)
        if at == start:
            return -1
    if peek(data, at, end) | _LOWER_CASE == _E:
        sign = peek(data, at + 1, end)
        start = at + (2 if sign in (_PLUS, _MINUS) else 1)
        at = _digits_end(data, start, end)
        if not 0 < at - start <= 2:
            return -1
    return at


@inline
def _digits_end(data: Bytes, at: int, end: int) -> int:
    while _ZERO <= peek(data, at, end) <= _NINE:
        at += 1
    return at


@subroutine
def _literal(data: Bytes, at: int, end: int) -> Token:
    word, stop = 0, min(at + 5, end)
    while at < stop and _A <= byte(data, at) <= _U:
        word = word << 8 | byte(data, at)
        at += 1
    kind = NULL if word == _NULL else FALSE if word == _FALSE else UNSURE
    return OTHER if word == _TRUE else kind, 0, at
