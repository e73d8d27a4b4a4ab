"""A database's change stream. A row is an edge if it has both ends, passes the tests, and is not
marked as deleted."""

from collections.abc import Iterator
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.formats import envelopes, filters, row_ids, suspects, wrappers
from consumer.formats.columns import Column, Mask, Missing
from consumer.formats.decoded import Collector
from consumer.formats.dialects import (
    DIALECTS,
    FLATTENED,
    NEO4J,
    NEO4J_STATES,
    OF_DEBEZIUM,
    UNMARKED,
    Dialect,
    dialect_of,
)
from consumer.formats.documents import several
from consumer.formats.envelopes import Side
from consumer.formats.fields import FIRST_LOAD_MS
from consumer.formats.filters import HOLDS, IS_MAP, IS_MISSING, IS_NULL, IS_ZERO, Tested
from consumer.formats.parsing import Typed
from consumer.formats.rows import OWN, TYPES, Rows, has_lists
from consumer.formats.rules import NOTHING, SEE_PREVIEW, Rules, Step
from consumer.formats.settings import KAFKA, KEY, UNUSED, Fields, FormatSettings
from consumer.formats.shapes import MISSING, dict_shape
from consumer.formats.values import times_of
from consumer.formats.where import Condition
from consumer.runtime.errors import Reject
from consumer.runtime.logs import log
from sketch.graph.events import DELETE, DIRECTED, INSERT, NO_ENDS, NO_TIME, WHOLE_GRAPH

_BY_FORMAT = {"cdc": DIALECTS, "debezium": OF_DEBEZIUM, "neo4j": (NEO4J,)}
_NEO4J_FIELDS = Fields("event.start.elementId", "event.end.elementId", label="event.elementId")
_OPS = np.array([NOTHING, DELETE, DELETE, DELETE, INSERT, INSERT, INSERT, INSERT], np.int8)
_ENVELOPE = " envelope"  # A key of `Rows.roots`.
# PostgreSQL's connector fills the columns that its log lacks with these.
_FILLERS = (MISSING, None, "", 0)


class ChangeReader:
    """It tells each message's dialect by its shape."""

    def __init__(self, settings: FormatSettings) -> None:
        self._dialects, self._settings = _BY_FORMAT[settings.format], settings
        self._rules = Rules(settings, Fields(label="label"))
        self._neo4j_rules = Rules(settings, _NEO4J_FIELDS)
        self.rules = self._neo4j_rules if settings.format == "neo4j" else self._rules
        self.tombstones_delete, self.reads_keys = settings.tombstones_delete, True
        if (self.rules.u.path or "").endswith(".elementId"):
            log.warning(
                "Vertices are named by elementId, which changes when Neo4j is restored or copied: "
                "later deletions would then miss their edges. Name them by a key instead, as in "
                "--u-field event.start.keys.Person.0.name."
            )

    def shapes(self) -> list[Any]:
        paths = {path for each in self._dialects for path in each.paths()}
        paths |= {*self._rules.tested_paths}
        if NEO4J in self._dialects:
            own = {path for path in self._neo4j_rules.paths if path.startswith(("event", "meta"))}
            paths |= {"txId", *own, *(NEO4J_STATES if _reads_states(own) else ())}
        paths = {path for path in paths if not path.startswith(KAFKA)}
        return [dict_shape(paths, each.marks) for each in self._dialects if each.marks]

    def is_several(self, document: list[Any]) -> bool:
        return not document or bool(several(document))

    def read(self, rows: Rows, out: Collector) -> None:
        for dialect, own in self._by_dialect(rows, out):
            rules = self._neo4j_rules if dialect is NEO4J else self._rules
            Changes(rules, dialect, own, out).read()

    def _by_dialect(self, rows: Rows, out: Collector) -> Iterator[tuple[Dialect, Rows]]:
        """A message that has a schema, or is a CloudEvent, fits none until it is unwrapped."""
        for is_unwrapped in (False, True):
            if is_unwrapped or Typed in rows.roots[OWN].kinds:
                documents, types = zip(
                    *map(envelopes.unwrapped, rows.roots[OWN].values), strict=True
                )
                if not (is_unwrapped and TYPES in rows.roots):
                    rows = rows.with_roots({TYPES: Column(list(types))})
                rows = rows.with_roots({OWN: Column(list(documents))})
            for dialect in self._dialects:
                fits = (documents := rows.roots[OWN]).is_a(dict)
                fits[fits] = np.fromiter(map(dialect.fits, documents.only(fits)), bool)
                if fits.any():
                    yield dialect, rows.take(fits)
                    if not len(rows := rows.take(~fits)):
                        return
        yield from self._unmarked(rows, out)

    def _unmarked(self, rows: Rows, out: Collector) -> Iterator[tuple[Dialect, Rows]]:
        """Tombstones, flattened rows that have nothing but their columns, and anything else."""
        documents = rows.roots[OWN]
        if self.tombstones_delete:
            keys = zip(documents.values, rows.roots[KEY].values, strict=True)
            deleted = [_deletion_of(key) if each is None else each for each, key in keys]
            rows = rows.with_roots({OWN: Column(deleted)})
        rows = rows.take(~rows.roots[OWN].is_null())
        documents = rows.roots[OWN]
        is_row = documents.is_a(dict) & (self._settings.format == "debezium")
        is_row[is_row] = [dialect_of(each) in (None, FLATTENED) for each in documents.only(is_row)]
        out.reject(rows.origin, ~is_row, lambda row: _foreign(documents.values[row]))
        if is_row.any():
            yield FLATTENED, rows.take(is_row)


def _deletion_of(key: Any) -> dict[str, Any]:
    return {**(key if isinstance(key, dict) else {}), "__deleted": True}


def _foreign(document: Any) -> str:
    if isinstance(document, Reject):
        return str(document)
    if other := dialect_of(document):
        return f"the message looks like a change from {other.name}; pass --format cdc"
    return f"the message is no change that triest knows; check --format ({SEE_PREVIEW})"


def _reads_states(paths: Any) -> bool:
    return any(path.startswith(NEO4J_STATES) for path in paths)


class Changes:
    """Some messages of one dialect. Each of their old and new rows is a row of the step."""

    def __init__(self, rules: Rules, dialect: Dialect, messages: Rows, out: Collector) -> None:
        self._rules, self._dialect, self._out = rules, dialect, out
        self._fields = rules.settings.fields
        messages = messages.with_roots({_ENVELOPE: messages.roots[OWN]})
        whole, _ = messages.spread(OWN, list(self._sides(messages)))
        sides, documents = zip(*whole.roots[OWN].values, strict=True) if len(whole) else ((), ())
        whole = whole.with_roots({OWN: Column(list(documents))})
        side = np.array(sides, np.int8)
        if dialect is NEO4J:
            whole = self._with_states(whole, side)
        self._rows, parents = whole.expanded(rules.row_paths)
        self._side = side[parents]
        # The two rows of an update have one number.
        self._change = np.cumsum(side != Side.UPDATED)[parents]
        self._envelopes = self._rows.with_roots({OWN: self._rows.roots[_ENVELOPE]})

    def _sides(self, messages: Rows) -> Iterator[list[tuple[Side, Any]]]:
        for index, envelope in zip(messages.origin, messages.roots[OWN].values, strict=True):
            try:
                yield envelopes.sides(envelope, self._dialect)
            except Reject as error:
                self._out.rejects.setdefault(int(index), str(error))
                yield []

    def _with_states(self, rows: Rows, side: NDArray[np.int8]) -> Rows:
        rows = rows.with_roots({OWN: rows.roots[_ENVELOPE]})
        if not _reads_states(self._rules.paths):
            return rows
        both = zip(side.tolist(), *(rows.as_sent(p).values for p in NEO4J_STATES), strict=True)
        states = Column([old if own <= Side.REPLACED else new for own, old, new in both])
        return rows.with_roots(dict.fromkeys(NEO4J_STATES, states))

    def read(self) -> None:
        side, rows = self._side, self._rows
        if not len(rows):
            return
        form = np.where(side == Side.EVERYTHING, WHOLE_GRAPH, DIRECTED).astype(np.uint16)
        step = Step(self._rules, rows, _OPS.take(side), form, self._ids(), self._out)
        tests = [self._tested(each) for each in self._fields.tests]
        is_idle = self._unchanged(step, tests)
        is_upsert = side == Side.UPSERTED
        step.judge(tests, self._waived() if tests else 0, is_upsert)
        self._out.found |= {
            field.path or ""
            for field, end in ((self._rules.u, step.u), (self._rules.v, step.v))
            if end.kinds != {Missing}
        }
        self._check_partial(step, tests, is_idle)
        step.op[is_idle] = NOTHING
        is_row = step.form == DIRECTED
        self._read_new_rows(step, is_row & (step.op == INSERT) & (side > Side.REPLACED), is_upsert)
        self._read_old_rows(step, is_row & (step.op == DELETE) & (side <= Side.REPLACED))
        self._count_changes(step)
        step.finish(self._lacking, self._log_times())

    def _ids(self) -> Column | None:
        rules, rows, settings = self._rules, self._rows, self._rules.settings
        tables = self._envelopes.column(self._dialect.table)
        if self._fields.id:
            parts = list(map(rows.column, self._fields.id_paths))
            return row_ids.in_tables(parts, tables) if parts else None
        # A label takes the id's place in an event, and the items of a list would share one id.
        if not settings.records or rules.label.is_required or has_lists(rules.row_paths):
            return None
        if self._dialect is NEO4J:
            return row_ids.ids_of([rows.column("event.elementId")])
        keys, ends = self._keys().values, repeat((rules.u.path, rules.v.path))
        own = Column(list(map(row_ids.own_id, keys, rows.roots[OWN].values, tables.values, ends)))
        self._out.doubt(
            rows.origin,
            own.is_a(object),
            "A message's key is just one of the row's ends. If no two rows share it, pass "
            "--id-field kafka:key; if they do, name the table's key, as in --id-field a,b.",
        )
        return row_ids.in_tables([own.changed({object}, lambda _: None)], tables)

    def _keys(self) -> Column:
        """A message of Canal holds several rows, and names their key's columns."""
        if "pkNames" not in self._dialect.others:
            return self._rows.roots[KEY]
        names = self._envelopes.column("pkNames").values
        return Column(
            [
                {str(name): row.get(str(name)) for name in own}
                if row and isinstance(own, list)
                else None
                for row, own in zip(self._rows.roots[OWN].values, names, strict=True)
            ]
        )

    def _tested(self, condition: Condition) -> Tested:
        """A field that the row lacks is looked for in its envelope.

        A column may be named like the operation, which is meant only if the test has its words.
        """
        own, dialect = filters.tested(self._rows, condition), self._dialect
        is_column = dialect.others[:1] == (condition.path,) and dialect.kinds.keys().isdisjoint(
            map(str.lower, condition.words)
        )
        if is_column or not own.has(IS_MISSING).any() or dialect is NEO4J:
            return own
        outer = filters.tested(self._envelopes, condition)
        is_outer = own.has(IS_MISSING) & ~outer.has(IS_MISSING | IS_MAP)
        if dialect is FLATTENED and not condition.path.startswith("__"):
            return own
        codes = np.where(is_outer, outer.codes | filters.OF_ENVELOPE, own.codes)
        return Tested(condition, codes, own.values.otherwise(outer.values))

    @cached_property
    def _connectors(self) -> NDArray[np.str_]:
        names = ("postgresql", "oracle", "mongodb")
        column = self._envelopes.column("source.connector")
        codes = column.coded(lambda name: names.index(name) + 1 if name in names else 0)
        return np.array(["", *names]).take(codes, mode="clip")

    def _is_whole(self, at: int) -> bool:
        """Whether an old row has more than its key. An update has one only if so."""
        row = self._rows.roots[OWN].values[at]
        is_update = self._side[at] == Side.REPLACED and self._connectors[at] != "oracle"
        return bool(row) and (is_update or sum(each not in _FILLERS for each in row.values()) > 2)

    def _waived(self) -> NDArray[np.uint8]:
        """A test of a column that was not logged does not hold up a deletion."""
        waived = np.where(self._connectors == "postgresql", IS_ZERO, 0) | IS_MISSING | IS_NULL
        for at in np.flatnonzero(_OPS.take(self._side) == DELETE).tolist():
            if self._dialect is NEO4J:
                state = self._rows.column(NEO4J_STATES[0]).values[at]
                waived[at] = 0 if isinstance(state, dict) and not self._is_diff[at] else IS_MISSING
            elif self._is_whole(at):
                waived[at] = IS_MISSING * self._dialect.may_omit_ends
        return waived.astype(np.uint8)

    @cached_property
    def _is_diff(self) -> Mask:
        """Neo4j's updates that have only the properties that changed."""
        is_diff = self._envelopes.column("metadata.captureMode").coded(lambda mode: mode == "DIFF")
        return (is_diff == 1) & (self._side != Side.DELETED)

    def _unchanged(self, step: Step, tests: list[Tested]) -> Mask:
        """The rows of updates that leave their edge as it is."""
        is_old, is_new = self._side == Side.REPLACED, self._side == Side.UPDATED
        is_idle = np.zeros(len(is_old), bool)
        if not is_old.any():
            return is_idle
        holds = [(each.codes & (HOLDS | IS_MISSING)).tolist() for each in tests]
        columns = step.u, step.v, step.ids, self._rows.column(self._rules.label.path)
        parts = [Column(each) for each in (self._change.tolist(), step.is_marked.tolist(), *holds)]
        olds, news = (
            list(zip(*(map(str, each.only(mask)) for each in (*columns, *parts)), strict=True))
            for mask in (is_old, is_new)
        )
        both = {*olds} & {*news}
        is_idle[is_old], is_idle[is_new] = ([key in both for key in each] for each in (olds, news))
        settings, dialect = self._rules.settings, self._dialect
        if dialect.may_omit_nulls and dialect.shares_columns:
            # Its old row does not show a column that was null, unless it is seen to send nulls.
            if settings.records and not settings.window:
                rows = self._rows.roots[OWN].only(is_idle & is_new)
                is_idle[is_idle & is_new] = [None in row.values() for row in rows]
        return is_idle

    def _check_partial(self, step: Step, tests: list[Tested], is_idle: Mask) -> None:
        """Rejects an update that matters, and that leaves out the columns that did not change."""
        is_open = (self._side == Side.UPDATED) & ~is_idle
        if not is_open.any():
            return
        if self._dialect is NEO4J:
            is_open &= self._is_diff
            for test in tests:
                is_open &= test.has(HOLDS | IS_MISSING)
            step.reject(is_open & (step.op == NOTHING), self._lacking)
            return
        may_omit = self._dialect.may_omit_ends | (self._connectors == "oracle")
        for end in (step.u, step.v):
            lacks = end.is_a(Missing) if self._dialect.may_omit_ends else end.is_null()
            is_partial = is_open & may_omit & lacks & np.roll(lacks, 1)
            step.reject(is_partial & (step.op == INSERT), self._lacking)

    def _read_new_rows(self, step: Step, is_new: Mask, is_upsert: Mask) -> None:
        rules, origin, dialect = self._rules, self._rows.origin, self._dialect
        if dialect is FLATTENED and not rules.settings.tombstones_delete:
            self._out.doubt(
                origin,
                is_new
                & (np.array([*map(dialect.word, step.rows.roots[_ENVELOPE].values)]) == UNMARKED),
                "Flattened rows have no __deleted field, so a delete is only a tombstone, or is "
                "dropped. Pass --tombstones delete if the topic has tombstones. If not, set "
                "delete.tombstone.handling.mode=rewrite, and snapshot into a new topic.",
            )
        if not self._fields.id:
            self._out.doubt(
                origin,
                is_upsert & ~step.has_id,
                "A change has no id and no old row, so an update would leave its old edge counted. "
                f"Name the table's key with --id-field, or {dialect.remedy}. If ends never change, "
                "pass --id-field none.",
            )
        nulls = (type(None), Missing) if dialect.may_omit_nulls else (type(None),)
        if rules.deleted.is_required and not dialect.may_omit_nulls and dialect is not NEO4J:
            is_lacking = step.rows.column(rules.deleted.path).is_a(Missing)
            step.reject(
                is_new & is_lacking & (self._connectors != "mongodb"), rules.deleted.lacking()
            )
        is_null = step.u.is_a(*nulls) | step.v.is_a(*nulls)
        step.end(is_new & (step.is_marked | is_null), is_upsert)
        if dialect is not NEO4J:
            suspects.check_table(step)
            self._doubt_decimals(step)

    def _doubt_decimals(self, step: Step) -> None:
        rules = self._rules
        for field, end, other in ((rules.u, step.u, step.v), (rules.v, step.v, step.u)):
            if str in end.kinds and field.path not in rules.tested_paths:
                is_encoded = np.fromiter(
                    map(wrappers.looks_encoded, end.values, other.values), bool
                )
                self._out.doubt(
                    self._rows.origin,
                    is_encoded & (step.op == INSERT) & (self._dialect in OF_DEBEZIUM),
                    f"The column {field.path!r} looks like a NUMERIC that was not read as its "
                    "number. If it is, set the connector's value.converter.schemas.enable=true and "
                    "decimal.handling.mode=precise, and snapshot into a new topic; if it holds "
                    f"names, pass --where '{field.path}!=null'.",
                )

    def _read_old_rows(self, step: Step, is_old: Mask) -> None:
        """An end that is null or 0 may be what the row held, or a column that was not logged."""
        step.op[is_old & step.is_marked] = NOTHING
        fillers = [end.coded(_is_filler) == 1 for end in (step.u, step.v)] if is_old.any() else []
        for at in np.flatnonzero(is_old & np.any(fillers, axis=0) & ~step.is_marked).tolist():
            ends, has_one = (
                (step.u.values[at], step.v.values[at]),
                not (fillers[0][at] and fillers[1][at]),
            )
            if step.has_id[at]:
                step.form[at] |= 0 if has_one else NO_ENDS
            elif has_one and self._may_be_unlogged(at, fillers[0][at]):
                self._doubt_filler(at)
            elif None in ends or (MISSING in ends and has_one and self._dialect.may_omit_nulls):
                is_logged = has_one or self._is_whole(at) or self._dialect not in OF_DEBEZIUM
                is_partial = self._side[at] == Side.REPLACED and self._connectors[at] == "oracle"
                step.op[at] = NOTHING if is_logged and not is_partial else DELETE
            elif MISSING in ends or "" in ends or not (has_one or self._is_whole(at)):
                self._out.rejects.setdefault(int(self._rows.origin[at]), self._lacking(at))

    def _may_be_unlogged(self, at: int, is_u: bool) -> bool:
        """Whether the end that has a value is part of the key, and the other is not."""
        if self._connectors[at] != "postgresql" or self._fields.id or self._is_whole(at):
            return False
        row, key = self._rows.roots[OWN].values[at], self._rows.roots[KEY].values[at]
        filler, other = (self._rules.u.path, self._rules.v.path)[:: 1 if is_u else -1]
        if isinstance(key, dict):
            return other in key and filler not in key
        logged = {name for name, value in row.items() if value not in _FILLERS}
        return bool(logged - {other}) and row_ids.ID_COLUMN not in logged

    def _doubt_filler(self, at: int) -> None:
        self._out.doubt(
            self._rows.origin[at : at + 1],
            np.ones(1, bool),
            "A deleted row has null or 0 for one end, which may be a column that was not logged. "
            "If so, name the table's key with --id-field, or run ALTER TABLE ... REPLICA IDENTITY "
            "FULL; if that is what the row held, pass --id-field none.",
        )

    def _count_changes(self, step: Step) -> None:
        """A change counts as skipped once, and only if it gives no event."""
        if step.is_skipped.any():
            skips = np.flatnonzero(
                step.is_skipped & ~np.isin(self._change, self._change[step.op != 0])
            )
            step.is_skipped[:] = False
            step.is_skipped[skips[np.unique(self._change[skips], return_index=True)[1]]] = True

    def _lacking(self, at: int) -> str:
        change = "a delete" if self._side[at] == Side.DELETED else "an update"
        remedy = envelopes.remedy(self._rows.roots[_ENVELOPE].values[at], self._dialect)
        return (
            f"{change} lacks columns of its row that are read; {remedy}, or else check --u-field, "
            "--v-field and --id-field"
        )

    def _log_times(self) -> NDArray[np.int64]:
        if self._fields.time == UNUSED:
            return np.full(len(self._rows), NO_TIME)
        column = Column.missing(len(self._rows))
        for path in self._dialect.times:
            if Missing in column.kinds:
                column = column.otherwise(self._envelopes.as_sent(path))
        if self._dialect.time_unit == "ns":  # CockroachDB adds a counter after a point.
            column = column.changed({str}, _before_point)
        times = times_of(column, self._dialect.time_unit)[0]
        times[self._side == Side.LOADED] = FIRST_LOAD_MS
        return times


def _is_filler(value: Any) -> bool:
    return value in _FILLERS


def _before_point(text: str) -> int | str:
    digits = text.partition(".")[0]
    return int(digits) if digits.isascii() and digits.isdecimal() and len(digits) < 20 else text
