"""Tokens in a line of delimited text, which must end in a line feed.

Cells are trimmed and unquoted as in `files/cells.py`. A doubled quote is undone where it lies.
"""

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.digits import count_digits, read_digits
from consumer.formats.scan.tokens import (
    ABSENT,
    INTEGER,
    INVALID,
    byte,
    is_utf8,
    leading,
    text_token,
)
from sketch.compiled.byte_intrinsics import Bytes, bytes_between
from sketch.compiled.intrinsics import LANES
from sketch.compiled.jit import inline, subroutine

UNUSUAL = -1

_TAB, _NEWLINE, _SPACE, _QUOTE, _HASH, _MINUS, _ZERO = b'\t\n "#-0'
_MAX_INTEGER_DIGITS = 19


@inline
def split(data: Bytes, at: int, delimiter: int, bounds: NDArray[np.int64]) -> tuple[int, int]:
    """Write where each cell starts and ends. A space as the delimiter stands for any run of blanks.

    Returns the number of cells up to the last that is not empty, or UNUSUAL; and a position in the
    line, which is its end unless the line is unusual.
    """
    is_spaced = delimiter == _SPACE
    other = _TAB if is_spaced else delimiter
    cells = filled = 0
    while True:
        while byte(data, at) == _SPACE or (is_spaced and byte(data, at) == _TAB):
            at += 1
        if byte(data, at) == _QUOTE:
            start = at + 1
            end, at = _unquote(data, start, is_spaced)
            if end == UNUSUAL or byte(data, at) not in (delimiter, other, _NEWLINE):
                return UNUSUAL, at
        else:
            start, at = at, find(data, at, delimiter, other)
            end = at
        while start < end and byte(data, start) in (_SPACE, _TAB):
            start += 1
        while start < end and byte(data, end - 1) in (_SPACE, _TAB):
            end -= 1
        if start < end:
            is_remark = is_spaced and byte(data, start) == _HASH and end - start == 1
            if is_remark or cells >= len(bounds) or _may_have_blanks(data, start, end):
                return UNUSUAL, at
            filled = cells + 1
        if cells < len(bounds):
            bounds[np.uint64(cells), 0], bounds[np.uint64(cells), 1] = start, end
        cells += 1
        if byte(data, at) == _NEWLINE:
            return filled, at
        at += 1


@inline
def find(data: Bytes, at: int, one: int, other: int) -> int:
    """The position of the next of these two bytes, or else of the line's end."""
    while True:
        stops = bytes_between(data, at, one, one) | bytes_between(data, at, other, other)
        count = leading(~(stops | bytes_between(data, at, _NEWLINE, _NEWLINE) | 1 << LANES))
        at += count
        if count < LANES:
            return at


@inline
def _unquote(data: Bytes, at: int, is_spaced: bool) -> tuple[int, int]:
    """Where the text ends, or UNUSUAL; and the position after its closing quote."""
    written = at = find(data, at, _QUOTE, _TAB if is_spaced else _QUOTE)
    while byte(data, at) != _QUOTE or byte(data, at + 1) == _QUOTE:
        char = byte(data, at)
        if char == _NEWLINE or (is_spaced and char == _TAB):
            return UNUSUAL, at
        data[written] = char
        written, at = written + 1, at + 1 + (char == _QUOTE)
    return written, at + 1


@inline
def _may_have_blanks(data: Bytes, start: int, end: int) -> bool:
    """Python trims more than spaces and tabs."""
    first, last = byte(data, start), byte(data, end - 1)
    if _SPACE < first < 0x80 and _SPACE < last < 0x80:
        return False
    return min(first, last) < _SPACE or _has_wide_blank(data, start, end)


@subroutine
def _has_wide_blank(data: Bytes, start: int, end: int) -> bool:
    """Whether the first or the last character is a no-break space, or begins as the others do."""
    for at in (start, max(start, end - 2), max(start, end - 3)):
        if byte(data, at) << 8 | byte(data, at + 1) in (0xC2A0, 0xE280, 0xE380, 0xEFBB):
            return True
    return False


@inline
def cell_token(data: Bytes, start: int, end: int, is_unicode: bool) -> tuple[int, int]:
    """Its kind and value. Only an integer in its one plain form is an INTEGER."""
    if start == end:
        return ABSENT, 0
    first = start + (byte(data, start) == _MINUS)
    digits = end - first
    is_whole = 0 < digits <= min(count_digits(data, first), _MAX_INTEGER_DIGITS)
    if is_whole and (byte(data, first) != _ZERO or end - start == 1):
        value = read_digits(data, first, digits)
        if value >= 0 or (first > start and value == -(2**63)):
            return INTEGER, -value if first > start else value
    at = start
    while at < end and leading(bytes_between(data, at, 0, 0x7F)) >= min(end - at, LANES):
        at += LANES
    if at < end and not (is_unicode and is_utf8(data, at, end)):
        return INVALID, 0
    kind, span, _ = text_token(start, end - start, end)
    return kind, span
