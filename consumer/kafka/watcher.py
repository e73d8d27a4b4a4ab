"""A topic's id and the range of each partition, kept fresh from a thread.

A consumer that assigns itself partitions is not told of new partitions, or that the topic was
deleted and made again. To that consumer, an unreachable broker also looks like an idle one.
"""

import contextlib
import threading
from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from consumer.kafka.config import KafkaConfig
from consumer.kafka.topics import (
    ANSWER_SECONDS,
    REQUEST_SECONDS,
    MissingTopic,
    Topic,
    Topics,
    retry_briefly,
)
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.errors import Retry, Stop

WATCH_SECONDS = 2
SLOW_SECONDS = 5
# Shorter than a request's timeout, so that brokers that never answer are reported after one try.
_START_SECONDS = 5

_COMMITTED = IsolationLevel.READ_COMMITTED


class TopicState(NamedTuple):
    """The first offset and the end of each partition, at the time `at_ms` or just after it.

    `ends` stop before any open transaction, and so cover only what can be read now. `written` are
    the ends that include the messages of open transactions.
    """

    topic: Topic
    starts: list[int]
    ends: list[int]
    written: Sequence[int] = ()
    at_ms: int = 0

    def require_partitions(self, count: int) -> None:
        """Raises Retry if this state is from a broker that has not yet heard of new partitions."""
        if self.topic.partitions < count:
            raise Retry(
                f"A broker lists too few partitions of {self.topic.name!r}: expected {count}, "
                f"found {self.topic.partitions}. If this continues, check the brokers' logs."
            )


class TopicWatcher:
    """Its thread runs inside a `with` block, whose start raises if the topic is unreadable."""

    def __init__(
        self,
        config: KafkaConfig,
        topic: str,
        may_be_compacted: bool = False,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.clock = clock
        self.topics = Topics(config)
        self.name = topic
        self._config = config
        self._outcome: TopicState | Retry | Stop | None = None  # That of the last refresh.
        self._may_be_compacted = may_be_compacted
        self._one_at_a_time = threading.Lock()  # An older outcome must not replace a newer one.
        self._asked_at: float | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="topic-watcher", daemon=True)

    def __enter__(self) -> "TopicWatcher":
        topic = retry_briefly(self.refresh, _START_SECONDS, Retry).topic
        if not self._may_be_compacted:
            self.topics.warn_if_compacted(topic)
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._closed.set()
        self._thread.join()

    @property
    def latest(self) -> TopicState | None:
        """The state at the last refresh, or None if that refresh failed."""
        outcome = self._outcome
        return outcome if isinstance(outcome, TopicState) else None

    @property
    def is_missing_or_denied(self) -> bool:
        return isinstance(self._outcome, Stop)

    def refresh(self) -> TopicState:
        """Ask the brokers now. Raises the same errors as `Topics.describe`."""
        with self._one_at_a_time:
            self._asked_at, at_ms = self.clock.monotonic(), self.clock.now_ms()
            try:
                topic = self.topics.describe(self.name)
                starts = self._offsets(topic, OffsetSpec.earliest())
                ends = self._offsets(topic, OffsetSpec.latest())
                written = self.written(topic)
                state = TopicState(topic, starts, ends, written, at_ms)
            except (Retry, Stop) as error:
                self._outcome = error
                raise
            finally:
                self._asked_at = None
            self._outcome = state
            return state

    def current(self) -> TopicState:
        """Like `refresh`, but a missing topic raises Retry: it may be about to be made again."""
        try:
            return self.refresh()
        except MissingTopic as error:
            raise Retry(str(error)) from None

    def recent(self) -> TopicState:
        """The latest state. It asks the brokers only if the last refresh failed."""
        return self.latest or self.current()

    def error(self) -> str:
        """Why the brokers cannot say how much is unread, or "" if they can."""
        outcome, asked_at = self._outcome, self._asked_at
        if isinstance(outcome, Exception):
            return str(outcome)
        if asked_at and self.clock.monotonic() > asked_at + SLOW_SECONDS:
            return (
                f"A broker of Kafka at {self._config.brokers} has not answered for over "
                f"{SLOW_SECONDS} s. Check that all are running."
            )
        return ""

    def written(self, topic: Topic) -> list[int]:
        """Ask for the present ends, including the messages of open transactions. Raises Retry."""
        return self._offsets(topic, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)

    def offsets_since(self, state: TopicState, at_ms: int) -> list[int]:
        """Each partition's first offset with a timestamp of `at_ms` or later, or else its end."""
        # The client gives -1 both for "no such message" and for a lost broker, so ask twice.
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
        if min(offsets) < 0:  # The client gives -1 if a broker is lost during the request.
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
