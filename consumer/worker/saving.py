"""A worker's state as the `about` and the parts of a checkpoint, and back.

The parts are `sketch` and `waiting`. `about` holds `settings`, `waiting`, and:

    position    topic, topic_id, offsets; gaps, the lasting warnings by code; gap_seen, now empty
    ledger      rejected, with those of relays; has_deletions, last_event_at_ms

`more` and the parts `lanes`, `splits` and `steps` are optional, and a release that does not know
them passes over them. Such a release refuses a `position` that has `partial`, whose events it would
repeat. `more` holds epochs, messages and relay_rejected; and may hold `record`:

    doubts            by code, the fields of `Doubt` but its text, with tables as lists of pairs
    complete_at_ms    or 0, if that was just before the time of the checkpoint
    evidence, is_relayed, latest_ms
    skipped, filter   optional
"""

import dataclasses
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from consumer.alerts.jumps import JumpDetector
from consumer.kafka.gaps import partitions_added
from consumer.kafka.position import Position
from consumer.kafka.watcher import WATCH_SECONDS
from consumer.runtime.clock import now_ms
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import CODES, REJECTED, Code, CountWarning
from consumer.store.checkpoints import Stored
from consumer.worker.doubts import Doubt
from consumer.worker.merge import Merge
from consumer.worker.state import State
from sketch.algorithms import SUPERSEDED
from sketch.base import Sketch
from sketch.compiled.arrays import Scratch
from sketch.graph.sampler import CannotResize
from sketch.settings import Settings

COMPLETE_MS = 2000 * WATCH_SECONDS

_OPTIONS = {
    "algorithm": "--algorithm",
    "sample_size": "--sample-size",
    "seed": "--seed",
    "multigraph": "--multigraph",
    "window_ms": "--window (ms)",
    "window_events": "--window (events)",
}
_EARLIER_CODES = {
    "head": Code.HEAD_MISSING,
    "retention": Code.RETENTION_GAP,
    "truncated": Code.LOG_TRUNCATED,
    "recreated": Code.TOPIC_RECREATED,
    "refused": Code.DELETION_REJECTED,
}


def about(state: State) -> dict[str, Any]:
    """The small part of a checkpoint. If it has not changed, neither have the others."""
    position, stats, doubts = state.position, state.stats, state.doubts
    # An idle worker's time would otherwise make each of its checkpoints differ from the last.
    is_complete = doubts.complete_at_ms > now_ms() - COMPLETE_MS
    return {
        "settings": _settings(state.settings),
        "position": {
            "topic": position.topic,
            "topic_id": position.topic_id,
            "offsets": list(position.offsets),
            "gaps": {code: doubt.text for code, doubt in doubts.by_code.items()},
            "gap_seen": [],
            **({"partial": _pairs(position.partial)} if position.partial else {}),
        },
        "ledger": {
            "rejected": stats.rejected + stats.relay_rejected,
            "has_deletions": doubts.has_deletions,
            "last_event_at_ms": stats.last_event_at_ms,
        },
        "more": {
            "epochs": _pairs(position.epochs),
            "messages": stats.messages,
            "relay_rejected": stats.relay_rejected,
            "record": {
                "doubts": {code: _reach(doubt) for code, doubt in doubts.by_code.items()},
                "complete_at_ms": 0 if is_complete else doubts.complete_at_ms,
                "evidence": state.evidence,
                "is_relayed": state.is_relayed,
                "latest_ms": state.latest_ms,
                "skipped": stats.skipped,
                "filter": state.filter,
            },
        },
        "waiting": state.merge.size,
    }


def copy_parts(state: State, scratch: Scratch) -> Callable[[], dict[str, Any]]:
    """Copies the state, and returns a function with which any thread can encode that copy."""
    sketch = state.sketch.snapshot(scratch)
    small = {
        "waiting": state.merge.to_bytes(),
        "lanes": state.merge.lanes_to_bytes(),
        "splits": state.splits.to_bytes(),
        "steps": state.steps.to_bytes(),
    }
    return lambda: {"sketch": sketch.pieces(), **small}


def restore(stored: Stored, settings: Settings, topic: str, resize: bool = False) -> State:
    """Raises as `check` does, and ValueError if the checkpoint is damaged."""
    check(stored, settings, topic, resize)
    saved, more = stored.about["position"], stored.about.get("more")
    position = Position(topic, _typed(saved["topic_id"], str), _numbers(saved["offsets"]))
    position.partial = dict(map(_pair, saved.get("partial", ())))
    sketch = _sketch(stored, settings.sample_size if resize else None)
    if _settings(sketch.settings) != stored.about["settings"] | {
        "sample_size": settings.sample_size
    }:
        raise ValueError("its sketch disagrees with its manifest")
    if sketch.algorithm != settings.algorithm:
        successor = dataclasses.replace(sketch.settings, algorithm=settings.algorithm)
        sketch = Sketch.restored(successor, sketch.saved())
    state = State(sketch, position)
    stats, ledger = state.stats, stored.about["ledger"]
    stats.rejected, stats.last_event_at_ms = _numbers(
        [ledger["rejected"], ledger["last_event_at_ms"]]
    )
    state.doubts.has_deletions = _typed(ledger["has_deletions"], bool)
    stats.messages, lanes = sum(position.offsets), None
    if more:
        position.epochs = dict(map(_pair, more["epochs"]))
        stats.messages, stats.relay_rejected = _numbers([more["messages"], more["relay_rejected"]])
        (stats.rejected,) = _numbers([stats.rejected - stats.relay_rejected])
        state.splits.load(stored.part("splits"))
        lanes = stored.part("lanes")
        if "record" in more:
            _load_record(state, more["record"], saved["gaps"])
    if stored.has_part("steps"):
        state.steps = JumpDetector.of_steps(stored.part("steps"))
    state.merge = Merge.from_bytes(stored.part("waiting"), lanes, len(position.offsets))
    return state


def _sketch(stored: Stored, sample_size: int | None) -> Sketch:
    try:
        return stored.sketch(sample_size)
    except CannotResize as error:
        raise Stop(
            f"--resize cannot be done: {error}. Nothing was changed. To do that, keep this worker "
            f"at --sample-size {stored.about['settings']['sample_size']}, and start a second one "
            "with the new size and another --name, which replays the topic."
        ) from None


def check(stored: Stored, settings: Settings, topic: str, resize: bool = False) -> None:
    """Raises Stop if the checkpoint was made with other settings. Any seed fits a seed of None."""
    saved = stored.about["settings"]
    pairs = {"--topic": (stored.about["position"]["topic"], topic)}
    pairs |= {option: (saved[name], getattr(settings, name)) for name, option in _OPTIONS.items()}
    if settings.seed is None:
        del pairs["--seed"]
    if SUPERSEDED.get(saved["algorithm"]) == settings.algorithm:
        del pairs["--algorithm"]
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


def _settings(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in _OPTIONS}


def unplaced_warnings(stored: Stored) -> list[CountWarning]:
    """The lasting warnings of another release, which do not say how far they reach.

    Other releases have codes of their own, a second table of warnings, and a flag.
    """
    position, ledger = stored.about["position"], stored.about["ledger"]
    has_record = "record" in (stored.about.get("more") or ())
    texts: dict[Code, list[str]] = {}
    for key, text in (*position["gaps"].items(), *ledger.get("warnings", {}).items()):
        code = CODES.get(key) or _EARLIER_CODES.get(key, Code.CARRIED_OVER)
        if not (has_record and key in CODES):
            texts.setdefault(code, []).append(_typed(text, str))
    warnings = [CountWarning(code, " ".join(each)) for code, each in texts.items()]
    warnings += [partitions_added(position["topic"])] * bool(position.get("reordered"))
    return warnings + [REJECTED] * bool(ledger["rejected"] and not has_record)


def _reach(doubt: Doubt) -> dict[str, Any]:
    fields = {name: value for name, value in asdict(doubt).items() if name != "text"}
    return fields | {"offsets": _pairs(doubt.offsets), "waiting": _pairs(doubt.waiting)}


def _load_record(state: State, record: dict[str, Any], texts: dict[str, Any]) -> None:
    for code in (CODES[key] for key in texts if key in CODES):
        reach = record["doubts"][code]
        state.doubts.by_code[code] = Doubt(
            text=_typed(texts[code], str),
            is_open=_typed(reach["is_open"], bool),
            offsets=dict(map(_pair, reach["offsets"])),
            ends=_numbers(reach["ends"]),
            at_ms=_time(reach["at_ms"]),
            skew_ms=_time(reach["skew_ms"]),
            waiting=dict(map(_pair, reach["waiting"])),
            clock=_time(reach["clock"]),
            rival=_time(reach["rival"]),
        )
    state.doubts.complete_at_ms = _time(record["complete_at_ms"])
    state.evidence = [_typed(each, str) for each in _typed(record["evidence"], list)]
    state.is_relayed = _typed(record["is_relayed"], bool)
    state.latest_ms = _time(record["latest_ms"])
    state.stats.skipped, state.filter = _numbers(
        [record.get("skipped", 0), record.get("filter", 0)]
    )


def _time(value: Any) -> int:
    if abs(_typed(value, int)) >= 2**63:
        raise ValueError("its manifest is malformed")
    return value


def _pairs(table: dict[int, int]) -> list[list[int]]:
    return [list(pair) for pair in sorted(table.items())]


def _pair(values: Any) -> tuple[int, int]:
    first, second = _numbers(values)
    return first, second


def _numbers(values: Any) -> list[int]:
    if not all(0 <= _typed(value, int) < 2**63 for value in _typed(values, list)):
        raise ValueError("its manifest is malformed")
    return list(values)


def _typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ValueError("its manifest is malformed")
    return value
