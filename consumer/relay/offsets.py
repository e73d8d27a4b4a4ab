"""The group's offsets, which are a relay's only state, and the note that is saved with each.

An offset is committed with its leader epoch, and with a JSON note as its metadata:

    version        1
    topic_id       The id of the input topic, which shows if it was deleted and made again.
    to_id          The same for the output topic.
    to_partition   Where this partition's events go. They stay there, in order, if the output grows.

The other keys may be missing:

    at             A time by which all that the input held had been relayed.
    options        The format options.
    clocks_agree   Whether event times were close to Kafka's timestamps (see `kafka/decoding.py`).
    has_stopped    Whether the options failed on the messages after the offset.
    read           If the offset stays before trailing rejects, the offset after them; otherwise 0.
    reported       The rejects before this offset have been reported.
    doubts         The standing warnings (see `warnings.py`).
"""

import json
from typing import Any, NamedTuple

from confluent_kafka import TopicPartition

from consumer.kafka.batch import Place
from consumer.kafka.gaps import GapPolicy
from consumer.kafka.start import Beginning
from consumer.kafka.topics import Topic
from consumer.kafka.watcher import TopicState
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning

VERSION = 1
# The options' share of a note. By default, brokers accept 4,096 bytes of metadata with an offset.
OPTIONS_CHARACTERS = 1000


class ResumePoint(NamedTuple):
    """Where to go on in one input partition. `note` is the one that was saved with its offset."""

    place: Place
    to_partition: int
    note: dict[str, Any]
    warnings: list[CountWarning]


def resume_point(
    committed: TopicPartition,
    source: TopicState,
    output: Topic,
    policy: GapPolicy,
    beginning: Beginning | None = None,
) -> ResumePoint:
    """Raises Stop if events would be skipped or repeated, unless the user accepts gaps.

    A partition that has no offset yet starts at `beginning`, or else at its first message.
    """
    partition, offset, warnings = committed.partition, committed.offset, []
    source.require_partitions(partition + 1)
    note, is_new = read_note(committed.metadata), offset < 0
    if is_new and beginning:
        offset = beginning.offsets[partition]
        warnings.append(beginning.warning)
    elif is_new and (offset := source.starts[partition]):
        warnings.append(policy.missing_head(repr(source.topic.name), offset))
    recreated = not is_new and _differ(note.get("topic_id"), source.topic.id)
    resumed, gap_warnings = policy.resume({partition: offset}, source, recreated)
    if gap_warnings:
        warnings += gap_warnings
        note.pop("reported", None)
    to_partition = note.get("to_partition", partition)
    if _differ(note.get("to_id"), output.id):
        cause = f"The group's earlier events went to a topic other than this {output.name!r}"
        warnings.append(policy.warning(Code.RELAY_GAP, cause))
        to_partition = partition
    epoch = None if gap_warnings or is_new else committed.leader_epoch
    place = Place.of(resumed[partition], epoch)
    return ResumePoint(place, to_partition % output.partitions, note, warnings)


def new_note(source: Topic, output: Topic, to_partition: int) -> dict[str, Any]:
    """The keys that every note has."""
    return {
        "version": VERSION,
        "topic_id": source.id,
        "to_id": output.id,
        "to_partition": to_partition,
    }


def read_note(metadata: str | None) -> dict[str, Any]:
    """Offsets that an operator set by hand have no note, and are trusted."""
    try:
        note: dict[str, Any] = json.loads(metadata or "")
        version = note["version"]
    except (ValueError, TypeError, KeyError):
        return {}
    if version != VERSION:
        raise Stop(
            f"The group's offsets have an unknown format: expected version {VERSION}, found "
            f"{version!r}. Upgrade triest, or choose another --group."
        )
    return note


def _differ(noted_id: str | None, topic_id: str) -> bool:
    return bool(noted_id and topic_id and noted_id != topic_id)
