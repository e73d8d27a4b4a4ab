"""Finds, from a table's first lines, its delimiter, its header and where its edges begin."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from consumer.files import cells, headings
from consumer.files.foreign import BIPARTITE
from consumer.files.settings import SPACE, FileSettings
from consumer.formats.fields import shown
from consumer.runtime.errors import Reject

_DELIMITERS = ("\t", ";", ",", "|")
_MAX_TITLE_LINES = 12
_MATRIX_MARKET = re.compile(r"%+\s*MatrixMarket\s+matrix\s+(\w+)", re.IGNORECASE)
_KONECT_BIPARTITE = re.compile(r"%\s*bip\s")
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_FIELDS_MARK = re.compile(r"^(?i:fields|columns):?\s+")
_TWO_NUMBERS = re.compile(r"[0-9]+ +[0-9]+( .*)?")
# Commas that divide nothing: in networkx's attributes, and in a weight such as 0,5.
_OTHER_COMMAS = re.compile(r"[^\s,;]+ [^\s,;]+ (\{.*\}|-?[0-9]+,[0-9]+)")


class Line(NamedTuple):
    number: int
    text: str


class Head(NamedTuple):
    """`rows` are the first rows of data, which begin no earlier than at `first_line`."""

    delimiter: str
    header: list[str] | None
    first_line: int
    rows: list[list[str]]
    entries: int | None = None  # As many as a Matrix Market file announces.
    doubted: bool = False  # The user has been told that the first row could be a header.


def read_head(
    lines: Sequence[Line],
    comments: Sequence[Line],
    settings: FileSettings,
    note: Callable[[str], None],
) -> Head:
    """`lines` have content, and `comments` lie above them. Raises Reject for the whole file."""
    columns_given = settings.fields.u and settings.fields.v
    banner = comments[0].text.strip(cells.BLANKS) if comments else ""
    if matrix := _MATRIX_MARKET.match(banner):
        return _matrix_market(matrix[1], lines, bool(columns_given))
    if _KONECT_BIPARTITE.match(banner) and not columns_given:
        raise Reject(f"its first line says that it is bipartite, {BIPARTITE}")

    first_line, delimiter = 1, settings.delimiter
    if stated := _EXCEL_DELIMITER.fullmatch(lines[0].text.strip(" ")):
        first_line, delimiter, lines = lines[0].number + 1, delimiter or stated[1], lines[1:]
    delimiter = delimiter or _find_delimiter(lines, settings)
    table = {line.number: row for line in lines if (row := cells_of(line.text, delimiter))}
    numbers, rows = list(table), list(table.values())

    # R quotes its header and its row names, unless it is told not to.
    quoted = all(line.text.startswith('"') for line in lines)
    is_from_r = (
        quoted
        and len(rows) > 1
        and settings.header is not False
        and _have_row_names(rows[0], rows[1:])
    )
    titles, has_header = (0, True) if is_from_r else _find_header(rows, delimiter, settings)
    header = rows[titles] + [""] * (2 - len(rows[titles])) if has_header else None
    if titles:
        note(f"Skipped a title of {titles} line(s), starting at line {numbers[0]}.")
    if has_header and settings.header is None and not _named_ends(rows[titles], settings):
        note(f"Line {numbers[titles]} was read as a header. If it is an edge, pass --no-header.")
    if skipped := titles + has_header:
        first_line, rows = numbers[skipped - 1] + 1, rows[skipped:]
    counted = (
        header and rows and rows[0][0] == "1" and cells.are_row_numbers([row[0] for row in rows])
    )
    if header and (is_from_r or (counted and _have_row_names(header, rows))):
        header = ["", *header]
        if not is_from_r:
            note(
                "The rows have one cell more than the header, and the first was read as a row "
                "number. If it is not, name the last column in the header."
            )

    doubted = False
    if header is None and settings.header is None and rows:
        found = (_commented_header(line.text, rows, delimiter, settings) for line in comments[::-1])
        if header := next(filter(None, found), None):
            first_line = comments[-1].number + 1
        elif doubted := delimiter != SPACE and _could_be_header(rows[0], rows[1:]):
            note(f"Line {numbers[titles]} was read as an edge. If it is a header, pass --header.")
    return Head(delimiter, header, first_line, rows, doubted=doubted)


def unsigned(row: list[str]) -> list[str]:
    return row[1:] if row[0] in cells.SIGNS else row


def column(rows: list[list[str]], at: int) -> list[str]:
    """Its cells that are not empty."""
    return [row[at] for row in rows if at < len(row) and row[at]]


def listed(header: Sequence[str]) -> str:
    """For an error message."""
    return ", ".join(map(shown, header[:12])) + ", ..." * (len(header) > 12)


def usual_width(rows: list[list[str]]) -> int:
    return max(2, next((width for width, _ in Counter(map(len, rows)).most_common(1)), 2))


def _matrix_market(form: str, lines: Sequence[Line], columns_given: bool) -> Head:
    size, *rows = (cells_of(line.text, SPACE) for line in lines)
    if form.lower() != "coordinate":
        raise Reject("it is a dense Matrix Market array; save the matrix in coordinate form")
    if len(size) != 3 or not re.fullmatch(r"[0-9]{1,60}", "".join(size)):
        raise Reject(
            f"line {lines[0].number} should give the numbers of rows, columns and entries; add them"
        )
    if size[0] != size[1] and not columns_given:
        raise Reject(f"its matrix is not square, {BIPARTITE}")
    return Head(SPACE, None, lines[0].number + 1, [row for row in rows if row], int(size[2]))


def cells_of(text: str, delimiter: str) -> list[str]:
    """Empty if the line cannot be split."""
    try:
        return cells.split(text, delimiter)
    except Reject:
        return []


def _find_delimiter(lines: Sequence[Line], settings: FileSettings) -> str:
    texts = [line.text for line in lines if line.text.strip(cells.BLANKS + "".join(_DELIMITERS))]
    tables = {d: [cells_of(text, d) for text in texts] for d in (*_DELIMITERS, SPACE)}
    for delimiter, rows in tables.items():
        if _named_header(rows, delimiter, settings) is not None:
            return delimiter

    def divides(delimiter: str, text: str, row: list[str], words: list[str]) -> bool:
        if len(row) < 2 or (delimiter == "," and _OTHER_COMMAS.fullmatch(text.strip())):
            return False
        if delimiter == "\t":  # KONECT mixes tabs and spaces.
            return not any(_TWO_NUMBERS.fullmatch(cell.lstrip("+- ")) for cell in row[:2])
        return len(words) < 2 or not all(map(cells.is_number, unsigned(words)[:2]))

    # Titles are at the top, so a line further down counts for more.
    scores = {}
    evenly_spaced = {len(unsigned(words)) for words in tables[SPACE] if words} == {2}
    for delimiter in _DELIMITERS:
        lined_up = enumerate(zip(texts, tables[delimiter], tables[SPACE], strict=True))
        good = [(at, line[1]) for at, line in lined_up if divides(delimiter, *line)]
        if evenly_spaced and 2 * len(good) <= len(texts):
            continue  # It is part of some names.
        weight = sum(len(texts) + at for at, _ in good)
        if 2 * weight >= sum(range(len(texts), 2 * len(texts))) > 0:
            scores[delimiter] = sum(cells.is_number(row[0]) for _, row in good)
    return max(scores, key=lambda delimiter: scores[delimiter], default=SPACE)


def _find_header(rows: list[list[str]], delimiter: str, settings: FileSettings) -> tuple[int, bool]:
    """How many rows are a title, and whether the next one is a header."""
    if not rows or settings.header is False:
        return 0, False
    if (at := _named_header(rows, delimiter, settings)) is not None:
        return at, True
    if _numbers_its_columns(rows[0], rows[1:]):
        return 0, True
    lower = [unsigned(row) for row in rows[len(rows) // 2 :]]
    width = usual_width(lower)
    numeric = [
        at
        for at in range(width)
        if 2 * sum(at < len(row) and cells.is_value(row[at]) for row in lower) > len(lower)
    ]

    def is_words(at: int) -> bool:
        row = rows[at]
        if row[0] in cells.SIGNS or cells.is_number(row[0]):
            return False
        if len(row) == 1:
            return not _recurs(row, rows)
        if len(row) != width:
            return numeric[:2] == [0, 1] and not any(map(cells.is_number, row[:2]))
        return bool(numeric) and not any(map(cells.is_value, row)) and not _recurs(row, rows)

    words = 0
    while words < min(len(rows) - 1, _MAX_TITLE_LINES) and is_words(words):
        words += 1
    if words and (len(rows[words - 1]) == width or settings.header):
        return words - 1, True
    return words, bool(settings.header)


def _numbers_its_columns(row: list[str], below: list[list[str]]) -> bool:
    """pandas calls columns 0 and 1, after an empty cell if it writes its index too."""
    numbers = row[1:] if row[0] == "" else row
    if len(numbers) < 2 or numbers != list(map(str, range(len(numbers)))):
        return False
    ends = [cell for other in below for cell in other[:2]]
    return row[0] == "" or (bool(ends) and not any(map(cells.is_value, ends)))


def _have_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R begins each row with its number, and gives that column no name."""
    if not rows or any(map(cells.is_value, header)) or len(header) < 2:
        return False
    numbers = [int(row[0]) for row in rows if row[0].isdecimal() and len(row[0]) < 20]
    fit = len(numbers) == len(rows) and all(len(row) == len(header) + 1 for row in rows)
    return fit and len(set(numbers)) == len(numbers)


def _named_header(rows: list[list[str]], delimiter: str, settings: FileSettings) -> int | None:
    """The first row that names both ends of an edge, and fits the rows below it."""
    for at, row in enumerate(rows[:_MAX_TITLE_LINES]):
        if len(row) > 1 and all(map(cells.is_number, unsigned(row)[:2])):
            break
        if len(row) < 2 or not (ends := _named_ends(row, settings)):
            continue
        below = [unsigned(other) for other in rows[at + 1 :] if other]
        usual = usual_width(below) if below else len(row)
        if not max(ends) < usual <= len(row) + 1 or (delimiter == SPACE and usual < len(row) - 1):
            continue
        if any(_recurs(title, rows) for title in rows[:at] if len(title) == len(row)):
            break
        if _named_ends(row, settings, sure=True):
            return at
        like_data = {_shape(cell) for other in below for cell in other}
        apart = all(len(title) < len(row) for title in rows[:at]) or "0" in like_data
        if apart and not _recurs(row, rows) and _shape(row[ends[0]]) not in like_data:
            return at
    return None


def _named_ends(row: list[str], settings: FileSettings, sure: bool = False) -> list[int]:
    given = [name for name in (settings.fields.u, settings.fields.v) if name]
    named = [headings.find(row, name) for name in given if not name.isdecimal()]
    if named and None not in named:
        return [at for at in named if at is not None]
    pairs = headings.pairs_of_ends(row).items()
    return list(next((pair for pair, naming in pairs if not (sure and naming.is_unsure)), ()))


def _commented_header(
    comment: str, rows: list[list[str]], delimiter: str, settings: FileSettings
) -> list[str] | None:
    """The names in a line such as SNAP's `# FromNodeId ToNodeId`, or Zeek's `#fields ts uid`."""
    header = cells_of(_FIELDS_MARK.sub("", comment.lstrip("#%/" + cells.BLANKS)), delimiter)
    fits = all(len(row) == len(header) and row[0] not in cells.SIGNS for row in rows)
    wanted = headings.are_plain(header) or _named_ends(header, settings, sure=True)
    return header if fits and wanted else None


def _could_be_header(row: list[str], below: list[list[str]]) -> bool:
    if row[0] in cells.SIGNS or any(map(cells.is_value, row)):
        return False
    return bool(below) and not _recurs(row, below)


def _recurs(row: list[str], rows: list[list[str]]) -> bool:
    """Whether one of the first two cells of `row` is also in a different row, as vertices are."""
    ends = set(row[:2]) - {""}
    return any(not ends.isdisjoint(other) for other in rows if other != row)


def _shape(cell: str) -> str:
    """`user1` and `user27` have one shape."""
    return re.sub(r"[0-9]+", "0", cell)
