"""The old rows of a change stream, of which a database may log only the key."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.columns import Column, Mask
from consumer.decode.dialects import NEO4J, NEO4J_STATES, OF_DEBEZIUM, Side
from consumer.decode.envelopes import Changes
from consumer.decode.filters import IS_MISSING, IS_NULL, IS_ZERO, Tested
from consumer.decode.row_ids import ID_COLUMNS
from consumer.decode.rules import NOTHING, Step
from consumer.decode.settings import KEY
from consumer.decode.shapes import MISSING
from consumer.decode.updates import has_changes_only
from sketch.graph.events import DELETE, NO_ENDS

# PostgreSQL's connector fills the columns that its log lacks with these.
_FILLERS = (MISSING, None, "", 0)


def waived(changes: Changes, step: Step, tests: Sequence[Tested]) -> NDArray[Any]:
    """For `Step.judge`: a test of a column that may not have been logged holds up no deletion.

    With an id, it is safe to delete a row that was no edge, unless that is of another table.
    """
    dialect = changes.dialect
    unlogged = (IS_NULL + IS_ZERO * changes.is_from("postgresql")).astype(np.uint8)
    if_whole = unlogged * step.has_id
    if_whole[dialect.may_omit_ends | (dialect.may_omit_nulls & step.has_id)] |= IS_MISSING
    bits = unlogged | IS_MISSING
    matters = np.any([test.has(bits & ~if_whole) for test in tests], axis=0)
    places = np.flatnonzero(matters & (step.op == DELETE))
    whole = places[_are_whole(changes, places)]
    bits[whole] = if_whole[whole]
    return bits


def read_old_rows(changes: Changes, step: Step, is_old: Mask) -> None:
    """An end that is null or 0 may be what the row held, or a column that was not logged."""
    step.op[is_old & step.is_marked] = NOTHING
    is_old = is_old & ~step.is_marked
    no_u, no_v = np.zeros((2, len(is_old)), bool)
    for mask, end in ((no_u, step.u), (no_v, step.v)):
        olds = end.only(is_old)
        mask[is_old] = [not each if type(each) is int else each in _FILLERS for each in olds]
    step.form[no_u & no_v & step.has_id] |= NO_ENDS
    if not len(places := np.flatnonzero((no_u != no_v) | (no_u & ~step.has_id))):
        return
    dialect, rules = changes.dialect, step.rules
    is_doubtful, is_lacking = np.zeros((2, len(is_old)), bool)
    fills = changes.is_from("postgresql") & (step.has_id | (not rules.settings.fields.id))
    is_partial = changes.is_from("oracle") & (changes.side == Side.REPLACED)
    keys, are_whole = changes.rows.roots[KEY].values, _are_whole(changes, places)
    for at, is_whole, logged in zip(places, are_whole, _logged(changes, places), strict=True):
        ends, has_one = (step.u.values[at], step.v.values[at]), no_u[at] != no_v[at]
        paths = (rules.u.path, rules.v.path) if no_u[at] else (rules.v.path, rules.u.path)
        if has_one and fills[at] and not is_whole and _may_be_unlogged(keys[at], logged, *paths):
            is_doubtful[at] = True
        elif step.has_id[at]:
            continue
        elif None in ends or (MISSING in ends and dialect.may_omit_nulls and (has_one or is_whole)):
            if (has_one or is_whole or dialect not in OF_DEBEZIUM) and not is_partial[at]:
                step.op[at] = NOTHING
        else:
            is_lacking[at] = MISSING in ends or "" in ends or not (has_one or is_whole)
    step.form[is_doubtful & step.has_id] |= NO_ENDS
    step.reject(is_lacking, changes.lacking)
    step.out.doubt(
        changes.rows.origin,
        is_doubtful & ~step.has_id,
        "A deleted row has null or 0 for one end, which may be a column that was not logged. If "
        "that is what the row held, pass --id-field none. If not, name the table's key with "
        "--id-field, or run ALTER TABLE ... REPLICA IDENTITY FULL and snapshot into a new topic.",
    )


def _are_whole(changes: Changes, places: NDArray[np.intp]) -> Mask:
    """Whether each of these old rows has more than its key."""
    if changes.dialect is NEO4J:
        states = changes.rows.roots.get(NEO4J_STATES[0], Column.missing(len(changes.rows)))
        return (states.is_a(dict) & ~has_changes_only(changes))[places]
    # An update has an old row only if that is whole, but for Oracle's and DMS's.
    is_sure = (changes.side == Side.REPLACED) & ~changes.is_from("oracle")
    is_sure &= changes.dialect in OF_DEBEZIUM or changes.dialect.shares_columns
    is_sure |= changes.dialect.logs_whole_rows
    sizes = np.fromiter(map(len, _logged(changes, places)), np.intp)
    most: Any = 2
    if changes.dialect in OF_DEBEZIUM:
        keys = changes.rows.roots[KEY].take(places).values
        most = [max(len(key), 2) if isinstance(key, dict) else 2 for key in keys]
    return (is_sure[places] & changes.own.take(places).array().astype(bool)) | (sizes > most)


def _may_be_unlogged(key: Any, logged: set[Any], filled: str | None, other: str | None) -> bool:
    """Whether the end that has a value is part of the key, and the filled one is not."""
    if isinstance(key, dict):
        return other in key and filled not in key
    return len(logged) > (other in logged) and logged.isdisjoint(ID_COLUMNS)


def _logged(changes: Changes, places: NDArray[np.intp]) -> list[set[Any]]:
    """The columns of each of these rows that hold no filler."""
    rows = changes.own.take(places)
    return rows.changed({dict}, lambda row: {k for k, v in row.items() if v not in _FILLERS}).values
