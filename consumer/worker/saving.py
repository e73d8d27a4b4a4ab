"""Turns a worker's state into the record and the parts of a checkpoint, and back."""

import copy
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, TypeVar

import msgspec

from consumer.alerts.rules import AlertRules
from consumer.kafka.decoding import Context
from consumer.kafka.position import Position
from consumer.kafka.watcher import WATCH_SECONDS
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.errors import Stop
from consumer.store.about import About, SavedInput, SavedWarning
from consumer.store.checkpoints import Stored, decode_sketch
from consumer.worker.lasting_warnings import LastingWarning
from consumer.worker.progress import GRACE_SECONDS, RelayInput
from consumer.worker.state import NO_GROUPS, State, StreamStats
from sketch.base import Sketch
from sketch.compiled.arrays import Scratch
from sketch.graph.sampler import CannotResize
from sketch.settings import Settings

Value = TypeVar("Value")

# A worker counts as up to date if it has read all that the topic held this long ago.
COMPLETE_MS = 2000 * WATCH_SECONDS

# The settings that a checkpoint fixes, by their names in `Settings` and in `About`.
SKETCH_OPTIONS = {
    "algorithm": "--algorithm",
    "sample_size": "--sample-size",
    "seed": "--seed",
    "multigraph": "--multigraph",
    "window_ms": "--window (ms)",
    "window_events": "--window (events)",
}


def position(state: State) -> Position:
    """The position to save. It stands before any rejects at the end of a partition."""
    copied = copy.deepcopy(state.position)
    for partition, start in state.trailing.starts().items():
        copied.move(partition, start)
    return copied


def about(state: State, clock: Clock = SYSTEM_CLOCK) -> About:
    """The checkpoint's record. It shares nothing with the state, so any thread can encode it."""
    stats, unread = state.stats, state.trailing.size
    stats = replace(stats, messages=stats.messages - unread, rejected=stats.rejected - unread)
    # A recent time is saved as 0, or every checkpoint of an idle worker would be a new one.
    is_complete = state.complete_at_ms > clock.now_ms() - COMPLETE_MS
    return About(
        **_in_force(state.settings, state.sketch.algorithm),
        **asdict(position(state)),
        **asdict(stats),
        waiting=state.merge.size,
        reached=dict(state.merge.reached),
        late=sorted(state.merge.late),
        inputs={at: SavedInput(**asdict(each)) for at, each in state.progress.inputs.items()},
        has_skipped=state.progress.has_skipped,
        options=state.options,
        **state.context._asdict(),
        idless_ms=state.idless_ms,
        complete_at_ms=0 if is_complete else state.complete_at_ms,
        warnings={
            code: SavedWarning(**asdict(warning))
            for code, warning in state.warnings.by_code.items()
            if code not in state.trailing_warnings
        },
        unplaced_warnings={},
    )


def copy_parts(state: State, scratch: Scratch) -> Callable[[], dict[str, Any]]:
    """Copies the state, and returns a function with which any thread can encode that copy."""
    sketch = state.sketch.snapshot(scratch)
    small = {
        "waiting": state.merge.to_bytes(),
        "recent": state.recent.to_bytes(),
        "steps": state.steps.to_bytes(),
    }
    return lambda: {"sketch": sketch.pieces(), **small}


def restore(
    stored: Stored,
    settings: Settings,
    rules: AlertRules = NO_GROUPS,
    clock: Clock = SYSTEM_CLOCK,
) -> State:
    """Raises Stop if the sample cannot take the new size, and ValueError if it is damaged."""
    saved = stored.about
    sketch, steps = _sketch(stored, settings), stored.part("steps")
    state = State(sketch, _copied(saved, Position), rules, clock, steps)
    state.stats = _copied(saved, StreamStats)
    state.context = Context(saved.table, saved.clocks_agree)
    state.idless_ms, state.complete_at_ms = saved.idless_ms, saved.complete_at_ms
    state.warnings.by_code = {
        code: _copied(each, LastingWarning) for code, each in saved.warnings.items()
    }
    state.progress.inputs = {at: _copied(each, RelayInput) for at, each in saved.inputs.items()}
    state.progress.has_skipped = saved.has_skipped
    state.merge.load(stored.part("waiting"), clock.monotonic() + GRACE_SECONDS)
    state.merge.reached, state.merge.late = dict(saved.reached), {*saved.late}
    state.recent.load(stored.part("recent"))
    return state


def _copied(saved: msgspec.Struct, kind: type[Value]) -> Value:
    """Builds the dataclass `kind` from the saved fields that have the same names."""
    return msgspec.convert(msgspec.structs.asdict(saved), kind)


def _sketch(stored: Stored, wanted: Settings) -> Sketch:
    saved, (settings, state) = stored.about, decode_sketch(stored.part("sketch"))
    found = _in_force(settings, state.counters.get("algorithm"))
    if found != {name: getattr(saved, name) for name in SKETCH_OPTIONS}:
        raise ValueError("its sketch disagrees with its manifest")
    try:
        settings = replace(settings, algorithm=wanted.algorithm)
        return Sketch.restored(settings, state, wanted.sample_size)
    except CannotResize as error:
        other_way = ""
        if saved.algorithm == "fd" and not saved.multigraph:
            other_way = " Or add --algorithm witness, which can grow."
        raise Stop(
            f"--resize cannot be done: {error}. Nothing was changed. To do that, keep this worker "
            f"at --sample-size {saved.sample_size}, and start a second one with the new size and "
            f"another --name, which replays the topic.{other_way}"
        ) from None


def _in_force(settings: Settings, algorithm: object) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in SKETCH_OPTIONS} | {"algorithm": algorithm}
