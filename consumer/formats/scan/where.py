"""The tests of `--where`, to the same effect as `Condition.holds`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.digits import count_digits, read_digits
from consumer.formats.scan.prefixes import Prefixes
from consumer.formats.scan.tokens import (
    ABSENT,
    FALSE,
    INTEGER,
    NULL,
    NUMBER,
    TEXT,
    TRUE,
    byte,
    same_bytes,
)
from consumer.formats.scan.walk import Found, kind_at, value_at
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.jit import inline, subroutine
from sketch.graph.events import SPAN_MASK, SPAN_SHIFT

# A row's verdict is the highest of its tests'. What a deletion fails on may not have been logged.
PASSES, FAILS_ON_NULL, FAILS_ON_ZERO, UNSURE, FAILS = range(5)
BELOW, EQUAL, ABOVE = 1, 2, 4
EXACT_DIGITS = 15  # A float tells apart all numbers that have no more.

_FLAGS = ("is_order", "is_negated", "orders", "takes_null", "takes_true", "takes_false")
CLAUSE = np.dtype([(name, np.int64) for name in (*_FLAGS, "words_end", "numbers_end")])

_SPACE, _MINUS, _POINT, _ZERO, _NINE, _EQUALS = b" -.09="
_NO, _YES, _UNKNOWN = 0, 1, 2
_MAX_DIGITS = 18


class Where(NamedTuple):
    """Each clause's words and numbers follow those of the one before."""

    clauses: NDArray[Any]
    slots: NDArray[np.int64]  # By the place that paths start from, and by clause.
    words: Prefixes
    numbers: NDArray[np.float64]
    is_exact: NDArray[np.bool_]  # By number.


@subroutine
def verdict(data: Bytes, found: Found, where: Where, place: int, fallback: int) -> int:
    """A field that is not at `place` is looked for at `fallback`."""
    worst = first_word = first_number = 0
    for index in range(len(where.clauses)):
        clause, slot = where.clauses[index], where.slots[place, index]
        slot = where.slots[fallback, index] if kind_at(found, slot) == ABSENT else slot
        kind, value = kind_at(found, slot), value_at(found, slot)
        matches = _matches(data, kind, value, where, clause, first_word, first_number)
        if matches == _UNKNOWN:
            worst = max(worst, UNSURE)
        elif matches == clause.is_negated:
            size = value & SPAN_MASK if kind == TEXT else value
            is_zero = kind in (FALSE, NUMBER) or (kind != TRUE and size == 0)
            failure = FAILS_ON_ZERO if is_zero else FAILS
            worst = max(worst, FAILS_ON_NULL if kind in (ABSENT, NULL) else failure)
        first_word, first_number = clause.words_end, clause.numbers_end
    return worst


@inline
def _matches(
    data: Bytes, kind: int, value: int, where: Where, clause: Any, word: int, number: int
) -> int:
    start, end = value >> SPAN_SHIFT, (value >> SPAN_SHIFT) + (value & SPAN_MASK)
    while kind == TEXT and start < end and byte(data, start) == _SPACE:
        start += 1
    while kind == TEXT and start < end and byte(data, end - 1) == _SPACE:
        end -= 1
    if kind in (ABSENT, NULL) or (kind == TEXT and start == end):
        return clause.takes_null
    if kind in (TRUE, FALSE):
        return clause.takes_true if kind == TRUE else clause.takes_false
    if kind not in (INTEGER, NUMBER, TEXT):
        return _UNKNOWN
    bounds = where.words.bounds
    for at in range(word, clause.words_end if kind == TEXT else word):
        size = bounds[at + 1] - bounds[at]
        if size == end - start and same_bytes(data, start, where.words.text, bounds[at], size):
            return _YES
    if number == clause.numbers_end:
        return _NO
    own, digits = float(value), EXACT_DIGITS + (not -(10**EXACT_DIGITS) < value < 10**EXACT_DIGITS)
    if kind != INTEGER:
        own, digits = _decimal(data, start, end)
    if not digits:
        if kind == NUMBER or clause.is_order or byte(data, end - 1) == _EQUALS:
            return _UNKNOWN
        return _UNKNOWN if _MINUS <= byte(data, start) <= _NINE else _NO
    for at in range(number, clause.numbers_end):
        other = where.numbers[at]
        is_equal = own == other and digits <= EXACT_DIGITS and where.is_exact[at]
        if not is_equal and abs(own - other) <= 1e-12 * abs(other):
            return _UNKNOWN
        if clause.orders & (EQUAL if is_equal else BELOW if own < other else ABOVE):
            return _YES
    return _NO


@inline
def _decimal(data: Bytes, start: int, end: int) -> tuple[float, int]:
    """A number such as -12.5, and its count of digits; which is 0 for any other text."""
    at = start + (byte(data, start) == _MINUS)
    whole = min(count_digits(data, at), end - at)
    point = at + whole
    places = min(count_digits(data, point + 1), end - point - 1) if point < end else 0
    if point < end and (byte(data, point) != _POINT or not 0 < places == end - point - 1):
        return 0.0, 0
    if whole <= 0 or whole + places > _MAX_DIGITS or (whole > 1 and byte(data, at) == _ZERO):
        return 0.0, 0
    digits = read_digits(data, at, whole) * 10**places
    digits += read_digits(data, point + 1, places) if places else 0
    return (digits if at == start else -digits) / 10**places, whole + places
