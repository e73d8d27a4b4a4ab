"""Strings in JSON. One with escapes is unescaped where it lies, which always shortens it."""

from consumer.formats.scan.tokens import INVALID, Token, byte, character_end, leading, text_token
from sketch.compiled.byte_intrinsics import Bytes, bytes_between
from sketch.compiled.intrinsics import LANES
from sketch.compiled.jit import inline, subroutine

_QUOTE, _BACKSLASH, _ZERO, _NINE, _A, _F, _U = b'"\\09afu'
_ESCAPE_LETTERS, _ESCAPED = tuple(b'"\\/bfnrt'), tuple(b'"\\/\b\f\n\r\t')
_LOWER_CASE = 0x20
_HIGH_SURROGATES, _LOW_SURROGATES, _SURROGATES_END = 0xD800, 0xDC00, 0xE000


@inline
def json_string(data: Bytes, start: int) -> Token:
    """The string whose opening quote lies before `start`."""
    at = _plain_end(data, start)
    if byte(data, at) == _QUOTE:
        return text_token(start, at - start, at + 1)
    return _unescape(data, start, at)


@inline
def _plain_end(data: Bytes, at: int) -> int:
    """The position of the next quote, backslash, control character or byte beyond ASCII."""
    while True:
        quotes = bytes_between(data, at, _QUOTE, _QUOTE)
        backslashes = bytes_between(data, at, _BACKSLASH, _BACKSLASH)
        count = leading(bytes_between(data, at, 0x20, 0x7F) & ~(quotes | backslashes))
        if count < LANES:
            return at + count
        at += LANES


@subroutine
def _unescape(data: Bytes, start: int, at: int) -> Token:
    """The rest of a string, which is plain up to `at`."""
    written = at
    while byte(data, at) != _QUOTE:
        char = byte(data, at)
        if char == _BACKSLASH:
            code, at = _escape(data, at)
            if code < 0:
                return INVALID, 0, start
            written = _write_utf8(data, written, code)
            continue
        stop = _plain_end(data, at) if char < 0x80 else character_end(data, at, at + 4)
        if stop <= at:
            return INVALID, 0, start
        while at < stop:
            data[written] = byte(data, at)
            written, at = written + 1, at + 1
    return text_token(start, written - start, at + 1)


@inline
def _escape(data: Bytes, at: int) -> tuple[int, int]:
    """The code point of the escape at `at`, or -1, and the position after it."""
    letter = byte(data, at + 1)
    if letter != _U:
        for index in range(len(_ESCAPE_LETTERS)):
            if letter == _ESCAPE_LETTERS[index]:
                return _ESCAPED[index], at + 2
        return -1, at
    code = _code_unit(data, at)
    if not _HIGH_SURROGATES <= code < _SURROGATES_END:
        return code, at + 6
    low = _code_unit(data, at + 6)
    if not code < _LOW_SURROGATES <= low < _SURROGATES_END:
        return -1, at
    return 0x10000 + (code - _HIGH_SURROGATES << 10 | low - _LOW_SURROGATES), at + 12


@inline
def _code_unit(data: Bytes, at: int) -> int:
    """The value of a backslash, a u and four hexadecimal digits, or -1."""
    if byte(data, at) != _BACKSLASH or byte(data, at + 1) != _U:
        return -1
    code = 0
    for position in range(at + 2, at + 6):
        char = byte(data, position)
        if _ZERO <= char <= _NINE:
            code = code << 4 | char - _ZERO
        elif _A <= char | _LOWER_CASE <= _F:
            code = code << 4 | (char | _LOWER_CASE) - _A + 10
        else:
            return -1
    return code


@inline
def _write_utf8(data: Bytes, at: int, code: int) -> int:
    """Returns the position after the character."""
    if code < 0x80:
        data[at] = code
        return at + 1
    size = 2 if code < 0x800 else 3 if code < 0x10000 else 4
    for position in range(at + size - 1, at, -1):
        data[position] = 0x80 | code & 0x3F
        code >>= 6
    data[at] = 0xFF00 >> size & 0xFF | code  # It starts with `size` ones.
    return at + size
