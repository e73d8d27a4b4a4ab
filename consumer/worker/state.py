"""All that a checkpoint holds: the sketch, the position that goes with it, and lasting warnings."""

import dataclasses
import re
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from consumer.kafka.position import Position
from consumer.runtime.errors import Stop
from consumer.store.checkpoints import Stored
from consumer.worker.merge import Merge
from sketch.base import Sketch
from sketch.graph.events import Events
from sketch.settings import Settings

_OPTIONS = {
    "algorithm": "--algorithm",
    "sample_size": "--sample-size",
    "seed": "--seed",
    "multigraph": "--multigraph",
    "window_ms": "--window (ms)",
    "window_events": "--window (events)",
}
_FORMAT_WARNING_CHARACTERS = 10_000
_LOSS = re.compile(r"(edges|events) (are|may be) missing")


@dataclass
class StreamStats:
    """What the worker knows of the stream that the sketch does not. `warnings` are lasting."""

    rejected: int = 0
    has_deletions: bool = False
    last_event_at_ms: int = 0
    warnings: dict[str, str] = field(default_factory=dict)

    def keep_format_warning(self, warning: str) -> None:
        """Beside those of earlier processes, which a new decoder does not know."""
        kept = self.warnings.get("format", "")
        if warning not in kept and len(kept) < _FORMAT_WARNING_CHARACTERS:
            self.warnings["format"] = f"{kept} {warning}".lstrip()

    @property
    def lacks_events(self) -> bool:
        """Whether a relay or the decoder has said so. Relays send a sentence, and no flag."""
        return bool(_LOSS.search(self.warnings.get("format", "")))


class State:
    """The sketch takes a batch on a thread of its own, without the GIL, beside the next poll."""

    def __init__(
        self,
        sketch: Sketch,
        position: Position,
        stats: StreamStats | None = None,
        merge: Merge | None = None,
    ) -> None:
        self.position = position
        self.stats = stats or StreamStats()
        self.merge = merge or Merge()
        self.settings = sketch.settings
        self.refusal = sketch.refusal  # It follows from the settings, so it need not wait.
        self._sketch = sketch
        self._thread = ThreadPoolExecutor(1, "sketch")
        self._applying: Future[None] | None = None

    @property
    def sketch(self) -> Sketch:
        """The sketch, once it has taken every batch. If one failed, this raises ever after."""
        if self._applying:
            self._applying.result()
        return self._sketch

    def apply(self, events: Events) -> None:
        if events.size:
            self._applying = self._thread.submit(self.sketch.apply, events)

    def about(self) -> dict[str, Any]:
        """The small part of a checkpoint. If it has not changed, neither have the others."""
        return {
            "settings": {name: getattr(self.settings, name) for name in _OPTIONS},
            "position": dataclasses.asdict(self.position),
            "ledger": dataclasses.asdict(self.stats),
            "waiting": self.merge.size,
        }

    def parts(self) -> dict[str, bytes]:
        return {"sketch": self.sketch.to_bytes(), "waiting": self.merge.to_bytes()}

    @classmethod
    def restore(cls, stored: Stored, settings: Settings, topic: str) -> "State":
        """Raises as `check` does, and ValueError if the checkpoint is damaged."""
        check(stored, settings, topic)
        position = _typed(Position(topic), stored.about["position"])
        stats = _typed(StreamStats(), stored.about["ledger"])
        numbers = [*position.offsets, *position.gap_seen]
        texts = [*position.gaps.values(), *stats.warnings.values()]
        if not (
            all(type(number) is int and 0 <= number < 2**63 for number in numbers)
            and all(isinstance(text, str) for text in texts)
            and len(position.gap_seen) in (0, 2)
        ):
            raise ValueError("its manifest is malformed")
        merge = Merge.from_bytes(stored.part("waiting"), len(position.offsets))
        state = cls(stored.sketch(), position, stats, merge)
        if state.about()["settings"] != stored.about["settings"]:
            raise ValueError("its sketch disagrees with its manifest")
        return state


def check(stored: Stored, settings: Settings, topic: str) -> None:
    """Raises Stop if the checkpoint was made with other settings. Any seed fits a seed of None."""
    saved = stored.about["settings"]
    pairs = {"--topic": (stored.about["position"]["topic"], topic)}
    pairs |= {option: (saved[name], getattr(settings, name)) for name, option in _OPTIONS.items()}
    if settings.seed is None:
        del pairs["--seed"]
    differences = [
        f"{option}: expected {_shown(expected)}, found {_shown(found)}"
        for option, (expected, found) in pairs.items()
        if expected != found
    ]
    if differences:
        raise Stop(
            f"The checkpoint was made with other settings ({'; '.join(differences)}). Nothing was "
            "changed. Give the expected settings, use another --name, or run `triest reset` to "
            "count afresh."
        )


def _shown(value: object) -> object:
    return (
        "on" if value is True else "none" if value is None else "off" if value is False else value
    )


def _typed(blank: Any, values: dict[str, Any]) -> Any:
    """A dataclass like `blank`, from values of the same types as its own."""
    if any(type(value) is not type(getattr(blank, name)) for name, value in values.items()):
        raise ValueError("its manifest is malformed")
    return dataclasses.replace(blank, **values)
