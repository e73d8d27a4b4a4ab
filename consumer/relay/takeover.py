"""Asks the brokers where a relay is to start in the partitions that its group has given it."""

import time

from confluent_kafka import TopicPartition

from consumer.kafka.start import EARLIEST
from consumer.relay.bookmarks import Resumption
from consumer.relay.job import RelayContext
from consumer.relay.member import Member
from consumer.relay.output import holds_events_of
from consumer.runtime.errors import Retry

# Longer than the brokers take to abort the transaction of a relay that died.
READ_OFFSETS_SECONDS = 60


def take_over(context: RelayContext, member: Member, partitions: list[int]) -> Resumption:
    """Raises as `Resumption` does, and Retry."""
    job = context.job
    # The offsets first: an end that was seen before them could lie behind them.
    mine = _committed(context, member, partitions)
    source, output = context.source.current(), context.output.current()

    def group_is_new() -> bool:
        everyones = _committed(context, member, list(range(source.topic.partitions)))
        return all(at.offset < 0 for at in (*mine, *everyones))

    is_late = job.start != EARLIEST and group_is_new()
    beginning = job.start.find(context.source, source) if is_late else None
    resumption = Resumption(mine, source, output, job.accept_gap, beginning)
    # In this order: another relay's first messages become visible no sooner than its offsets.
    if (
        all(at.offset < 0 for at in mine)
        and holds_events_of(job.kafka, output, job.topic, job.group)
        and group_is_new()
    ):
        resumption.lose(
            f"The topic {job.to!r} already holds events of {job.topic!r}, but the group "
            f"{job.group!r} has no offsets (the group is new, its offsets expired, or the "
            "input topic was deleted and made again)"
        )
    return resumption


def _committed(
    context: RelayContext, member: Member, partitions: list[int]
) -> list[TopicPartition]:
    deadline = time.monotonic() + READ_OFFSETS_SECONDS
    while (places := member.committed(partitions)) is None:
        if time.monotonic() > deadline or not context.keep_waiting():
            raise Retry(
                f"Kafka has not returned the offsets of the group {context.job.group!r}. "
                "Check that the brokers are running."
            )
        context.stop.sleep(0.1)
    return places
