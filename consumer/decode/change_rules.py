"""What the rows of a change stream do.

A row is an edge if it has both ends, passes the tests, and is not marked as deleted.
"""

from collections.abc import Sequence
from functools import partial
from types import NoneType

import numpy as np
from numpy.typing import NDArray

from consumer.decode import filters, old_rows, suspects, updates, wrappers
from consumer.decode.columns import Column, Mask, Missing
from consumer.decode.decoded import Collector
from consumer.decode.dialects import FLATTENED, NEO4J, OF_DEBEZIUM, UNMARKED, Side, flattened_word
from consumer.decode.envelopes import Changes
from consumer.decode.fields import FIRST_LOAD_MS
from consumer.decode.filters import HOLDS, IS_MAP, IS_MISSING, OF_ENVELOPE, Tested
from consumer.decode.row_ids import row_ids
from consumer.decode.rules import NOTHING, Rules, Step
from consumer.decode.settings import UNUSED
from consumer.decode.tables import TableUse, table_number
from consumer.decode.values import times_of
from consumer.decode.where import Condition
from sketch.graph.events import DELETE, DIRECTED, INSERT, WHOLE_GRAPH


def read_changes(changes: Changes, rules: Rules, out: Collector) -> None:
    side, fields = changes.side, rules.settings.fields
    form = np.where(side == Side.EVERYTHING, WHOLE_GRAPH, DIRECTED).astype(np.uint16)
    step = Step(rules, changes.rows, changes.op, form, row_ids(changes, rules, out), out)
    _require_new_rows(changes, step)
    tests = [_tested(changes, each) for each in fields.tests]
    is_idle = updates.unchanged(changes, step, tests)
    is_upsert = _upserts(changes, step, tests)
    step.judge(tests, old_rows.waived(changes, step, tests) if tests else 0, is_upsert)
    ends = (rules.u, step.u), (rules.v, step.v)
    out.found |= {field.path or "" for field, end in ends if end.kinds != {Missing}}
    updates.reject_partial(changes, step, tests, is_idle)
    _require_fields(changes, step)
    if changes.dialect is not NEO4J:
        suspects.check_table(step)
    step.op[is_idle] = NOTHING
    _read_new_rows(changes, step, is_upsert)
    old_rows.read_old_rows(changes, step, (step.op == DELETE) & _is_old_row(changes, step))
    _note_tables(changes, step)
    _count_skips_once(changes, step)
    step.finish(changes.lacking, None if fields.time == UNUSED else _log_times(changes))


def _is_old_row(changes: Changes, step: Step) -> Mask:
    return (changes.side <= Side.REPLACED) & (step.form == DIRECTED)


def _require_new_rows(changes: Changes, step: Step) -> None:
    """MongoDB's update has none if its document was deleted before it was looked up."""
    if all(changes.own.only(is_new := step.op == INSERT)):
        return
    is_lacking = is_new & ~changes.own.array().astype(bool)
    is_update, accounts = (
        changes.side == Side.UPDATED,
        changes.envelopes.as_sent("updateDescription"),
    )
    is_harmless = accounts.coded(partial(updates.is_of_other_fields, paths=step.rules.paths)) == 1
    is_harmless &= np.isin(changes.number, changes.number[is_lacking & is_update])
    is_lacking[is_harmless], step.op[is_harmless] = False, NOTHING
    place = f" in `{changes.dialect.new}`" if changes.dialect.new else ""
    reason = f"the change has no new row{place}"
    step.reject(is_lacking, lambda at: f"{reason}; {changes.remedy(at)}")
    step.out.may_delete(changes.rows.origin, is_lacking & is_update)


def _tested(changes: Changes, condition: Condition) -> Tested:
    """A field that the row lacks is looked for in its envelope.

    A column may be named like the operation, which is meant only if the test has its words.
    """
    own, dialect = filters.tested(changes.rows, condition), changes.dialect
    if dialect is FLATTENED and condition.path.startswith("__"):
        return own._replace(codes=own.codes | np.uint8(OF_ENVELOPE))
    words = map(str.lower, condition.words)
    is_column = condition.path in dialect.others[:1] and dialect.sides.keys().isdisjoint(words)
    if is_column or not dialect.new or not own.has(IS_MISSING).any():
        return own
    outer = filters.tested(changes.envelopes, condition)
    is_outer = own.has(IS_MISSING) & ~outer.has(IS_MISSING | IS_MAP)
    codes = np.where(is_outer, outer.codes | OF_ENVELOPE, own.codes)
    return Tested(condition, codes, own.values.otherwise(outer.values))


def _upserts(changes: Changes, step: Step, tests: Sequence[Tested]) -> Mask:
    """The rows that may replace one of our table's. One without its columns is another table's."""
    is_upsert = changes.side == Side.UPSERTED
    if is_upsert.any():
        is_upsert &= ~(step.u.is_a(Missing) & step.v.is_a(Missing))
        for test in tests[: len(step.rules.settings.fields.where)]:
            is_upsert &= test.has(HOLDS) | ~test.has(OF_ENVELOPE)
    return is_upsert


def _require_fields(changes: Changes, step: Step) -> None:
    """So that a misspelt option is no silent default."""
    rules, dialect, is_new = step.rules, changes.dialect, step.op == INSERT
    step.require_ids(is_new & ~step.u.is_null() & ~step.v.is_null())
    if rules.deleted.is_required and not dialect.may_omit_nulls and dialect is not NEO4J:
        may_omit = changes.is_from("mongodb") | updates.has_changes_only(changes)
        is_lacking = changes.rows.column(rules.deleted.path).is_a(Missing)
        step.reject(is_new & is_lacking & ~may_omit, rules.deleted.lacking())


def _read_new_rows(changes: Changes, step: Step, is_upsert: Mask) -> None:
    settings, origin, dialect = step.rules.settings, changes.rows.origin, changes.dialect
    is_new = step.op == INSERT
    nulls = (NoneType, Missing) if dialect.may_omit_nulls else (NoneType,)
    step.end(is_new & (step.is_marked | step.u.is_a(*nulls) | step.v.is_a(*nulls)), is_upsert)
    if dialect is FLATTENED and is_upsert.any() and not settings.tombstones_delete:
        step.out.doubt(
            origin[is_upsert],
            changes.own.take(is_upsert).coded(lambda row: flattened_word(row) == UNMARKED) == 1,
            "Flattened rows have no __deleted field, so a delete is only a tombstone, or is "
            "dropped. Pass --tombstones delete if the topic has tombstones. If not, set "
            "delete.tombstone.handling.mode=rewrite, and snapshot into a new topic.",
        )
    if (is_blind := is_upsert & ~step.has_id).any():
        _check_blind_upserts(changes, step, is_blind)
    if dialect in OF_DEBEZIUM:
        _doubt_decimals(step)


def _check_blind_upserts(changes: Changes, step: Step, is_blind: Mask) -> None:
    settings, remedy = step.rules.settings, changes.dialect.remedy
    if settings.fields.id:
        is_ending = is_blind & (step.op == NOTHING)
        step.out.may_delete(changes.rows.origin, is_ending)
        reason = "a row that is no edge may be an update that ends one, and has no id or old row"
        step.reject(is_ending, f"{reason}; name the table's key with --id-field, or {remedy}")
        return
    needs = "" if settings.records else " (under --algorithm auto)"
    step.out.doubt(
        changes.rows.origin,
        is_blind,
        "Rows come with no id and no old row, so an update would leave its old edge counted. Name "
        f"the table's key with --id-field{needs}; or if ends never change, pass --id-field none; "
        f"or {remedy}, into a new topic.",
    )


def _doubt_decimals(step: Step) -> None:
    rules = step.rules
    for field, end, other in ((rules.u, step.u, step.v), (rules.v, step.v, step.u)):
        if str in end.kinds and field.path not in rules.tested_paths:
            is_encoded = np.fromiter(map(wrappers.looks_encoded, end.values, other.values), bool)
            step.out.doubt(
                step.rows.origin,
                is_encoded & (step.op == INSERT),
                f"The column {field.path!r} looks like a NUMERIC that was not read as its number. "
                "If it is, set the connector's value.converter.schemas.enable=true and "
                "decimal.handling.mode=precise, and snapshot into a new topic; if it holds names, "
                f"pass --where '{field.path}!=null'.",
            )


def _note_tables(changes: Changes, step: Step) -> None:
    """To drop a database, or another table, leaves our rows as they are. A test would settle it."""
    dialect, origin, tested = changes.dialect, changes.rows.origin, step.rules.tested_paths
    is_emptying = (step.form == WHOLE_GRAPH) & (step.op == DELETE)
    if dialect.table in tested and not is_emptying.any():
        return
    databases, tables = map(changes.envelopes.column, (dialect.database, dialect.table))
    is_edge = (step.op == INSERT) & tables.is_a(str)
    is_mixed = not (databases.is_constant() and tables.is_constant())
    for row in np.flatnonzero(is_edge)[: None if is_mixed else 1].tolist():
        number = table_number(databases.values[row], tables.values[row])
        step.out.uses.append(TableUse(int(origin[row]), number))
    for row in np.flatnonzero(is_emptying).tolist():
        names = databases.values[row], tables.values[row]
        has_database, has_table = (isinstance(name, str) for name in names)
        what, path = ("table", dialect.table) if has_table else ("database", dialect.database)
        if (has_table or has_database) and path not in tested:
            doubt = (
                f"A {what} was emptied or dropped, and the options do not say whether it holds the "
                f"edges. Name the one that does, as in --where {path}=NAME."
            )
            step.out.uses.append(TableUse(int(origin[row]), table_number(*names), doubt))


def _count_skips_once(changes: Changes, step: Step) -> None:
    """A change counts as skipped once, and only if it gives no event."""
    if step.is_skipped.any():
        gives_event = np.bincount(changes.number, step.op != NOTHING)[changes.number] > 0
        skips = np.flatnonzero(step.is_skipped & ~gives_event)
        step.is_skipped[:] = False
        step.is_skipped[skips[np.unique(changes.number[skips], return_index=True)[1]]] = True


def _log_times(changes: Changes) -> NDArray[np.int64]:
    dialect, column = changes.dialect, Column.missing(len(changes.rows))
    for path in dialect.times:
        if Missing in column.kinds:
            column = column.otherwise(changes.envelopes.as_sent(path))
    if dialect.time_unit == "ns":  # CockroachDB adds a counter after a point.
        column = column.changed({str}, _before_point)
    times = times_of(column, dialect.time_unit)[0]
    times[changes.side == Side.LOADED] = FIRST_LOAD_MS
    return times


def _before_point(text: str) -> int | str:
    try:
        return int(text[:20].partition(".")[0])
    except ValueError:
        return text
