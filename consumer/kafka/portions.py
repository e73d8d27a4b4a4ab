"""How many messages to ask for at once, and how many Kafka's client may queue.

The client limits its queue by the number of messages and the bytes of their values. Keys and
headers escape both that limit and `len`, so they are weighed here, and the number follows them.
"""

import time
from collections.abc import Sequence
from typing import Any

from consumer.kafka.batch import headers_of
from consumer.kafka.fetching import BATCH_BYTES, BATCH_MESSAGES, QUEUE_BYTES, QUEUE_MESSAGES

_WEIGHED = 8  # Of each fetch. Weighing every message would slow small ones.
_HEADER_BYTES = 100  # The client's own record of one.
_SETTLED_SECONDS = 60
_AIMED_BYTES = BATCH_BYTES * 7 // 8  # A fetch that overflows a batch is slow to cut in two.


class Portions:
    """Outlives a consumer, whose queue cannot be changed once it is open."""

    def __init__(self) -> None:
        self.to_ask_for = 1
        self._queue = self._fitting = QUEUE_MESSAGES
        self._needed_at = time.monotonic()  # When a queue as short as this one last was.
        self._is_busy = False

    def for_new_consumer(self) -> dict[str, int]:
        """The settings of its queue."""
        self._queue, self._needed_at = self._fitting, time.monotonic()
        return {"queued.min.messages": self._queue}

    @property
    def needs_new_consumer(self) -> bool:
        """At once if the queue is far too long, and after a while if it holds up a backlog."""
        too_short = self._is_busy and self._fitting >= 2 * self._queue
        settled = time.monotonic() > self._needed_at + _SETTLED_SECONDS
        return 2 * self._fitting < self._queue or (too_short and settled)

    def fetched(self, messages: Sequence[Any], value_bytes: int) -> None:
        self._is_busy = len(messages) >= min(self._queue, self.to_ask_for)
        if not messages:
            return
        weighed = messages[:: -(len(messages) // _WEIGHED + 1)]
        beside = sum(map(bytes_beside_value, weighed)) // len(weighed)
        size = value_bytes + beside * len(messages)
        self.to_ask_for = max(1, min(BATCH_MESSAGES, _AIMED_BYTES * len(messages) // (size + 1)))
        self._fitting = max(1, min(QUEUE_MESSAGES, QUEUE_BYTES // (beside + 1)))
        if self._fitting < 2 * self._queue:
            self._needed_at = time.monotonic()


def bytes_beside_value(message: Any) -> int:
    headers = (_HEADER_BYTES + len(name) + len(value or b"") for name, value in headers_of(message))
    return len(message.key() or b"") + sum(headers)
