"""Finds out where a relay must start in the partitions that its group has given it."""

import time
from typing import NamedTuple

from confluent_kafka import TopicPartition

from consumer.kafka.gaps import topic_id_warnings
from consumer.kafka.saved_options import OptionChange
from consumer.kafka.start import EARLIEST
from consumer.kafka.watcher import TopicState
from consumer.relay.job import RelayContext, RelayJob
from consumer.relay.member import Member
from consumer.relay.offsets import ResumePoint, read_note, resume_point
from consumer.relay.output import holds_events_of
from consumer.runtime.errors import Retry
from consumer.runtime.warnings import Code, CountWarning

# Longer than the brokers take to abort the transaction of a relay that died.
READ_OFFSETS_SECONDS = 60


class Takeover(NamedTuple):
    """The two topics, where to go on in each partition, and the warnings for the worker."""

    source: TopicState
    output: TopicState
    points: dict[int, ResumePoint]
    warnings: list[CountWarning]
    has_new_options: bool


def take_over(context: RelayContext, member: Member, partitions: list[int]) -> Takeover:
    """Raises Stop at a gap or a change of options that the user has not accepted, and Retry."""
    job = context.job
    # Read the offsets before the ends. An offset that was read later could be past an end.
    mine = _committed(context, member, partitions)
    source, output = context.source.current(), context.output.current()
    has_no_offsets = all(at.offset < 0 for at in mine)

    def group_offsets() -> list[TopicPartition]:
        return _committed(context, member, list(range(source.topic.partitions)))

    def group_is_new() -> bool:
        return has_no_offsets and all(at.offset < 0 for at in group_offsets())

    starts_late = job.start != EARLIEST and group_is_new()
    beginning = job.start.find(context.source, source) if starts_late else None
    points = {
        at.partition: resume_point(at, source, output.topic, job.gap_policy, beginning)
        for at in mine
    }
    warnings = topic_id_warnings(source.topic)
    warnings += (warning for point in points.values() for warning in point.warnings)
    changes = (OptionChange(point.note.get("options"), job.format) for point in points.values())
    if change := next((each for each in changes if each.differences), None):
        warnings += _accept_change(job, change, source, group_offsets())
    # Look at the output before the group's offsets. If another relay's first messages are already
    # visible, then so are its offsets.
    if has_no_offsets and holds_events_of(job, output) and group_is_new():
        cause = (
            f"The topic {job.to!r} already holds events of {job.topic!r}, but the group "
            f"{job.group!r} has no offsets (the group is new, its offsets expired, or the "
            "input topic was deleted and made again)"
        )
        warnings.append(job.gap_policy.warning(Code.RELAY_GAP, cause))
    return Takeover(source, output, points, warnings, has_new_options=change is not None)


def _accept_change(
    job: RelayJob, change: OptionChange, source: TopicState, group_offsets: list[TopicPartition]
) -> list[CountWarning]:
    """Returns the warnings for a change of options, or raises Stop if it is not allowed.

    It is allowed if the old options failed, if another relay already has the new ones, or if the
    user has accepted it.
    """
    offsets = {at.partition: max(at.offset, 0) for at in group_offsets}
    if not any(offsets.values()):
        return []
    notes = [read_note(at.metadata) for at in group_offsets]
    was_needed = any(
        note.get("has_stopped") or not OptionChange(note["options"], job.format).differences
        for note in notes
        if "options" in note
    ) or change.is_due(job.kafka, source, offsets)
    if not (was_needed or job.accept_new_options):
        raise change.refusal(f"The group {job.group!r} has relayed with", "a new --group and --to")
    return change.warnings(was_needed)


def _committed(
    context: RelayContext, member: Member, partitions: list[int]
) -> list[TopicPartition]:
    """The group's offsets, once any open transaction on them has ended."""
    deadline = time.monotonic() + READ_OFFSETS_SECONDS
    while (places := member.committed(partitions)) is None:
        if time.monotonic() > deadline or not context.keep_waiting():
            raise Retry(
                f"Kafka has not returned the offsets of the group {context.job.group!r}. "
                "Check that the brokers are running."
            )
        context.stop.sleep(0.1)
    return places
