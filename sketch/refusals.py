"""The events that a sketch cannot take with its settings, and the messages that say why."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketch.algorithms import names_where
from sketch.graph.events import DELETE, LABELLED, NO_TIME, RECORD_BITS, Events, Row
from sketch.settings import Settings

Refusal = tuple[NDArray[np.bool_], str]  # A mask of the refused events, and the reason.


def of_batch(settings: Settings, events: Events) -> Refusal | None:
    if not settings.abilities.records and events.has_any(RECORD_BITS):
        return events.form & RECORD_BITS != 0, (
            f"{settings.algorithm} knows no directions, ids, truncates or deletions of vertices; "
            f"use {names_where(lambda each: each.records)}"
        )
    # Each mask costs a pass over the batch, so it is made only if the settings call for it.
    unlabelled = settings.multigraph and events.form & LABELLED == 0
    untimed = bool(settings.window_ms) and events.time == NO_TIME
    may_refuse = settings.multigraph or not settings.abilities.deletions
    return _refusal(settings, may_refuse and events.op == DELETE, unlabelled, untimed)


def check_row(settings: Settings, row: Row) -> None:
    if refusal := _refusal(settings, row.op == DELETE, row.label is None, row.time is None):
        raise ValueError(refusal[1])


def _refusal(settings: Settings, deletion: Any, unlabelled: Any, untimed: Any) -> Refusal | None:
    """The last three arguments are bools for a single event, or masks for a batch."""
    if not settings.abilities.deletions and _any(deletion):
        able = names_where(
            lambda each: each.deletions and (each.multigraphs or not settings.multigraph)
        )
        return deletion, f"{settings.algorithm} takes insertions only; for deletions use {able}"
    if settings.multigraph and _any(deletion & unlabelled):
        return deletion & unlabelled, (
            "a deletion in a multigraph has no label; send the label that the edge was "
            f"inserted with, or use {names_where(lambda each: each.deletions)} without "
            "--multigraph"
        )
    if settings.window_ms and _any(untimed):
        return untimed, (
            "an event has no time, which a time window needs; send ts, or use a window of events"
        )
    return None


def _any(mask: Any) -> bool:
    """Avoids `np.any`, which would take longer than all the other checks of a single event."""
    return mask if isinstance(mask, bool) else bool(mask.any())
