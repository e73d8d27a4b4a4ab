"""Reads the lines of a table as events: plain ones in compiled code, all others in Python."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from consumer.files import cells
from consumer.files.columns import ColumnChooser
from consumer.files.first_row import FirstRow
from consumer.files.head import Head
from consumer.files.lost_operations import LostOperations
from consumer.files.parsed import TOO_LONG, Parsed
from consumer.files.plain.scanner import LineScanner
from consumer.files.settings import SPACE, FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.files.times import read_cell_time
from consumer.formats.fields import Operations, read_vertex, shown
from consumer.runtime.errors import Reject
from consumer.runtime.text import vertex_from_text
from sketch.graph.events import INSERT, Events, Row, Vertex

MAX_RECORD_LINES = 200


class TableParser:
    def __init__(
        self,
        head: Head,
        blocks: Iterator[bytes],
        settings: FileSettings,
        note: Callable[[str], None],
    ) -> None:
        self._head = head
        self._settings = settings
        self._note = note
        self._operations = Operations(settings.fields.insert_words, settings.fields.delete_words)
        chooser = ColumnChooser(head, blocks, settings, self._operations, note)
        self._columns, self.ends = chooser.choose()
        self._scanner = LineScanner(head, self._columns, settings, self._operations)
        self._first_row = FirstRow(head, self._columns, settings)
        self._lost_operations = LostOperations(head, self._columns, settings)
        # The lines of a record whose quoted cell is still open at the end of a block.
        self._waiting: deque[tuple[int, bytes]] = deque()
        self._records = 0
        self._line = 0
        self._stray_name: str | None = None
        self._western: bool | None = None  # Known from the first name that is not ASCII.
        self.columns = self._columns.names

    def read(self, block: bytes, first_line: int, compiled: bool) -> list[Parsed]:
        self._first_row.watch(block)
        self._lost_operations.watch(block)
        parts = []
        if compiled and not self._waiting:
            events, lines, end = self._scanner.scan(block, first_line)
            parts.append(Parsed(events, lines, []))
            self._records += events.size
            if end == len(block):
                return parts
            block, first_line = block[end:], first_line + block.count(b"\n", 0, end)
        return [*parts, self.read_in_python(block, first_line)]

    def read_in_python(self, block: bytes, first_line: int, last: bool = False) -> Parsed:
        """Takes any line. The scanner gives the same result for those that it takes."""
        waiting = self._waiting
        waiting.extend(enumerate(block.split(b"\n")[:-1], first_line))
        rows, lines, bad = [], [], []
        while waiting:
            self._line, length = waiting[0][0], 1
            try:
                row_cells, length = self._next_record(last)
                if not length:
                    break
                if row_cells and (row := self._row(row_cells)):
                    rows.append(row)
                    lines.append(self._line)
            except Reject as error:
                bad.append((self._line, str(error)))
            for _ in range(length):
                waiting.popleft()
        self._records += len(rows) + len(bad)
        return Parsed(Events.from_rows(rows), np.array(lines, np.int64), bad)

    def finish(self) -> list[Parsed]:
        rest = self.read_in_python(b"", 0, last=True)
        if self._stray_name:
            self._note(self._stray_name)
        for hint in self._lost_operations.hints(self._scanner, self.ends.sample):
            self._note(hint)
        if doubt := self._first_row.doubt(self._records):
            self._note(doubt)
        if self._head.entries not in (None, self._records):
            fault = f"it announces {self._head.entries:,} entries, and the file has "
            fault += f"{self._records:,}; download the file again, or correct the number"
            rest.bad.append((self._head.first_line - 1, fault))
        return [rest]

    def _next_record(self, last: bool) -> tuple[list[str], int]:
        """The first waiting record's cells and number of lines, which is 0 until it is whole."""
        line = self._waiting[0][1]
        if len(line) > MAX_LINE_BYTES:
            raise Reject(TOO_LONG)
        text = line.decode(errors="surrogateescape")
        if self._settings.comments is not False and cells.is_comment(text):
            self._check_comment(text)
            return [], 1
        try:
            return self._split(text), 1
        except cells.OpenQuote as error:
            unclosed = error
        if self._head.delimiter != SPACE:
            for length in range(2, MAX_RECORD_LINES + 1):
                if length > len(self._waiting):
                    if last:
                        break
                    return [], 0
                line = self._waiting[length - 1][1]
                text += "\n" + line.decode(errors="surrogateescape")
                if len(text) > MAX_LINE_BYTES:
                    break
                if b'"' in line:
                    with contextlib.suppress(cells.OpenQuote):
                        return cells.split(text, self._head.delimiter), length
        raise unclosed

    def _split(self, text: str) -> list[str]:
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

    def _row(self, row: list[str]) -> Row | None:
        columns, header = self._columns, self._head.header
        op = INSERT
        if columns.op is None and row[0] in cells.SIGNS:
            op = cells.SIGNS[row.pop(0)]
        if len(row) < columns.needed:
            raise Reject(self._misshapen(row, columns.needed))
        if header and (row[columns.u], row[columns.v]) == (header[columns.u], header[columns.v]):
            return None  # Several files were joined.
        if len(row) != self._columns.width and not self._may_differ(row):
            raise Reject(self._misshapen(row, self._columns.width))
        if columns.op is not None:
            op = self._operations.read(row[columns.op])
        label = self._cell(row, columns.label)
        event = Row(
            op,
            self._vertex(row[columns.u]),
            self._vertex(row[columns.v]),
            self._name(label, "label") if label else None,
            self._time(self._cell(row, columns.time)),
        )
        self._scanner.watch(row)
        return event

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

    @staticmethod
    def _cell(row: list[str], at: int | None) -> str:
        return row[at] if at is not None and at < len(row) else ""

    def _vertex(self, cell: str) -> Vertex:
        if cell and self._settings.verbatim:
            return self._name(cell, "vertex")
        numeric = self._columns.numeric
        # Taken as a name, a missing value would join all its rows in one vertex.
        if (
            not cell
            or (cell in cells.MISSING_NAMES and cell not in self._columns.not_missing)
            or cells.is_spreadsheet_error(cell)
            or (numeric and cells.is_missing_number(cell))
        ):
            found = f"its cell holds {shown(cell)}" if cell else "its cell is empty"
            as_name = ", or take it as a name with --verbatim" * bool(cell)
            raise Reject(f"a vertex is missing ({found}); write both ends of the edge{as_name}")
        if not numeric:
            if cell in self._columns.not_missing:
                self._stray_name = self._stray_name or (
                    f"Line {self._line} has the vertex {shown(cell)}, which was read as a name. If "
                    "it stands for a missing value, remove such lines; if not, pass --verbatim."
                )
            return self._name(cell, "vertex")
        if digits := cells.whole_number(cell):
            return self._name(digits, "vertex")
        if cells.is_formatted_number(cell):
            raise Reject(
                f"the vertex {shown(cell)} is not a plain integer, as the others are; write it as "
                "one, check --u-field and --v-field, or take it as a name with --verbatim"
            )
        name = self._name(cell, "vertex")
        self._stray_name = self._stray_name or (
            f"Line {self._line} has the name {shown(cell)} among numbered vertices. It was "
            "counted as a vertex; remove the line if it is not an edge."
        )
        return name

    def _name(self, cell: str, what: str) -> Vertex:
        if cell.isascii():
            value = vertex_from_text(cell)
            return value if isinstance(value, int) else read_vertex(value, what)
        cell = self._decoded(cell, what)
        return read_vertex(cell if self._settings.verbatim else cells.composed(cell), what)

    def _decoded(self, cell: str, what: str) -> str:
        """Excel saves CSV in the system's code page. In a mixed file, one name could be two."""
        try:
            cell.encode()
        except UnicodeEncodeError:
            guessed = (
                None
                if self._settings.encoding or self._western is False
                else cells.as_western(cell)
            )
            if guessed is None:
                raise Reject(
                    f"a {what} is not valid {self._settings.encoding or 'UTF-8'}; give the file's "
                    "encoding with --encoding"
                ) from None
            if not self._western:
                self._note(
                    f"The file is not UTF-8, and was read as Western European (cp1252), which "
                    f"gives names such as {shown(guessed)}. If that is wrong, pass --encoding."
                )
            self._western = True
            return guessed
        if self._western:
            raise Reject(
                f"a {what} is in UTF-8, and earlier ones were not; save the file in one encoding"
            )
        self._western = False
        return cell

    def _time(self, cell: str) -> int | None:
        if self._columns.time is None:
            return None
        try:
            return read_cell_time(cell, self._columns.time_unit)
        except Reject:
            if self._columns.time_optional:
                return None
            raise
