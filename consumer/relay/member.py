"""One member of the consumer group: the partitions that Kafka gives it, and their messages."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from consumer.kafka.batch import Batch, may_be_packed, within_bytes, within_events
from consumer.kafka.config import close_within
from consumer.kafka.failures import failure
from consumer.kafka.fetching import BATCH_EVENTS, POLL_SECONDS, check_epochs, fetch_settings
from consumer.kafka.gaps import Gap, Place, gap_in
from consumer.kafka.oversized import place_after_batch
from consumer.kafka.portions import Portions
from consumer.kafka.topics import Topic
from consumer.relay.job import RelayJob
from consumer.runtime.clock import Clock
from consumer.runtime.errors import Retry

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

    `partitions` are this member's now, or None while the group is still deciding.
    """

    def __init__(self, partitions: list[int] | None) -> None:
        self.partitions = partitions


class Fetched(NamedTuple):
    """`ends` holds the end of each partition that was read to its end.

    If the messages stop at a `gap`, fetching must start again, at `past_gap` in its partition.
    """

    messages: Batch
    ends: dict[int, Place]
    gap: Gap | None
    past_gap: dict[int, Place]
    full: bool

    def batches(self) -> Iterator[Batch]:
        """The messages in batches of bounded size."""
        rest = self.messages
        while rest:
            batch = within_bytes(rest)
            count, pieces = len(batch), list[bytes]()
            if may_be_packed(batch, BATCH_EVENTS):
                count, pieces = within_events(batch, BATCH_EVENTS)
            yield from (batch.with_values(slice(1), [piece]) for piece in pieces)
            if not pieces:
                yield batch if count == len(batch) else batch.take(slice(count))
            rest = rest.take(slice(count, None))


class Member:
    """In a transaction, `group_metadata` proves that this member still holds its partitions."""

    def __init__(self, job: RelayJob, topic: Topic, clock: Clock) -> None:
        self.group_metadata: Any = None
        self._job = job
        self._change: Rebalanced | None = None
        self._portions = Portions(clock)
        self._defaults = fetch_settings(topic) | _DEFAULTS
        self._consumer = self._open()

    def join(self) -> None:
        self._consumer.subscribe([self._job.topic], self._assigned, self._revoked)

    def start_at(self, places: Mapping[int, Place]) -> None:
        """Begin to fetch the partitions that the last `Rebalanced` gave."""
        starts = [at.in_partition(self._job.topic, partition) for partition, at in places.items()]
        self._consumer.assign(starts)
        check_epochs(self._consumer, starts)

    def fetch(self, seconds: float) -> Fetched:
        """After Rebalanced this member can still be used. After Retry or Stop it cannot."""
        if self._portions.needs_new_consumer:
            self.close()
            self._consumer, self._change = self._open(), None
            self.join()
            raise Rebalanced(None)
        asked_for = self._portions.to_ask_for
        try:
            messages: list[Any] = self._consumer.consume(asked_for, min(seconds, POLL_SECONDS))
        except KafkaException as error:
            raise self._failure(error.args[0]) from None
        if change := self._change:
            self._change = None
            raise change
        # The client's own position can be left over from an earlier assignment, so it is not used.
        # The offset at a partition's end also passes the markers of transactions.
        ends, gap, past_gap, full = {}, None, {}, len(messages) == asked_for

        def at_end(notice: Any) -> bool:
            if reached := notice.error().code() == KafkaError._PARTITION_EOF:
                ends[notice.partition()] = self._end_of(notice)
            return bool(reached)

        messages, failed = _until_error(messages, passed=at_end)
        if failed is not None:
            if not (found := gap_in(failed)):
                raise self._failure(failed.error())
            gap, place = found
            past_gap[failed.partition()] = place or place_after_batch(self._job.kafka, failed)
        self._portions.fetched(batch := Batch(messages))
        return Fetched(batch, ends, gap, past_gap, full)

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
        if isinstance(problem := self._failure(error), Retry):
            return None
        raise problem

    def close(self) -> None:
        close_within(self._consumer)

    def _open(self) -> Consumer:
        defaults = self._defaults | self._portions.for_new_consumer()
        return self._job.kafka.client(Consumer, defaults, {**_FIXED, "group.id": self._job.group})

    def _end_of(self, notice: Any) -> Place:
        """The notice that a partition's end is reached has no leader epoch. The client may."""
        (at,) = self._consumer.position([TopicPartition(self._job.topic, notice.partition())])
        return Place.of(notice.offset(), at.leader_epoch if at.offset >= notice.offset() else None)

    def _assigned(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        # These callbacks run in the middle of a fetch. Were the new partitions started here, one
        # batch could hold messages from before and after, with no way to tell them apart.
        consumer.assign([])
        # Taken now, before the offsets are read: a client that has been put out of the group
        # gives blank metadata, which Kafka accepts from anyone.
        self.group_metadata = consumer.consumer_group_metadata()
        partitions = [place.partition for place in places]
        self._change = Rebalanced(partitions if consumer.memberid() else None)

    def _revoked(self, consumer: Consumer, _places: list[TopicPartition]) -> None:
        consumer.unassign()
        if consumer is self._consumer:  # One that was replaced may be slow to close.
            self._change = Rebalanced(None)

    def _failure(self, error: KafkaError) -> Exception:
        return failure(self._job.kafka, f"a read of {self._job.topic!r}", error)


def _until_error(messages: list[Any], passed: Callable[[Any], object]) -> tuple[list[Any], Any]:
    """The real messages before the first error, and the message that carries it, or None.

    The consumer delivers its errors among the messages. Those that are `passed` are left out.
    """
    if not any(map(Message.error, messages)):
        return messages, None
    real = []
    for message in messages:
        if message.error() is None:
            real.append(message)
        elif not passed(message):
            return real, message
    return real, None
