"""Every partition of a topic, read from a `Position` that moves only when a batch is applied."""

import bisect
import itertools
from collections.abc import Set
from typing import Any

from confluent_kafka import Consumer, KafkaError, TopicPartition

from consumer.kafka.batch import Batch, first_error, next_offsets
from consumer.kafka.config import FAST_FETCH, KafkaConfig, close_within
from consumer.kafka.failures import failure
from consumer.kafka.gaps import Gap
from consumer.kafka.position import Position
from consumer.kafka.topics import MissingTopic
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.runtime.errors import Retry, Stop

POLL_SECONDS = 0.05
BATCH_MESSAGES = 5000
BATCH_BYTES = 2 << 20

# The guarantees rest on these. An end-of-partition event would also push `position` one too far.
_FIXED = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.partition.eof": False,
    "isolation.level": "read_committed",
}


class TopicReader:
    """With `to_end`, it reads no further than the end offsets that it first sees."""

    def __init__(
        self,
        config: KafkaConfig,
        watcher: TopicWatcher,
        position: Position,
        group: str,
        accept_gap: bool = False,
        to_end: bool = False,
    ) -> None:
        self._config = config
        self._watcher = watcher
        self._position = position
        self._group = group
        self._accept_gap = accept_gap
        self._to_end = to_end
        self._consumer: Any = None
        self._assigned: set[int] = set()
        self._ends: list[int] = []
        self._fetched: list[Any] = []
        self._batch: Batch | None = None
        self._after_batch: dict[int, int] = {}
        self._batch_messages = 1

    def poll(self, hold_back: Set[int] = frozenset()) -> Batch:
        """The next messages, or the same ones until `advance`. Fetches none of `hold_back`."""
        if self._batch is None:
            if self._topic_changed():
                self.close()
            if self._consumer is None:
                self._open()
            if not self._fetched:
                self._assign(hold_back)
                self._fetched = self._fetch()
            self._batch = self._cut_batch()
        return self._batch

    def advance(self) -> None:
        """Move the position past the batch, which has been applied."""
        for partition, offset in self._after_batch.items():
            self._position.offsets[partition] = offset
        self._batch = None

    def behind(self) -> dict[int, int]:
        """The number of unread messages in each partition that has any."""
        pairs = enumerate(zip(self._ends, self._position.offsets, strict=False))
        return {partition: end - offset for partition, (end, offset) in pairs if end > offset}

    @property
    def caught_up(self) -> bool:
        return self._consumer is not None and not self.behind()

    def trouble(self) -> str:
        """Why the brokers cannot say how much is unread; "" if they can."""
        latest = self._watcher.latest
        return str(latest) if isinstance(latest, Exception) else ""

    def close(self) -> None:
        """Drop all that was fetched. The next poll starts again from the position."""
        if self._consumer is not None:
            close_within(self._consumer)
        self._consumer, self._assigned, self._fetched, self._batch = None, set(), [], None

    def _topic_changed(self) -> bool:
        latest = self._watcher.latest
        if not isinstance(latest, TopicState):
            return isinstance(latest, Stop)
        self._raise_ends(dict(enumerate(latest.ends)))
        grown = latest.topic.partitions > len(self._position.offsets)
        return grown or self._position.is_other_topic(latest)

    def _open(self) -> None:
        try:
            state = self._watcher.refresh()
        except MissingTopic as error:  # It was there at the start, and may be on its way back.
            raise Retry(str(error)) from None
        same_topic = not self._position.is_other_topic(state)
        self._position.reconcile(state, self._accept_gap)
        first_seen = self._ends if self._to_end and same_topic else []
        self._ends = [*map(min, first_seen, state.ends), *state.ends[len(first_seen) :]]
        fixed = {**_FIXED, "group.id": self._group}
        self._consumer = self._config.client(Consumer, FAST_FETCH, fixed)

    def _assign(self, hold_back: Set[int]) -> None:
        # Unlike pause and resume, this goes on from our own offsets rather than the client's.
        wanted = set(self.behind() if self._to_end else range(len(self._ends))) - hold_back
        if dropped := self._assigned - wanted:
            self._consumer.incremental_unassign(self._places(dropped))
        if added := wanted - self._assigned:
            self._consumer.incremental_assign(self._places(added))
        self._assigned = wanted

    def _fetch(self) -> list[Any]:
        messages = self._consumer.consume(self._batch_messages, POLL_SECONDS)
        if first_error(messages):
            # An error without a topic concerns the group, which reading does not need.
            messages = [message for message in messages if message.topic() is not None]
            if error := first_error(messages):
                self.close()  # The client counts an error as a message, so its position is wrong.
                self._react(error)
                return []
        watermarks = self._consumer.get_watermark_offsets
        places = self._places(self._assigned)
        self._raise_ends({place.partition: watermarks(place, cached=True)[1] for place in places})
        if self._to_end and any(at > self._ends[p] for p, at in self._client_offsets().items()):
            messages = [m for m in messages if m.offset() < self._ends[m.partition()]]
        return messages

    def _react(self, error: KafkaError) -> None:
        topic = self._position.topic
        if "truncation" in self._config.explain(error):
            cause = f"A new leader dropped messages of {topic!r} that were already counted"
            self._position.lose(Gap("truncated", cause), self._accept_gap)
        if error.code() != KafkaError._AUTO_OFFSET_RESET:  # For that, `_open` finds the cause.
            raise failure(self._config, f"a read of {topic!r}", error)

    def _cut_batch(self) -> Batch:
        """At most BATCH_BYTES of what was fetched, or one message; and the offsets after it."""
        messages, self._fetched = self._fetched, []
        if size := sum(map(len, messages)):
            self._batch_messages = max(1, min(BATCH_MESSAGES, BATCH_BYTES * len(messages) // size))
        elif messages:
            self._batch_messages = BATCH_MESSAGES
        if size > BATCH_BYTES:
            fit = bisect.bisect(list(itertools.accumulate(map(len, messages))), BATCH_BYTES) or 1
            messages, self._fetched = messages[:fit], messages[fit:]
        if self._fetched:
            self._after_batch = next_offsets(messages)
        else:  # The client's position also passes the markers of transactions.
            after = self._client_offsets()
            if self._to_end:
                after = {
                    partition: min(at, self._ends[partition]) for partition, at in after.items()
                }
            self._after_batch = after
        return Batch.of(messages)

    def _client_offsets(self) -> dict[int, int]:
        """Where the client stands, in the partitions in which it has moved."""
        places = self._consumer.position(self._places(self._assigned)) if self._assigned else []
        offsets = self._position.offsets
        return {at.partition: at.offset for at in places if at.offset > offsets[at.partition]}

    def _raise_ends(self, ends: dict[int, int]) -> None:
        if not self._to_end:
            self._ends = [max(end, ends.get(p, end)) for p, end in enumerate(self._ends)]

    def _places(self, partitions: Set[int]) -> list[TopicPartition]:
        topic, offsets = self._position.topic, self._position.offsets
        return [TopicPartition(topic, partition, offsets[partition]) for partition in partitions]
