"""The updates of a change stream: those that change no edge, and those that say too little."""

from collections.abc import Sequence
from types import NoneType
from typing import Any

import numpy as np

from consumer.decode.columns import Column, Mask, Missing, field_at
from consumer.decode.dialects import NEO4J, Side
from consumer.decode.documents import opened
from consumer.decode.envelopes import Changes
from consumer.decode.filters import HOLDS, IS_MISSING, Tested
from consumer.decode.rules import Step
from sketch.graph.events import INSERT, MAX_NAME_BYTES

_COMPARED = MAX_NAME_BYTES + 1  # Characters of a value.


def unchanged(changes: Changes, step: Step, tests: Sequence[Tested]) -> Mask:
    """The rows of updates that leave their edge as it is."""
    is_idle, dialect, settings = np.zeros(len(step.op), bool), changes.dialect, step.rules.settings
    is_update = (changes.side == Side.REPLACED) | (changes.side == Side.UPDATED)
    if dialect.may_omit_nulls and not dialect.shares_columns:  # Its old row may be just the key.
        is_update &= ~(step.u.is_a(Missing) & step.v.is_a(Missing) & step.has_id)
    places = np.flatnonzero(is_update)
    places = places[np.fromiter(map(bool, changes.own.take(places).values), bool)]
    if not len(places):
        return is_idle

    def texts(column: Column) -> list[str]:
        own = column.take(places)
        own = own.changed(own.kinds - {int, str}, lambda value: str(value)[:_COMPARED])
        return [f"{each}" if type(each) is int else each[:_COMPARED] for each in own.values]

    ends: Any = zip(texts(step.u), texts(step.v), strict=True)
    marks = [changes.number, step.is_marked, *(each.codes & (HOLDS | IS_MISSING) for each in tests)]
    parts = [ends if settings.records else map(frozenset, ends), texts(step.ids)]
    parts += [texts(changes.rows.column(step.rules.label.path).changed({Missing}, lambda _: None))]
    edges = Column([*zip(*parts, *(each[places].tolist() for each in marks), strict=True)])
    is_old = changes.side[places] == Side.REPLACED
    kept = {*edges.only(is_old)}.intersection(edges.only(~is_old))
    is_idle[places] = list(map(kept.__contains__, edges.values))
    if (
        dialect.may_omit_nulls
        and dialect.shares_columns
        and settings.records
        and not settings.window
    ):
        # Maxwell's old row does not show a column that was null, unless it is seen to send nulls.
        is_new = is_idle & (changes.side == Side.UPDATED)
        is_idle[is_new] = changes.own.take(is_new).coded(lambda row: None in row.values())
    return is_idle


def has_changes_only(changes: Changes) -> Mask:
    """The rows of updates that may leave out the columns that did not change."""
    is_update = (changes.side == Side.REPLACED) | (changes.side == Side.UPDATED)
    if changes.dialect is NEO4J:
        modes = changes.envelopes.column("metadata.captureMode")
        return is_update & (modes.coded(lambda mode: mode == "DIFF") == 1)
    return is_update & (changes.dialect.may_omit_ends | changes.is_from("oracle"))


def reject_partial(changes: Changes, step: Step, tests: Sequence[Tested], is_idle: Mask) -> None:
    """An update that matters, if neither of its rows has an end or a tested column."""
    is_open = (changes.side == Side.UPDATED) & ~is_idle
    if not (is_open.any() and (is_open := is_open & has_changes_only(changes)).any()):
        return
    lacks = np.zeros(len(is_open), bool)
    for test in tests[: len(step.rules.settings.fields.where)]:
        is_unknown = _in_both(test.has(IS_MISSING))
        lacks |= is_unknown
        is_open &= is_unknown | test.has(HOLDS)
    absent = (Missing,) if changes.dialect.may_omit_ends else (Missing, NoneType)
    for end in (step.u, step.v):
        lacks |= _in_both(end.is_a(*absent)) & (step.op == INSERT)
        is_open &= ~end.is_a(NoneType) | (NoneType in absent)
    step.reject(is_open & lacks & ~step.is_marked, changes.lacking)


def _in_both(mask: Mask) -> Mask:
    """For the new row of an update, which follows the old one."""
    return mask & np.roll(mask, 1)


def is_of_other_fields(update: Any, paths: Sequence[str]) -> bool:
    """Whether MongoDB's account of an update shows that it changed none of these paths."""
    changed = opened(field_at(update, "updatedFields") or {}) if isinstance(update, dict) else None
    if not isinstance(changed, dict) or update.get("truncatedArrays"):
        return False
    removed = update.get("removedFields") or []
    names = [*changed, *removed] if isinstance(removed, list) else []
    read = {path.partition(".")[0] for path in paths}
    return bool(names) and read.isdisjoint(str(name).partition(".")[0] for name in names)
