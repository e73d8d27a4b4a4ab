"""How the worker and the relay fetch: fast, within a memory bound, and never stalled unnoticed."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from confluent_kafka import KafkaException, TopicPartition

from consumer.kafka.batch import BATCH_BYTES, NO_EPOCH, Batch, key_and_header_bytes
from consumer.kafka.topics import REQUEST_SECONDS, Topic
from consumer.kafka.watcher import TopicState
from consumer.runtime.clock import Clock
from consumer.runtime.errors import Retry

POLL_SECONDS = 0.05
BATCH_MESSAGES = 20_000
STALL_SECONDS = 10

# librdkafka decompresses a whole response at once, and keeps a request open to each broker. So the
# only way to bound a compressed backlog is to ask for little. The brokers share these bytes.
_FETCH_BYTES, _LEAST_FETCH_BYTES = 384 << 10, 16 << 10
_MOST_COMPRESSION = 256
# The client's queues hold this many bytes of values, and up to twice as many of keys and headers.
_QUEUE_BYTES = 12 << 20
_QUEUE_MESSAGES = 2 * BATCH_MESSAGES
# The responses, the queues, and a decoded batch.
FETCH_MEMORY_BYTES = _FETCH_BYTES * _MOST_COMPRESSION + 3 * _QUEUE_BYTES + 48 * BATCH_BYTES

_MEASURED_MESSAGES = 8  # In each fetch. Measuring all of them would be slow when they are small.
_SETTLED_SECONDS = 60
_BUSY_SHARE = 8  # A backlog may fill only one of several queues.
_TARGET_BYTES = BATCH_BYTES * 7 // 8  # A fetch that overflows a batch is slow to cut in two.


def fetch_settings(
    topic: Topic, queues: int = 1, queue_messages: int = _QUEUE_MESSAGES
) -> dict[str, Any]:
    """The client applies its limits to each queue, so the totals are divided among `queues`."""
    leaders = min(topic.brokers, topic.partitions)
    return {
        "fetch.max.bytes": max(_FETCH_BYTES // leaders, _LEAST_FETCH_BYTES),
        "max.partition.fetch.bytes": max(_FETCH_BYTES // queues, _LEAST_FETCH_BYTES),
        "queued.min.messages": max(queue_messages // queues, 1),
        "queued.max.messages.kbytes": max(_QUEUE_BYTES // queues >> 10, 1),
        "fetch.queue.backoff.ms": 5,  # By default a full queue pauses fetching for a second.
        # A queue that has just been emptied must wait for the open request of the idle partitions.
        "fetch.wait.max.ms": 100 if queues == 1 else 10,
        "enable.auto.offset.store": False,
        "check.crcs": True,
        # A frozen broker keeps its connections open. Only a timeout or fresh metadata shows that
        # another broker has taken over.
        "socket.timeout.ms": REQUEST_SECONDS * 1000,
        "topic.metadata.refresh.interval.ms": 3000,
    }


class FetchSizer:
    """Fits the number of messages in a fetch, and in the client's queue, to the messages' size.

    The client limits its queue by the number of messages and the bytes of their values, so large
    keys and headers escape the limit. This class measures them, and shortens the queue to match.
    An open consumer's queue cannot be resized, so that takes a new consumer.
    """

    def __init__(self, clock: Clock) -> None:
        self.fetch_messages = 1
        self._clock = clock
        self._queue_length = self._fitting_length = _QUEUE_MESSAGES
        self._short_queue_needed_at = clock.monotonic()
        self._is_busy = False

    def new_consumer_settings(self, topic: Topic, queues: int = 1) -> dict[str, Any]:
        self._queue_length = self._fitting_length
        self._short_queue_needed_at = self._clock.monotonic()
        return fetch_settings(topic, queues, self._queue_length)

    @property
    def needs_new_consumer(self) -> bool:
        """True at once if the queue is far too long, and after a while if it slows a backlog."""
        is_too_long = self._queue_length > 2 * self._fitting_length
        is_too_short = self._is_busy and 2 * self._queue_length <= self._fitting_length
        is_settled = self._clock.monotonic() > self._short_queue_needed_at + _SETTLED_SECONDS
        return is_too_long or (is_too_short and is_settled)

    def observe(self, messages: Batch) -> None:
        count = len(messages)
        self._is_busy = _BUSY_SHARE * count >= min(self._queue_length, self.fetch_messages)
        if not count:
            return
        some = messages.take(slice(None, None, -(count // _MEASURED_MESSAGES + 1)))
        sizes = [key_and_header_bytes(some.key(at), some.headers(at)) for at in range(len(some))]
        extra_bytes = sum(sizes) // len(sizes)
        total_bytes = int(messages.sizes.sum()) + extra_bytes * count
        fitting_a_batch = _TARGET_BYTES * count // (total_bytes + 1)
        self.fetch_messages = max(1, min(BATCH_MESSAGES, fitting_a_batch))
        self._fitting_length = max(1, min(_QUEUE_MESSAGES, _QUEUE_BYTES // (extra_bytes + 1)))
        if self._fitting_length < 2 * self._queue_length:
            self._short_queue_needed_at = self._clock.monotonic()


def check_epochs(consumer: Any, places: Sequence[TopicPartition]) -> None:
    """Make the client check that the log has not been truncated before newly assigned offsets.

    A truncation then arrives as an error, ahead of any message. librdkafka always checks a leader
    epoch on a seek, but on an assignment only if it does not yet know the partition's leader.
    """
    deadline = time.monotonic() + REQUEST_SECONDS
    for place in places:
        while place.leader_epoch not in (None, NO_EPOCH):
            try:
                consumer.seek(place)
                break
            except KafkaException as error:  # The client's thread has not seen the assignment yet.
                if time.monotonic() > deadline:
                    raise Retry(f"Kafka's client does not start fetching ({error}).") from None
                time.sleep(0.002)


class StallDetector:
    """Notices the partitions that have unread messages, and yet give none when asked.

    Those partitions are `stalled`. They are also `blocked` if an open transaction is the cause. If
    any has another cause, `error` describes it.
    """

    def __init__(self, clock: Clock) -> None:
        self.error = ""
        self.stalled: set[int] = set()
        self.blocked: set[int] = set()
        self._waited: dict[tuple[int, int], float] = {}  # Seconds, by partition and offset.
        self._clock, self._observed_at = clock, clock.monotonic()

    def observe(
        self, offsets: Mapping[int, int], topic: TopicState | None, was_full: bool = False
    ) -> None:
        """Call this at each fetch, with the offsets that are being fetched.

        A fetch that `was_full` had no room for more partitions, so it does not count as waiting.
        """
        now = self._clock.monotonic()
        waited = 0 if was_full else min(now - self._observed_at, 1)
        self._observed_at = now
        if topic is None:
            return
        readable, written = dict(enumerate(topic.ends)), dict(enumerate(topic.written))
        self._waited = {
            (partition, offset): self._waited.get((partition, offset), 0) + waited
            for partition, offset in offsets.items()
            if offset < written.get(partition, 0)
        }
        self.stalled = {p for (p, _), seconds in self._waited.items() if seconds > STALL_SECONDS}
        self.blocked = {p for p in self.stalled if offsets[p] >= readable.get(p, 0)}
        self.error = ""
        if stalled := self.stalled - self.blocked:
            self.error = (
                f"Partition {min(stalled)} of {topic.topic.name!r} has unread messages, but has "
                f"given none for over {STALL_SECONDS} s. Check the broker that leads it."
            )
