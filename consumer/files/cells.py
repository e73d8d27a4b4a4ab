"""Splits a line into cells, and tells what a cell looks like."""

import csv
import itertools
import re
from collections import Counter
from decimal import Decimal

from consumer.files.settings import SPACE
from consumer.files.source import MAX_LINE_BYTES
from consumer.formats.fields import DELETE_VERTEX
from consumer.runtime.errors import Reject

# These may lead any line of a table that has no column of operations.
SIGNS = frozenset(("+", "-", DELETE_VERTEX))
ARROWS = {"-", "--", "->", "<-", "<->", "=>", "→"}
# What databases, R and pandas write for a missing value. `Nan` and `Null` may be names.
MISSING_NAMES = ("NULL", "null", "\\N", "NA", "<NA>", "N/A", "n/a", "NaN", "nan", "None", "(null)")
COMMENT_MARKS = ("#", "%", "//", "```")
# Spaces of every kind, and the byte-order mark of a file that was appended to another.
BLANKS = " \t\0\v\f\x1a\xa0\u2007\u200b\u202f\u3000\ufeff"

_GAP = re.compile(r"[ \t]+")
_NUMBER = re.compile(r"[-+]?([0-9]+(,[0-9]{3})*(\.[0-9]*)?|\.[0-9]+)([eE][-+][0-9]+)?")
_FORMATTED = re.compile(r"[-+]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]\d+)?")
_DIGITS = re.compile(r"-?[0-9]+")
# Three zeros after the point may be a thousands separator.
_ZERO_FRACTION = re.compile(r"(0|-?[1-9][0-9]{0,15})\.(0{1,2}|0{4,30})")
_EXPONENT = re.compile(r"-?[0-9](\.[0-9]{1,30})?[eE]\+[0-9]{1,2}")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}([.,' \xa0\u202f][0-9]{3}){1,2}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A\b|(DIV/0|NULL|NUM|REF|VALUE)!|NAME\?)")
# Among numbers there are no names to mistake, so letter case does not matter, and more qualify.
MISSING_NUMBERS = {*map(str.lower, MISSING_NAMES), "nil", "inf", "-inf", "-", "?"}
_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}([T ,].*)?")
_YEAR = re.compile(r"(19|20)[0-9]{2}")
_FRACTION = re.compile(r"[-+]?[0-9]*\.[0-9]*[1-9][0-9]*")
_ROW_NUMBERS_SEEN = 4

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


class OpenQuote(Reject):
    """The text ends inside a quoted cell, which the next line may continue."""


def split(text: str, delimiter: str) -> list[str]:
    """The cells of one record, trimmed, without the empty ones at its end."""
    if '"' in text:
        cells = _split_quoted(text, delimiter)
    elif delimiter == SPACE:
        cells = _GAP.split(text.strip(BLANKS))
    else:
        cells = text.split(delimiter)
    cells = [cell.strip(BLANKS) for cell in cells]
    if delimiter == SPACE and "#" in cells[2:]:
        del cells[cells.index("#", 2) :]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_quoted(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACE:
        text = text.strip(BLANKS).replace("\t", SPACE)
    # Strict across lines, or a stray quote would swallow the lines up to the next quote.
    reader = csv.reader([text, ""], delimiter=delimiter, skipinitialspace=True, strict="\n" in text)
    try:
        cells = next(reader)
    except csv.Error as error:
        if reader.line_num == 1:
            raise Reject(f"its quotes are malformed ({error})") from None
    if reader.line_num > 1:
        raise OpenQuote("it opens a quote that is never closed")
    return cells


def is_comment(line: str) -> bool:
    line = line.lstrip(BLANKS)
    return line.startswith(COMMENT_MARKS) and not is_spreadsheet_error(line)


def is_spreadsheet_error(cell: str) -> bool:
    return _SPREADSHEET_ERROR.match(cell) is not None


def is_missing_number(cell: str) -> bool:
    """Whether `cell` is what some program writes where a number is lacking."""
    return cell.lower() in MISSING_NUMBERS


def names_among_missing(vertices: list[str], only_codes: bool) -> set[str]:
    """The words for a missing value that are spelled as these vertices are, and so may be names.

    `only_codes` asks for more: capitals, and as many as the others have, as `NA` among countries.
    """

    def form(name: str) -> tuple[object, ...]:
        return name.isalpha(), name.isupper(), name.islower(), only_codes and len(name)

    words = (word for word in MISSING_NAMES if word.isalpha() and word != "NaN")
    forms = Counter(form(name) for name in vertices if name not in MISSING_NAMES)
    alike = {word for word in words if 2 * forms[form(word)] > forms.total()}
    return {word for word in alike if word.isupper() or not only_codes}


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_plain_number(cell: str) -> bool:
    """Whether `cell` is a number that `float` reads."""
    return is_number(cell) and "," not in cell


def is_formatted_number(cell: str) -> bool:
    """Whether `cell` is a number with more to it than a minus and the digits 0 to 9."""
    return _FORMATTED.fullmatch(cell) is not None and not _DIGITS.fullmatch(cell)


def are_numbered(vertices: list[str]) -> bool:
    """Whether `vertices` are meant as integers, though some may be written otherwise."""
    whole = [bool(whole_number(cell) or _THOUSANDS.fullmatch(cell)) for cell in vertices]
    words = sum(
        not (is_whole or is_formatted_number(cell) or is_missing_number(cell))
        for cell, is_whole in zip(vertices, whole, strict=True)
    )
    return 2 * sum(whole) >= len(vertices) > 0 and 4 * words <= len(vertices)


def are_dates(column: list[str]) -> bool:
    """A version such as 1.2.3 lacks the year."""
    dates = (_DATE.fullmatch(cell) and ("/" in cell or _YEAR.search(cell)) for cell in column)
    return 2 * sum(map(bool, dates)) > len(column)


def are_fractions(column: list[str]) -> bool:
    return 2 * sum(bool(_FRACTION.fullmatch(cell)) for cell in column) > len(column)


def are_row_numbers(column: list[str]) -> bool:
    """Whether each is the number after the one before."""
    if len(column) < _ROW_NUMBERS_SEEN or not all(
        cell.isdecimal() and len(cell) < 20 for cell in column
    ):
        return False
    return all(int(after) - int(before) == 1 for before, after in itertools.pairwise(column))


def as_western(cell: str) -> str | None:
    """A cell that is not UTF-8, as Excel's Western code page has it. None if that is unlikely."""
    try:
        name = cell.encode(errors="surrogateescape").decode("cp1252").strip(BLANKS)
    except UnicodeError:
        return None
    # Most letters of a Western name are ASCII. Other code pages give long runs of other bytes.
    plain, others = (
        sum(char.isascii() and char.isalnum() for char in name),
        sum(not char.isascii() for char in name),
    )
    is_mixed = any("\x80" <= char < "\udc80" or char > "\udcff" for char in cell)
    return name if plain >= others and not is_mixed else None


def is_value(cell: str) -> bool:
    """Whether `cell` is a number, in any country's notation, or a date."""
    return bool(_FORMATTED.fullmatch(cell) or _DATE.fullmatch(cell))


def whole_number(cell: str) -> str | None:
    """The plain digits of `17`, or of `17.0` and `1e+05` as pandas, NumPy and R write them.

    None also if digits may have been lost: past 2**53, and in a spreadsheet's `1.23457E+11`.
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
