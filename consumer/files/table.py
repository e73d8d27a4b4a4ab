"""Turns the columns of any table into events, by the same rules as for messages."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumer.decode.columns import Column
from consumer.decode.decoded import Collector
from consumer.decode.fields import shown
from consumer.decode.operations import OperationReader
from consumer.decode.rows import Rows
from consumer.decode.rules import NOTHING, Rules, Step, as_wanted
from consumer.decode.settings import Fields
from consumer.decode.shapes import MISSING
from consumer.files import cells
from consumer.files.arrow_column import column_of, converted, texts_of
from consumer.files.columns import Columns
from consumer.files.ends_check import EndsCheck
from consumer.files.interfaces import Parsed
from consumer.files.operations_check import OperationsCheck
from consumer.files.settings import FileSettings
from consumer.files.times import find_converter

# The name of the column of signs. It begins with a space, so that no option can name it too.
_SIGN = " sign"


class Batch(NamedTuple):
    """Some rows of a table, as columns."""

    lines: NDArray[np.int64]  # The line number of each row.
    columns: dict[int, pa.Array]  # By position.
    signs: pa.Array | None = None  # The + or - before each row, or null.
    bad: Sequence[tuple[int, str]] = ()  # The number of each bad line, and what is wrong with it.


class TableParser:
    """Used as it is for Parquet and graph files. `TextParser` adds the rules for text."""

    def __init__(
        self, header: list[str], columns: Columns, batches: Iterable[Batch], settings: FileSettings
    ) -> None:
        self.columns = {part: columns.path(part) for part in columns.parts}
        self._columns, self._batches = columns, batches
        fields = columns.fields
        if "op" not in columns.parts:
            fields = dataclasses.replace(fields, op=None)
        # Unless the user asked for times, a time that cannot be read counts as absent.
        is_optional = settings.fields.time is None and not settings.needs_times
        self._formats = dataclasses.replace(
            settings.for_fields(fields), times_only_order=is_optional
        )
        self._reader = OperationReader(Rules(self._formats, Fields(op=_SIGN)), describe=_as_word)
        self._convert_times = None
        if (at := columns.parts.get("time")) is not None:
            first = cells.column(columns.rows, at)
            self._convert_times = find_converter(columns.names[at], first, fields.time_unit)
        others = {columns.parts.get(part) for part in ("op", "label", "deleted")} - {*columns.ends}
        free = [at for at in range(len(columns.names)) if at not in others]
        ends = None if settings.names_ends else columns.ends
        self.ends_check = EndsCheck(header, columns.names, ends, free)
        self._operations_check = OperationsCheck(columns, settings)

    def __iter__(self) -> Iterator[Parsed]:
        return map(self._read, self._batches)

    def ambiguity(self) -> str:
        return self._operations_check.ambiguity() or self.ends_check.ambiguity()

    def _read(self, batch: Batch) -> Parsed:
        out, size = Collector(), len(batch.lines)
        if size:
            rows = Rows(np.arange(size), self._roots(batch))
            rows = rows.expanded(self._reader.rules.row_paths)[0]
            step = self._reader.read(rows, out)
            is_read = np.zeros(size, bool)
            is_read[rows.origin[step.op != NOTHING]] = True
            self._operations_check.add_rows(batch.columns, is_read)
            self._check(step, batch)
            self._reader.finish(step)
            self.ends_check.add_rows(size, partial(_texts_at, batch))
        decoded = out.result()
        bad = [*batch.bad, *((int(batch.lines[row]), why) for row, why in decoded.rejects)]
        events = as_wanted(decoded.events, self._formats)
        return Parsed(events, batch.lines[decoded.origin], bad, decoded.skipped)

    def _roots(self, batch: Batch) -> dict[str, Column]:
        """The columns that the fields refer to, by name."""
        columns = {
            at: self._column(at, batch.columns[at]) for at in {*self._columns.roots.values()}
        }
        roots = {name: columns[at] for name, at in self._columns.roots.items()}
        return roots | {_SIGN: self._signs(batch)}

    def _signs(self, batch: Batch) -> Column:
        """No sign means +, except that under --deleted-field it leaves the direction open."""
        if batch.signs is None or batch.signs.null_count == len(batch.signs):
            return Column.missing(len(batch.lines))
        if self._reader.rules.deleted.path:
            return Column([sign or MISSING for sign in batch.signs.to_pylist()])
        return column_of(batch.signs.fill_null("+"))

    def _column(self, at: int, array: pa.Array) -> Column:
        if self._convert_times and at == self._columns.parts["time"]:
            return converted(array, self._convert_times)
        return column_of(array)

    def _check(self, step: Step, batch: Batch) -> None:
        """A subclass may reject more rows here."""


def _as_word(value: object) -> str:
    return f"a word, {shown('' if value is None else str(value))},"


def _texts_at(batch: Batch, at: int, rows: int) -> list[str]:
    return texts_of(batch.columns[at][:rows]) if at in batch.columns else []
