"""What is particular to a table: its cells are all text, and are cleaned before the rule step."""

import contextlib
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgspec

from consumer.files import cells
from consumer.files.columns import Columns
from consumer.files.settings import FileSettings
from consumer.files.time_column import read_cell_time
from consumer.formats.columns import Column
from consumer.formats.fields import TIME_SCALES, read_vertex, shown
from consumer.formats.shapes import MISSING
from consumer.formats.spelling import compose
from consumer.formats.values import times_of
from consumer.runtime.errors import Reject
from consumer.runtime.text import vertex_from_text
from sketch.graph.events import Vertex

_INTEGERS = msgspec.json.Decoder(list[int])
# These search a column whose cells each stand between two line feeds.
_MISSING = rf"(?:#|(?:{'|'.join(map(re.escape, cells.MISSING_NAMES))})?\n)"
_MAY_BE_MISSING = re.compile(rf"\n{_MISSING}")
_MAY_BE_NO_NAME = re.compile(rf"\n(?=[-0-9#\n\\<(nN])(?:-?[0-9]+\n|{_MISSING})")


class CellRules:
    """A column is taken whole if it is plain. Otherwise a rule is asked for each distinct cell.

    A cell that cannot be read becomes a Reject. `stray_name` is a warning, or "".
    """

    def __init__(
        self, columns: Columns, settings: FileSettings, note: Callable[[str], None]
    ) -> None:
        self.stray_name = ""
        self._columns, self._settings, self._note = columns, settings, note
        self._is_numeric = columns.numeric and not settings.verbatim
        self._is_western: bool | None = None  # Known from the first name that is not ASCII.
        self._strays: dict[str, str] = {}  # What to say of each, since the last `review`.
        self._may_differ = False  # In its encoding, from the earlier names.

    def vertices(self, column: list[str], part: str) -> Column:
        plain = self._plain(column, self._is_numeric)
        return plain or _each(column, lambda cell: self._vertex(cell, part))

    def labels(self, column: list[str]) -> Column:
        plain = self._plain(column)
        return plain or _each(column, lambda cell: self._name(cell, "label") if cell else None)

    def ids(self, column: list[str]) -> Column:
        def read(cell: str) -> Vertex | None:
            return None if self._is_missing(cell, False) else self._name(cell, "record id")

        return self._plain(column) or _each(column, read)

    def times(self, column: list[str]) -> Column:
        """In milliseconds."""
        if (unit := self._columns.time_unit) in TIME_SCALES:
            times, is_bad = times_of(_integers(column) or Column(column, {str}), unit)
            if not is_bad.any():
                return Column(times.tolist(), {int})
        return _each(column, self._time)

    def tested(self, column: list[str], at: int) -> Column:
        """For a test, or for --deleted-field."""
        is_numeric = self._is_numeric and at in (self._columns.u, self._columns.v)

        def read(cell: str) -> Any:
            if self._is_missing(cell, is_numeric):
                return MISSING
            return cell if cell.isascii() else cells.as_western(cell) or cell

        is_plain = (text := _joined(column)).isascii() and not _MAY_BE_MISSING.search(text)
        if is_plain and (not is_numeric or _integers(column)):
            return Column(column, {str})
        return _each(column, read)

    def review(self, rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, str]]:
        """The bad lines among the rows that gave events. Only those rows can draw a warning.

        Each row is its line's number, its two ends, and any other names.
        """
        strays, may_differ = self._strays, self._may_differ
        self._strays, self._may_differ = {}, False
        for line, *names in rows if strays or may_differ else ():
            for stray in filter(None, map(strays.get, names[:2])):
                self.stray_name = self.stray_name or f"Line {line} has {stray}"
            try:
                for name in (each for each in names if not each.isascii()):
                    self._check_encoding(name)
            except Reject as error:
                yield line, str(error)

    def _plain(self, column: list[str], is_numeric: bool = False) -> Column | None:
        if integers := _integers(column, is_numeric):
            return integers
        if is_numeric or _MAY_BE_NO_NAME.search(text := _joined(column)):
            return None
        is_known = text.isascii() or (self._is_western is False and _is_utf8(text))
        return Column(column, {str}) if is_known and compose(text) == text else None

    def _time(self, cell: str) -> int | None:
        try:
            return read_cell_time(cell, self._columns.time_unit) if cell else None
        except Reject:
            if self._columns.time_optional:
                return None
            raise

    def _vertex(self, cell: str, part: str) -> Vertex | None:
        # Taken as a name, a missing value would join all its rows in one vertex.
        if self._is_missing(cell, self._is_numeric):
            if self._settings.fields.id_paths:
                return None
            found = f"its cell holds {shown(cell)}" if cell else "its cell is empty"
            as_name = ", or take it as a name with --verbatim" * bool(cell)
            test = shlex.quote(f"{self._columns.names[part]}!=null")
            raise Reject(
                f"a vertex is missing ({found}); write both ends of the edge, or skip such rows "
                f"with --where {test}{as_name}"
            )
        stray = ""
        if self._is_numeric:
            if digits := cells.whole_number(cell):
                return self._name(digits, "vertex")
            if cells.is_formatted_number(cell):
                raise Reject(
                    f"the vertex {shown(cell)} is not a plain integer, as the others are; write it "
                    "as one, check --u-field and --v-field, or take it as a name with --verbatim"
                )
            stray = (
                f"the name {shown(cell)} among numbered vertices. It was counted as a vertex; "
                "remove the line if it is not an edge."
            )
        elif cell in self._columns.not_missing and not self._settings.verbatim:
            stray = (
                f"the vertex {shown(cell)}, which was read as a name. If it stands for a missing "
                "value, remove such lines; if not, pass --verbatim."
            )
        if stray and not self.stray_name:
            self._strays[cell] = stray
        return self._name(cell, "vertex")

    def _name(self, cell: str, what: str) -> Vertex:
        if cell.isascii():
            return vertex_from_text(cell)
        is_western = not _is_utf8(cell)
        self._may_differ |= is_western is not self._is_western
        name = (not self._settings.encoding and cells.as_western(cell)) if is_western else cell
        if not name:
            raise self._undecodable(what)
        return read_vertex(name if self._settings.verbatim else compose(name), what)

    def _check_encoding(self, name: str) -> None:
        """Excel saves CSV in the system's code page. In a mixed file, one name could be two."""
        is_western = not _is_utf8(name)
        if self._is_western is None and is_western:
            self._note(
                "The file is not UTF-8, and was read as Western European (cp1252), which gives "
                f"names such as {shown(cells.as_western(name))}. If that is wrong, pass --encoding."
            )
        if self._is_western is None:
            self._is_western = is_western
        elif is_western and not self._is_western:
            raise self._undecodable("name")
        elif self._is_western and not is_western:
            raise Reject(
                "a name is in UTF-8, and earlier ones were not; save the file in one encoding"
            )

    def _undecodable(self, what: str) -> Reject:
        return Reject(
            f"a {what} is not valid {self._settings.encoding or 'UTF-8'}; give the file's "
            "encoding with --encoding"
        )

    def _is_missing(self, cell: str, is_numeric: bool) -> bool:
        if not cell or self._settings.verbatim:
            return not cell
        return (
            (cell in cells.MISSING_NAMES and cell not in self._columns.not_missing)
            or cells.is_spreadsheet_error(cell)
            or (is_numeric and cells.is_missing_number(cell))
        )


def _each(column: list[str], rule: Callable[[str], Any]) -> Column:
    values: dict[str, Any] = {}
    for cell in set(column):
        try:
            values[cell] = rule(cell)
        except Reject as error:
            values[cell] = Reject(str(error))
    return Column(list(map(values.__getitem__, column)))


def _integers(column: list[str], as_floats: bool = False) -> Column | None:
    """If each is an integer in its one plain form, which is JSON's; or `as_floats`, like 17.0."""
    if not column[0].lstrip("-")[:1].isdecimal():
        return None
    text = ",".join(column) + ","
    if as_floats and "." in text and max(map(len, column)) < 18:  # So that none has lost digits.
        text = text.replace(".0,", ",")
    if not any(odd in text for odd in ("-0", " ", "\t", "\n")):
        with contextlib.suppress(msgspec.DecodeError, ValueError):
            if len(values := _INTEGERS.decode(f"[{text[:-1]}]")) == len(column):
                return Column(values, {int})
    return None


def _joined(column: list[str]) -> str:
    return "\n" + "\n".join(column) + "\n"


def _is_utf8(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
