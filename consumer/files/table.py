"""Reads the lines of a table: splits them into columns, cleans those, and applies the rule step."""

import dataclasses
from collections.abc import Callable, Iterator
from itertools import compress
from typing import Any

import numpy as np

from consumer.files.cell_rules import CellRules
from consumer.files.columns import ColumnChooser
from consumer.files.first_row import FirstRow
from consumer.files.head import Head
from consumer.files.lost_operations import LostOperations
from consumer.files.parsed import Parsed
from consumer.files.settings import FileSettings
from consumer.files.splitter import Grid, Splitter
from consumer.formats.columns import Column
from consumer.formats.decoded import Collector, Decoded
from consumer.formats.fields import Operations, shown
from consumer.formats.operations import OperationReader
from consumer.formats.rows import Rows
from consumer.formats.rules import Rules, as_wanted
from consumer.formats.settings import UNUSED, Fields
from consumer.formats.shapes import MISSING
from sketch.graph.events import INSERT

_UNKNOWN_WORD = "the operation is a text that is unknown"


class TableParser:
    def __init__(
        self,
        head: Head,
        blocks: Iterator[bytes],
        settings: FileSettings,
        note: Callable[[str], None],
    ) -> None:
        self._head = head
        self._note = note
        fields = settings.fields
        operations = Operations(fields.insert_words, fields.delete_words, fields.op or "")
        self._columns, self.ends = ColumnChooser(head, blocks, settings, operations, note).choose()
        self._splitter = Splitter(head, self._columns, settings, operations)
        self._cells = CellRules(self._columns, settings, note)
        self._first_row = FirstRow(head, self._columns, settings)
        self._lost = LostOperations(head, self._columns, settings, operations)
        self._ids = [part for part in self._columns.parts if part.startswith("id")]
        self._formats = settings.for_fields(self._own_fields(fields))
        self._reader = OperationReader(Rules(self._formats, Fields(op=_path("op"))))
        self._reader.operations = operations  # The column's real name bears on what 1 means.
        self._records = 0
        self.columns = self._columns.names

    def read(self, block: bytes, first_line: int) -> Parsed:
        self._first_row.watch(block)
        self._lost.watch(block)
        return self._read(block, first_line)

    def finish(self) -> Parsed:
        rest = self._read(b"", 0, last=True)
        hints = self._cells.stray_name, *self._lost.hints(self.ends.sample)
        for doubt in filter(None, (*hints, self._first_row.doubt(self._records))):
            self._note(doubt)
        if self._head.entries not in (None, self._records):
            fault = f"it announces {self._head.entries:,} entries, and the file has "
            fault += f"{self._records:,}; download the file again, or correct the number"
            rest.bad.append((self._head.first_line - 1, fault))
        return rest

    def _own_fields(self, given: Fields) -> Fields:
        parts = ("u", "v", "label", "time", "deleted")
        paths: dict[str, Any] = {p: _path(p) if p in self._columns.parts else UNUSED for p in parts}
        ids = tuple(map(_path, self._ids))
        return dataclasses.replace(given, **paths, op=None, id=ids, time_unit="ms")

    def _read(self, block: bytes, first_line: int, last: bool = False) -> Parsed:
        wanted = {*self._columns.positions, *self._lost.watched}
        grid = self._splitter.split(block, first_line, wanted, last)
        self._records += len(grid.lines) + len(grid.bad)
        decoded, bad = self._decode(grid), grid.bad
        bad += ((grid.lines[row], self._reworded(why, grid, row)) for row, why in decoded.rejects)
        is_counted = np.zeros(len(grid.lines), bool)
        is_counted[decoded.origin[decoded.events.is_counted()]] = True
        lines = np.fromiter(grid.lines, np.int64, len(grid.lines))[decoded.origin]
        self._lost.mark(grid.columns, is_counted.tobytes())
        parts = [self._columns.parts.get(part) for part in ("u", "v", "label", *self._ids)]
        names = zip(grid.lines, *(grid.columns[at] for at in parts if at is not None), strict=True)
        events = as_wanted(decoded.events, self._formats)
        if undecodable := list(self._cells.review(compress(names, is_counted.tobytes()))):
            kept = ~np.isin(lines, [line for line, _ in undecodable])
            events, lines, bad = events.take(kept), lines[kept], bad + undecodable
        return Parsed(events, lines, bad, decoded.skipped)

    def _decode(self, grid: Grid) -> Decoded:
        """The origin of an event is the index of its row."""
        out = Collector()
        if grid.lines:
            rows = Rows(np.arange(len(grid.lines)), self._cleaned(grid))
            step = self._reader.read(rows, out)
            if self._columns.time is not None and not self._columns.time_optional:
                is_untimed = (step.op == INSERT) & rows.column(_path("time")).is_null()
                step.reject(is_untimed, "its time is empty; write one, or skip it with --where")
            self._reader.finish(step)
        return out.result()

    def _cleaned(self, grid: Grid) -> dict[str, Column]:
        columns, rules = self._columns, self._cells
        cleaned = {path: rules.tested(grid.columns[at], at) for path, at in columns.tested.items()}
        for part, at in columns.parts.items():
            column = grid.columns[at]
            if part in ("u", "v"):
                cleaned[_path(part)] = rules.vertices(column, part)
            elif part == "op":
                cleaned[_path(part)] = Column(column, {str})
            elif part == "deleted":
                cleaned[_path(part)] = rules.tested(column, at)
            else:
                clean = {"label": rules.labels, "time": rules.times}.get(part, rules.ids)
                cleaned[_path(part)] = clean(column)
        if columns.op is None:
            signs = any(grid.signs) and Column([sign or MISSING for sign in grid.signs])
            cleaned[_path("op")] = signs or Column.missing(len(grid.lines))
        return cleaned

    def _reworded(self, reason: str, grid: Grid, row: int) -> str:
        """With the names of the columns. Unlike a topic's reasons, a file's may quote a cell."""
        if reason.startswith(_UNKNOWN_WORD) and self._columns.op is not None:
            word = shown(grid.columns[self._columns.op][row])
            return reason.replace(_UNKNOWN_WORD, f"the operation {word} is unknown")
        paths, names = map(_path, self._ids), (self.columns[part] for part in self._ids)
        reason = (
            reason.replace(repr(",".join(paths)), repr(",".join(names))) if self._ids else reason
        )
        for part in "u", "v":
            reason = reason.replace(f"'{_path(part)}", f"'{self.columns[part]}")
        return reason


def _path(part: str) -> str:
    """No path of a test begins with a space."""
    return f" {part}"
