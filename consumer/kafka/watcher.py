"""A topic's id and the range of each partition, kept fresh from a thread.

A consumer that assigns itself partitions is told neither of new ones nor of a recreated topic, and
sees an unreachable broker as an idle one.
"""

import contextlib
import threading
from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from consumer.kafka.config import KafkaConfig
from consumer.kafka.topics import ANSWER_SECONDS, REQUEST_SECONDS, MissingTopic, Topic, Topics
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.errors import Retry, Stop

WATCH_SECONDS = 2
SLOW_SECONDS = 5

_COMMITTED = IsolationLevel.READ_COMMITTED


class TopicState(NamedTuple):
    """An end is the offset after the last readable message: an open transaction holds it back."""

    topic: Topic
    starts: list[int]
    ends: list[int]
    written: Sequence[int] = ()  # The ends, with the messages of open transactions.
    at_ms: int = 0  # The brokers were asked no sooner.

    def require_partitions(self, count: int) -> None:
        """Raises Retry if it came from a broker that has yet to hear of added partitions."""
        if self.topic.partitions < count:
            raise Retry(
                f"A broker lists too few partitions of {self.topic.name!r}: expected {count}, "
                f"found {self.topic.partitions}. If this continues, check the brokers' logs."
            )


class TopicWatcher:
    """`latest` is the outcome of the last refresh: the topic's state, or why there is none."""

    def __init__(
        self,
        config: KafkaConfig,
        topic: str,
        may_be_compacted: bool = False,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.clock = clock
        self.topics = Topics(config)
        self.latest: TopicState | Retry | Stop | None = None
        self._config = config
        self.name = topic
        self._may_be_compacted = may_be_compacted
        self._one_at_a_time = threading.Lock()  # Or an older outcome might replace a newer one.
        self._asked_at: float | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="topic-watcher", daemon=True)

    def __enter__(self) -> "TopicWatcher":
        topic = self.refresh().topic
        if not self._may_be_compacted:
            self.topics.warn_if_compacted(topic)
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._closed.set()
        self._thread.join()

    def refresh(self) -> TopicState:
        """Raises as `Topics.describe` does."""
        with self._one_at_a_time:
            self._asked_at, at_ms = self.clock.monotonic(), self.clock.now_ms()
            try:
                topic = self.topics.describe(self.name)
                starts = self._offsets(topic, OffsetSpec.earliest())
                ends = self._offsets(topic, OffsetSpec.latest())
                written = self.written(topic)
                state = TopicState(topic, starts, ends, written, at_ms)
            except (Retry, Stop) as error:
                self.latest = error
                raise
            finally:
                self._asked_at = None
            self.latest = state
            return state

    def current(self) -> TopicState:
        """`refresh`, once work has begun: a missing topic may then be on its way back."""
        try:
            return self.refresh()
        except MissingTopic as error:
            raise Retry(str(error)) from None

    def recent(self) -> TopicState:
        """`current`, without a request if the last one worked."""
        return latest if isinstance(latest := self.latest, TopicState) else self.current()

    def trouble(self) -> str:
        """Why the brokers cannot say how much is unread; "" if they can."""
        latest, asked_at = self.latest, self._asked_at
        if isinstance(latest, Exception):
            return str(latest)
        if asked_at and self.clock.monotonic() > asked_at + SLOW_SECONDS:
            return (
                f"A broker of Kafka at {self._config.brokers} has not answered for over "
                f"{SLOW_SECONDS} s. Check that all are running."
            )
        return ""

    def written(self, topic: Topic) -> list[int]:
        """The ends of this moment, with the messages of open transactions. Raises Retry."""
        return self._offsets(topic, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)

    def offsets_since(self, state: TopicState, at_ms: int) -> list[int]:
        """Of the first message in each partition with that timestamp or a later one, or its end."""
        # The answer that there is none looks like that of a broker that went away, so ask twice.
        answers = [
            self._ask(state.topic, OffsetSpec.for_timestamp(max(at_ms, 0))) for _ in range(2)
        ]
        return [
            max(start, min([end, *(offset for offset in found if offset >= 0)]))
            for start, end, *found in zip(state.starts, state.ends, *answers, strict=True)
        ]

    def _offsets(
        self, topic: Topic, which: OffsetSpec, level: IsolationLevel = _COMMITTED
    ) -> list[int]:
        offsets = self._ask(topic, which, level)
        if min(offsets) < 0:  # How the client reports a broker that went away in mid-request.
            raise self._config.unreachable("it gave no offsets")
        return offsets

    def _ask(
        self, topic: Topic, which: OffsetSpec, level: IsolationLevel = _COMMITTED
    ) -> list[int]:
        partitions = [TopicPartition(topic.name, number) for number in range(topic.partitions)]
        if not partitions:
            raise self._config.unreachable(f"it lists no partition of {topic.name!r}")
        answers = self.topics.admin.list_offsets(
            dict.fromkeys(partitions, which),
            isolation_level=level,
            request_timeout=REQUEST_SECONDS,
        )
        try:
            return [answers[place].result(ANSWER_SECONDS).offset for place in partitions]
        except (KafkaException, TimeoutError) as error:
            self.topics.admin.poll(0)
            raise self._config.unreachable(error) from None

    def _watch(self) -> None:
        while not self._closed.wait(WATCH_SECONDS):
            with contextlib.suppress(Retry, Stop):
                self.refresh()
