"""Scalars in msgpack."""

from consumer.formats.scan.tokens import (
    FALSE,
    INTEGER,
    NULL,
    OTHER,
    UNSURE,
    Bytes,
    Token,
    byte,
    character_end,
    text_token,
)
from sketch.graph.jit import inline


@inline
def msgpack_token(data: Bytes, at: int, end: int) -> Token:
    if at >= end:
        return UNSURE, 0, at
    marker = byte(data, at)
    at += 1
    if 0xA0 <= marker <= 0xBF:  # fixstr
        length = marker & 0x1F
    elif 0xCC <= marker <= 0xD3:  # uint 8 to 64, then int 8 to 64
        return _integer(data, at, end, 1 << (marker & 3), marker >= 0xD0)
    elif marker < 0x80:
        return INTEGER, marker, at
    elif marker >= 0xE0:
        return INTEGER, marker - 256, at
    elif marker == 0xD9 or marker == 0xDA:  # str 8 and 16
        kind, length, at = _integer(data, at, end, marker - 0xD8, False)
        if kind == UNSURE:
            return UNSURE, 0, at
    elif marker == 0xCA or marker == 0xCB:  # float 32 and 64
        at += 4 if marker == 0xCA else 8
        return OTHER if at <= end else UNSURE, 0, at
    else:
        kind = NULL if marker == 0xC0 else FALSE if marker == 0xC2 else UNSURE
        return OTHER if marker == 0xC3 else kind, 0, at
    if at + length > end or not _is_utf8(data, at, at + length):
        return UNSURE, 0, at
    return text_token(at, length, at + length)


@inline
def _integer(data: Bytes, at: int, end: int, size: int, signed: bool) -> Token:
    stop = at + size
    if stop > end:
        return UNSURE, 0, at
    value = -1 if signed and byte(data, at) >= 0x80 else 0
    while at < stop:
        value = value << 8 | byte(data, at)
        at += 1
    return INTEGER if signed or value >= 0 else OTHER, value, stop


@inline
def _is_utf8(data: Bytes, at: int, end: int) -> bool:
    while 0 <= at < end:
        at = at + 1 if byte(data, at) < 0x80 else character_end(data, at, end)
    return at == end
