"""How many messages to ask for at once, and how many Kafka's client may queue.

The client limits its queue by the number of messages and the bytes of their values. Keys and
headers escape both that limit and `len`, so they are weighed here, and the number follows them.
"""

from consumer.kafka.batch import Batch, Headers
from consumer.kafka.fetching import BATCH_BYTES, BATCH_MESSAGES, QUEUE_BYTES, QUEUE_MESSAGES
from consumer.runtime.clock import Clock

_WEIGHED = 8  # Of each fetch. Weighing every message would slow small ones.
_HEADER_BYTES = 100  # The client's own record of one.
_SETTLED_SECONDS = 60
_BUSY_SHARE = 8  # A backlog may fill only one of several queues.
_AIMED_BYTES = BATCH_BYTES * 7 // 8  # A fetch that overflows a batch is slow to cut in two.


class Portions:
    """Outlives a consumer, whose queue cannot be changed once it is open."""

    def __init__(self, clock: Clock) -> None:
        self.to_ask_for = 1
        self._clock = clock
        self._queue = self._fitting = QUEUE_MESSAGES
        self._needed_at = self._clock.monotonic()  # When a queue as short as this one last was.
        self._is_busy = False

    def for_new_consumer(self, queues: int = 1) -> dict[str, int]:
        """The settings of each of its queues."""
        self._queue, self._needed_at = self._fitting, self._clock.monotonic()
        return {"queued.min.messages": max(self._queue // queues, 1)}

    @property
    def needs_new_consumer(self) -> bool:
        """At once if the queue is far too long, and after a while if it holds up a backlog."""
        too_short = self._is_busy and self._fitting >= 2 * self._queue
        settled = self._clock.monotonic() > self._needed_at + _SETTLED_SECONDS
        return 2 * self._fitting < self._queue or (too_short and settled)

    def fetched(self, messages: Batch) -> None:
        self._is_busy = _BUSY_SHARE * len(messages) >= min(self._queue, self.to_ask_for)
        if not messages:
            return
        weighed = messages.take(slice(None, None, -(len(messages) // _WEIGHED + 1)))
        parts = ((weighed.key(at), weighed.headers(at)) for at in range(len(weighed)))
        beside = sum(bytes_beside_value(*each) for each in parts) // len(weighed)
        size = int(messages.sizes.sum()) + beside * len(messages)
        self.to_ask_for = max(1, min(BATCH_MESSAGES, _AIMED_BYTES * len(messages) // (size + 1)))
        self._fitting = max(1, min(QUEUE_MESSAGES, QUEUE_BYTES // (beside + 1)))
        if self._fitting < 2 * self._queue:
            self._needed_at = self._clock.monotonic()


def bytes_beside_value(key: bytes | None, headers: Headers) -> int:
    sizes = (_HEADER_BYTES + len(name) + len(value or b"") for name, value in headers)
    return len(key or b"") + sum(sizes)
