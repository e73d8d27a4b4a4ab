"""Tests of what the text in a cell looks like."""

import itertools
import re
from collections.abc import Sequence
from decimal import Decimal

from consumer.decode.dates import date_in_words
from consumer.decode.fields import DELETE_VERTEX

# Any line may begin with one of these, unless the table has a column of operations.
SIGNS = ("+", "-", DELETE_VERTEX)
ARROWS = {"-", "--", "->", "<-", "<->", "=>", "→"}
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#NAME?")
# What databases, R and pandas write for a missing value. `Nan` and `Null` may be names.
MISSING_WORDS = ("NULL", "null", "\\N", "NA", "<NA>", "N/A", "n/a", "NaN", "nan", "None", "(null)")
COMMENT_MARKS = ("#", "%", "//", "```")
# Spaces of every kind, and the byte-order mark of a file that was appended to another.
BLANKS = " \t\0\v\f\x1a\xa0\u2007\u200b\u202f\u3000\ufeff"

_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+][0-9]+)?")
_FORMATTED = re.compile(r"[-+]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]\d+)?")
_DIGITS = re.compile(r"-?[0-9]+")
# 17.0 is an integer. 17.000 is left out, since its point may separate thousands.
_ZERO_FRACTION = re.compile(r"(0|-?[1-9][0-9]{0,15})\.(0{1,2}|0{4,30})")
_EXPONENT = re.compile(r"-?[0-9](\.[0-9]{1,30})?[eE]\+[0-9]{1,2}")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}([.,' \xa0\u202f][0-9]{3}){1,2}")
_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}([T ,].*)?")
_YEAR = re.compile(r"(19|20)[0-9]{2}")
_FRACTION = re.compile(r"[-+]?[0-9]*\.0*[1-9][0-9]*")
_LEAST_ROW_NUMBERS = 4


def is_comment(line: str) -> bool:
    line = line.lstrip(BLANKS)
    return line.startswith(COMMENT_MARKS) and not line.startswith(SPREADSHEET_ERRORS)


def is_number(cell: str) -> bool:
    """Whether the cell is a plain decimal number, such as 3, -0.5 or 1e+05."""
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is a date, or a number in any country's notation."""
    return bool(_FORMATTED.fullmatch(cell) or _DATE.fullmatch(cell) or date_in_words(cell))


def is_code(cell: str) -> bool:
    """Whether the cell is an id such as 042 or 12X, which may well stand among plain numbers."""
    return cell.isascii() and cell.removeprefix("-").isalnum() and not cell.isalpha()


def whole_number(cell: str) -> str | None:
    """The plain digits of `17`, or of `17.0` and `1e+05` as pandas, NumPy and R write them.

    Returns None for any other cell, and if digits may have been lost: past 2**53, or in a
    spreadsheet's `1.23457E+11`.
    """
    if _DIGITS.fullmatch(cell):
        return cell
    if not (_ZERO_FRACTION.fullmatch(cell) or _EXPONENT.fullmatch(cell)):
        return None
    value = Decimal(cell)
    _, digits, exponent = value.as_tuple()
    rounded = len(digits) > 1 and int(exponent) > 0
    if rounded or abs(value) >= 2**53 or value != int(value):
        return None
    return str(int(value))


def column(rows: Sequence[Sequence[str]], at: int) -> list[str]:
    """The cells at this position that are not empty."""
    return [row[at] for row in rows if at < len(row) and row[at]]


def shape(cell: str) -> str:
    """The cell with each number replaced by 0, so that `user1` and `user27` have the same shape."""
    return re.sub(r"[0-9]+", "0", cell)


def are_numbered(vertices: Sequence[str]) -> bool:
    """Whether the vertices are meant as integers, though some may be written in another way."""
    given = [cell for cell in vertices if cell not in (*MISSING_WORDS, *SPREADSHEET_ERRORS)]
    whole = sum(bool(whole_number(cell) or _THOUSANDS.fullmatch(cell)) for cell in given)
    words = sum(not _FORMATTED.fullmatch(cell) for cell in given)
    return 2 * whole >= len(given) > 0 and 4 * words <= len(given)


def missing_words(vertices: Sequence[str]) -> list[str]:
    """The words that mean "no value" among these vertices. Among country codes, NA is Namibia."""
    others = [name for name in vertices if name not in MISSING_WORDS]
    codes = sum(len(name) == 2 and name.isalpha() and name.isupper() for name in others)
    words = [word for word in MISSING_WORDS if word != "NA" or 2 * codes <= len(others)]
    return [*words, *SPREADSHEET_ERRORS]


def are_dates(column: Sequence[str]) -> bool:
    """Whether most cells are dates. A version such as 1.2.3 is not one, since it has no year."""
    dates = (_DATE.fullmatch(cell) and ("/" in cell or _YEAR.search(cell)) for cell in column)
    return 2 * sum(map(bool, dates)) > len(column)


def are_fractions(column: Sequence[str]) -> bool:
    return 2 * sum(bool(_FRACTION.fullmatch(cell)) for cell in column) > len(column)


def are_row_numbers(column: Sequence[str]) -> bool:
    """Whether the cells are consecutive integers."""
    if len(column) < _LEAST_ROW_NUMBERS or not all(c.isdecimal() and len(c) < 20 for c in column):
        return False
    return all(int(after) - int(before) == 1 for before, after in itertools.pairwise(column))
