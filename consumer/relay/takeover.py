"""Asks the brokers where a relay is to start in the partitions that its group has given it."""

import time

from confluent_kafka import TopicPartition

from consumer.kafka.saved_options import OptionChange
from consumer.kafka.start import EARLIEST
from consumer.kafka.watcher import TopicState
from consumer.relay.bookmarks import Resumption, read_note
from consumer.relay.job import RelayContext, RelayJob
from consumer.relay.member import Member
from consumer.relay.output import holds_events_of
from consumer.runtime.errors import Retry
from consumer.runtime.warnings import CountWarning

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
    changes = (OptionChange(note.get("options"), job.format) for note in resumption.notes.values())
    if change := next((each for each in changes if each.differences), None):
        everyones = _committed(context, member, list(range(source.topic.partitions)))
        resumption.has_new_options = True
        resumption.warnings += _on_new_options(job, change, source, everyones)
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


def _on_new_options(
    job: RelayJob, change: OptionChange, source: TopicState, everyones: list[TopicPartition]
) -> list[CountWarning]:
    """Raises Stop, unless the old ones fail, or another relay already has the new."""
    if not any(at.offset > 0 for at in everyones):
        return []
    notes = [note for note in (read_note(at.metadata) for at in everyones) if "options" in note]
    was_needed = any(
        note.get("has_stopped") or not OptionChange(note["options"], job.format).differences
        for note in notes
    ) or change.is_due(job.kafka, source, {at.partition: max(at.offset, 0) for at in everyones})
    if not (was_needed or job.accept_new_options):
        raise change.refusal(f"The group {job.group!r} has relayed with", "a new --group and --to")
    return change.warnings(was_needed)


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
