"""Finds the column of times, and converts forms of time that only a whole column can explain.

Any single time is read by `consumer.decode.fields.read_time`, as it is in a message.
"""

import re
import time
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Any

from consumer.decode.dates import date_in_words
from consumer.decode.fields import EPOCH_SECONDS, digit_date, read_time, shown
from consumer.decode.time_fields import is_time_name
from consumer.files import cells, headings
from consumer.runtime.errors import Reject

_DAY_MS = 86_400_000
# A spreadsheet stores a date as days since this epoch. The range is from 1995 to 2050.
_SHEET_EPOCH, _SHEET_DAYS = datetime(1899, 12, 30), (34_700, 54_800)
_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})(?![0-9])(.*)")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905

# Takes the distinct cells of a batch. Returns, for each, a value for `read_time` or a Reject.
Converter = Callable[[list[Any]], list[Any]]


def find_time_column(header: list[str], spare: dict[int, list[str]], needed: bool) -> int | None:
    """Which of the `spare` columns holds times, if exactly one does.

    If times are `needed`, a fitting name is enough, and so is being the only spare column.
    Otherwise the values must look like times.
    """
    named = [at for at in spare if header and is_time_name(header[at])]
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
    """Whether the cell is a time between 1973 and tomorrow."""
    try:
        return EPOCH_SECONDS * 1000 <= read_time(cell) <= time.time() * 1000 + _DAY_MS
    except Reject:
        return False


def find_converter(name: str, first: list[str], unit: str | None) -> Converter | None:
    """The converter for a column that begins with these cells, or None if it needs none.

    Raises Reject if the cells are numbers that are too small to show their unit.
    """
    if any(map(_YEAR_LAST.fullmatch, first)):
        return _YearLast()
    if any(map(date_in_words, first)):
        # These need no conversion, but are slow to parse. A converter makes them parsed once each.
        return list
    numbers = [cell for cell in first if cells.is_number(cell)]
    if unit or not numbers:
        return None
    if all(map(digit_date, numbers)):
        return lambda values: list(map(_digit_date, values))
    sizes = sorted(abs(float(cell)) for cell in numbers)
    # A column named `ts` is in milliseconds, as on a topic.
    if sizes[len(sizes) // 2] >= EPOCH_SECONDS or name == "ts":
        return None
    if "date" in headings.folded(name) and _SHEET_DAYS[0] < sizes[0] <= sizes[-1] < _SHEET_DAYS[1]:
        return lambda values: list(map(_sheet_date, values))
    raise Reject(
        f"the times in {shown(name)}, such as {numbers[0]}, are too small to show their unit; "
        "give it, as in --time-unit s, or --time-unit d for days"
    )


def _digit_date(value: Any) -> Any:
    fault = f"the time {shown(value)} is no date, as the others are; pass --time-unit"
    return digit_date(str(value)) or Reject(fault)


def _sheet_date(value: Any) -> Any:
    if cells.is_number(str(value)) and 0 <= float(value) < 10 * _SHEET_DAYS[1]:
        return _SHEET_EPOCH + timedelta(days=float(value))
    return value


class _YearLast:
    """Converts dates such as 31/01/2024 and 1/31/2024, by writing the month as a word.

    A date with a number over 12 shows whether the day or the month comes first in the whole column.
    """

    def __init__(self) -> None:
        self._month_places = {1, 2}  # Which of the first two numbers may still be the month.

    def __call__(self, values: list[Any]) -> list[Any]:
        matches = [_YEAR_LAST.fullmatch(str(value)) for value in values]
        self._rule_out(filter(None, matches))
        pairs = zip(matches, values, strict=True)
        return [self._in_words(match) if match else value for match, value in pairs]

    def _rule_out(self, matches: Iterable[re.Match[str]]) -> None:
        for match in matches:
            if len(places := {at for at in (1, 2) if int(match[at]) <= 12}) == 1:
                self._month_places &= places

    def _in_words(self, match: re.Match[str]) -> Any:
        dates = {(int(match[3 - at]), int(match[at])) for at in self._month_places}
        if len(dates) != 1:
            return Reject(
                f"the dates do not show whether {shown(match[0])} begins with the day or the "
                "month; write them as 2030-01-31"
            )
        [(day, month)] = dates
        return f"{day} {_MONTHS[month - 1]} {match[3]}{match[4]}" if 1 <= month <= 12 else match[0]
