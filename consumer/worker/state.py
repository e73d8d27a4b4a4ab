"""The sketch, and all that must change together with it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext

from consumer.alerts.jumps import JumpDetector
from consumer.kafka.position import Position
from consumer.worker.doubts import NEVER, Doubts
from consumer.worker.merge import Merge
from consumer.worker.splits import SplitDetector
from consumer.worker.stats import StreamStats
from sketch.base import Sketch
from sketch.graph.events import Events

# The thread needs the GIL between two batches, so it may start one late. A few small batches may
# therefore wait for it, or the loop would stand still meanwhile.
_MOST_WAITING, _SMALL_EVENTS = 8, 10_000
_SLOW_SECONDS = 1


class State:
    """The sketch takes batches on a thread of its own, without the GIL, beside the next polls."""

    def __init__(self, sketch: Sketch, position: Position) -> None:
        self.position = position
        self.stats = StreamStats()
        self.doubts = Doubts(sketch.settings)
        self.evidence: list[str] = []  # The decoder's.
        self.filter = 0  # A digest of --where and --normalize, or 0 without them.
        self.merge = Merge()
        self.is_relayed, self.latest_ms = False, NEVER  # Of the events that were merged.
        self.splits = SplitDetector(sketch.settings.sample_size)
        self.steps = JumpDetector.of_steps()
        self.feed: Callable[[Events], None] = sketch.apply
        self.settings = sketch.settings
        self.refusal = sketch.refusal  # It follows from the settings, so it need not wait.
        # Entered while a slow batch is awaited: one event can make a sketch recount its sample.
        self.while_slow: Callable[[], AbstractContextManager[None]] = nullcontext
        self._sketch = sketch
        self._thread = ThreadPoolExecutor(1, "sketch")
        self._applying: deque[Future[None]] = deque()

    @property
    def sketch(self) -> Sketch:
        """The sketch, once it has taken every batch. If one failed, this raises ever after."""
        self.wait()
        return self._sketch

    def wait(self) -> None:
        self._wait_until(0)

    def apply(self, events: Events) -> None:
        if events.size:
            self._wait_until(_MOST_WAITING if events.size <= _SMALL_EVENTS else 0)
            self._applying.append(self._thread.submit(self.feed, events))

    def _wait_until(self, batches_left: int) -> None:
        while len(self._applying) > batches_left:
            if not wait([oldest := self._applying[0]], _SLOW_SECONDS).done:
                with self.while_slow():
                    wait([oldest])
            oldest.result()
            self._applying.popleft()
