"""Chooses which column of a table holds which part of an event."""

from collections.abc import Callable
from typing import NamedTuple

from consumer.files import cells, names
from consumer.files.head import Head, unsigned, usual_width
from consumer.files.settings import FileSettings
from consumer.files.times import find_time_column, find_unit
from consumer.formats.fields import Operations, shown
from consumer.formats.settings import UNUSED
from consumer.runtime.errors import Reject

_ARROWS = {"-", "--", "->", "<-", "<->", "=>", "→"}
_ROW_NUMBERS_SEEN = 8


class Columns(NamedTuple):
    """Positions from 0. If `op` is None, they and `width` leave out a line's leading + or -.

    A time that was neither named nor needed is optional: one that cannot be read is left out.
    A `numeric` table numbers its vertices, so that anything else in their place is suspect.
    """

    u: int
    v: int
    op: int | None
    label: int | None
    time: int | None
    time_unit: str
    time_optional: bool
    width: int
    numeric: bool

    @property
    def needed(self) -> int:
        """The fewest cells that a row can have."""
        return max(self.u, self.v, self.op or 0) + 1


class ColumnChooser:
    """Raises Reject for the whole file."""

    def __init__(
        self,
        head: Head,
        settings: FileSettings,
        operations: Operations,
        note: Callable[[str], None],
    ) -> None:
        self._head = head
        self._header = head.header or []
        self._settings = settings
        self._note = note
        self._shift = 0
        self._op = self._given(settings.fields.op, "--op-field")
        if settings.fields.op is None:
            self._op = self._find_operation(operations)
        self._rows = head.rows if self._op is not None else [unsigned(row) for row in head.rows]
        self._width = len(self._header) or usual_width(self._rows)
        # Users count the sign as a column.
        self._shift = int(not self._header and self._rows[:1] != head.rows[:1])

    def choose(self) -> Columns:
        fields, needs_times, op = self._settings.fields, self._settings.needs_times, self._op
        u, v = self._position(fields.u, "--u-field"), self._position(fields.v, "--v-field")
        label = self._given(fields.label, "--label-field")
        time = self._given(fields.time, "--time-field")
        if fields.label is None and (found := names.find(self._header, "label")) not in (u, v):
            label = found
        if u is None or v is None:
            u, v = self._find_ends(u, v, taken={u, v, op, label, time})
        if len({u, v, op}) < 3:
            raise Reject("one column is given for two parts of an event; check the field options")
        if fields.time is None:
            spare = {
                at: self._column(at) for at in range(self._width) if at not in (u, v, op, label)
            }
            time = find_time_column(self._header, spare, needs_times)
        if time is None and needs_times:
            raise Reject(
                "--window needs each edge's time, and no column clearly holds it; give its name or "
                "number with --time-field, or count the last N events with --window Nevents"
            )
        unit = fields.time_unit or ("s" if time is None else self._find_unit(time))
        optional = fields.time is None and not needs_times
        usual = [row for row in self._rows if len(row) == self._width] or self._rows
        ends = [row[at] for row in usual for at in (u, v) if at < len(row) and row[at]]
        return Columns(u, v, op, label, time, unit, optional, self._width, cells.are_numbered(ends))

    def _column(self, at: int) -> list[str]:
        return [row[at] for row in self._rows if at < len(row) and row[at]]

    def _given(self, name: str | None, option: str) -> int | None:
        return None if name == UNUSED else self._position(name, option)

    def _position(self, name: str | None, option: str) -> int | None:
        if name is None:
            return None
        if name.isdecimal():
            first = self._shift + 1
            last = len(self._header) or max(map(len, self._head.rows), default=2)
            if len(name) > 9 or not first <= int(name) <= last:
                raise Reject(f"{option} is {name}; give a column from {first} to {last}")
            return int(name) - first
        if (at := names.find(self._header, name)) is not None:
            return at
        there = f"its columns are {_listed(self._header)}" if self._header else "it has no header"
        raise Reject(
            f"it has no column {name!r} ({there}); give {option} a name or a number from 1"
        )

    def _find_operation(self, operations: Operations) -> int | None:
        header, rows = self._header, self._head.rows
        for at, name in enumerate(header):
            if names.is_operation(name):
                return at
        # A first column of words such as `add` is like one of signs. One of 1 and -1 may be
        # vertices, and signs need no column unless the header has one for them.
        first = {row[0] for row in rows}
        words = first - {"1", "-1"} - (set() if header else cells.SIGNS.keys())
        wide = all(2 < len(row) <= len(header or row) for row in rows)
        if words and wide and all(map(operations.find, first)) and self._settings.fields.u != "1":
            return 0
        return None

    def _find_ends(self, u: int | None, v: int | None, taken: set[int | None]) -> tuple[int, int]:
        free = [at for at in range(self._width) if at not in taken]
        wanted = (u is None) + (v is None)
        if len(free) < wanted:
            raise Reject("no columns are left for the vertices; check the field options")
        if self._header:
            free = self._ends_by_name(free, wanted)
        elif wanted == 2:
            free = self._ends_by_position(free)
        u = free.pop(0) if u is None else u
        return u, free[0] if v is None else v

    def _ends_by_name(self, free: list[int], wanted: int) -> list[int]:
        named = [at for at in names.find_ends(self._header) or () if at in free]
        if len(named) == wanted:
            return named
        if len(free) > wanted:
            free = [at for at in free if not names.is_attribute(self._header[at])]
        if len(free) == wanted:
            return free
        if len(free) > wanted == 2:
            # A vertex turns up at both ends of edges, and nowhere else.
            first, second, *others = (set(self._column(at)) for at in free)
            if first & second and all(other.isdisjoint(first | second) for other in others):
                self._doubt(f"The columns {_listed([self._header[at] for at in free[:2]])}")
                return free
        raise Reject(
            f"its columns are {_listed(self._header)}; "
            "name the two ends of an edge with --u-field and --v-field"
        )

    def _ends_by_position(self, free: list[int]) -> list[int]:
        first, second = (at + 1 + self._shift for at in free[:2])
        remedy = (
            f"write one edge a line, or run_until_done with --u-field {first} --v-field {second}"
        )
        values = {cell for row in self._rows for cell in row}
        widths = {len(row) for row in self._rows}
        if all(map(str.isdecimal, values)) and len(widths) > 2 and max(widths) > 4:
            raise Reject(f"it looks like an adjacency list; {remedy}")
        if len(free) == 2:
            return free
        if values == {"0", "1"} and len(self._rows) >= min(self._width, _ROW_NUMBERS_SEEN):
            raise Reject(f"it looks like an adjacency matrix; {remedy}")
        left, middle, right = (self._column(at) for at in free[:3])
        if set(middle) <= _ARROWS:
            return free[::2]
        three_names = not any(_is_attribute(cell) for cell in middle + right)
        counts_rows = len(left) >= _ROW_NUMBERS_SEEN and left in (
            [str(number) for number in range(start, start + len(left))] for start in (0, 1)
        )
        # A time or a row number may come first, and the vertices that recur after it.
        recurring = set(middle) & set(right)
        apart = len(recurring) > 1 and len(set(left)) > 2 and set(left).isdisjoint(middle + right)
        # So may a word of the file's own for the operation, as in `a 1 2` and `d 1 2`.
        tags = len(set(left)) <= 2 and not any(map(cells.is_value, left))
        tagged = tags and cells.are_numbered(middle) and cells.are_numbered(right)
        if three_names or apart or tagged or (counts_rows and recurring) or self._head.hurried:
            self._doubt(f"Columns {first} and {second} of {self._width + self._shift}")
        return free

    def _doubt(self, columns: str) -> None:
        self._note(
            f"{columns} were read as an edge's ends. If they are not, pass --u-field and --v-field."
        )

    def _find_unit(self, at: int) -> str:
        name = self._header[at] if self._header else str(at + 1 + self._shift)
        return find_unit(name, self._column(at), self._note)


def _is_attribute(cell: str) -> bool:
    """Whether `cell` is a number, a date or networkx's dictionary."""
    return cells.is_value(cell) or cell[0] == "{"


def _listed(header: list[str]) -> str:
    return ", ".join(map(shown, header[:12])) + ", ..." * (len(header) > 12)
