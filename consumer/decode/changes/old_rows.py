"""The old rows of a change stream.

A database may log only an old row's key. The other columns are then missing, or hold a filler such
as null or 0, which must not be taken for what the row really held.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.changes.dialects import NEO4J, NEO4J_STATES, OF_DEBEZIUM, Kind
from consumer.decode.changes.envelopes import Changes
from consumer.decode.changes.ids import ID_COLUMNS
from consumer.decode.columns import Column, Mask
from consumer.decode.filters import IS_MISSING, IS_NULL, IS_ZERO, Tested
from consumer.decode.rules import NOTHING, Step
from consumer.decode.settings import KEY
from consumer.decode.shapes import MISSING
from sketch.graph.events import DELETE, DIRECTED, NO_ENDS

# PostgreSQL's connector fills the columns that its log lacks with these.
_FILLERS = (MISSING, None, "", 0)


def waived(changes: Changes, step: Step, where: Sequence[Tested]) -> Any:
    """The bits for `Step.apply_tests`: a deletion is not tested on a column that may be unlogged.

    A whole old row is tested as it is. But if it has an id, a filler is still waived, since it is
    safe to delete an id that is no edge. A missing column is not, as it may show another table.
    """
    if not where:
        return 0
    dialect = changes.dialect
    fillers = np.where(changes.is_from("postgresql"), IS_NULL | IS_ZERO, IS_NULL).astype(np.uint8)
    bits, if_whole = fillers | IS_MISSING, np.where(step.has_id, fillers, 0)
    if_whole[dialect.both_are_diffs | (dialect.may_omit_nulls & step.has_id)] |= IS_MISSING
    # It is slow to find out whether a row is whole, so that is done only where it matters.
    matters = np.any([test.has(bits & ~if_whole) for test in where], axis=0)
    places = np.flatnonzero(matters & (step.op == DELETE))
    whole = places[_are_whole(changes, places)]
    bits[whole] = if_whole[whole]
    return bits


def read_old_rows(changes: Changes, step: Step) -> None:
    """Decides what each old row deletes, if it has a filler for one of its ends or for both."""
    is_old = (step.op == DELETE) & (changes.kind <= Kind.REPLACED) & (step.form == DIRECTED)
    step.op[is_old & step.is_marked] = NOTHING  # Its edge was deleted when the mark was set.
    is_old &= ~step.is_marked
    no_u, no_v = np.zeros((2, len(is_old)), bool)
    for mask, end in ((no_u, step.u), (no_v, step.v)):
        olds = end.only(is_old)
        mask[is_old] = [not each if type(each) is int else each in _FILLERS for each in olds]
    step.form[no_u & no_v & step.has_id] |= NO_ENDS
    if not len(places := np.flatnonzero((no_u != no_v) | (no_u & ~step.has_id))):
        return
    dialect, rules = changes.dialect, step.rules
    is_unclear, is_lacking = np.zeros((2, len(is_old)), bool)
    may_be_filled = changes.is_from("postgresql") & (step.has_id | (not step.settings.fields.id))
    is_diff = changes.is_from("oracle") & (changes.kind == Kind.REPLACED)
    keys, are_whole = changes.rows.roots[KEY].values, _are_whole(changes, places)
    for at, is_whole, logged in zip(places, are_whole, _logged(changes, places), strict=True):
        ends, has_one = (step.u.values[at], step.v.values[at]), no_u[at] != no_v[at]
        paths = (rules.u.path, rules.v.path) if no_u[at] else (rules.v.path, rules.u.path)
        is_trusted = has_one or is_whole  # The row shows that more than a bare id was logged.
        if (
            has_one
            and may_be_filled[at]
            and not is_whole
            and _is_half_key(keys[at], logged, *paths)
        ):
            is_unclear[at] = True
        elif step.has_id[at]:
            continue
        elif None in ends or (MISSING in ends and dialect.may_omit_nulls and is_trusted):
            if (is_trusted or dialect not in OF_DEBEZIUM) and not is_diff[at]:
                step.op[at] = NOTHING  # The end really was null, so the row was never an edge.
        else:
            is_lacking[at] = MISSING in ends or "" in ends or not is_trusted
    step.form[is_unclear & step.has_id] |= NO_ENDS
    step.reject(is_lacking, changes.lacking)
    step.misread(
        is_unclear & ~step.has_id,
        "A deleted row has null or 0 for one end, which may be a column that was not logged. If "
        "that is what the row held, pass --id-field none. If not, name the table's key with "
        "--id-field, or run ALTER TABLE ... REPLICA IDENTITY FULL and snapshot into a new topic.",
    )


def _are_whole(changes: Changes, places: NDArray[np.intp]) -> Mask:
    """Whether each of these old rows has more columns than its key."""
    dialect = changes.dialect
    if dialect is NEO4J:
        states = changes.rows.roots.get(NEO4J_STATES[0], Column.missing(len(changes.rows)))
        return (states.is_a(dict) & ~changes.is_diff())[places]
    # If an update has an old row at all, that row is whole, except from Oracle, GoldenGate or DMS.
    is_sure = (changes.kind == Kind.REPLACED) & ~changes.is_from("oracle")
    is_sure &= dialect in OF_DEBEZIUM or dialect.old_is_diff
    is_sure |= dialect.logs_whole_rows
    sizes = np.fromiter(map(len, _logged(changes, places)), np.intp)
    key_sizes: Any = 2  # A key may well be the two ends.
    if dialect in OF_DEBEZIUM:
        keys = changes.rows.roots[KEY].take(places).values
        key_sizes = [max(len(key), 2) if isinstance(key, dict) else 2 for key in keys]
    return (is_sure[places] & changes.maps.take(places).array().astype(bool)) | (sizes > key_sizes)


def _is_half_key(key: Any, logged: set[Any], filled: str, other: str) -> bool:
    """Whether the table's key seems to include the `other` end, but not the `filled` one."""
    if isinstance(key, dict):
        return other in key and filled not in key
    return bool(logged - {other}) and logged.isdisjoint(ID_COLUMNS)


def _logged(changes: Changes, places: NDArray[np.intp]) -> list[set[Any]]:
    """For each of these rows, the names of the columns that hold no filler."""
    rows = changes.maps.take(places)
    return rows.changed({dict}, lambda row: {k for k, v in row.items() if v not in _FILLERS}).values
