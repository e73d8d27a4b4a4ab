"""Tokens in JSON. A zero byte, which is valid nowhere in JSON, must follow the message."""

from consumer.formats.scan.digits import count_digits, read_digits
from consumer.formats.scan.json_strings import json_string
from consumer.formats.scan.tokens import (
    ARRAY,
    FALSE,
    INTEGER,
    INVALID,
    MAP,
    NULL,
    NUMBER,
    TRUE,
    Token,
    byte,
)
from sketch.compiled.byte_intrinsics import Bytes, load_word
from sketch.compiled.jit import inline, subroutine
from sketch.graph.events import SPAN_SHIFT

_OPEN_MAP, _CLOSE_MAP, _OPEN_ARRAY, _CLOSE_ARRAY, _COMMA, _COLON, _QUOTE = b'{}[],:"'
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _E = b"-+.09e"
_NULL, _TRUE, _FALSE = (int.from_bytes(word, "little") for word in (b"null", b"true", b"false"))
_LOWER_CASE = 0x20
_MAX_INTEGER_DIGITS = 19  # These cannot overflow 64 unsigned bits.
_MAX_DIGITS = 31

# What follows an item of a map or an array, or its opening bracket.
ITEM, CLOSED, MALFORMED = 0, 1, 2


@inline
def skip_space(data: Bytes, at: int) -> int:
    while True:
        char = byte(data, at)
        if char > 0x20 or not (char == 0x20 or char == 0x0A or char == 0x0D or char == 0x09):
            return at
        at += 1


@inline
def json_token(data: Bytes, at: int) -> Token:
    at = skip_space(data, at)
    first = byte(data, at)
    if first == _QUOTE:
        return json_string(data, at + 1)
    if _ZERO <= first <= _NINE or first == _MINUS:
        kind, value, end = _negative_number(data, at + 1) if first == _MINUS else _number(data, at)
        return kind, at << SPAN_SHIFT | end - at if kind == NUMBER else value, end
    if first == _OPEN_MAP:
        return MAP, 0, at + 1
    if first == _OPEN_ARRAY:
        return ARRAY, 0, at + 1
    return _literal(data, at)


@inline
def json_key(data: Bytes, at: int) -> Token:
    """A key and its colon."""
    at = skip_space(data, at)
    if byte(data, at) != _QUOTE:
        return INVALID, 0, at
    kind, key, at = json_string(data, at + 1)
    at = skip_space(data, at)
    if byte(data, at) != _COLON:
        return INVALID, 0, at
    return kind, key, at + 1


@inline
def json_next(data: Bytes, at: int, in_map: bool, is_first: bool) -> tuple[int, int]:
    """ITEM, CLOSED or MALFORMED, and the position after the comma or the bracket."""
    at = skip_space(data, at)
    char = byte(data, at)
    if char == _COMMA and not is_first:
        return ITEM, at + 1
    if char == (_CLOSE_MAP if in_map else _CLOSE_ARRAY):
        return CLOSED, at + 1
    return ITEM if is_first else MALFORMED, at


@inline
def _number(data: Bytes, start: int) -> Token:
    digits = count_digits(data, start)
    at = start + digits
    if not 0 < digits <= _MAX_DIGITS or (byte(data, start) == _ZERO and digits > 1):
        return INVALID, 0, at
    if byte(data, at) == _POINT or byte(data, at) | _LOWER_CASE == _E:
        return _fraction(data, at)
    value = read_digits(data, start, digits)
    return (INTEGER, value, at) if digits <= _MAX_INTEGER_DIGITS and value >= 0 else (NUMBER, 0, at)


@subroutine
def _negative_number(data: Bytes, start: int) -> Token:
    kind, value, at = _number(data, start)
    return NUMBER if kind == INTEGER and value == 0 else kind, -value, at


@subroutine
def _fraction(data: Bytes, at: int) -> Token:
    """A number's fraction and exponent. It is INVALID if they might overflow a float."""
    if byte(data, at) == _POINT:
        digits = count_digits(data, at + 1)
        if not 0 < digits <= _MAX_DIGITS:
            return INVALID, 0, at
        at += 1 + digits
    if byte(data, at) | _LOWER_CASE == _E:
        at += 2 if byte(data, at + 1) == _PLUS or byte(data, at + 1) == _MINUS else 1
        digits = count_digits(data, at)
        if not 0 < digits <= 2:
            return INVALID, 0, at
        at += digits
    return NUMBER, 0, at


@inline
def _literal(data: Bytes, at: int) -> Token:
    word = load_word(data, at)
    if word & 0xFFFFFFFF == _NULL:
        return NULL, 0, at + 4
    if word & 0xFFFFFFFF == _TRUE:
        return TRUE, 0, at + 4
    if word & 0xFFFFFFFFFF == _FALSE:
        return FALSE, 0, at + 5
    return INVALID, 0, at
