"""Looks for operations that a table holds, but that were not read as such."""

import re
from collections.abc import Iterator

from consumer.files.columns import Columns
from consumer.files.head import Head
from consumer.files.sample import ColumnSample
from consumer.files.settings import SPACE, FileSettings
from consumer.formats.fields import shown
from consumer.formats.operation_fields import OPERATION_NAMES
from consumer.formats.scan.table_events import WATCHED_COLUMNS
from sketch.graph.events import DELETE


class LostOperations:
    """`marks` gathers those of `Lines`, from every row that gives an event."""

    def __init__(
        self, head: Head, columns: Columns, settings: FileSettings, words: dict[bytes, int]
    ) -> None:
        self.marks = 0
        self._words = words
        is_open = columns.op is None and settings.fields.op is None and columns.width > 2
        self._columns = range(min(columns.width, WATCHED_COLUMNS) * is_open)
        self._header = head.header or []
        self._ends = columns.u, columns.v
        self._signed_name = ""
        self._sign_and_space = None
        # Among numbered vertices, any name draws a warning already.
        if 0 in self._ends and not (columns.numeric or settings.verbatim):
            if head.rows and re.match(r"\+[^\W\d]", head.rows[0][0]):
                self._signed_name = head.rows[0][0]
            elif head.delimiter != SPACE:
                end = re.escape(head.delimiter.encode(errors="surrogateescape"))
                self._sign_and_space = re.compile(rb"\n([-+] +[^\s%s]+)" % end)

    @property
    def watched(self) -> int:
        """A bit for each column that has held nothing but operations."""
        return (1 << len(self._columns)) - 1 & ~(self.marks >> WATCHED_COLUMNS)

    def mark(self, row: list[str]) -> None:
        for at, cell in zip(self._columns if self.watched else (), row, strict=False):
            if op := self._words.get(cell.encode(errors="surrogateescape").lower()):
                self.marks |= (op == DELETE) << at
            elif cell:
                self.marks |= 1 << at + WATCHED_COLUMNS

    def watch(self, block: bytes) -> None:
        if self._sign_and_space and (found := self._sign_and_space.search(b"\n" + block)):
            self._signed_name, self._sign_and_space = found[1].decode(errors="replace"), None

    def hints(self, sample: ColumnSample) -> Iterator[str]:
        if self._signed_name:
            yield (
                f"The sign in {shown(self._signed_name)} was read as part of a name. If it is the "
                "operation, make it a column of its own; if not, pass --verbatim."
            )
        for at in (at for at in self._columns if (self.marks & self.watched) >> at & 1):
            if {*sample.column(at)} != {"-"}:  # As Zeek writes a field that is unset.
                yield self._hint(at, "holds only 1 and -1, or words for adding and removing")
        for at in (at for at in self._columns if not self.watched >> at & 1):
            name = self._header[at].lower().encode(errors="replace") if self._header else b""
            if name in OPERATION_NAMES and at not in self._ends:
                yield self._hint(at, "is named like an operation")

    def _hint(self, at: int, sign: str) -> str:
        name = self._header[at] if self._header and self._header[at].isidentifier() else at + 1
        return (
            f"Column {name} {sign}, but was not read as the operation. "
            f"If it is, pass --op-field {name}; if not, --op-field none."
        )
