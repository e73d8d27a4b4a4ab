"""Brings the state in sketch bytes of versions 1 and 2 to the present form.

The columns `held`, `means` and `periods` may still be missing. They have a row for each vertex, so
their defaults are filled in later, when the graph has been loaded.
"""

import numpy as np

from sketch.compiled.arrays import Array
from sketch.graph.saved import Saved
from sketch.settings import Settings
from sketch.witness import clock, control, persistence, undo
from sketch.witness.clock import LIMIT, UNSET
from sketch.witness.sample import HASH_RANGE

RENAMED = {"witness-carry": "witness"}


def upgraded(saved: Saved, version: int, settings: Settings, written_as: str) -> Saved:
    """The state in the current form. `written_as` is the algorithm's name in the old bytes."""
    saved = Saved(saved.counters | {"algorithm": settings.algorithm}, saved.columns)
    if settings.algorithm != "witness":
        return saved
    # Before the two algorithms were merged, only "witness-carry" kept a carry.
    if "carrying" not in saved.counters and written_as == "witness":
        saved.counters.update(dict.fromkeys(("carry", "single_saving", "pair_saving"), 0.0))
    current, base = _witness(saved, version, settings), undo.base_of(saved)
    if base.counters:
        base.columns["log_label"] = np.zeros(len(base.column("log_form", "u1")), np.int64)
        counters, columns = undo.prefixed(_witness(base, version, settings))
        current = Saved(current.counters | counters, current.columns | columns)
    return current


def _witness(saved: Saved, version: int, settings: Settings) -> Saved:
    window = settings.window
    counters, columns = persistence.blank(control.allocate(), bool(window))
    counters |= saved.counters
    columns |= saved.columns
    times = saved.column("times", "<i8") if window else np.zeros(1, np.int64)
    if version > 1:
        columns["control_tag"] = tags = saved.column("pilot_tags", "<u4")
        counters["control_threshold"] = saved.counter("pilot_threshold", int)
        counters["control_peak"] = saved.counter("pilot_peak", int)
        # The ends were not saved, and no vertex has the tag 0.
        columns["control_u"] = columns["control_v"] = np.zeros_like(tags)
        if window:
            columns["control_time"] = saved.column("pilot_times", "<i8")
    elif settings.window_ms and saved.counter("threshold", int) < HASH_RANGE:
        # Version 1 does not say when its unsampled edges expire, so assume that they never do.
        counters["newest"] = LIMIT
    else:
        counters["newest"] = int(times.max(initial=saved.counter("now", int, UNSET, LIMIT)))
    if window and "clock" not in columns:
        columns["clock"] = _clock(saved, window, bool(settings.window_events), times)
    return Saved(counters, columns)


def _clock(saved: Saved, window: int, by_events: bool, times: Array) -> Array:
    """A clock for bytes that saved only four of its fields, as counters."""
    made = clock.allocate(window, by_events)
    for name in ("now", "late", "late_in_a_row"):
        made[name] = saved.counter(name, int, UNSET, LIMIT)
    made["pending"] = saved.counter("leap", int, UNSET, LIMIT)
    if not by_events:
        made["step_votes"] = made["pending"] != UNSET
        made["ahead"] = times[times != made["pending"]].max(initial=UNSET)
        # A wrong timestamp may have set the old clock, so record a step that it can return from.
        if made[0]["now"] != UNSET:
            made["kept_steps"], made["step_starts"], made["step_ends"] = 1, UNSET, made[0]["now"]
            made["agreed"] = len(times)
    return made.view(np.int64)
