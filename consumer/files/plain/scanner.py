"""Sets the compiled loop up for one table, and tracks columns that could be the operation."""

import numpy as np
from numpy.typing import NDArray

from consumer.files.cells import MISSING_NAMES
from consumer.files.columns import Columns
from consumer.files.head import Head
from consumer.files.plain import loop
from consumer.files.plain.loop import ABSENT, DELETES, OTHER, WORD_BYTES, LinePlan
from consumer.files.settings import FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.formats.fields import MAX_TIME_MS, TIME_SCALES, Operations
from sketch.graph.events import DELETE, Events

_MAX_WATCHED = 32


class LineScanner:
    def __init__(
        self, head: Head, columns: Columns, settings: FileSettings, operations: Operations
    ) -> None:
        self._words = {
            word: op
            for word, op in operations.words.items()
            if word.isascii() and word.isprintable() and 0 < len(word) <= WORD_BYTES
        }
        self._word_table = np.array(
            [(int.from_bytes(word.encode()), op) for word, op in self._words.items()], np.int64
        )
        watched = columns.op is None and settings.fields.op is None and columns.width > 2
        self._seen = np.zeros(min(columns.width, _MAX_WATCHED) * watched, np.uint8)
        u_name = head.header[columns.u].encode(errors="replace") if head.header else b""
        self._u_name = np.frombuffer(u_name, np.uint8)
        self._bounds = np.empty((columns.width + 1, 2), np.int64)
        self._usable = head.delimiter.isascii() and columns.time_unit in TIME_SCALES
        times, per = TIME_SCALES.get(columns.time_unit, (1, 1))
        missing = () if settings.verbatim else MISSING_NAMES
        words = {(int.from_bytes(name.lower().encode()), 1) for name in missing}
        self._missing = np.array(sorted(words), np.int64).reshape(-1, 2)
        self._plan = LinePlan(
            delimiter=ord(head.delimiter),
            width=columns.width,
            needed=columns.needed,
            u=columns.u,
            v=columns.v,
            op=ABSENT if columns.op is None else columns.op,
            label=ABSENT if columns.label is None else columns.label,
            time=ABSENT if columns.time is None else columns.time,
            time_factor=times,
            time_divisor=per,
            time_limit=min(MAX_TIME_MS * per // times, 2**63 - 1),
            numeric=int(columns.numeric and not settings.verbatim),
            skips_comments=int(columns.numeric if settings.comments is None else settings.comments),
            max_line=MAX_LINE_BYTES,
        )

    def scan(self, block: bytes, first_line: int) -> tuple[Events, NDArray[np.int64], int]:
        """The events of the plain lines that begin `block`, their numbers, and where they end."""
        events = Events.blank(block.count(b"\n"), block)
        lines = np.empty(events.size, np.int64)
        count = end = 0
        if self._usable:
            count, end = loop.scan(
                self._plan,
                self._word_table,
                self._missing,
                self._u_name,
                self._bounds,
                self._seen,
                *events,
                lines,
            )
        return events.take(slice(count)), lines[:count] + first_line, end

    def operation_columns(self) -> list[int]:
        """The columns that have held nothing but operations so far, a deletion among them."""
        return np.flatnonzero(self._seen == DELETES).tolist()

    def other_columns(self) -> list[int]:
        """The columns that have held something that is no known operation."""
        return np.flatnonzero(self._seen & OTHER).tolist()

    def watch(self, row: list[str]) -> None:
        """Take account of a row that was read in Python."""
        for at, (seen, cell) in enumerate(zip(self._seen.tolist(), row, strict=False)):
            if cell and not seen & OTHER:
                op = self._words.get(cell.lower())
                self._seen[at] |= OTHER if op is None else DELETES * (op == DELETE)
