"""What the rows of a change stream do to the graph.

An old row deletes its edge, and a new row inserts one. A row is an edge if it has both ends, passes
the tests, and is not marked as deleted.
"""

from collections.abc import Sequence
from types import NoneType

import numpy as np
from numpy.typing import NDArray

from consumer.decode import suspects, wrappers
from consumer.decode.changes import old_rows, updates
from consumer.decode.changes.dialects import (
    FLATTENED,
    NEO4J,
    OF_DEBEZIUM,
    UNMARKED,
    Kind,
    flattened_word,
)
from consumer.decode.changes.envelopes import Changes
from consumer.decode.changes.ids import row_ids
from consumer.decode.columns import Mask, Missing, first_given
from consumer.decode.decoded import Collector
from consumer.decode.fields import INITIAL_LOAD_MS
from consumer.decode.filters import HOLDS, IS_MAP, IS_MISSING, OF_ENVELOPE, Tested, tested
from consumer.decode.rules import NOTHING, Rules, Step
from consumer.decode.settings import UNUSED
from consumer.decode.tables import TableUse, table_number
from consumer.decode.values import times_of
from consumer.decode.where import Condition
from sketch.graph.events import DELETE, DIRECTED, INSERT, WHOLE_GRAPH

# The operation of each Kind.
_OPS = np.array([DELETE if kind <= Kind.REPLACED else INSERT for kind in Kind], np.int8)
_OPS[Kind.IGNORED] = NOTHING


def read_changes(changes: Changes, rules: Rules, out: Collector) -> None:
    kind, fields = changes.kind, rules.settings.fields
    form = np.where(kind == Kind.TRUNCATED, WHOLE_GRAPH, DIRECTED).astype(np.uint16)
    step = Step(rules, changes.rows, _OPS.take(kind), form, row_ids(changes, rules, out), out)
    updates.require_new_rows(changes, step)

    where = [_tested(changes, each) for each in fields.where]
    of_vertex = [_tested(changes, each) for each in fields.delete_vertex_where]
    is_unchanged = updates.unchanged(changes, step, [*where, *of_vertex])
    is_upsert = _upserts(changes, step, where)
    step.apply_tests(where, of_vertex, old_rows.waived(changes, step, where), replaces=is_upsert)

    updates.reject_partial(changes, step, where, is_unchanged)
    _require_named_fields(changes, step)
    if changes.dialect is not NEO4J:
        suspects.check_changed_rows(step)
    step.op[is_unchanged] = NOTHING
    _read_new_rows(changes, step, is_upsert)
    old_rows.read_old_rows(changes, step)

    _note_tables(changes, step)
    _count_skips_once(changes, step)
    step.finish(changes.lacking, None if fields.time == UNUSED else _log_times(changes))


def _tested(changes: Changes, condition: Condition) -> Tested:
    """Tests the rows. A field that a row lacks is looked for in its envelope."""
    in_row, dialect = tested(changes.rows, condition), changes.dialect
    if dialect is FLATTENED and condition.path.startswith("__"):
        return in_row._replace(codes=in_row.codes | np.uint8(OF_ENVELOPE))
    # A column may have the name of the envelope's operation, such as `type`. The test is about the
    # operation only if it lists one of the dialect's words.
    words = map(str.lower, condition.words)
    is_column = condition.path == dialect.op and dialect.kinds.keys().isdisjoint(words)
    if is_column or not dialect.new or not in_row.has(IS_MISSING).any():
        return in_row
    outer = tested(changes.envelopes, condition)
    is_outer = in_row.has(IS_MISSING) & ~outer.has(IS_MISSING | IS_MAP)
    codes = np.where(is_outer, outer.codes | OF_ENVELOPE, in_row.codes)
    return Tested(condition, codes, in_row.values.otherwise(outer.values))


def _upserts(changes: Changes, step: Step, where: Sequence[Tested]) -> Mask:
    """The upserts in the table of edges.

    A row that lacks both ends, or that fails a test of its envelope, belongs to another table.
    """
    is_upsert = changes.kind == Kind.UPSERTED
    if is_upsert.any():
        is_upsert &= ~(step.u.is_a(Missing) & step.v.is_a(Missing))
        for test in where:
            is_upsert &= test.has(HOLDS) | ~test.has(OF_ENVELOPE)
    return is_upsert


def _require_named_fields(changes: Changes, step: Step) -> None:
    """Checks that rows have the fields that the options name, so that a typo is noticed."""
    rules, dialect, is_new = step.rules, changes.dialect, step.op == INSERT
    ends = (rules.u, step.u), (rules.v, step.v)
    step.out.found |= {field.path for field, end in ends if end.kinds != {Missing}}
    step.require_ids(is_new & step.has_ends())
    if rules.deleted.is_required and not dialect.may_omit_nulls and dialect is not NEO4J:
        may_omit = changes.is_from("mongodb") | changes.is_diff()
        is_lacking = changes.rows.column(rules.deleted.path).is_a(Missing)
        step.reject(is_new & is_lacking & ~may_omit, rules.deleted.lacking())


def _read_new_rows(changes: Changes, step: Step, is_upsert: Mask) -> None:
    dialect, is_new = changes.dialect, step.op == INSERT
    nulls = (NoneType, Missing) if dialect.may_omit_nulls else (NoneType,)
    step.drop(is_new & (step.is_marked | step.u.is_a(*nulls) | step.v.is_a(*nulls)), is_upsert)
    if dialect is FLATTENED and is_upsert.any() and not step.settings.tombstones_delete:
        step.out.misread(
            changes.rows.origin[is_upsert],
            changes.maps.take(is_upsert).coded(lambda row: flattened_word(row) == UNMARKED) == 1,
            "Flattened rows have no __deleted field, so a delete is only a tombstone, or is "
            "dropped. Pass --tombstones delete if the topic has tombstones. If not, set "
            "delete.tombstone.handling.mode=rewrite, and snapshot into a new topic.",
        )
    if (has_no_id := is_upsert & ~step.has_id).any():
        _check_upserts_without_ids(step, has_no_id, dialect.remedy)
    if dialect in OF_DEBEZIUM:
        _check_for_encoded_decimals(step)


def _check_upserts_without_ids(step: Step, has_no_id: Mask, remedy: str) -> None:
    """Such a row may replace an earlier one, and there is no way to find that one's edge."""
    if step.settings.fields.id:
        is_no_edge = has_no_id & (step.op == NOTHING)
        step.may_delete(is_no_edge)
        reason = "a row that is no edge may be an update that ends one, and has no id or old row"
        step.reject(is_no_edge, f"{reason}; name the table's key with --id-field, or {remedy}")
        return
    needs = "" if step.settings.records else " (under --algorithm auto)"
    step.misread(
        has_no_id,
        "Rows come with no id and no old row, so an update would leave its old edge counted. Name "
        f"the table's key with --id-field{needs}; or if ends never change, pass --id-field none; "
        f"or {remedy}, into a new topic.",
    )


def _check_for_encoded_decimals(step: Step) -> None:
    rules = step.rules
    for field, end, other in ((rules.u, step.u, step.v), (rules.v, step.v, step.u)):
        if str in end.kinds and field.path not in rules.tested_paths:
            is_encoded = np.fromiter(map(wrappers.looks_encoded, end.values, other.values), bool)
            step.misread(
                is_encoded & (step.op == INSERT),
                f"The column {field.path!r} looks like a NUMERIC that was not read as its number. "
                "If it is, set the connector's value.converter.schemas.enable=true and "
                "decimal.handling.mode=precise, and snapshot into a new topic; if it holds names, "
                f"pass --where '{field.path}!=null'.",
            )


def _note_tables(changes: Changes, step: Step) -> None:
    """Notes which tables give edges and which are emptied, for `tables.follow` to compare.

    That is not needed if a test of the table's name has already left the other tables out.
    """
    dialect, origin, tested_paths = changes.dialect, changes.rows.origin, step.rules.tested_paths
    is_emptying = (step.form == WHOLE_GRAPH) & (step.op == DELETE)
    if dialect.table in tested_paths and not is_emptying.any():
        return
    databases, tables = map(changes.envelopes.column, (dialect.database, dialect.table))
    edges = np.flatnonzero((step.op == INSERT) & tables.is_a(str))
    is_one_table = databases.is_constant() and tables.is_constant()
    for row in (edges[:1] if is_one_table else edges).tolist():
        number = table_number(databases.values[row], tables.values[row])
        step.out.uses.append(TableUse(int(origin[row]), number))
    for row in np.flatnonzero(is_emptying).tolist():
        names = databases.values[row], tables.values[row]
        has_database, has_table = (isinstance(name, str) for name in names)
        what, path = ("table", dialect.table) if has_table else ("database", dialect.database)
        if (has_table or has_database) and path not in tested_paths:
            cause = (
                f"A {what} was emptied or dropped, and the options do not say whether it holds the "
                f"edges. Name the one that does, as in --where {path}=NAME."
            )
            step.out.uses.append(TableUse(int(origin[row]), table_number(*names), cause))


def _count_skips_once(changes: Changes, step: Step) -> None:
    """An update has two rows, but counts as one skip, and only if neither row gives an event."""
    if step.is_skipped.any():
        gives_event = np.bincount(changes.number, step.op != NOTHING)[changes.number] > 0
        skips = np.flatnonzero(step.is_skipped & ~gives_event)
        step.is_skipped[:] = False
        step.is_skipped[skips[np.unique(changes.number[skips], return_index=True)[1]]] = True


def _log_times(changes: Changes) -> NDArray[np.int64]:
    dialect = changes.dialect
    column = first_given(changes.envelopes.as_sent, dialect.times, len(changes.rows))
    if dialect.time_unit == "ns":  # CockroachDB adds a counter after a decimal point.
        column = column.changed({str}, _before_point)
    times = times_of(column, dialect.time_unit)[0]
    times[changes.kind == Kind.LOADED] = INITIAL_LOAD_MS
    return times


def _before_point(text: str) -> int | str:
    try:
        return int(text[:20].partition(".")[0])
    except ValueError:
        return text
