"""Where the group stands in each partition, and whether going on from there would lose events.

A relay's only state is its group's offsets, with their leader epochs. Each has a note as metadata:

    {"version": 1, "topic_id": ID, "to_id": ID, "to_partition": P, "at": MS}

The ids show that a topic was made again. `to_partition` keeps an input partition's events in one
output partition, and so in order, if the output grows.
The rest is optional: `at`, a time by which all that the input held had been relayed; `doubts`, as
`doubts.py` says; `clocks_agree`, for heartbeats; the format's `options`; and `has_stopped`, if
those failed on what follows. An offset that stands before trailing rejects also says how far they
were `read`, and `reported`.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from confluent_kafka import TopicPartition

from consumer.kafka.gaps import Gap, GapPolicy, Place
from consumer.kafka.start import Beginning
from consumer.kafka.versions import topic_id_warnings
from consumer.kafka.watcher import TopicState
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code

VERSION = 1
OPTIONS_CHARACTERS = 1000  # Brokers take 4,096 bytes with an offset, unless told otherwise.

_START_OVER = "To start from scratch, give a new --group and a new --to, and count that topic."


class Bookmark(NamedTuple):
    place: Place
    to_partition: int
    note: dict[str, Any]


class Resumption:
    """Where to resume in each partition, and the warnings that the worker must get.

    Raises Stop if events would be skipped or repeated, unless the user accepts gaps.
    """

    def __init__(
        self,
        committed: Sequence[TopicPartition],
        source: TopicState,
        output: TopicState,
        accept_gap: bool,
        beginning: Beginning | None = None,
    ) -> None:
        self.notes: dict[int, dict[str, Any]] = {}
        self.has_new_options = False
        self._beginning = beginning
        self.warnings = topic_id_warnings(source.topic)
        self.source, self.output = source, output
        self._policy = relaying_policy(accept_gap)
        self.bookmarks = {place.partition: self._resume(place) for place in committed}

    def _resume(self, place: TopicPartition) -> Bookmark:
        partition, offset = place.partition, place.offset
        self.source.require_partitions(partition + 1)
        topic, starts, *_ = self.source
        note = self.notes[partition] = read_note(place.metadata)
        recreated = offset >= 0 and _differ(note.get("topic_id"), topic.id)
        if offset < 0 and self._beginning:
            offset = self._beginning.offsets[partition]
            self.warnings.append(self._beginning.warning)
        elif offset < 0:
            offset = starts[partition]
            if offset:
                self.warnings.append(self._policy.missing_head(repr(topic.name), offset))
        resumed, gaps = self._policy.resume({partition: offset}, self.source, recreated)
        for gap in gaps:
            note.pop("reported", None)
            self.warnings.append(self._policy.warning(gap))
        to_partition = note.get("to_partition", place.partition)
        if _differ(note.get("to_id"), self.output.topic.id):
            to = self.output.topic.name
            self.lose(f"The group's earlier events went to a topic other than this {to!r}")
            to_partition = place.partition
        to_partition %= self.output.topic.partitions
        epoch = None if gaps or place.offset < 0 else place.leader_epoch
        return Bookmark(Place.of(resumed[partition], epoch), to_partition, self._note(to_partition))

    def _note(self, to_partition: int) -> dict[str, Any]:
        topic = self.source.topic
        return {
            "version": VERSION,
            "topic_id": topic.id,
            "to_id": self.output.topic.id,
            "to_partition": to_partition,
        }

    def lose(self, cause: str) -> None:
        self.warnings.append(self._policy.warning(Gap(Code.RELAY_GAP, cause)))


def relaying_policy(accept_gap: bool) -> GapPolicy:
    # Without numbers, since each relay knows only of its own partitions.
    return GapPolicy(accept_gap, "relaying", "relayed", _START_OVER, numbers=False)


def read_note(metadata: str | None) -> dict[str, Any]:
    """Offsets that an operator set by hand have no note, and are trusted."""
    try:
        note = json.loads(metadata or "")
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
