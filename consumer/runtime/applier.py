"""Applies batches of events on a thread, while the caller reads the next."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext

from sketch.graph.events import Events

# The thread needs the GIL between two batches, so it may start one late. A few small batches may
# therefore wait for it, or the caller would stand still meanwhile.
_MOST_WAITING, _SMALL_EVENTS = 8, 10_000
_SLOW_SECONDS = 1


class Applier:
    """Applies batches in order. Once it has seen a batch fail, every later call raises.

    `submit` blocks for a large batch until at most `large_ahead` others are still to be applied.
    """

    def __init__(self, large_ahead: int = 0) -> None:
        self._large_ahead = large_ahead
        # Entered while waiting for a slow batch. A single event can make a sketch recount itself.
        self.while_slow: Callable[[], AbstractContextManager[None]] = nullcontext
        self._thread = ThreadPoolExecutor(1, "sketch")
        self._applying: deque[Future[None]] = deque()

    def submit(self, apply: Callable[[Events], None], events: Events) -> None:
        if events.size:
            self.wait(_MOST_WAITING if events.size <= _SMALL_EVENTS else self._large_ahead)
            self._applying.append(self._thread.submit(apply, events))

    def wait(self, batches_left: int = 0) -> None:
        while len(self._applying) > batches_left:
            if not wait([oldest := self._applying[0]], _SLOW_SECONDS).done:
                with self.while_slow():
                    wait([oldest])
            oldest.result()
            self._applying.popleft()
