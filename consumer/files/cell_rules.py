"""The rules for an event, with what a table adds to them: its cells are all text, to be cleaned."""

import shlex
from collections.abc import Callable

from consumer.files import cells
from consumer.files.columns import Columns
from consumer.files.settings import FileSettings
from consumer.files.time_column import read_cell_time
from consumer.formats.fields import Operations, read_vertex, shown
from consumer.formats.records import Record
from consumer.formats.rules import EventRules
from consumer.formats.settings import UNUSED, Fields
from consumer.formats.spelling import compose
from consumer.runtime.errors import Reject
from consumer.runtime.text import vertex_from_text
from sketch.graph.events import Vertex

# The path of each part in a row. No path of --where begins with a space.
_U, _V, _OP, _LABEL, _TIME = " u", " v", " op", " label", " time"


class CellRules(EventRules):
    """`positions` has the column of each path. `line` is the number of the row being read."""

    def __init__(
        self,
        columns: Columns,
        settings: FileSettings,
        operations: Operations,
        note: Callable[[str], None],
    ) -> None:
        parts = zip((_U, _V, _OP, _LABEL, _TIME), columns[:5], strict=True)
        self._parts = {path: at for path, at in parts if at is not None}
        self.positions = self._parts | columns.tested
        time = _TIME if _TIME in self._parts else UNUSED
        given = Fields(
            _U, _V, _OP, None, time, time_unit=columns.time_unit, where=settings.fields.where
        )
        super().__init__(given, Fields(label=_LABEL))
        self.operations = operations
        self.line = 0
        self.stray_name: str | None = None
        self.western: bool | None = None  # Known from the first name that is not ASCII.
        self._columns, self._settings, self._note = columns, settings, note

    def record(self, row: list[str], sign: str) -> Record:
        fields = {_OP: sign} | {
            p: row[at] if at < len(row) else "" for p, at in self._parts.items()
        }
        for path, at in self._columns.tested.items():
            is_numeric = self._columns.numeric and at in (self._columns.u, self._columns.v)
            if at < len(row) and not self._is_missing(cell := row[at], is_numeric):
                fields[path] = cell if cell.isascii() else cells.as_western(cell) or cell
        return Record(fields)

    def label(self, row: Record) -> Vertex | None:
        return self._name(cell, "label") if (cell := row.fields.get(_LABEL)) else None

    def time(self, row: Record, lenient: bool = False) -> int | None:
        if (cell := row.fields.get(_TIME)) is None or (lenient and not cell):
            return None
        try:
            return read_cell_time(cell, self._columns.time_unit)
        except Reject:
            if self._columns.time_optional:
                return None
            raise

    def vertex(self, cell: str, path: str) -> Vertex:
        if cell and self._settings.verbatim:
            return self._name(cell, "vertex")
        numeric = self._columns.numeric
        # Taken as a name, a missing value would join all its rows in one vertex.
        if self._is_missing(cell, numeric):
            found = f"its cell holds {shown(cell)}" if cell else "its cell is empty"
            as_name = ", or take it as a name with --verbatim" * bool(cell)
            test = shlex.quote(f"{self._columns.names[path.strip()]}!=null")
            raise Reject(
                f"a vertex is missing ({found}); write both ends of the edge, or skip such rows "
                f"with --where {test}{as_name}"
            )
        if not numeric:
            if cell in self._columns.not_missing:
                self.stray_name = self.stray_name or (
                    f"Line {self.line} has the vertex {shown(cell)}, which was read as a name. If "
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
        self.stray_name = self.stray_name or (
            f"Line {self.line} has the name {shown(cell)} among numbered vertices. It was "
            "counted as a vertex; remove the line if it is not an edge."
        )
        return name

    def _name(self, cell: str, what: str) -> Vertex:
        if cell.isascii():
            value = vertex_from_text(cell)
            return value if isinstance(value, int) else read_vertex(value, what)
        cell = self._decoded(cell, what)
        return read_vertex(cell if self._settings.verbatim else compose(cell), what)

    def _decoded(self, cell: str, what: str) -> str:
        """Excel saves CSV in the system's code page. In a mixed file, one name could be two."""
        try:
            cell.encode()
        except UnicodeEncodeError:
            guessed = (
                None if self._settings.encoding or self.western is False else cells.as_western(cell)
            )
            if guessed is None:
                raise Reject(
                    f"a {what} is not valid {self._settings.encoding or 'UTF-8'}; give the file's "
                    "encoding with --encoding"
                ) from None
            if not self.western:
                self._note(
                    f"The file is not UTF-8, and was read as Western European (cp1252), which "
                    f"gives names such as {shown(guessed)}. If that is wrong, pass --encoding."
                )
            self.western = True
            return guessed
        if self.western:
            raise Reject(
                f"a {what} is in UTF-8, and earlier ones were not; save the file in one encoding"
            )
        self.western = False
        return cell

    def _is_missing(self, cell: str, is_numeric: bool) -> bool:
        if not cell or self._settings.verbatim:
            return not cell
        return (
            (cell in cells.MISSING_NAMES and cell not in self._columns.not_missing)
            or cells.is_spreadsheet_error(cell)
            or (is_numeric and cells.is_missing_number(cell))
        )
