"""Finds a table's separator, title and header from its first 50 rows.

The separator is the first of tab, semicolon, comma, bar and space that divides most rows. A
separator is preferred if it gives a header that names the ends, or else rows that begin with
numbers.

The header is a row that names the ends, or a row of words above a column of numbers or dates. Its
first two cells must appear in no other row, or they would be vertices. Anything above the header is
a title.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from consumer.files import cells, headings, unsupported
from consumer.files.settings import SPACE, FileSettings
from consumer.files.split_lines import Record, cells_of, records_in
from consumer.runtime.errors import Reject

HEAD_ROWS = 50
MAX_COLUMNS = 5000

_SEPARATORS = ("\t", ";", ",", "|", SPACE)
_SEPARATOR = re.compile(f"[{''.join(_SEPARATORS)}]")
_MAX_TITLE_ROWS = 12
_MATRIX_MARKET = re.compile(r"%+ ?MatrixMarket\s+matrix\s+(\w+)", re.IGNORECASE)
_KONECT_BIPARTITE = re.compile(r"%\s*bip\s")
_FIELDS_MARK = re.compile(r"^(?i:fields|columns):?\s+")
# A line such as `1 2 0,5` or `1 2 {'a': 1, 'b': 2}` has commas, but spaces separate its cells.
_OTHER_COMMAS = re.compile(r"[^\s,;]+ [^\s,;]+ (\{.*\}|-?[0-9]+,[0-9]+)")

Row = list[str]


class Layout(NamedTuple):
    """`rows` are the first rows of data, which begin after `skipped_lines` lines of the file."""

    separator: str
    header: Row
    rows: list[Row]
    skipped_lines: int
    # The numbers of vertices and entries that a Matrix Market file announces.
    vertices: int | None = None
    entries: int | None = None


def find_layout(lines: Sequence[str], settings: FileSettings) -> Layout:
    """Raises Reject if the file cannot be read as a table of edges."""
    has_ends = settings.names_ends
    banner = next((line.strip(cells.BLANKS) for line in lines if line.strip(cells.BLANKS)), "")
    if matrix := _MATRIX_MARKET.match(banner):
        return _matrix_market(matrix[1], _first_records(lines, SPACE, settings), has_ends)
    if _KONECT_BIPARTITE.match(banner) and not has_ends:
        raise Reject(f"its first line says that it is bipartite, {unsupported.BIPARTITE}")

    separator = settings.delimiter or _find_separator(lines, settings)
    records = _first_records(lines, separator, settings)
    rows = [record.cells for record in records]
    if any(len(row) > MAX_COLUMNS for row in rows):
        raise Reject(f"it has over {MAX_COLUMNS:,} columns; write one edge per line")
    if not rows or settings.header is False:
        return Layout(separator, [], rows, 0)
    is_quoted = all(lines[record.start].startswith('"') for record in records)
    if _have_row_names(rows, is_quoted):
        return Layout(separator, ["", *rows[0]], rows[1:], records[0].stop)
    above, has_header = _find_header(rows, settings)
    if above:
        header = rows[above - 1] if has_header else []
        return Layout(separator, header, rows[above:], records[above - 1].stop)
    comments = lines[: records[0].start][-4:]
    header = _commented_header(comments, rows, separator, settings)
    return Layout(separator, header, rows, records[0].start if header else 0)


def unsigned(row: Row) -> Row:
    """The row without a leading + or -."""
    return row[1:] if row[0] in cells.SIGNS and len(row) > 1 else row


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in a row, not counting empty cells at its end."""
    widths = Counter(max(at for at, cell in enumerate(row, 1) if cell or at == 1) for row in rows)
    return max(2, max(widths, key=widths.__getitem__, default=2))


def _first_records(lines: Sequence[str], separator: str, settings: FileSettings) -> list[Record]:
    records = records_in(lines, separator, settings.may_have_comments)
    first = itertools.islice((each for each in records if not each.is_comment), HEAD_ROWS)
    return [each for each in first if not each.fault]


def _find_separator(lines: Sequence[str], settings: FileSettings) -> str:
    ranks = {}
    for separator in _SEPARATORS:
        records = _first_records(lines, separator, settings)
        rows = [record.cells for record in records]
        divided = [
            unsigned(record.cells)
            for record in records
            if len(unsigned(record.cells)) > 1
            and not (separator == "," and _OTHER_COMMAS.fullmatch(lines[record.start].strip()))
        ]
        numbers = [
            2 * sum(cells.is_number(row[at]) for row in divided) > len(rows) for at in (0, 1)
        ]
        is_named = _named_header(rows, settings) is not None
        if is_named or 2 * len(divided) > len(rows):
            # One number before a space proves nothing, as in `5 Elm Street,ann`.
            ranks[separator] = is_named, all(numbers), numbers[0] and separator != SPACE
    return max(ranks, key=ranks.__getitem__, default=SPACE)


def _find_header(rows: list[Row], settings: FileSettings) -> tuple[int, bool]:
    """How many rows lie above the data, and whether the last of those is a header."""
    if (at := _named_header(rows, settings)) is not None:
        return at + 1, True
    if _numbers_its_columns(rows):
        return 1, True
    # The second half of the rows shows what data looks like.
    lower = rows[len(rows) // 2 :]
    data = [unsigned(row) for row in lower]
    values = Counter(at for row in data for at, cell in enumerate(row) if cells.is_value(cell))
    numeric = {at for at, count in values.items() if 2 * count > len(data)}
    widths = range(usual_width(data), max(map(len, lower)) + 1)

    def fills_table(row: Row) -> bool:
        return len(row) in widths and any(row[1:])

    def is_title_or_header(row: Row) -> bool:
        word = _SEPARATOR.split(row[0])[0]
        if word in cells.SIGNS or cells.is_number(word) or _recurs(row, rows):
            return False
        if fills_table(row):
            return bool(numeric) and not any(map(cells.is_value, row))
        return not any(row[1:]) or ({0, 1} <= numeric and not cells.is_number(row[1]))

    above = len([*itertools.takewhile(is_title_or_header, rows[:-1][:_MAX_TITLE_ROWS])])
    if not above and settings.header:
        return 1, True
    return above, above > 0 and fills_table(rows[above - 1])


def _named_header(rows: list[Row], settings: FileSettings) -> int | None:
    """The index of the first row that names both ends of an edge, and fits the rows below it."""
    for at, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        # A row that begins with two numbers is an edge, so no header follows.
        if len(row) > 1 and all(map(cells.is_number, unsigned(row)[:2])):
            break
        if len(row) > MAX_COLUMNS:
            break
        below = [unsigned(other) for other in rows[at + 1 :]] or [row]
        if not (ends := _named_ends(row, settings)) or usual_width(below) > len(row) + 1:
            continue
        # Most of the rows below must be long enough to have both ends.
        if 2 * sum(len(other) > max(ends) for other in rows[at + 1 :] or [row]) < len(below):
            continue
        # A row above would be a title, but cannot be one if it names a vertex.
        if any(_recurs(title, rows) for title in rows[:at] if len(title) == len(row)):
            break
        if _named_ends(row, settings, sure=True):
            return at
        # Names such as `u,v` may also be a first edge, so they must look unlike the data.
        shapes = {cells.shape(cell) for other in rows[at + 1 :] for cell in other}
        stands_out = "0" in shapes or all(len(title) < len(row) for title in rows[:at])
        if stands_out and not _recurs(row, rows) and cells.shape(row[ends[0]]) not in shapes:
            return at
    return None


def _named_ends(row: Row, settings: FileSettings, sure: bool = False) -> list[int]:
    """The positions of the columns that the options name, or else of two that are named as ends.

    With `sure`, names that could also be vertices, such as `u` and `v`, do not count.
    """
    given = [name for name in (settings.fields.u, settings.fields.v) if name]
    named = [headings.find(row, name) for name in given if not name.isdecimal()]
    if named and None not in named and len(row) > 1:
        return [at for at in named if at is not None]
    pairs = headings.pairs_of_ends(row).items()
    return list(next((pair for pair, naming in pairs if not (sure and naming.is_unsure)), ()))


def _recurs(row: Row, rows: list[Row]) -> bool:
    """Whether one of the row's first two cells appears in another row, as a vertex would.

    Its first word counts too, since a single cell may be an edge with another separator.
    """
    ends = {*row[:2], *_SEPARATOR.split(row[0])[:1]} - {""}
    return any(not ends.isdisjoint(other) for other in rows if other != row)


def _numbers_its_columns(rows: list[Row]) -> bool:
    """Whether the header is pandas' default: 0, 1 and so on, maybe after an empty index cell."""
    numbers = rows[0][1:] if rows[0][0] == "" else rows[0]
    if len(numbers) < 2 or numbers != list(map(str, range(len(numbers)))):
        return False
    ends = [cell for row in rows[1:] for cell in row[:2]]
    return rows[0][0] == "" or (bool(ends) and not any(map(cells.is_value, ends)))


def _have_row_names(rows: list[Row], is_quoted: bool) -> bool:
    """Whether each row begins with its number, in a column that the header omits, as R writes."""
    header, *below = rows
    if len(header) < 2 or any(map(cells.is_value, header)) or not below:
        return False
    firsts = [row[0] for row in below]
    if any(len(row) != len(header) + 1 for row in below):
        return False
    if is_quoted:
        return len({*firsts}) == len(firsts) and all(map(str.isdecimal, firsts))
    return firsts[0] == "1" and cells.are_row_numbers(firsts)


def _commented_header(
    comments: Sequence[str], rows: list[Row], separator: str, settings: FileSettings
) -> Row:
    """The names in a line such as SNAP's `# FromNodeId ToNodeId`, or Zeek's `#fields ts uid`."""
    for comment in reversed(comments):
        names = _FIELDS_MARK.sub("", comment.lstrip("#%/" + cells.BLANKS))
        header = cells_of(names, separator) or []
        if any(len(row) != len(header) or row[0] in cells.SIGNS for row in rows):
            continue
        if headings.clearly_name_ends(header) or _named_ends(header, settings, sure=True):
            return header
    return []


def _matrix_market(form: str, records: list[Record], has_ends: bool) -> Layout:
    if form.lower() != "coordinate":
        raise Reject("it is a dense Matrix Market array; save the matrix in coordinate form")
    size, *rows = [record.cells for record in records] or [[]]
    if len(size) != 3 or not all(re.fullmatch(r"[0-9]{1,18}", each) for each in size):
        raise Reject("it should begin with the numbers of rows, columns and entries; add them")
    if size[0] != size[1] and not has_ends:
        raise Reject(f"its matrix is not square, {unsupported.BIPARTITE}")
    return Layout(SPACE, [], rows, records[0].stop, max(map(int, size[:2])), int(size[2]))
