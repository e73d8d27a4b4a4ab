"""Asks the brokers where a relay is to start in the partitions that its group has given it."""

import time
from typing import Any

from confluent_kafka import TopicPartition

from consumer.formats.settings import changed_options
from consumer.kafka.start import EARLIEST
from consumer.relay.bookmarks import Resumption, read_note
from consumer.relay.job import RelayContext, RelayJob
from consumer.relay.member import Member
from consumer.relay.output import holds_events_of
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.warnings import IDS_MISSING, CountWarning, options_changed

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
    changed = {k: v for note in resumption.notes.values() for k, v in _changes(job, note).items()}
    if changed:
        resumption.has_new_options = True
        everyones = _committed(context, member, list(range(source.topic.partitions)))
        resumption.warnings |= _on_new_options(job, changed, everyones)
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


def _changes(job: RelayJob, note: dict[str, Any]) -> dict[str, str]:
    saved = note.get("options")
    return changed_options(saved, job.format.to_save()) if isinstance(saved, dict) else {}


def _on_new_options(
    job: RelayJob, changed: dict[str, str], everyones: list[TopicPartition]
) -> set[CountWarning]:
    """Raises Stop, unless the old ones have failed, or another relay already has the new."""
    notes = [note for note in (read_note(at.metadata) for at in everyones) if "options" in note]
    lacking = {IDS_MISSING} if "--id-field" in changed and job.format.fields.id_paths else set()
    if not any(at.offset > 0 for at in everyones):
        return set()
    if any(note.get("is_unread") or not _changes(job, note) for note in notes):
        return lacking
    if job.accept_new_options:
        return lacking | {*options_changed(changed)}
    raise Stop(
        f"The group {job.group!r} has relayed with other format options "
        f"({'; '.join(changed.values())}), so the count would mix two graphs. Give the expected "
        "options, or a new --group and --to. If the new ones are meant for the messages from here "
        "on, pass --accept-new-options."
    )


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
