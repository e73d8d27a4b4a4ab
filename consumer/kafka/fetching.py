"""How the worker and the relay fetch: fast, within a memory bound, and never stalled unnoticed."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from confluent_kafka import KafkaException, TopicPartition

from consumer.kafka.gaps import NO_EPOCH
from consumer.kafka.topics import REQUEST_SECONDS, Topic
from consumer.kafka.watcher import TopicState
from consumer.runtime.clock import Clock
from consumer.runtime.errors import Retry

POLL_SECONDS = 0.05
BATCH_MESSAGES = 20_000
BATCH_BYTES = 2 << 20
BATCH_EVENTS = 250_000
STALL_SECONDS = 10

# librdkafka unpacks a whole response at once, and has a request open to each broker. So the only
# way to bound a compressed backlog is to ask for little. The brokers share these bytes.
_FETCH_BYTES, _LEAST_FETCH_BYTES = 384 << 10, 16 << 10
_MOST_COMPRESSION = 256
# The queues hold this much of values, and up to twice as much of keys and headers.
QUEUE_BYTES = 12 << 20
QUEUE_MESSAGES = 2 * BATCH_MESSAGES
# The responses, the queue, and a decoded batch.
FETCH_MEMORY_BYTES = _FETCH_BYTES * _MOST_COMPRESSION + 3 * QUEUE_BYTES + 48 * BATCH_BYTES

# For a look at a topic that leaves no trace.
PEEKING = {
    "group.id": "triest-peek",  # The client wants a name, but never joins the group.
    "auto.offset.reset": "latest",
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
}


def fetch_settings(topic: Topic, queues: int = 1) -> dict[str, Any]:
    """The client's limits apply to each of its `queues`."""
    leaders = min(topic.brokers, topic.partitions)
    return {
        "fetch.max.bytes": max(_FETCH_BYTES // leaders, _LEAST_FETCH_BYTES),
        "max.partition.fetch.bytes": max(_FETCH_BYTES // queues, _LEAST_FETCH_BYTES),
        "queued.min.messages": max(QUEUE_MESSAGES // queues, 1),
        "queued.max.messages.kbytes": max(QUEUE_BYTES // queues >> 10, 1),
        "fetch.queue.backoff.ms": 5,  # By default a full queue pauses fetching for a second.
        # While one queue is full, a request for the idle partitions keeps that one waiting.
        "fetch.wait.max.ms": 100 if queues == 1 else 10,
        "enable.auto.offset.store": False,
        "check.crcs": True,
        # A frozen broker keeps its connections open, so only these show that it has been replaced.
        "socket.timeout.ms": REQUEST_SECONDS * 1000,
        "topic.metadata.refresh.interval.ms": 3000,
    }


def check_epochs(consumer: Any, places: Sequence[TopicPartition]) -> None:
    """Have the brokers confirm that their logs still lead to places that were just assigned.

    A truncation then comes as an error, ahead of any message. librdkafka checks an epoch on a seek,
    but on an assignment only if it happens not to know the partition's leader yet.
    """
    deadline = time.monotonic() + REQUEST_SECONDS
    for place in places:
        while place.leader_epoch not in (None, NO_EPOCH):
            try:
                consumer.seek(place)
                break
            except KafkaException as error:  # Until the client's thread has taken it up.
                if time.monotonic() > deadline:
                    raise Retry(f"Kafka's client does not start fetching ({error}).") from None
                time.sleep(0.002)


class StallDetector:
    """Notices a partition that has unread messages and gives none, though there is room.

    `blocked` holds those of the `stalled` in which an open transaction is the cause.
    """

    def __init__(self, clock: Clock) -> None:
        self.trouble = ""
        self.stalled: set[int] = set()
        self.blocked: set[int] = set()
        self._waited: dict[tuple[int, int], float] = {}  # By partition and offset.
        self._clock, self._last = clock, clock.monotonic()

    def fetched(self, offsets: Mapping[int, int], latest: object, busy: bool = False) -> None:
        """`offsets` are those being fetched from. `busy` says that the fetch came back full."""
        now = self._clock.monotonic()
        idle, self._last = 0 if busy else min(now - self._last, 1), now
        if not isinstance(latest, TopicState):
            return
        readable, ends = dict(enumerate(latest.ends)), dict(enumerate(latest.written))
        self._waited = {
            at: self._waited.get(at, 0) + idle
            for at in offsets.items()
            if at[1] < ends.get(at[0], 0)
        }
        self.stalled = {p for (p, _), seconds in self._waited.items() if seconds > STALL_SECONDS}
        self.blocked = {p for p in self.stalled if offsets[p] >= readable.get(p, 0)}
        self.trouble = ""
        if stalled := self.stalled - self.blocked:
            self.trouble = (
                f"Partition {min(stalled)} of {latest.topic.name!r} has unread messages, but has "
                f"given none for over {STALL_SECONDS} s. Check the broker that leads it."
            )
