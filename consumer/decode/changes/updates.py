"""The updates of a change stream that change no edge, and those that say too little to be read."""

from collections.abc import Sequence
from functools import partial
from types import NoneType
from typing import Any

import numpy as np

from consumer.decode.changes.dialects import Kind
from consumer.decode.changes.envelopes import Changes
from consumer.decode.columns import Column, Mask, Missing, field_at
from consumer.decode.documents import opened
from consumer.decode.filters import HOLDS, IS_MISSING, Tested
from consumer.decode.rules import NOTHING, Step
from sketch.graph.events import INSERT, MAX_NAME_BYTES

_COMPARED_CHARACTERS = MAX_NAME_BYTES + 1  # A longer value cannot be a vertex in any case.


def unchanged(changes: Changes, step: Step, tests: Sequence[Tested]) -> Mask:
    """Both rows of each update that keeps its ends, its id, its label and its tests' results."""
    is_unchanged, dialect = np.zeros(len(step.op), bool), changes.dialect
    is_update = changes.is_update
    if dialect.may_omit_nulls and not dialect.old_is_diff:  # DMS's old row may be just the key.
        is_update = is_update & ~(step.u.is_a(Missing) & step.v.is_a(Missing) & step.has_id)
    places = np.flatnonzero(is_update)
    places = places[np.fromiter(map(bool, changes.maps.take(places).values), bool)]
    if not len(places):
        return is_unchanged

    def texts(column: Column) -> list[str]:
        own = column.take(places)
        own = own.changed(own.kinds - {int, str}, lambda value: str(value)[:_COMPARED_CHARACTERS])
        return [f"{v}" if type(v) is int else v[:_COMPARED_CHARACTERS] for v in own.values]

    ends: Any = zip(texts(step.u), texts(step.v), strict=True)
    labels = changes.rows.column(step.rules.label.path).changed({Missing}, lambda _: None)
    parts = [
        ends if step.settings.records else map(frozenset, ends),
        texts(step.ids),
        texts(labels),
    ]
    codes = [changes.number, step.is_marked, *(each.codes & (HOLDS | IS_MISSING) for each in tests)]
    edges = Column([*zip(*parts, *(each[places].tolist() for each in codes), strict=True)])
    is_old = changes.kind[places] == Kind.REPLACED
    in_both = {*edges.only(is_old)}.intersection(edges.only(~is_old))
    is_unchanged[places] = list(map(in_both.__contains__, edges.values))

    # If Maxwell omits nulls, an end that used to be null looks as if it had not changed. So unless
    # the new row shows that nulls are sent, it is inserted again, where that does no harm.
    may_insert_again = step.settings.records and not step.settings.window
    if dialect.may_omit_nulls and dialect.old_is_diff and may_insert_again:
        is_new = is_unchanged & (changes.kind == Kind.UPDATED)
        is_unchanged[is_new] = changes.maps.take(is_new).coded(lambda row: None in row.values())
    return is_unchanged


def require_new_rows(changes: Changes, step: Step) -> None:
    """Rejects each insert or update that has no new row.

    MongoDB's update has none if the document was deleted before the connector looked it up. That is
    harmless if the update changed no field that is read.
    """
    if all(changes.maps.only(is_new := step.op == INSERT)):
        return
    is_lacking = is_new & ~changes.maps.array().astype(bool)
    is_update = changes.kind == Kind.UPDATED
    descriptions = changes.envelopes.as_sent("updateDescription")
    is_harmless = descriptions.coded(partial(_changes_none_of, step.rules.paths)) == 1
    is_harmless &= np.isin(changes.number, changes.number[is_lacking & is_update])
    is_lacking[is_harmless], step.op[is_harmless] = False, NOTHING
    place = f" in `{changes.dialect.new}`" if changes.dialect.new else ""
    step.reject(is_lacking, lambda at: f"the change has no new row{place}; {changes.remedy(at)}")
    step.may_delete(is_lacking & is_update)


def reject_partial(
    changes: Changes, step: Step, where: Sequence[Tested], is_unchanged: Mask
) -> None:
    """Rejects an update that may change an edge, if both rows lack an end or a tested field."""
    matters = (changes.kind == Kind.UPDATED) & ~is_unchanged
    if not (matters.any() and (matters := matters & changes.is_diff()).any()):
        return
    lacks = np.zeros(len(matters), bool)
    for test in where:
        is_unknown = _in_both_rows(test.has(IS_MISSING))
        lacks |= is_unknown
        matters &= is_unknown | test.has(HOLDS)
    # GoldenGate leaves out a column that was not logged. The other sources may send it as null.
    unlogged = (Missing,) if changes.dialect.both_are_diffs else (Missing, NoneType)
    for end in (step.u, step.v):
        lacks |= _in_both_rows(end.is_a(*unlogged)) & (step.op == INSERT)
        if NoneType not in unlogged:
            matters &= ~end.is_a(NoneType)
    step.reject(matters & lacks & ~step.is_marked, changes.lacking)


def _in_both_rows(mask: Mask) -> Mask:
    """For an update's new row: whether the mask holds for it and for the old row before it."""
    return mask & np.roll(mask, 1)


def _changes_none_of(paths: Sequence[str], update: Any) -> bool:
    """Whether MongoDB's `updateDescription` shows that none of these paths has changed."""
    changed = opened(field_at(update, "updatedFields") or {}) if isinstance(update, dict) else None
    if not isinstance(changed, dict) or update.get("truncatedArrays"):
        return False
    removed = update.get("removedFields") or []
    names = [*changed, *removed] if isinstance(removed, list) else []
    read = {path.partition(".")[0] for path in paths}
    return bool(names) and read.isdisjoint(str(name).partition(".")[0] for name in names)
