"""Doubts about a first row that was read as an edge, which only the whole file can settle."""

import re

from consumer.files import cells
from consumer.files.columns import Columns
from consumer.files.head import Head
from consumer.files.settings import FileSettings
from consumer.formats.fields import shown

_ROWS_TO_COMPARE = 5


class FirstRow:
    """A title of two words looks like an edge, but no other line has either of its vertices."""

    def __init__(self, head: Head, columns: Columns, settings: FileSettings) -> None:
        self._head = head
        self._names: list[str] = []
        row = head.rows[0] if head.rows else []
        settled = head.header or head.doubted or settings.header is not None
        is_event = len(row) < columns.needed or columns.op is not None or row[0] in cells.SIGNS
        if not (settled or is_event):
            ends = [row[columns.u], row[columns.v]]
            # A name among numbered vertices draws a warning of its own.
            if all(ends) and not columns.numeric and not all(map(cells.is_value, ends)):
                self._names = ends
        self._patterns = [_as_cell(name, head.delimiter) for name in self._names]
        self._mentions = 0

    def watch(self, block: bytes) -> None:
        """Take account of each block in turn, the row's own included."""
        for pattern in self._patterns:
            if self._mentions <= len(self._patterns):
                self._mentions += len(pattern.findall(block))

    def doubt(self, records: int) -> str:
        """A warning, or "". `records` is the number of rows that the file turned out to have."""
        if records > 1 and self._mentions == len(self._patterns) > 0:
            return (
                f"The first row was read as an edge, but {' and '.join(map(shown, self._names))} "
                "appear in no other row. If it is a title or a header, pass --header."
            )
        if self._could_give_sizes(records):
            return (
                "The first line was read as an edge, but it may state the numbers of vertices and "
                "edges. If it does, pass --header."
            )
        return ""

    def _could_give_sizes(self, records: int) -> bool:
        rows = self._head.rows
        if self._head.header or len(rows) < _ROWS_TO_COMPARE or rows[0][1:] != [str(records - 1)]:
            return False
        numbers = [
            int(cell) for row in rows for cell in row[:2] if cell.isdecimal() and len(cell) < 20
        ]
        return rows[0][0].isdecimal() and numbers[0] >= max(numbers[2:], default=0)


def _as_cell(name: str, delimiter: str) -> re.Pattern[bytes]:
    # The name comes first, and what precedes it is checked afterwards: a literal is found fastest.
    text = re.escape(name.encode(errors="surrogateescape"))
    gap = rb'\s"' + re.escape(delimiter.encode(errors="surrogateescape"))
    return re.compile(rb"%s(?<![^%s]%s)(?=[%s])" % (text, gap, text, gap))
