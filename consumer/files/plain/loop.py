"""Reads plain lines, and stops at the first line that is not.

A plain line has no quote, the table's usual cells, and vertices that are integers or names in
printable ASCII. This loop never judges a line to be bad: it leaves every doubt to `TableParser`.
"""

from typing import Any, NamedTuple

from sketch.graph.events import (
    DELETE,
    INSERT,
    LABEL_TEXT,
    LABELLED,
    MAX_NAME_BYTES,
    SPAN_SHIFT,
    U_TEXT,
    V_TEXT,
)
from sketch.graph.jit import inline, kernel

ABSENT = -1
WORD_BYTES = 8
# Bits of `seen`: a column has held a word for deleting, or something that is no operation at all.
DELETES = 1
OTHER = 2

_TAB, _NEWLINE, _SPACE, _QUOTE, _HASH, _PERCENT, _PLUS, _MINUS, _SLASH = b'\t\n "#%+-/'
_ZERO, _NINE, _UPPER_A, _UPPER_Z, _BACKTICK, _TILDE = b"09AZ`~"
_LOWER_CASE = 0x20
_MAX_DIGITS = 19
# What a cell is. The second bit is set if it can be stored.
_UNFIT, _INTEGER, _NAME = 0, 2, 3


class LinePlan(NamedTuple):
    """A table's layout. The five positions after `needed` are those of `Columns`, or ABSENT."""

    delimiter: int
    width: int
    needed: int
    u: int
    v: int
    op: int
    label: int
    time: int
    time_factor: int
    time_divisor: int
    time_limit: int
    numeric: int
    skips_comments: int
    max_line: int


@kernel
def scan(
    plan: LinePlan,
    words: Any,
    missing: Any,
    u_name: Any,
    bounds: Any,
    seen: Any,
    op: Any,
    u: Any,
    v: Any,
    form: Any,
    label: Any,
    time: Any,
    text: Any,
    lines: Any,
) -> tuple[int, int]:
    """Fill the columns of `Events` from `text`. Returns their length and the bytes consumed."""
    count = start = 0
    for line in range(len(lines)):
        comment = _is_comment(text, start)
        if text[start] == _NEWLINE or (comment and plan.skips_comments):
            end = start
            while text[end] != _NEWLINE:
                end += 1
            if end - start > plan.max_line:
                break
            start = end + 1
            continue

        cells, end = _split(text, start, plan.delimiter, bounds)
        if cells < 2 or end - start > plan.max_line or comment:
            break
        sign = _sign(text, bounds[0, 0], bounds[0, 1]) if plan.op == ABSENT else 0
        row = bounds[abs(sign) : cells]
        fewest = plan.width if plan.delimiter == _SPACE else plan.needed
        if not max(fewest, plan.needed) <= len(row) <= plan.width:
            break

        u_kind, u[count] = _value(text, row[plan.u, 0], row[plan.u, 1])
        v_kind, v[count] = _value(text, row[plan.v, 0], row[plan.v, 1])
        if not u_kind & v_kind or (plan.numeric and (u_kind == _NAME or v_kind == _NAME)):
            break
        if u_kind == _NAME and _look_up(text, row[plan.u, 0], row[plan.u, 1], missing):
            break
        if v_kind == _NAME and _look_up(text, row[plan.v, 0], row[plan.v, 1], missing):
            break
        if _equals(text, row[plan.u, 0], row[plan.u, 1], u_name):
            break
        form[count] = U_TEXT * (u_kind == _NAME) | V_TEXT * (v_kind == _NAME)

        op[count] = sign if sign else INSERT
        if plan.op != ABSENT:
            op[count] = _look_up(text, row[plan.op, 0], row[plan.op, 1], words)
            if not op[count]:
                break
        if ABSENT < plan.label < len(row) and row[plan.label, 0] < row[plan.label, 1]:
            kind, label[count] = _value(text, row[plan.label, 0], row[plan.label, 1])
            if kind == _UNFIT:
                break
            form[count] |= LABELLED | LABEL_TEXT * (kind == _NAME)
        if plan.time != ABSENT:
            if plan.time >= len(row):
                break
            kind, moment = _value(text, row[plan.time, 0], row[plan.time, 1])
            if kind != _INTEGER or not 0 <= moment <= plan.time_limit:
                break
            time[count] = moment * plan.time_factor // plan.time_divisor

        for at in range(min(len(seen), len(row))):
            if not seen[at] & OTHER and row[at, 0] < row[at, 1]:
                found = _look_up(text, row[at, 0], row[at, 1], words)
                seen[at] |= DELETES * (found == DELETE) if found else OTHER
        lines[count] = line
        count += 1
        start = end + 1
    return count, start


@inline
def _split(text: Any, at: int, delimiter: int, bounds: Any) -> tuple[int, int]:
    """Write where each trimmed cell starts and ends.

    Returns the number of cells up to the last that is not empty, and where the line ends. The
    number is 0 if the line is not plain.
    """
    spaced = delimiter == _SPACE
    cells = filled = 0
    while True:
        while (text[at] == _SPACE or text[at] == _TAB) and (spaced or text[at] != delimiter):
            at += 1
        start = at
        while text[at] != delimiter and text[at] != _NEWLINE and not (spaced and text[at] == _TAB):
            if text[at] == _QUOTE:
                return 0, at
            at += 1
        end = at
        while end > start and (text[end - 1] == _SPACE or text[end - 1] == _TAB):
            end -= 1
        if end > start:
            # Python trims more than spaces and tabs, and gives `#` more than one meaning.
            trimmed = _SPACE < text[start] <= _TILDE and _SPACE < text[end - 1] <= _TILDE
            remark = text[start] == _HASH and (spaced or _may_be_error(text, start))
            if not trimmed or remark or cells >= len(bounds):
                return 0, at
            filled = cells + 1
        if cells < len(bounds):
            bounds[cells, 0], bounds[cells, 1] = start, end
        cells += 1
        if text[at] == _NEWLINE:
            return filled, at
        at += 1


@inline
def _is_comment(text: Any, at: int) -> bool:
    while text[at] == _SPACE or text[at] == _TAB:
        at += 1
    if text[at] == _SLASH:
        return text[at + 1] == _SLASH
    if text[at] == _BACKTICK:
        return text[at + 1] == _BACKTICK and text[at + 2] == _BACKTICK
    return text[at] == _PERCENT or (text[at] == _HASH and not _may_be_error(text, at))


@inline
def _may_be_error(text: Any, at: int) -> bool:
    """Whether a cell begins as a spreadsheet's #N/A and #REF! do."""
    if text[at] != _HASH or not _UPPER_A <= text[at + 1] <= _UPPER_Z:
        return False
    return text[at + 2] == _SLASH or _UPPER_A <= text[at + 2] <= _UPPER_Z


@inline
def _sign(text: Any, start: int, end: int) -> int:
    if end - start != 1:
        return 0
    return INSERT * (text[start] == _PLUS) + DELETE * (text[start] == _MINUS)


@inline
def _value(text: Any, start: int, end: int) -> tuple[int, int]:
    """The kind of a cell, and its integer or its span."""
    if not 0 < end - start <= MAX_NAME_BYTES:
        return _UNFIT, 0
    negative = text[start] == _MINUS
    first = at = start + negative
    number = 0
    while at < min(end, first + _MAX_DIGITS) and _ZERO <= text[at] <= _NINE:
        digit = text[at] - _ZERO
        if at - first == _MAX_DIGITS - 1 and number > (2**63 - 1 - digit) // 10:
            return _UNFIT, 0
        number = number * 10 + digit
        at += 1
    if at == end > first and (text[first] != _ZERO or end - start == 1):
        return _INTEGER, -number if negative else number
    for index in range(at, end):
        if not _SPACE <= text[index] <= _TILDE:
            return _UNFIT, 0
    return _NAME, start << SPAN_SHIFT | end - start


@inline
def _look_up(text: Any, start: int, end: int, words: Any) -> int:
    """The cell's value, or 0. A row of `words` is a lower-case word as an integer, and a value."""
    if end - start > WORD_BYTES:
        return 0
    word = 0
    for at in range(start, end):
        if text[at] > _TILDE:
            return 0
        word = word << 8 | text[at] | _LOWER_CASE * (_UPPER_A <= text[at] <= _UPPER_Z)
    for index in range(len(words)):
        if words[index, 0] == word:
            return words[index, 1]
    return 0


@inline
def _equals(text: Any, start: int, end: int, other: Any) -> bool:
    if end - start != len(other):
        return False
    at = 0
    while at < len(other) and text[start + at] == other[at]:
        at += 1
    return at == len(other)
