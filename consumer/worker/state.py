"""The sketch, and all that must change together with it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext

from consumer.kafka.position import Position
from consumer.worker.merge import Merge
from consumer.worker.splits import SplitDetector
from consumer.worker.stats import StreamStats
from sketch.base import Sketch
from sketch.graph.events import Events

_SLOW_SECONDS = 1


class State:
    """The sketch takes a batch on a thread of its own, without the GIL, beside the next poll."""

    def __init__(self, sketch: Sketch, position: Position) -> None:
        self.position = position
        self.stats = StreamStats()
        self.merge = Merge()
        self.splits = SplitDetector(sketch.settings.sample_size)
        self.settings = sketch.settings
        self.refusal = sketch.refusal  # It follows from the settings, so it need not wait.
        # Entered while a slow batch is awaited: one event can make a sketch recount its sample.
        self.while_slow: Callable[[], AbstractContextManager[None]] = nullcontext
        self._sketch = sketch
        self._thread = ThreadPoolExecutor(1, "sketch")
        self._applying: Future[None] | None = None

    @property
    def sketch(self) -> Sketch:
        """The sketch, once it has taken every batch. If one failed, this raises ever after."""
        if self._applying:
            if not wait([self._applying], _SLOW_SECONDS).done:
                with self.while_slow():
                    wait([self._applying])
            self._applying.result()
        return self._sketch

    def apply(self, events: Events) -> None:
        if events.size:
            self._applying = self._thread.submit(self.sketch.apply, events)
