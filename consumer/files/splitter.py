"""Splits a table's lines into columns: each run of regular lines at once, and any other alone."""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from consumer.files import cells
from consumer.files.columns import Columns
from consumer.files.head import Head
from consumer.files.parsed import TOO_LONG
from consumer.files.settings import SPACE, FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.formats.fields import Operations, shown
from consumer.runtime.errors import Reject
from sketch.graph.events import DELETE, WHOLE_VERTEX

MAX_RECORD_LINES = 200

_MOST_REGULAR_COLUMNS = 1000
# No regular line has any of these: `str.split` takes some of them for gaps, and not the others.
_RARE_BLANKS = re.compile(r"[^\S \t\n]|[\0\x1a\u200b\ufeff]")


class Grid(NamedTuple):
    """For each row: the number of its first line, its leading sign or "", and its trimmed cells.

    `bad` pairs the number of each line that gives no row with its fault.
    """

    lines: list[int]
    signs: list[str]
    columns: dict[int, list[str]]
    bad: list[tuple[int, str]]


class Splitter:
    def __init__(
        self, head: Head, columns: Columns, settings: FileSettings, operations: Operations
    ) -> None:
        self._head, self._columns, self._settings = head, columns, settings
        self._operations = operations
        self._regular = _regular_lines(head, columns)
        # A record whose quoted cell is still open at the end of a block, and its line's number.
        self._open, self._open_line = "", 0

    def split(self, block: bytes, line: int, wanted: Collection[int], last: bool = False) -> Grid:
        """`line` is the number of the block's first line, and `wanted` are the columns to keep."""
        text, line = self._open + block.decode(errors="surrogateescape"), self._open_line or line
        self._open, self._open_line = "", 0
        grid, at = Grid([], [], {position: [] for position in wanted}, []), 0
        while at < len(text):
            if run := self._regular(text, at):
                length = self._add_run(grid, run[0], line, is_signed=run.lastgroup == "signed")
                at = run.end()
            else:
                length = self._add_record(grid, text, at, line, last)
                if not length:
                    self._open, self._open_line = text[at:], line
                    break
                for _ in range(length):
                    at = text.index("\n", at) + 1
            line += length
        return grid

    def _add_run(self, grid: Grid, run: str, line: int, is_signed: bool) -> int:
        """Returns its number of lines."""
        delimiter, length = self._head.delimiter, run.count("\n")
        width = self._columns.width + is_signed
        if len(run) > MAX_LINE_BYTES // 4 and _longest_line(run) > MAX_LINE_BYTES:
            return self._add_each(grid, run, line)
        if delimiter == SPACE:
            if _has_rare_blanks(run):
                return self._add_each(grid, run, line)
            flat = run.replace('"', "").split()
        elif '"' in run and ('""' in run or run.count(delimiter) > length * (width - 1)):
            rows = csv.reader(run.split("\n"), delimiter=delimiter, skipinitialspace=True)
            flat = list(itertools.chain.from_iterable(rows))
        else:
            flat = run.replace('"', "").replace("\n", delimiter).split(delimiter)[:-1]
        may_be_padded = any(blank in run for blank in cells.BLANKS if blank != delimiter)
        for position, column in grid.columns.items():
            own = flat[position + is_signed :: width]
            column += map(str.strip, own, itertools.repeat(cells.BLANKS)) if may_be_padded else own
        grid.lines.extend(range(line, line + length))
        grid.signs.extend(flat[::width] if is_signed else [""] * length)
        return length

    def _add_each(self, grid: Grid, run: str, line: int) -> int:
        for number, text in enumerate(run.split("\n")[:-1], line):
            self._add_record(grid, text + "\n", 0, number, last=True)
        return run.count("\n")

    def _add_record(self, grid: Grid, text: str, at: int, line: int, last: bool) -> int:
        """Returns its number of lines, which is 0 until it is whole."""
        length = 1
        try:
            record, row, length = self._next_record(_lines_from(text, at), last)
            is_signed = bool(row) and self._columns.op is None and row[0] in cells.SIGNS
            sign = row.pop(0) if is_signed else ""
            if (row or sign) and self._is_row(record, row, sign):
                grid.lines.append(line)
                grid.signs.append(sign)
                for position, column in grid.columns.items():
                    column.append(row[position] if position < len(row) else "")
        except Reject as error:
            grid.bad.append((line, str(error)))
        return length

    def _next_record(self, lines: Iterator[str], last: bool) -> tuple[str, list[str], int]:
        """Its text, its cells and its number of lines."""
        if _size(text := next(lines)) > MAX_LINE_BYTES:
            raise Reject(TOO_LONG)
        if self._settings.comments is not False and cells.is_comment(text):
            self._check_comment(text)
            return text, [], 1
        try:
            return text, self._cells(text), 1
        except cells.OpenQuote as error:
            unclosed = error
        if self._head.delimiter == SPACE:
            raise unclosed
        length = 1
        for length, line in enumerate(itertools.islice(lines, MAX_RECORD_LINES - 1), 2):
            text += "\n" + line
            if len(text) > MAX_LINE_BYTES:
                raise unclosed
            if '"' in line:
                with contextlib.suppress(cells.OpenQuote):
                    return text, cells.split(text, self._head.delimiter), length
        if last or length == MAX_RECORD_LINES:
            raise unclosed
        return text, [], 0

    def _cells(self, text: str) -> list[str]:
        row = cells.split(text, self._head.delimiter)
        if len(row) == 1 and self._head.delimiter == "\t" and self._columns.numeric:
            return cells.split(text, SPACE)  # An editor has turned this line's tabs into spaces.
        return row

    def _check_comment(self, text: str) -> None:
        """A hashtag begins as a comment does."""
        if self._settings.comments or self._columns.numeric:
            return
        with contextlib.suppress(cells.OpenQuote):
            row = cells.split(text, self._head.delimiter)
            if len(row) == self._columns.width and row[0][1:2].isalnum():
                raise Reject(
                    f"{shown(row[0])} may be a vertex or begin a comment; "
                    "pass --no-comments or --comments"
                )

    def _is_row(self, text: str, row: list[str], sign: str) -> bool:
        """False for a repeated header. Raises Reject if it has the wrong shape."""
        columns, header, delimiter = self._columns, self._head.header, self._head.delimiter
        if len(row) < columns.width and self._may_lack_ends(row, sign):
            return True
        if len(row) < columns.needed:
            if delimiter == SPACE or text.count(delimiter) - bool(sign) < columns.needed - 1:
                raise Reject(self._misshapen(row, columns.needed))
            row += [""] * (columns.needed - len(row))
        if header and (row[columns.u], row[columns.v]) == (header[columns.u], header[columns.v]):
            return False  # Several files were joined.
        if len(row) != columns.width and not self._may_differ(row):
            raise Reject(self._misshapen(row, columns.width))
        return True

    def _may_lack_ends(self, row: list[str], sign: str) -> bool:
        """Whether a short row may be the deletion of a vertex, or of a record by its id."""
        columns, fields = self._columns, self._settings.fields
        word = row[columns.op] if columns.op is not None and columns.op < len(row) else sign
        if self._operations.form(word) == WHOLE_VERTEX:
            if self._head.delimiter == SPACE and len(row) == columns.width - 1:
                row.insert(columns.v, "")  # Spaces cannot show an empty cell.
            return True
        if len(row) >= columns.needed:
            return False
        is_deletion = self._operations.find(word) == DELETE
        return is_deletion if fields.id_paths else bool(fields.delete_vertex_where)

    def _may_differ(self, row: list[str]) -> bool:
        """Whether a row of unusual width merely lacks or adds a weight, a time or a remark."""
        head, columns = self._head, self._columns
        if len(row) < columns.width and head.delimiter != SPACE:
            return True
        if len(row) > columns.width and head.header:
            return False
        if self._settings.fields.u and self._settings.fields.v:
            return True
        rest = row[columns.needed :]
        if columns.numeric:
            return all(cells.whole_number(row[end]) for end in (columns.u, columns.v))
        return all(map(cells.is_number, rest)) or rest[0].startswith("{")

    def _misshapen(self, row: list[str], width: int) -> str:
        gap = {SPACE: "spaces", "\t": "tabs"}.get(self._head.delimiter, repr(self._head.delimiter))
        remedy = (
            "quote any name that contains one"
            if len(row) > width
            else "write both ends of the edge"
        )
        return (
            f"{shown(self._head.delimiter.join(row))} has {len(row)} field(s) separated by {gap}, "
            f"where {width} are expected; {remedy}, or set --delimiter"
        )


def _regular_lines(head: Head, columns: Columns) -> Callable[[str, int], re.Match[str] | None]:
    """Finds a run of lines of the usual width, which either all have a sign or all have none.

    None is a comment or a header, and each has something in its first two cells.
    """
    delimiter, width = head.delimiter, columns.width
    is_usual = delimiter in " \t" or (delimiter.isascii() and delimiter not in cells.BLANKS)
    if not is_usual or not max(columns.positions) < width <= _MOST_REGULAR_COLUMNS:
        return lambda _text, _at: None
    mark, blanks = re.escape(delimiter), cells.BLANKS
    if delimiter == SPACE:
        gap, end = r"[ \t]++", r"[ \t]*+\n"
        first = other = r'(?:[^ \t\n"#]++|"[^ \t\n"#]++")'
    else:
        gap, end, plain = f"{mark} *+", r"\n", rf'[^{mark}\n"]*+'
        start, quoted = rf'[^{mark}\n"{blanks}]', r'[^\n"]*+"(?:"[^\n"]*+")*+'
        first, other = f'(?:{start}{plain}|"{start}{quoted})', f'(?:"{quoted}|{plain})'
    parts = [first, first, *[other] * (width - 2)]
    after = rf'[{mark}\n"{blanks}]'
    if head.header:
        name = re.escape(head.header[columns.u].partition('"')[0])
        parts[columns.u] = f'(?!["{blanks}]*+{name}{after}){parts[columns.u]}'
    row = gap.join(parts) + end
    if columns.op is not None:
        return re.compile(f"(?: *+(?![#%`/]){row})++").match
    signs = "|".join(map(re.escape, cells.SIGNS))
    unsigned = f' *+(?![#%`/]|"?(?:{signs}){after}){row}'
    signed = f"|(?P<signed>(?:[-+]{gap}{row})++)" * (delimiter not in "+-")
    return re.compile(f"(?:{unsigned})++{signed}").match


def _has_rare_blanks(run: str) -> bool:
    if run.isascii():
        return any(blank in run for blank in "\0\v\f\x1a\x1c\x1d\x1e\x1f")
    return _RARE_BLANKS.search(run) is not None


def _longest_line(run: str) -> int:
    """In bytes, or 0 if none can be too long."""
    step = MAX_LINE_BYTES // 8
    are_short = all(run.find("\n", at, at + step) >= 0 for at in range(0, len(run), step))
    return 0 if are_short else max(map(_size, run.split("\n")))


def _size(text: str) -> int:
    return len(text.encode(errors="surrogateescape"))


def _lines_from(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        yield text[start : (end := text.index("\n", start))]
        start = end + 1
