"""Where the group stands in each partition, and whether going on from there would lose events.

A relay's only state is its group's offsets. Each carries a note as its metadata:

    {"version": 1, "topic_id": ID, "partitions": N, "to_id": ID, "to_partition": P}

The ids show that a topic was made again, and `partitions` that the input has grown. `to_partition`
keeps an input partition's events in one output partition, and so in order, if the output grows.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from confluent_kafka import TopicPartition

from consumer.errors import Stop
from consumer.kafka.survey import Survey

VERSION = 1


class Bookmark(NamedTuple):
    """`offset` is the next to read."""

    offset: int
    to_partition: int
    note: str


class Resumption:
    """The bookmarks to go on from, and what the worker must be told about the way there.

    Raises Stop rather than skip or repeat an event unasked.
    """

    def __init__(
        self, committed: Sequence[TopicPartition], source: Survey, output: Survey, accept_gap: bool
    ) -> None:
        # Without numbers, so that all relays send the same few, which the worker shows once each.
        self.warnings: set[str] = set()
        self._source = source
        self._output = output.topic
        self._accept_gap = accept_gap
        self.bookmarks = {place.partition: self._resume(place) for place in committed}

    def _resume(self, place: TopicPartition) -> Bookmark:
        self._source.require_partitions(place.partition + 1)
        topic, starts, ends = self._source
        start, end, offset = starts[place.partition], ends[place.partition], place.offset
        note = _read_note(place.metadata)
        if offset < 0:
            offset = start
            if start:
                self.warnings.add(
                    f"The first messages of {topic.name!r} were gone before relaying began, so "
                    "their edges are missing."
                )
        elif _differ(note.get("topic_id"), topic.id):
            self._lose(f"The topic {topic.name!r} was deleted and made again")
            offset = start
        elif offset < start:
            self._lose(f"Kafka's retention deleted messages of {topic.name!r} unread")
            offset = start
        elif offset > end:
            self._lose(f"The topic {topic.name!r} now ends before messages that were relayed")
            offset = end
        elif note.get("partitions", topic.partitions) < topic.partitions and 0 < offset < end:
            self.warnings.add(
                f"Partitions were added to {topic.name!r} while messages were unread, so an "
                "edge's insertion and deletion may have changed places."
            )
        to_partition = note.get("to_partition", place.partition)
        if _differ(note.get("to_id"), self._output.id):
            self._lose(f"The group's earlier events went to a topic other than this {self._to}")
            to_partition = place.partition
        to_partition %= self._output.partitions
        return Bookmark(offset, to_partition, self._write_note(to_partition))

    @property
    def _to(self) -> str:
        return repr(self._output.name)

    def _write_note(self, to_partition: int) -> str:
        topic = self._source.topic
        return json.dumps(
            {
                "version": VERSION,
                "topic_id": topic.id,
                "partitions": topic.partitions,
                "to_id": self._output.id,
                "to_partition": to_partition,
            }
        )

    def _lose(self, cause: str) -> None:
        self.warnings.add(gap(cause, self._accept_gap))


def gap(cause: str, accept_gap: bool) -> str:
    """The warning to go on under. Raises Stop unless the user accepts that."""
    if not accept_gap:
        raise Stop(
            f"{cause}, so relaying cannot go on exactly. Either start with --accept-gap, to go on "
            "under a lasting warning, or give a new --group and a new --to, and count that afresh."
        )
    return f"{cause}, and relaying went on, so events may be missing or doubled."


def _read_note(metadata: str | None) -> dict[str, Any]:
    """Offsets that an operator set by hand have no note, and are taken at their word."""
    try:
        note = json.loads(metadata or "")
        version = note["version"]
    except (ValueError, TypeError, KeyError):
        return {}
    if version != VERSION:
        raise Stop(
            f"The group's offsets have another format: expected version {VERSION}, found "
            f"{version!r}. Upgrade triest, or choose another --group."
        )
    return note


def _differ(noted_id: str | None, topic_id: str) -> bool:
    return bool(noted_id and topic_id and noted_id != topic_id)
