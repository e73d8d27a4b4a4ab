"""Chooses which column of a table holds which part of an event."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from consumer.files import cells, foreign, headings
from consumer.files.end_check import EndsCheck
from consumer.files.ends import NAME_THE_ENDS, ends_by_header, ends_by_position
from consumer.files.head import Head, cells_of, column, listed, unsigned, usual_width
from consumer.files.sample import ColumnSample
from consumer.files.settings import FileSettings
from consumer.files.time_column import find_time_column, find_unit
from consumer.formats.fields import DELETE_VERTEX, Operations, shown
from consumer.formats.settings import UNUSED
from consumer.runtime.errors import Reject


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
    not_missing: set[str]  # Words for a missing value that are taken as names here.
    names: dict[str, str]  # Of the columns that are read, by the part that each holds.
    parts: dict[str, int]  # Their positions. A record's id may have several: id, id2 and so on.
    tested: dict[str, int]  # By their names in the tests.

    @property
    def positions(self) -> set[int]:
        return {*self.parts.values(), *self.tested.values()}

    @property
    def needed(self) -> int:
        """The fewest cells that a row can have."""
        return max(self.u, self.v, self.op or 0) + 1


class ColumnChooser:
    """`blocks` are for a `ColumnSample`. Raises Reject for the whole file."""

    def __init__(
        self,
        head: Head,
        blocks: Iterator[bytes],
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
        self._sample = ColumnSample(self._header, self._split, blocks, 1 + self._shift)

    def choose(self) -> tuple[Columns, EndsCheck]:
        fields, needs_times, op = self._settings.fields, self._settings.needs_times, self._op
        u, v = self._position(fields.u, "--u-field"), self._position(fields.v, "--v-field")
        label = self._given(fields.label, "--label-field")
        time = self._given(fields.time, "--time-field")
        if fields.label is None and (found := headings.find(self._header, "label")) not in (u, v):
            label = found
        deleted = self._given(fields.deleted, "--deleted-field")
        ids = [self._position(name, "--id-field") for name in fields.id_paths]
        if u is None or v is None:
            # An end may be an id, or a part of one.
            ends = {at for pair in headings.pairs_of_ends(self._header) for at in pair}
            own_id = {*ids} - ends if len(ids) == 1 else set()
            u, v = self._find_ends(u, v, taken={u, v, op, label, time, deleted, *own_id})
        if len({u, v, op}) < 3:
            raise Reject("one column is chosen for two purposes; check the --*-field options")
        if fields.time is None:
            spare = {
                at: column(self._rows, at)
                for at in range(self._width)
                if at not in (u, v, op, label, deleted, *ids)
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
        vertices = [row[at] for row in usual for at in (u, v) if at < len(row) and row[at]]
        chosen = {"u": u, "v": v, "op": op, "label": label, "time": time, "deleted": deleted}
        chosen |= {f"id{number if number > 1 else ''}": at for number, at in enumerate(ids, 1)}
        parts = {part: at for part, at in chosen.items() if at is not None}
        named = {part: self._sample.name(at) for part, at in parts.items()}
        numeric = cells.are_numbered(vertices)
        kept = cells.names_among_missing(vertices, only_codes=self._settings.skip_bad_lines)
        free = [at for at in range(self._width) if at in (u, v) or at not in (op, label, deleted)]
        tests = {"--where": fields.where, "--delete-vertex-where": fields.delete_vertex_where}
        tested = {t.path: self._position(t.path, name) or 0 for name in tests for t in tests[name]}
        columns = Columns(
            u, v, op, label, time, unit, optional, self._width, numeric, kept, named, parts, tested
        )
        return columns, EndsCheck(self._sample, (u, v), free, given=bool(fields.u and fields.v))

    def _split(self, line: str) -> list[str]:
        row = [] if cells.is_comment(line) else cells_of(line, self._head.delimiter)
        return unsigned(row) if row and self._op is None else row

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
        if (at := headings.find(self._header, name)) is not None:
            return at
        there = f"its columns are {listed(self._header)}" if self._header else "it has no header"
        raise Reject(
            f"it has no column {name!r} ({there}); give {option} a column's name, "
            "or its number counted from 1"
        )

    def _find_operation(self, operations: Operations) -> int | None:
        header, fields = self._header, self._settings.fields
        for at, name in enumerate(header):
            if headings.is_operation(name):
                return at
        # A first column of words such as `add` is like one of signs. One of 1 and -1 may be
        # vertices, and signs need no column unless the header has one for them.
        tests = fields.delete_vertex_where
        of_vertex = {DELETE_VERTEX, *(word for test in tests for word in test.words)}
        rows = [row for row in self._head.rows if row[0] not in of_vertex]
        first = {row[0] for row in rows}
        words = first - {"1", "-1"} - (set() if header else cells.SIGNS)
        least = 2 if fields.id_paths else 3
        wide = all(least <= len(row) <= len(header or row) for row in rows)
        if words and wide and all(map(operations.find, first)) and fields.u != "1":
            return 0
        return None

    def _find_ends(self, u: int | None, v: int | None, taken: set[int | None]) -> tuple[int, int]:
        free = [at for at in range(self._width) if at not in taken]
        wanted = (u is None) + (v is None)
        if len(free) < wanted:
            raise Reject("no columns are left for the vertices; check the --*-field options")
        if wanted == 2:
            if not headings.are_plain(self._header):
                foreign.refuse_shapes(self._header, self._rows)
            if not self._header:
                return ends_by_position(self._rows, free)
            ends = ends_by_header(self._sample, free, self._note)
            self._check_id_spaces(*ends)
            return ends
        named = (
            at for pair in headings.pairs_of_ends(self._header) if {u, v} & {*pair} for at in pair
        )
        if self._header:
            plain = [at for at in free if not headings.is_attribute(self._header[at])]
            free = [at for at in named if at in free][:1] or (plain if len(free) > 1 else free)
            if len(free) != 1:
                raise Reject(f"its columns are {listed(self._header)}; {NAME_THE_ENDS}")
        return free[0] if u is None else u, free[0] if v is None else v

    def _check_id_spaces(self, u: int, v: int) -> None:
        spaces = {headings.id_space(self._header[at]) for at in (u, v)}
        if len(spaces) < 2:
            return
        left, right = column(self._rows, u), column(self._rows, v)
        cause = f"its ends are of two kinds, {' and '.join(map(shown, sorted(spaces)))}"
        if set(left) & set(right) or (cells.are_numbered(left) and cells.are_numbered(right)):
            raise Reject(f"{cause}, {foreign.BIPARTITE}")
        self._note(f"The file says that {cause}. An id that is in both was read as one vertex.")

    def _find_unit(self, at: int) -> str:
        return find_unit(self._sample.name(at), column(self._rows, at), self._note, sheets=True)
