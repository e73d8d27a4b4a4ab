"""One member of the consumer group: the partitions that Kafka gives it, and their messages."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from consumer.kafka.batch import Batch, Place
from consumer.kafka.config import close_within
from consumer.kafka.fetching import POLL_SECONDS, FetchSizer, check_epochs
from consumer.kafka.topics import Topic
from consumer.relay.job import RelayJob
from consumer.runtime.clock import Clock
from consumer.runtime.errors import Retry
from consumer.runtime.warnings import CountWarning

_DEFAULTS = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 500}
# With an eager assignor, every change of the group takes all partitions away and gives them out
# again. A relay has no state to move, and so needs only one way to start on a partition.
_FIXED = {
    "group.protocol": "classic",
    "partition.assignment.strategy": "range",
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
}


class Rebalanced(Exception):
    """The group changed, so what was read and not committed must be dropped.

    `partitions` are those that this member now holds, or None while the group is still deciding.
    """

    def __init__(self, partitions: list[int] | None) -> None:
        self.partitions = partitions


class SkippedGap(NamedTuple):
    """A gap that the user has accepted. Fetching must start again, at `place` in its partition."""

    warning: CountWarning
    partition: int
    place: Place


class Fetched(NamedTuple):
    """The messages of one fetch, up to any `gap`.

    `ends` has the end of each partition that was read to its end. `is_full` says that the fetch
    gave as many messages as were asked for.
    """

    messages: Batch
    ends: dict[int, Place]
    gap: SkippedGap | None
    is_full: bool


class Member:
    """In a transaction, `group_metadata` proves that this member still holds its partitions."""

    def __init__(self, job: RelayJob, topic: Topic, clock: Clock) -> None:
        self.group_metadata: Any = None
        self._job, self._topic = job, topic
        self._change: Rebalanced | None = None
        self._sizer = FetchSizer(clock)
        self._consumer = self._open()

    def join(self) -> None:
        self._consumer.subscribe([self._job.topic], self._assigned, self._revoked)

    def start_at(self, places: Mapping[int, Place]) -> None:
        """Fetch this member's partitions from these places, after a rebalance or a gap."""
        starts = [at.in_partition(self._job.topic, partition) for partition, at in places.items()]
        self._consumer.assign(starts)
        check_epochs(self._consumer, starts)

    def fetch(self, seconds: float) -> Fetched:
        """Raises Rebalanced if the group has changed. After Retry or Stop, close this member."""
        if self._sizer.needs_new_consumer:
            self.close()
            self._consumer, self._change = self._open(), None
            self.join()
            raise Rebalanced(None)
        asked_for = self._sizer.fetch_messages
        try:
            messages: list[Any] = self._consumer.consume(asked_for, min(seconds, POLL_SECONDS))
        except KafkaException as error:
            raise self._refused(error.args[0]) from None
        if change := self._change:
            self._change = None
            raise change
        is_full = len(messages) == asked_for
        messages, ends, gap = self._without_errors(messages)
        self._sizer.observe(batch := Batch(messages))
        return Fetched(batch, ends, gap, is_full)

    def committed(self, partitions: list[int]) -> list[TopicPartition] | None:
        """The group's offsets. None if they are not available yet, as during a transaction."""
        places = [TopicPartition(self._job.topic, partition) for partition in partitions]
        try:
            places = self._consumer.committed(places, timeout=2) if places else []
            error = next(filter(None, (place.error for place in places)), None)
        except KafkaException as raised:
            error = raised.args[0]
        if error is None:
            return places
        if isinstance(problem := self._refused(error), Retry):
            return None
        raise problem

    def close(self) -> None:
        close_within(self._consumer)

    def _open(self) -> Consumer:
        defaults = self._sizer.new_consumer_settings(self._topic) | _DEFAULTS
        return self._job.kafka.client(Consumer, defaults, {**_FIXED, "group.id": self._job.group})

    def _without_errors(
        self, fetched: list[Any]
    ) -> tuple[list[Any], dict[int, Place], SkippedGap | None]:
        """Sort out what the consumer delivers among its messages: partitions' ends, and errors."""
        if not any(map(Message.error, fetched)):
            return fetched, {}, None
        messages: list[Any] = []
        ends: dict[int, Place] = {}
        for each in fetched:
            if (error := each.error()) is None:
                messages.append(each)
            elif error.code() == KafkaError._PARTITION_EOF:
                ends[each.partition()] = self._end_of(each)
            elif skipped := self._job.gap_policy.skip(self._job.kafka, each):
                warning, place = skipped
                return messages, ends, SkippedGap(warning, each.partition(), place)
            else:
                raise self._refused(error)
        return messages, ends, None

    def _end_of(self, notice: Any) -> Place:
        """The place at a partition's end, which is also past any markers of transactions.

        The offset comes from the notice, because the client's position may be left over from an
        earlier assignment. But only the client knows the leader epoch.
        """
        (at,) = self._consumer.position([TopicPartition(self._job.topic, notice.partition())])
        return Place.of(notice.offset(), at.leader_epoch if at.offset >= notice.offset() else None)

    def _assigned(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        # This callback runs in the middle of a fetch. If the new partitions were started here, that
        # fetch could mix messages from before and after the rebalance.
        consumer.assign([])
        # The metadata must be taken now, before the offsets are read. Later this client may have
        # been expelled from the group. Its metadata would then be blank, and Kafka accepts a
        # transaction with blank metadata from anyone.
        self.group_metadata = consumer.consumer_group_metadata()
        partitions = [place.partition for place in places]
        self._change = Rebalanced(partitions if consumer.memberid() else None)

    def _revoked(self, consumer: Consumer, _places: list[TopicPartition]) -> None:
        consumer.unassign()
        if consumer is self._consumer:  # A replaced consumer may still be closing.
            self._change = Rebalanced(None)

    def _refused(self, error: KafkaError) -> Exception:
        return self._job.kafka.refused(f"a read of {self._job.topic!r}", error)
