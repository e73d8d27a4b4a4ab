"""Looks for operations that a table holds, but that were not read as such."""

import re
from collections.abc import Iterator
from itertools import compress

from consumer.files.columns import Columns
from consumer.files.head import Head
from consumer.files.sample import ColumnSample
from consumer.files.settings import SPACE, FileSettings
from consumer.formats import suspects
from consumer.formats.fields import Operations, shown
from sketch.graph.events import DELETE

_MOST_COLUMNS = 31


class LostOperations:
    """`watched` are the columns that have held nothing but operations."""

    def __init__(
        self, head: Head, columns: Columns, settings: FileSettings, operations: Operations
    ) -> None:
        self._operations = operations
        is_open = columns.op is None and settings.fields.op is None and columns.width > 2
        first = range(min(columns.width, _MOST_COLUMNS) * is_open)
        self._columns = [at for at in first if at != columns.parts.get("deleted")]
        self.watched = {*self._columns}
        self._deleting: set[int] = set()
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

    def mark(self, columns: dict[int, list[str]], is_counted: bytes) -> None:
        """Only the rows that gave an event matter."""
        for at in sorted(self.watched):
            for op in map(self._operations.find, {*compress(columns[at], is_counted)} - {""}):
                if op is None:
                    self.watched.remove(at)
                    break
                if op == DELETE:
                    self._deleting.add(at)

    def watch(self, block: bytes) -> None:
        if self._sign_and_space and (found := self._sign_and_space.search(b"\n" + block)):
            self._signed_name, self._sign_and_space = found[1].decode(errors="replace"), None

    def hints(self, sample: ColumnSample) -> Iterator[str]:
        if self._signed_name:
            yield (
                f"The sign in {shown(self._signed_name)} was read as part of a name. If it is the "
                "operation, make it a column of its own; if not, pass --verbatim."
            )
        for at in sorted(self.watched & self._deleting):
            if {*sample.column(at)} != {"-"}:  # As Zeek writes a field that is unset.
                yield self._hint(at, "holds only 1 and -1, or words for adding and removing")
        for at in (at for at in self._columns if at not in self.watched):
            name = suspects.folded(self._header[at]) if self._header else ""
            if (
                name in (*suspects.OPERATION_NAMES, *suspects.DELETED_NAMES)
                and at not in self._ends
            ):
                yield self._hint(at, "is named like an operation")

    def _hint(self, at: int, sign: str) -> str:
        name = self._header[at] if self._header and self._header[at].isidentifier() else at + 1
        return (
            f"Column {name} {sign}, but was not read as the operation. "
            f"If it is, pass --op-field {name}; if not, --op-field none."
        )
