"""The one step in which rows become events, skips and rejects, for every format of a topic or file.

A format only says what each row means to do. The options then decide what it does.
"""

from collections.abc import Sequence
from functools import partial
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.decode import filters, wrappers
from consumer.decode.columns import FAULT, Column, Mask, Missing
from consumer.decode.decoded import Collector
from consumer.decode.fields import FIRST_LOAD_MS, is_set, read_time, read_vertex
from consumer.decode.filters import Tested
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
    LABEL_TEXT,
    LABELLED,
    LOG_TIME,
    NO_ENDS,
    NO_TIME,
    U_TEXT,
    V_TEXT,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Events,
)

NOTHING = 0  # As an operation.
SEE_PREVIEW = "`triest preview` shows the fields"


class Field(NamedTuple):
    """A part of an event. It is required if the user has named its field."""

    path: str | None
    option: str
    is_required: bool

    @classmethod
    def of(cls, given: str | None, default: str | None, option: str) -> "Field":
        path = None if given == UNUSED else given or default
        return cls(path, option, path not in (None, default))

    def lacking(self, or_else: str = "") -> str:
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
        self.op = Field.of(given.op, defaults.op, "--op-field")
        self.label = Field.of(given.label, defaults.label, "--label-field")
        self.time = Field.of(given.time, defaults.time, "--time-field")
        self.deleted = Field.of(given.deleted, None, "--deleted-field")
        parts = self.u, self.v, self.op, self.label, self.time, self.deleted
        self.row_paths = [*(each.path for each in parts if each.path), *given.id_paths]
        self.tested_paths = [each.path for each in given.tests]
        self.paths = [*self.row_paths, *self.tested_paths]


class Step:
    """Some rows on their way to being events. `judge` and then `finish` take them there.

    `op` and `form` start as what each row means to do. `ids` is None where a row has no id.
    """

    def __init__(
        self, rules: Rules, rows: Rows, op: Any, form: Any, ids: Column | None, out: Collector
    ) -> None:
        self.rules, self.rows, self.op, self.form, self.out = rules, rows, op, form, out
        self.ids = ids or Column.missing(len(rows))
        self.has_id = ~self.ids.is_null()
        self.u, self.v = rows.column(rules.u.path), rows.column(rules.v.path)
        self.is_skipped = op == NOTHING
        self.is_marked = np.zeros(len(rows), bool)  # By --deleted-field.
        if rules.deleted.path:
            flags = rows.column(rules.deleted.path)
            codes = flags.coded(lambda flag: flag is not MISSING and is_set(flag))
            self.reject(codes == FAULT, partial(flags.reason, rule=is_set))
            self.is_marked = codes == 1

    def reject(self, mask: Mask, reason: Any) -> None:
        self.out.reject(self.rows.origin, mask, reason)

    def require_ids(self, among: Mask) -> None:
        """If --id-field names them."""
        if paths := self.rules.settings.fields.id_paths:
            self.reject(
                among & ~self.has_id, f"a row has no id in {','.join(paths)!r}; check --id-field"
            )

    def judge(self, tests: Sequence[Tested], waived: Any, replaces: Any) -> None:
        """Apply the tests of both options, in the order of `Fields.tests`.

        A deletion is not tested on a field that has one of the bits `waived`. A row that
        `replaces` the one before it deletes that, if it is no edge itself.
        """
        fields, rows, op, out = self.rules.settings.fields, self.rows, self.op, self.out
        out.rows += int(np.count_nonzero(op))
        if not tests:
            return
        where, of_vertex = tests[: len(fields.where)], tests[len(fields.where) :]
        out.found |= {t.condition.path for t in where if not t.has(filters.IS_MISSING).all()}
        is_open = (op != NOTHING) & (self.form & WHOLE_VERTEX == 0)
        if of_vertex:
            may_be = is_open & (self.form & WHOLE_GRAPH == 0)
            is_vertex = filters.passing(rows, of_vertex, 0, may_be, out)
            op[is_vertex], self.form[is_vertex], is_open[is_vertex] = DELETE, WHOLE_VERTEX, False
        waived = np.where(op == DELETE, waived, 0)
        fails = is_open & ~filters.passing(rows, where, waived, is_open, out)
        self.end(fails, replaces & (op == INSERT))
        self.is_skipped |= fails & (op == NOTHING)

    def end(self, mask: Mask, replaces: Any) -> None:
        """These rows are no edges."""
        self.op[mask] = NOTHING
        self.op[mask & replaces & self.has_id] = DELETE

    def finish(self, no_ends: Any, log_times: NDArray[np.int64] | None = None) -> None:
        """`no_ends` is the reason to reject a deletion that names too little.

        With `log_times`, only an insertion can have a time of its own.
        """
        self.out.may_delete(self.rows.origin, self.op == DELETE)
        self.out.skip(self.rows.origin, self.is_skipped)
        times = self._times(log_times)
        if self.rules.settings.window is not False:
            # Kafka's time stands in for a missing one, unless the events must have their own.
            may_lack = log_times is not None or not self.rules.time.is_required
            beats = (self.op == NOTHING) & (times != FIRST_LOAD_MS)
            beats &= (times != NO_TIME) | may_lack
            self.op[beats], self.form[beats] = INSERT, HEARTBEAT
        if (kept := self.op != NOTHING).any():
            events = self._events(kept, no_ends)._replace(time=times[kept])
            if log_times is not None:
                events.form[:] |= LOG_TIME
            self.out.parts.append((events, self.rows.origin[kept]))

    def _times(self, log_times: NDArray[np.int64] | None) -> NDArray[np.int64]:
        field, unit = self.rules.time, self.rules.settings.fields.time_unit
        if field.path is None:
            return np.full(len(self.rows), NO_TIME) if log_times is None else log_times
        column, is_insertion = self.rows.column(field.path), self.op == INSERT
        times, is_bad = times_of(column, unit)
        if self.rules.settings.times_only_order:  # Kafka's timestamp can do that instead.
            return np.where(is_bad, NO_TIME, times)
        is_read = self.op != NOTHING if log_times is None else is_insertion
        reason = partial(column.reason, rule=partial(read_time, unit=unit))
        self.reject(is_bad & is_read, lambda row: _in(field, reason(row)))
        if field.is_required:
            self.reject(is_insertion & column.is_a(Missing), field.lacking())
        if log_times is None:
            return times
        self._doubt_unit(is_insertion & (times >= _IN_1970.start) & (times < _IN_1970.stop))
        return np.where(is_insertion & (times != NO_TIME), times, log_times)

    def _events(self, kept: Mask, no_ends: Any) -> Events:
        rules, origin, out = self.rules, self.rows.origin[kept], self.out
        op, form, has_id = self.op[kept], self.form[kept], self.has_id[kept]
        has_id = has_id & (form & (ENDLESS & ~NO_ENDS) == 0)
        ends = self.u.take(kept), self.v.take(kept)
        u = cells_of(ends[0], 0)
        v = cells_of(ends[1], len(u.text))
        if has_id.any():
            form[has_id] = form[has_id] & NO_ENDS | DIRECTED | HAS_ID
            form[has_id & (op == DELETE) & ~(u.is_usable & v.is_usable)] |= NO_ENDS
        names_pair = form & ENDLESS == 0
        needs = names_pair | (form & WHOLE_VERTEX != 0), names_pair
        for field, column, cells, needed in zip(
            (rules.u, rules.v), ends, (u, v), needs, strict=True
        ):
            if (is_bad := needed & ~cells.is_usable).any():
                is_lacking = is_bad & names_pair & (op == DELETE) & column.is_null()
                out.reject(origin, is_lacking, partial(_among, no_ends, np.flatnonzero(kept)))
                out.reject(origin, is_bad, partial(_no_vertex, field, column))
            self._doubt_unset(field, column, origin, needed)
        events = Events(op, u.cells, v.cells, form, *Events.blank(len(op))[-3:])
        for cells, needed, bit in zip((u, v), needs, (U_TEXT, V_TEXT), strict=True):
            cells.cells[~needed] = 0
            form[cells.is_text & needed] |= bit
        text = u.text + v.text
        if rules.label.path or has_id.any():
            text += self._fill_labels(events, kept, has_id, len(text))
        return events._replace(text=Events.blank(0, text).text)

    def _fill_labels(self, events: Events, kept: Mask, has_id: Mask, text_start: int) -> bytes:
        """A label is read without its schema: saved sketches hold a decimal as it was sent."""
        field, origin = self.rules.label, self.rows.origin[kept]
        labels = self.ids.take(kept)
        is_read = ~has_id & (events.form & ENDLESS == 0)
        if field.path and is_read.any():
            own = self.rows.as_sent(field.path).take(kept).changed({dict}, wrappers.unwrapped)
            if field.is_required:
                self.out.reject(origin, is_read & own.is_a(Missing), field.lacking())
            labels = labels.changed({NoneType}, lambda _: MISSING).otherwise(own)
        is_given = (has_id | is_read) & ~labels.is_null()
        cells = cells_of(labels, text_start)
        reason = partial(labels.reason, rule=partial(read_vertex, what="label or id"))
        self.out.reject(origin, is_given & ~cells.is_usable, reason)
        events.label[is_given] = cells.cells[is_given]
        events.form[is_given] |= LABELLED
        events.form[is_given & cells.is_text] |= LABEL_TEXT
        return cells.text

    def _doubt_unset(self, field: Field, column: Column, origin: Any, needed: Mask) -> None:
        if Unset in column.kinds and field.path not in self.rules.tested_paths:
            self.out.doubt(
                origin,
                needed & column.is_a(Unset),
                f"A message leaves out {field.path!r}, which Protobuf reads as the vertex 0. If it "
                f"was NULL, pass --where '{field.path}!=null'; if 0, --where '{field.path}>=0'.",
            )

    def _doubt_unit(self, is_early: Mask) -> None:
        if self.rules.settings.fields.time_unit != "ms":
            self.out.doubt(
                self.rows.origin,
                is_early,
                f"A time in {self.rules.time.path!r} falls in 1970, so it is probably in another "
                "unit. If so, give that, as in --time-unit d; if not, pass --time-unit ms.",
            )


_IN_1970 = range(10_000, 31_536_000_000)  # What days give, or any unit that is too small.


def _in(field: Field, reason: str) -> str:
    return f"in {field.path!r}, {reason}"


def _among(reason: Any, rows: NDArray[np.intp], index: int) -> str:
    return reason if isinstance(reason, str) else reason(int(rows[index]))


def _no_vertex(field: Field, column: Column, row: int) -> str:
    skip = f"--where '{field.path}!=null'"
    if (value := column.values[row]) is MISSING:
        return field.lacking(f", or skip rows that are no edges with {skip}")
    if value is None or value == "":
        return f"a vertex is {'null' if value is None else 'empty'}; to skip such rows, pass {skip}"
    return _in(field, column.reason(row, read_vertex))


def as_wanted(events: Events, settings: FormatSettings) -> Events:
    """With the directions that the options give them, also if they came packed."""
    if not settings.records:
        return events.without_bits(DIRECTED | EITHER_WAY | HAS_ID)
    if settings.fields.directed is None:
        return events
    events = events.without_bits(DIRECTED | EITHER_WAY)
    events.form[:] |= DIRECTED * settings.fields.directed
    return events
