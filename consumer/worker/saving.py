"""A worker's state as the record and the parts of a checkpoint, and back."""

import copy
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, TypeVar

import msgspec

from consumer.alerts.rules import AlertRules
from consumer.kafka.position import Position
from consumer.kafka.watcher import WATCH_SECONDS
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.errors import Stop
from consumer.store.about import About, SavedDoubt, SavedInput
from consumer.store.checkpoints import Stored, decode_sketch
from consumer.worker.doubts import Doubt
from consumer.worker.intake import Context
from consumer.worker.progress import GRACE_SECONDS, RelayInput
from consumer.worker.state import NO_GROUPS, State
from consumer.worker.stats import StreamStats
from sketch.base import Sketch
from sketch.compiled.arrays import Scratch
from sketch.graph.sampler import CannotResize
from sketch.settings import Settings

Value = TypeVar("Value")

COMPLETE_MS = 2000 * WATCH_SECONDS

# The settings that a checkpoint fixes, by their names in `Settings` and in `About`.
_OPTIONS = {
    "algorithm": "--algorithm",
    "sample_size": "--sample-size",
    "seed": "--seed",
    "multigraph": "--multigraph",
    "window_ms": "--window (ms)",
    "window_events": "--window (events)",
}


def position(state: State) -> Position:
    """A copy, which stands before the trailing rejects."""
    copied = copy.deepcopy(state.position)
    for partition, start in state.trailing.starts().items():
        copied.move(partition, start)
    return copied


def about(state: State, clock: Clock = SYSTEM_CLOCK) -> About:
    """It shares nothing with the state, so any thread can encode it."""
    doubts, stats, unread = state.doubts, state.stats, state.trailing.size
    stats = replace(stats, messages=stats.messages - unread, rejected=stats.rejected - unread)
    # An idle worker's time would otherwise make each of its checkpoints differ from the last.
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
        doubts={
            code: SavedDoubt(**asdict(doubt))
            for code, doubt in doubts.by_code.items()
            if code not in state.trailing_doubts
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
    topic: str,
    resize: bool = False,
    rules: AlertRules = NO_GROUPS,
    clock: Clock = SYSTEM_CLOCK,
) -> State:
    """Raises as `check` does, and ValueError if the checkpoint is damaged."""
    saved = stored.about
    check(saved, settings, topic, resize)
    sketch, steps = _sketch(stored, settings), stored.part("steps")
    state = State(sketch, _copied(saved, Position), rules, clock, steps)
    state.stats = _copied(saved, StreamStats)
    state.context = Context(saved.table, saved.clocks_agree)
    state.idless_ms, state.complete_at_ms = saved.idless_ms, saved.complete_at_ms
    state.doubts.by_code = {code: _copied(doubt, Doubt) for code, doubt in saved.doubts.items()}
    state.progress.inputs = {at: _copied(each, RelayInput) for at, each in saved.inputs.items()}
    state.progress.has_skipped = saved.has_skipped
    state.merge.load(stored.part("waiting"), clock.monotonic() + GRACE_SECONDS)
    state.merge.reached, state.merge.late = dict(saved.reached), {*saved.late}
    state.recent.load(stored.part("recent"))
    return state


def _copied(saved: msgspec.Struct, kind: type[Value]) -> Value:
    """A dataclass, from the fields that have the names of its own."""
    return msgspec.convert(msgspec.structs.asdict(saved), kind)


def _sketch(stored: Stored, wanted: Settings) -> Sketch:
    saved, (settings, state) = stored.about, decode_sketch(stored.part("sketch"))
    found = _in_force(settings, state.counters.get("algorithm"))
    if found != {name: getattr(saved, name) for name in _OPTIONS}:
        raise ValueError("its sketch disagrees with its manifest")
    try:
        settings = replace(settings, algorithm=wanted.algorithm)
        return Sketch.restored(settings, state, wanted.sample_size)
    except CannotResize as error:
        can_hand_over = saved.algorithm == "fd" and not saved.multigraph
        raise Stop(
            f"--resize cannot be done: {error}. Nothing was changed. To do that, keep this worker "
            f"at --sample-size {saved.sample_size}, and start a second one with the new size and "
            "another --name, which replays the topic."
            + " Or add --algorithm witness, which can grow."
            * can_hand_over
        ) from None


def _in_force(settings: Settings, algorithm: object) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in _OPTIONS} | {"algorithm": algorithm}


def check(saved: About, settings: Settings, topic: str, resize: bool = False) -> None:
    """Raises Stop if the checkpoint was made with other settings. Any seed fits a seed of None."""
    pairs: dict[str, tuple[object, object]] = {"--topic": (saved.topic, topic)}
    for name, option in _OPTIONS.items():
        pairs[option] = getattr(saved, name), getattr(settings, name)
    if settings.can_resume(saved.algorithm):
        del pairs["--algorithm"]
    if settings.seed is None:
        del pairs["--seed"]
    if resize:
        del pairs["--sample-size"]
    differences = [
        f"{option}: expected {_shown(expected)}, found {_shown(found)}"
        for option, (expected, found) in pairs.items()
        if expected != found
    ]
    if differences:
        resizing = "pass --resize, " * any("--sample-size" in each for each in differences)
        raise Stop(
            f"The checkpoint was made with other settings ({'; '.join(differences)}). Nothing was "
            f"changed. Give the expected settings, {resizing}use another --name, or run "
            "`triest reset` to count from scratch."
        )


def _shown(value: object) -> object:
    return (
        "on" if value is True else "none" if value is None else "off" if value is False else value
    )
