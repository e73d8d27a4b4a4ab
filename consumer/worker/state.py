"""The sketch, and all that must change together with it."""

from collections.abc import Callable
from typing import Any

from consumer.alerts.jumps import JumpDetector
from consumer.formats.tables import NO_TABLE
from consumer.kafka.position import Position
from consumer.kafka.trailing import TrailingRejects
from consumer.runtime.applier import Applier
from consumer.runtime.warnings import Code
from consumer.worker.doubts import NEVER, Doubts
from consumer.worker.merge import Merge
from consumer.worker.splits import SplitDetector
from consumer.worker.stats import StreamStats
from sketch.base import Sketch
from sketch.graph.events import Events


class State:
    """The sketch takes batches on a thread of its own, without the GIL, beside the next polls."""

    def __init__(self, sketch: Sketch, position: Position) -> None:
        self.position = position
        self.stats = StreamStats()
        self.doubts = Doubts(sketch.settings)
        self.options: dict[str, Any] | None = None  # Those of the format.
        self.has_new_options = False  # Whether its checkpoint has others.
        self.table, self.idless_ms, self.clocks_agree = NO_TABLE, 0, False  # As in `About`.
        # A checkpoint leaves out these, and the doubts that nothing else has raised.
        self.trailing = TrailingRejects()
        self.trailing_doubts: set[Code] = set()
        self.merge = Merge()
        self.is_relayed, self.latest_ms = False, NEVER  # Of the events that were merged.
        self.splits = SplitDetector(sketch.settings.sample_size)
        self.steps = JumpDetector.of_steps()
        self.feed: Callable[[Events], None] = sketch.apply
        self.settings = sketch.settings
        self.refusal = sketch.refusal  # It follows from the settings, so it need not wait.
        self.applier = Applier()
        self._sketch = sketch

    @property
    def sketch(self) -> Sketch:
        """The sketch, once it has taken every batch. If one failed, this raises ever after."""
        self.applier.wait()
        return self._sketch

    def apply(self, events: Events) -> None:
        self.applier.submit(self.feed, events)
