"""Finds the column that holds times, and the unit of its numbers."""

import time
from collections.abc import Callable

from consumer.files import cells, headings
from consumer.formats.fields import EPOCH_SECONDS, digit_date, read_time, shown, unit_of
from consumer.runtime.errors import Reject

_DAY_MS = 86_400_000
# Two units of files only. One is for dates such as 20240501.
DIGIT_DATES = "digits"
# A spreadsheet counts from 1900, and these days are in 1995 and 2050.
SHEET_DAYS, _DAYS, _SHEET_EPOCH = "days", (34_700, 54_800), 25_569


def find_unit(
    field: str, values: list[str], note: Callable[[str], None], sheets: bool = False
) -> str:
    """The unit of the numbers among `values`, the first of a column that is called `field`."""
    numbers = sorted(abs(float(value)) for value in values if cells.is_plain_number(value))
    if numbers and all(map(digit_date, filter(cells.is_plain_number, values))):
        return DIGIT_DATES
    typical = numbers[len(numbers) // 2] if numbers else EPOCH_SECONDS
    if typical >= EPOCH_SECONDS:
        return unit_of(typical)
    if (
        sheets
        and field != "ts"
        and headings.is_time(field)
        and _DAYS[0] < numbers[0] <= numbers[-1] < _DAYS[1]
    ):
        note(
            f"Field {shown(field)} was read as a spreadsheet's dates, which count days. "
            "If it is not, pass --time-field or --time-unit."
        )
        return SHEET_DAYS
    # Too small to tell. On a topic `ts` is in milliseconds, and SNAP's files count seconds.
    unit, word = ("ms", "milliseconds") if field == "ts" else ("s", "seconds")
    note(
        f"Field {shown(field)} was read as times in {word}. "
        "If it is not, pass --time-field or --time-unit."
    )
    return unit


def read_cell_time(cell: str, unit: str) -> int:
    if unit == DIGIT_DATES and cells.is_plain_number(cell) and not digit_date(cell):
        raise Reject(f"the time {shown(cell)} is no date, as the others are; pass --time-unit")
    try:
        if unit == SHEET_DAYS and cells.is_plain_number(cell):
            return read_time((float(cell) - _SHEET_EPOCH) * _DAY_MS, "ms")
        return read_time(cell, None if unit in (DIGIT_DATES, SHEET_DAYS) else unit)
    except Reject as error:
        cause, _, remedy = str(error).partition(";")
        raise Reject(f"{cause} ({shown(cell)});{remedy}") from None


def find_time_column(header: list[str], spare: dict[int, list[str]], needed: bool) -> int | None:
    """Which of the `spare` columns holds times. Unless `needed`, its values must show it."""
    named = [at for at in spare if header and headings.is_time(header[at])]
    if needed and len(named) == 1:
        return named[0]
    if needed and not header and len(spare) == 1:
        [(at, values)] = spare.items()
        if 2 * sum(map(str.isdecimal, values)) > len(values):
            return at
    candidates = named or (list(spare) if needed or not header else [])
    found = [at for at in candidates if 2 * sum(map(_is_past, spare[at])) > len(spare[at])]
    return found[0] if len(found) == 1 else None


def _is_past(cell: str) -> bool:
    """Whether `cell` is a moment between 1973 and tomorrow."""
    try:
        ms = read_time(cell, unit_of(float(cell)) if cells.is_plain_number(cell) else None)
    except Reject:
        return False
    return EPOCH_SECONDS * 1000 <= ms <= time.time() * 1000 + _DAY_MS
