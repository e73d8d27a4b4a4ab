"""The one step in which rows become events, skips and rejects, for every format of a topic or file.

A format only says what each row means to do. The options then decide what it does.
"""

from collections.abc import Sequence
from functools import partial
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.decode import wrappers
from consumer.decode.columns import FAULT, Column, Mask, Missing
from consumer.decode.decoded import Collector, Reason
from consumer.decode.fields import INITIAL_LOAD_MS, is_set, read_time, read_vertex
from consumer.decode.filters import HOLDS, IS_MISSING, Tested
from consumer.decode.rows import Rows
from consumer.decode.settings import UNUSED, Fields, FormatSettings
from consumer.decode.shapes import MISSING
from consumer.decode.values import cells_of, times_of
from consumer.decode.where import Unset
from sketch.graph.events import (
    DELETE,
    DIRECTED,
    EITHER_WAY,
    ENDLESS,
    HAS_ID,
    HEARTBEAT,
    INSERT,
    LOG_TIME,
    NO_ENDS,
    NO_TIME,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Cells,
    Events,
)

NOTHING = 0  # The operation of a row that gives no event.
SEE_PREVIEW = "`triest preview` shows the fields"

# Days, or any other unit that is read as a smaller one, give a time in this range.
_IN_1970_MS = range(10_000, 31_536_000_000)


class Field(NamedTuple):
    """Where a part of an event is read from. The path is empty if that part is not read."""

    path: str
    option: str
    is_required: bool

    @classmethod
    def optional(cls, given: str | None, default: str | None, option: str) -> "Field":
        """Such a field becomes required if the user gives it a name other than the default."""
        path = "" if given == UNUSED else given or default or ""
        return cls(path, option, path not in ("", default))

    def lacking(self, or_else: str = "") -> str:
        """The reason to reject a row that lacks this field."""
        return (
            f"there is no field {self.path!r}; name the right one with {self.option}{or_else} "
            f"({SEE_PREVIEW})"
        )


class Rules:
    """The options, with a format's `defaults` for the fields that they do not name."""

    def __init__(self, settings: FormatSettings, defaults: Fields) -> None:
        self.settings, given = settings, settings.fields
        self.u = Field(given.u or defaults.u or "u", "--u-field", True)
        self.v = Field(given.v or defaults.v or "v", "--v-field", True)
        self.op = Field.optional(given.op, defaults.op, "--op-field")
        self.label = Field.optional(given.label, defaults.label, "--label-field")
        self.time = Field.optional(given.time, defaults.time, "--time-field")
        self.deleted = Field.optional(given.deleted, None, "--deleted-field")
        parts = self.u, self.v, self.op, self.label, self.time, self.deleted
        self.row_paths = [*(each.path for each in parts if each.path), *given.id_paths]
        self.tested_paths = [each.path for each in given.tests]
        self.paths = [*self.row_paths, *self.tested_paths]


class Step:
    """Turns a batch of rows into events. A format calls `apply_tests`, and then `finish`.

    `op` and `form` are as in `Events`. They start as what each row means to do, and the format may
    change them until `finish`. `ids` holds None for a row that has no id.
    """

    def __init__(
        self, rules: Rules, rows: Rows, op: Any, form: Any, ids: Column | None, out: Collector
    ) -> None:
        self.rules, self.rows, self.op, self.form, self.out = rules, rows, op, form, out
        self.settings = rules.settings
        self.ids = ids or Column.missing(len(rows))
        self.has_id = ~self.ids.is_null()
        self.u, self.v = rows.column(rules.u.path), rows.column(rules.v.path)
        self.is_skipped = op == NOTHING
        self.is_marked = np.zeros(len(rows), bool)  # The rows whose --deleted-field is set.
        if rules.deleted.path:
            flags = rows.column(rules.deleted.path)
            codes = flags.coded(lambda flag: flag is not MISSING and is_set(flag))
            self.reject(codes == FAULT, partial(flags.reason, rule=is_set))
            self.is_marked = codes == 1

    def reject(self, mask: Mask, reason: Reason) -> None:
        self.out.reject(self.rows.origin, mask, reason)

    def misread(self, mask: Mask, cause: Reason) -> None:
        self.out.misread(self.rows.origin, mask, cause)

    def may_delete(self, mask: Mask) -> None:
        self.out.may_delete(self.rows.origin, mask)

    def has_ends(self) -> Mask:
        return ~(self.u.is_null() | self.v.is_null())

    def require_ids(self, among: Mask) -> None:
        """Rejects those of these rows that lack the id that --id-field names."""
        if paths := self.settings.fields.id_paths:
            reason = f"a row has no id in {','.join(paths)!r}; check --id-field"
            self.reject(among & ~self.has_id, reason)

    def apply_tests(
        self, where: Sequence[Tested], of_vertex: Sequence[Tested], waived: Any, replaces: Any
    ) -> None:
        """Applies the results of --delete-vertex-where, and then those of --where.

        A deletion passes a test whose result has one of the bits `waived`, such as IS_MISSING.
        `replaces` is as in `drop`.
        """
        op, form = self.op, self.form
        self.out.rows += int(np.count_nonzero(op))
        if not (where or of_vertex):
            return
        self.out.found |= {test.condition.path for test in where if not test.has(IS_MISSING).all()}
        is_tested = (op != NOTHING) & (form & WHOLE_VERTEX == 0)
        if of_vertex:
            is_vertex = self._passing(of_vertex, is_tested & (form & WHOLE_GRAPH == 0))
            op[is_vertex], form[is_vertex], is_tested[is_vertex] = DELETE, WHOLE_VERTEX, False
        fails = is_tested & ~self._passing(where, is_tested, np.where(op == DELETE, waived, 0))
        self.drop(fails, replaces & (op == INSERT))
        self.is_skipped |= fails & (op == NOTHING)

    def drop(self, mask: Mask, replaces: Any) -> None:
        """These rows are not edges. One that `replaces` the row with its id deletes that record."""
        self.op[mask] = NOTHING
        self.op[mask & replaces & self.has_id] = DELETE

    def finish(self, no_ends: Reason, log_times: NDArray[np.int64] | None = None) -> None:
        """Adds the events to the collector.

        `no_ends` is the reason to reject a deletion that names neither its ends nor an id.
        `log_times` are those of a database's log. Only an insertion's own time overrules them.
        """
        self.may_delete(self.op == DELETE)
        self.out.skip(self.rows.origin, self.is_skipped)
        times = self._times(log_times)
        if self.settings.window is not False:
            self._add_heartbeats(times, log_times is not None or not self.rules.time.is_required)
        if (kept := self.op != NOTHING).any():
            events = self._events(kept, times, no_ends)
            if log_times is not None:
                events.form[:] |= LOG_TIME
            self.out.parts.append((events, self.rows.origin[kept]))

    def _passing(self, tests: Sequence[Tested], among: Mask, waived: Any = 0) -> Mask:
        """Those of these rows that fail no test. One whose value cannot be compared is rejected."""
        passes = among.copy()
        for test in tests:
            passes &= test.codes & (HOLDS | waived) != 0
        for test in tests:
            self.reject(passes & (test.codes == FAULT), test.reason)
        return passes

    def _add_heartbeats(self, times: NDArray[np.int64], may_use_kafka_time: bool) -> None:
        """A row that gives no event still moves the clock of a time window."""
        beats = (self.op == NOTHING) & (times != INITIAL_LOAD_MS)
        beats &= (times != NO_TIME) | may_use_kafka_time
        self.op[beats], self.form[beats] = INSERT, HEARTBEAT

    def _times(self, log_times: NDArray[np.int64] | None) -> NDArray[np.int64]:
        field, unit = self.rules.time, self.settings.fields.time_unit
        if not field.path:
            return np.full(len(self.rows), NO_TIME) if log_times is None else log_times
        column, is_insertion = self.rows.column(field.path), self.op == INSERT
        times, is_bad = times_of(column, unit)
        if self.settings.times_only_order:  # Kafka's timestamp orders an event that has no time.
            return times
        is_read = self.op != NOTHING if log_times is None else is_insertion
        rule = partial(read_time, unit=unit)
        self.reject(is_bad & is_read, lambda row: f"in {field.path!r}, {column.reason(row, rule)}")
        if field.is_required:
            self.reject(is_insertion & column.is_a(Missing), field.lacking())
        if log_times is None:
            return times
        if unit != "ms":
            self.misread(
                is_insertion & (times >= _IN_1970_MS.start) & (times < _IN_1970_MS.stop),
                f"A time in {field.path!r} falls in 1970, so it is probably in another unit. If "
                "so, give that, as in --time-unit d; if not, pass --time-unit ms.",
            )
        return np.where(is_insertion & (times != NO_TIME), times, log_times)

    def _events(self, kept: Mask, times: NDArray[np.int64], no_ends: Reason) -> Events:
        op, form = self.op[kept], self.form[kept]
        has_id = self.has_id[kept] & (form & (ENDLESS & ~NO_ENDS) == 0)
        columns = self.u.take(kept), self.v.take(kept)
        u, v = map(cells_of, columns)
        if has_id.any():
            form[has_id] = form[has_id] & NO_ENDS | DIRECTED | HAS_ID
            form[has_id & (op == DELETE) & ~(u.is_given & v.is_given)] |= NO_ENDS
        needs_v = form & ENDLESS == 0
        needs_u = needs_v | (form & WHOLE_VERTEX != 0)
        origin = self.rows.origin[kept]
        ends = zip((self.rules.u, self.rules.v), columns, (u, v), (needs_u, needs_v), strict=True)
        for field, column, cells, needed in ends:
            if (is_bad := needed & ~cells.is_given).any():
                is_lacking = np.zeros(len(kept), bool)
                is_lacking[kept] = is_bad & needs_v & (op == DELETE) & column.is_null()
                self.reject(is_lacking, no_ends)
                self.out.reject(origin, is_bad, partial(_no_vertex, field, column))
            if Unset in column.kinds and field.path not in self.rules.tested_paths:
                self.out.misread(origin, needed & column.is_a(Unset), _unset_vertex(field.path))
        has_labels = self.rules.label.path or has_id.any()
        labels = self._labels(kept, has_id, needs_v) if has_labels else None
        # An event that lacks an end is built all the same. The collector drops it as rejected.
        events = Events.from_cells(_only(u, needs_u), _only(v, needs_v), labels, form)
        return events._replace(op=op, time=times[kept])

    def _labels(self, kept: Mask, has_id: Mask, names_pair: Mask) -> Cells:
        """An event's label is its id, or if it has none, the value of --label-field."""
        field, origin, labels = self.rules.label, self.rows.origin[kept], self.ids.take(kept)
        is_read = names_pair & ~has_id
        if field.path and is_read.any():
            # The schema is not applied, since saved sketches hold a decimal label as it was sent.
            named = self.rows.as_sent(field.path).take(kept).changed({dict}, wrappers.unwrapped)
            if field.is_required:
                self.out.reject(origin, is_read & named.is_a(Missing), field.lacking())
            labels = labels.changed({NoneType}, lambda _: MISSING).otherwise(named)
        is_used, cells = (has_id | is_read) & ~labels.is_null(), cells_of(labels)
        reason = partial(labels.reason, rule=partial(read_vertex, what="label or id"))
        self.out.reject(origin, is_used & ~cells.is_given, reason)
        return _only(cells, is_used)._replace(is_given=is_used)


def _only(cells: Cells, used: Mask) -> Cells:
    """Sets the cells that are not used to 0."""
    cells.cells[~used] = 0
    return Cells(cells.cells, cells.text, cells.is_text & used)


def _no_vertex(field: Field, column: Column, row: int) -> str:
    skip = f"--where '{field.path}!=null'"
    if (value := column.values[row]) is MISSING:
        return field.lacking(f", or skip rows that are no edges with {skip}")
    if value is None or value == "":
        return f"a vertex is {'null' if value is None else 'empty'}; to skip such rows, pass {skip}"
    return f"in {field.path!r}, {column.reason(row, read_vertex)}"


def _unset_vertex(path: str) -> str:
    return (
        f"A message leaves out {path!r}, which Protobuf reads as the vertex 0. If it was NULL, "
        f"pass --where '{path}!=null'; if 0, --where '{path}>=0'."
    )


def as_wanted(events: Events, settings: FormatSettings) -> Events:
    """Applies --directed or --undirected, and removes directions and ids if the sketch has none.

    This is apart from `Step` because it applies to packed events too.
    """
    if not settings.records:
        return events.without_bits(DIRECTED | EITHER_WAY | HAS_ID)
    if settings.fields.directed is None:
        return events
    events = events.without_bits(DIRECTED | EITHER_WAY)
    if settings.fields.directed:
        events.form[:] |= DIRECTED
    return events
