"""Reads the lines of a table to the same effect as `TableParser`, and declines each odd one.

The slot of a column is its position plus one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.cell_tokens import UNUSUAL, cell_token, find, split
from consumer.formats.scan.digits import count_digits, read_digits
from consumer.formats.scan.paths import NOWHERE
from consumer.formats.scan.rules import Rules, operation, store_event, taken
from consumer.formats.scan.tokens import ABSENT, INTEGER, INVALID, TEXT, byte, same_bytes
from consumer.formats.scan.walk import DECLINED, Found, kind_at, value_at
from consumer.formats.scan.where import EXACT_DIGITS, Where
from consumer.formats.scan.words import Words, meaning
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import DELETE, INSERT, SPAN_MASK, SPAN_SHIFT, Events

WATCHED_COLUMNS = 31

_NEWLINE, _HASH, _PERCENT, _PLUS, _MINUS, _POINT, _SLASH, _ZERO, _A, _Z, _TICK = b"\n#%+-./0AZ`"


class TablePlan(NamedTuple):
    rules: Rules
    delimiter: int
    fewest: int  # Cells in a row, less any sign.
    most: int
    max_line: int
    columns: NDArray[np.int64]  # Those that are read.
    tested: NDArray[np.int64]  # The slots of --where.
    missing: Words  # Those for a missing value.
    u_name: Bytes  # In the header, which a joined file repeats.
    u_name_bytes: int
    is_numeric: bool
    has_comments: bool
    is_unicode: bool  # Whether names beyond ASCII are known to be in UTF-8.
    watched: int  # A bit for each column that may yet turn out to hold operations.


class Lines(NamedTuple):
    """`marks` has a bit for each watched column that holds a deletion; and WATCHED_COLUMNS higher,
    one for each that holds no operation."""

    starts: NDArray[np.int64]
    counts: NDArray[np.int8]
    marks: NDArray[np.int64]


@kernel
def scan_table(
    data: Bytes,
    bounds: NDArray[np.int64],
    found: Found,
    plan: TablePlan,
    where: Where | None,
    events: Events,
    lines: Lines,
) -> None:
    """Fill the start of `events`. Give each line its number of them, SKIPPED or DECLINED."""
    start = row = 0
    for line in range(len(lines.counts)):
        cells, end = split(data, start, plan.delimiter, bounds)
        count = 0
        if cells == UNUSUAL:
            count, end = DECLINED, find(data, end, _NEWLINE, _NEWLINE)
        elif end - start > plan.max_line or (cells and _may_be_comment(data, bounds[0, 0], plan)):
            count = DECLINED
        elif cells:
            sign = _sign(data, bounds[0, 0], bounds[0, 1]) if plan.rules.op == NOWHERE else 0
            own = bounds[abs(sign) : cells]
            count = DECLINED
            if _fill(data, own, found, plan):
                op = sign or INSERT
                if plan.rules.op != NOWHERE:
                    op = operation(data, found, plan.rules.op, plan.rules)
                count = taken(data, found, where, op)
                if count == 1 and not _read_row(data, found, plan, op, events, row):
                    count = DECLINED
            if count == 1 and plan.watched:
                lines.marks[line] = _marks(data, own, plan)
        lines.starts[line], lines.counts[line] = start, count
        start, row = end + 1, row + (count == 1)


@inline
def _may_be_comment(data: Bytes, at: int, plan: TablePlan) -> bool:
    first = byte(data, at)
    is_doubled = first in (_SLASH, _TICK) and byte(data, at + 1) == first
    return plan.has_comments and (first in (_HASH, _PERCENT) or is_doubled)


@inline
def _sign(data: Bytes, start: int, end: int) -> int:
    char = byte(data, start) if end - start == 1 else 0
    return INSERT * (char == _PLUS) + DELETE * (char == _MINUS)


@inline
def _fill(data: Bytes, cells: NDArray[np.int64], found: Found, plan: TablePlan) -> bool:
    """False if the row is not of the usual form, or a test must decide on a missing value."""
    if not plan.fewest <= len(cells) <= plan.most:
        return False
    for index in range(len(plan.columns)):
        at, kind, value = plan.columns[index], ABSENT, 0
        if at < len(cells):
            kind, value = cell_token(data, cells[at, 0], cells[at, 1], plan.is_unicode)
        if kind == INVALID:
            return False
        found.kinds[at + 1], found.values[at + 1] = kind, value
    for index in range(len(plan.tested)):
        if _may_be_missing(data, found, plan.tested[index], plan):
            return False
    start, end = cells[plan.rules.edge.u - 1, 0], cells[plan.rules.edge.u - 1, 1]
    size = plan.u_name_bytes
    return end - start != size or not same_bytes(data, start, plan.u_name, 0, size)


@inline
def _read_row(
    data: Bytes, found: Found, plan: TablePlan, op: int, events: Events, row: int
) -> bool:
    for slot in (plan.rules.edge.u, plan.rules.edge.v):
        if kind_at(found, slot) != TEXT:
            continue
        if (
            not _is_whole(data, found, slot)
            if plan.is_numeric
            else _may_be_missing(data, found, slot, plan)
        ):
            return False
    return store_event(data, found, plan.rules, op, events, row)


@inline
def _is_whole(data: Bytes, found: Found, slot: int) -> bool:
    """Whether a text is all digits, or has become the INTEGER that pandas writes as 17.0."""
    start, size = value_at(found, slot) >> SPAN_SHIFT, value_at(found, slot) & SPAN_MASK
    digits = count_digits(data, start)
    is_float = byte(data, start + digits) == _POINT and byte(data, start + digits + 1) == _ZERO
    is_plain = 0 < digits <= EXACT_DIGITS and (digits == 1 or byte(data, start) != _ZERO)
    if is_float and is_plain and size == digits + 2:
        found.kinds[slot], found.values[slot] = INTEGER, read_digits(data, start, digits)
        return True
    return digits >= size


@inline
def _may_be_missing(data: Bytes, found: Found, slot: int, plan: TablePlan) -> bool:
    """As NULL and a spreadsheet's #N/A are."""
    if kind_at(found, slot) != TEXT or not len(plan.missing):
        return False
    start = value_at(found, slot) >> SPAN_SHIFT
    if byte(data, start) == _HASH and _A <= byte(data, start + 1) <= _Z:
        return True
    return meaning(plan.missing, data, value_at(found, slot)) != 0


@inline
def _marks(data: Bytes, cells: NDArray[np.int64], plan: TablePlan) -> int:
    marks = 0
    for at in range(min(len(cells), WATCHED_COLUMNS)):
        start, size = cells[at, 0], cells[at, 1] - cells[at, 0]
        if plan.watched >> at & 1 and size:
            op = meaning(plan.rules.operations, data, start << SPAN_SHIFT | min(size, SPAN_MASK))
            marks |= int(op == DELETE) << at if op else 1 << at + WATCHED_COLUMNS
    return marks
