"""Reads the lines of a table as rows: usual ones in compiled code, and each other in Python."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from consumer.files import cells
from consumer.files.cell_rules import CellRules
from consumer.files.columns import ColumnChooser
from consumer.files.first_row import FirstRow
from consumer.files.head import Head
from consumer.files.line_scanner import LineScanner
from consumer.files.lost_operations import LostOperations
from consumer.files.parsed import TOO_LONG, Parsed
from consumer.files.settings import SPACE, FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.formats.fields import Operations, shown
from consumer.formats.plans import operation_words
from consumer.formats.reader import Read, in_order
from consumer.formats.scan.rules import SKIPPED
from consumer.formats.scan.walk import DECLINED
from consumer.runtime.errors import Reject
from sketch.graph.events import Events, Row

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
        fields = settings.fields
        operations = Operations(fields.insert_words, fields.delete_words, fields.op or "")
        self._columns, self.ends = ColumnChooser(head, blocks, settings, operations, note).choose()
        self._rules = CellRules(self._columns, settings, operations, note)
        self._scanner = LineScanner(head, self._columns, settings, self._rules)
        self._first_row = FirstRow(head, self._columns, settings)
        self._lost = LostOperations(head, self._columns, settings, operation_words(self._rules))
        # A record whose quoted cell is still open at the end of a block, and its line's number.
        self._open, self._open_line = b"", 0
        self._records = 0
        self.columns = self._columns.names

    def read(self, block: bytes, first_line: int, compiled: bool) -> Parsed:
        self._first_row.watch(block)
        self._lost.watch(block)
        return self._read(self._open + block, self._open_line or first_line, compiled)

    def finish(self) -> Parsed:
        rest = self._read(self._open, self._open_line, compiled=False, last=True)
        hints = self._rules.stray_name, *self._lost.hints(self.ends.sample)
        for doubt in filter(None, (*hints, self._first_row.doubt(self._records))):
            self._note(doubt)
        if self._head.entries not in (None, self._records):
            fault = f"it announces {self._head.entries:,} entries, and the file has "
            fault += f"{self._records:,}; download the file again, or correct the number"
            rest.bad.append((self._head.first_line - 1, fault))
        return rest

    def _read(self, block: bytes, first_line: int, compiled: bool, last: bool = False) -> Parsed:
        events, (starts, counts, marks) = self._scanner.scan(block, self._lost.watched, compiled)
        self._open, self._open_line = b"", 0
        rows: list[Row] = []
        origin, bad, skipped, end = [], [], 0, 0
        is_own = np.ones(len(counts), bool)  # False for a line inside a record of several.
        for line in np.flatnonzero(counts == DECLINED).tolist():
            if line < end:
                continue
            self._rules.line = first_line + line
            try:
                text, row, length = self._next_record(_lines_from(block, starts[line]), last)
                end = line + length if length else len(counts)
                is_own[line:end] = False
                if not length:
                    self._open, self._open_line = block[starts[line] :], first_line + line
                for event in self._events(text, row) if row else ():
                    skipped += event is None
                    rows += [event] if event else []
                    origin += [line] if event else []
            except Reject as error:
                bad.append((first_line + line, str(error)))
        taken = np.flatnonzero(counts == 1)
        if not is_own[taken].all():
            events, taken = events.take(is_own[taken]), taken[is_own[taken]]
        self._lost.marks |= int(np.bitwise_or.reduce(marks[taken])) if self._lost.watched else 0
        skipped += int(np.count_nonzero(is_own & (counts == SKIPPED)))
        events, lines = in_order([(events, taken), (Events.from_rows(rows), np.array(origin))])
        self._records += events.size + len(bad) + skipped
        return Parsed(events, lines.astype(np.int64) + first_line, bad, skipped)

    def _next_record(self, lines: Iterator[bytes], last: bool) -> tuple[str, list[str], int]:
        """Its text, its cells and its number of lines, which is 0 until it is whole."""
        if len(line := next(lines)) > MAX_LINE_BYTES:
            raise Reject(TOO_LONG)
        text = line.decode(errors="surrogateescape")
        if self._settings.comments is not False and cells.is_comment(text):
            self._check_comment(text)
            return text, [], 1
        try:
            return text, self._split(text), 1
        except cells.OpenQuote as error:
            unclosed = error
        if self._head.delimiter == SPACE:
            raise unclosed
        length = 1
        for length, line in enumerate(itertools.islice(lines, MAX_RECORD_LINES - 1), 2):
            text += "\n" + line.decode(errors="surrogateescape")
            if len(text) > MAX_LINE_BYTES:
                raise unclosed
            if b'"' in line:
                with contextlib.suppress(cells.OpenQuote):
                    return text, cells.split(text, self._head.delimiter), length
        if last or length == MAX_RECORD_LINES:
            raise unclosed
        return text, [], 0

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

    def _events(self, text: str, row: list[str]) -> Read:
        columns, header, delimiter = self._columns, self._head.header, self._head.delimiter
        is_signed = columns.op is None and row[0] in cells.SIGNS
        sign = row.pop(0) if is_signed else "+"
        if len(row) < columns.needed:
            if delimiter == SPACE or text.count(delimiter) - is_signed < columns.needed - 1:
                raise Reject(self._misshapen(row, columns.needed))
            row += [""] * (columns.needed - len(row))
        if header and (row[columns.u], row[columns.v]) == (header[columns.u], header[columns.v]):
            return []  # Several files were joined.
        if len(row) != columns.width and not self._may_differ(row):
            raise Reject(self._misshapen(row, columns.width))
        if event := self._rules.read(self._rules.record(row, sign)):
            self._lost.mark(row)
        return [event]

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


def _lines_from(block: bytes, start: int) -> Iterator[bytes]:
    while start < len(block):
        yield block[start : (end := block.index(b"\n", start))]
        start = end + 1
