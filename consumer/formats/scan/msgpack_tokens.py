"""Tokens in msgpack."""

from consumer.formats.scan.times import EARLIEST_SECOND, LATEST_SECOND
from consumer.formats.scan.tokens import (
    ARRAY,
    FALSE,
    INTEGER,
    INVALID,
    MAP,
    NULL,
    NUMBER,
    TIMESTAMP,
    TRUE,
    Token,
    byte,
    int64,
    is_utf8,
    leading,
    text_token,
    uint64,
)
from sketch.compiled.byte_intrinsics import Bytes, bytes_between, load_word, reverse_bytes
from sketch.compiled.jit import inline, subroutine


@inline
def msgpack_token(data: Bytes, at: int, end: int) -> Token:
    if at >= end:
        return INVALID, 0, at
    marker = byte(data, at)
    at += 1
    if 0xA0 <= marker <= 0xBF:  # fixstr
        return _string(data, at, end, marker & 0x1F)
    if 0xCC <= marker <= 0xD3:  # uint 8 to 64, then int 8 to 64
        return _integer(data, at, end, 1 << (marker & 3), marker >= 0xD0)
    if marker < 0x80:
        return INTEGER, marker, at
    if marker < 0xA0:  # fixmap, then fixarray
        return MAP if marker < 0x90 else ARRAY, marker & 0x0F, at
    return _rarer_token(data, at, end, marker)


@inline
def msgpack_key(data: Bytes, at: int, end: int) -> Token:
    marker = byte(data, at)
    if 0xA0 <= marker <= 0xBF:  # fixstr
        return _string(data, at + 1, end, marker & 0x1F)
    return _rarer_token(data, at + 1, end, marker)


@subroutine
def _rarer_token(data: Bytes, at: int, end: int, marker: int) -> Token:
    if marker >= 0xE0:
        return INTEGER, marker - 256, at
    if marker == 0xC0:
        return NULL, 0, at
    if marker == 0xC2 or marker == 0xC3:
        return FALSE if marker == 0xC2 else TRUE, 0, at
    if marker == 0xCA or marker == 0xCB:  # float 32 and 64
        at += 4 if marker == 0xCA else 8
        return NUMBER if at <= end else INVALID, 0, at
    if marker == 0xC7:  # ext 8
        return _timestamp(data, at, end)
    kind, size, at = _integer(data, at, end, 1 if marker == 0xD9 else 2, False)
    if kind == INTEGER and (marker == 0xD9 or marker == 0xDA):  # str 8 and 16
        return _string(data, at, end, size)
    if kind == INTEGER and (marker == 0xDC or marker == 0xDE):  # array 16 and map 16
        return ARRAY if marker == 0xDC else MAP, size, at
    return INVALID, 0, at


@inline
def _timestamp(data: Bytes, at: int, end: int) -> Token:
    """Only in its longest form, which is the one that Avro's times are rewritten to."""
    _, nanoseconds, after = _integer(data, at + 2, end, 4, False)
    _, seconds, after = _integer(data, after, end, 8, True)
    is_whole = byte(data, at) == 12 and byte(data, at + 1) == 0xFF and after == at + 14
    if is_whole and nanoseconds < 10**9 and EARLIEST_SECOND <= seconds <= LATEST_SECOND:
        return TIMESTAMP, seconds * 1000 + nanoseconds // 10**6, after
    return INVALID, 0, at


@inline
def _integer(data: Bytes, at: int, end: int, size: int, signed: bool) -> Token:
    stop = at + size
    if stop > end:
        return INVALID, 0, at
    word, excess_bits = reverse_bytes(load_word(data, at)), 64 - 8 * size
    value = word >> excess_bits if signed else int64(uint64(word) >> uint64(excess_bits))
    return (INTEGER, value, stop) if signed or value >= 0 else (NUMBER, 0, stop)


@inline
def _string(data: Bytes, start: int, end: int, length: int) -> Token:
    stop = start + length
    if stop > end:
        return INVALID, 0, start
    is_ascii = leading(bytes_between(data, start, 0, 0x7F)) >= length
    if not (is_ascii or is_utf8(data, start, stop)):
        return INVALID, 0, start
    return text_token(start, length, stop)
