"""The extra rules for a table of text, in which numbers, names and headings all look alike."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from consumer.decode.columns import FAULT, Column
from consumer.decode.fields import shown
from consumer.decode.rules import NOTHING, Step
from consumer.files import cells
from consumer.files.arrow_column import as_integers, column_of, converted, may_begin_with, texts_of
from consumer.files.columns import ColumnChooser
from consumer.files.interfaces import Parsed
from consumer.files.layout import Layout
from consumer.files.settings import FileSettings
from consumer.files.table import Batch, TableParser
from consumer.files.text_rows import TextRows
from consumer.runtime.errors import Reject
from consumer.runtime.text import vertex_from_text
from sketch.graph.events import ENDLESS, INSERT

_LEAST_ROWS_FOR_SIZES = 5
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_MISSING = (
    "a vertex is missing: {name} is empty, or a word such as NULL; skip such rows with --where "
    "{test}, or take such a word as a name with --verbatim"
)


class TextParser(TableParser):
    def __init__(self, layout: Layout, blocks: Iterable[bytes], settings: FileSettings) -> None:
        columns = ColumnChooser(layout.header, layout.rows, settings).choose()
        self._layout, self._verbatim = layout, settings.verbatim
        self._is_numbered = columns.is_numbered() and not settings.verbatim
        self._rows, self._total_line = 0, 0
        batches = TextRows(layout, columns, settings).batches(blocks)
        if not (self._verbatim or self._is_numbered):  # Among numbers, any word is a bad line.
            batches = self._finding_total(batches)
        super().__init__(layout.header, columns, batches, settings)
        may_have_heading = settings.header is None and not layout.header and not layout.vertices
        self._first_row = columns.rows[0] if may_have_heading and columns.rows else []
        self._unique_first_names = self._names_of_first_row()

    def __iter__(self) -> Iterator[Parsed]:
        yield from super().__iter__()
        if self._layout.entries not in (None, self._rows):
            raise Reject(
                f"it announces {self._layout.entries:,} entries, and has {self._rows:,}; download "
                "it again, or correct the number"
            )
        if self._may_give_sizes():
            raise Reject(
                "its first line may be an edge, or the numbers of vertices and edges; pass "
                "--no-header or --header"
            )

    def ambiguity(self) -> str:
        if ambiguity := super().ambiguity():
            return ambiguity
        if self._unique_first_names and self._rows > 1:
            names = " and ".join(map(shown, self._unique_first_names))
            return (
                f"{names} are in no row but the first. If that is a title or a header, pass "
                "--header; if it is an edge, --no-header."
            )
        return ""

    def _read(self, batch: Batch) -> Parsed:
        later = slice(0 if self._rows else 1, None)
        self._rows += len(batch.lines) + len(batch.bad)
        if self._unique_first_names:
            first = pa.array(self._unique_first_names, pa.string())
            ends = (pc.cast(batch.columns[at][later], pa.string()) for at in self._columns.ends)
            if any(pc.is_in(names, first).true_count for names in ends):
                self._unique_first_names = []
        return super()._read(batch)

    def _column(self, at: int, array: pa.Array) -> Column:
        if self._is_numbered and at in self._columns.ends and array.type == pa.string():
            return _as_numbers(array)
        return super()._column(at, array)

    def _check(self, step: Step, batch: Batch) -> None:
        is_read = step.op != NOTHING
        if batch.lines[-1] == self._total_line:
            test = repr(f"{self.columns['u']}!={self._last_ends(batch)[0]}")
            reason = f"it looks like a total; skip it with --where {test}, or pass --verbatim"
            step.reject(is_read & (batch.lines[step.rows.origin] == self._total_line), reason)
        for at, column in zip(self._columns.ends, (step.u, step.v), strict=True):
            array, name = batch.columns[at], self._columns.names[at]
            if array.null_count:
                is_edge = (step.op == INSERT) & (step.form & ENDLESS == 0)
                reason = _MISSING.format(name=f"column {shown(name)}", test=repr(f"{name}!=null"))
                step.reject(is_edge & column.is_null(), reason)
            if str not in column.kinds or self._verbatim:
                continue
            if self._is_numbered or (at == 0 and may_begin_with(array, b"+-")):
                is_odd = column.coded(self._check_name) == FAULT
                step.reject(is_odd & is_read, partial(column.reason, rule=self._check_name))

    def _finding_total(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """The same batches. Sets `_total_line` if the file ends in a row such as `Total,3`.

        A batch that ends in such a row is held back until the next one shows whether rows follow.
        """
        held = None
        for batch in batches:
            if held and (len(batch.lines) or batch.bad):
                self._total_line = 0 if len(batch.lines) else held.lines[-1]
                yield held
                held = None
            u, v = self._last_ends(batch) if len(batch.lines) else ("", "")
            if _TOTAL.fullmatch(u) and cells.is_value(v):
                held = batch
            else:
                yield batch
        if held:
            self._total_line = held.lines[-1]
            yield held

    def _last_ends(self, batch: Batch) -> list[str]:
        return [texts_of(batch.columns[at][-1:])[0] for at in self._columns.ends]

    def _check_name(self, name: Any) -> int:
        """Raises Reject if the name is unlikely to be meant as a vertex. Otherwise returns 0."""
        if not isinstance(name, str):
            return 0
        if name[:2] in ("+ ", "- ") or (name[0] == "+" and name[1:2].isalpha()):
            raise Reject(
                f"the sign in {shown(name)} may be the operation; if it is, make it a column of "
                "its own, and if not, pass --verbatim"
            )
        if self._is_numbered and not cells.is_code(name):
            raise Reject(
                f"the vertex {shown(name)} is not a plain integer, as the others are; write it as "
                "one, check --header, --u-field and --v-field, or take it as a name with --verbatim"
            )
        return 0

    def _names_of_first_row(self) -> list[str]:
        """The ends of the first row, if it could be a title or a header such as `Friend list`.

        The row is taken for an edge as soon as one of these names appears again.
        """
        columns, row = self._columns, self._first_row
        if len(row) <= max(columns.ends) or self._is_numbered:
            return []
        if "op" in columns.parts or self._layout.rows[0][0] in cells.SIGNS:
            return []
        names = [row[at] for at in columns.ends]
        shapes = {
            cells.shape(cell) for at in columns.ends for cell in cells.column(columns.rows[1:], at)
        }
        are_alike = all(cells.shape(name) in shapes or cells.is_value(name) for name in names)
        return [] if are_alike else names

    def _may_give_sizes(self) -> bool:
        """Whether the first row could be the numbers of vertices and edges of the other rows."""
        if self._rows < _LEAST_ROWS_FOR_SIZES or self._first_row[1:] != [str(self._rows - 1)]:
            return False
        first, *others = (cell for row in self._columns.rows for cell in row[:2])
        numbers = [int(cell) for cell in others[1:] if cell.isdecimal() and len(cell) < 20]
        return first.isdecimal() and len(first) < 20 and int(first) >= max(numbers, default=0)


def _as_numbers(texts: pa.Array) -> Column:
    """Read cells such as 17.0 as integers. pandas writes them if a column has a missing value."""
    # A longer float may have lost digits.
    are_short = (pc.max(pc.binary_length(texts)).as_py() or 0) < 18
    if are_short and pc.all(pc.ends_with(texts, ".0")).as_py():
        integers = as_integers(pc.utf8_slice_codeunits(texts, 0, -2))
        if integers is not None:
            return column_of(integers)
    return converted(texts, lambda own: [vertex_from_text(cells.whole_number(c) or c) for c in own])
