"""Gaps, where a topic no longer fits the saved offsets, and what a worker or relay does at one."""

import re
from collections.abc import Mapping
from typing import Any

from confluent_kafka import KafkaError

from consumer.kafka.batch import Place
from consumer.kafka.config import KafkaConfig
from consumer.kafka.sampling import offset_after_record_batch
from consumer.kafka.topics import Topic
from consumer.kafka.watcher import TopicState
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning

# librdkafka has no error codes of their own for these, and gives the offsets only in its text.
_DIVERGED = re.compile(r"(?:truncation detected|No epoch found).*?broker end offset is (-?[0-9]+)")
_DAMAGED = re.compile(r"at offsets? (?:[0-9]+-)?([0-9]+) .*failed CRC")

_RESET_WORKER = "To count what the topic now holds from scratch, run `triest reset`."
_RESET_RELAY = "To start from scratch, give a new --group and a new --to, and count that topic."


class GapPolicy:
    """Turns a gap into a warning if the user has chosen to `accept` gaps, and otherwise stops.

    `is_relay` changes only the wording.
    """

    def __init__(self, accept: bool, is_relay: bool = False) -> None:
        self._accept, self._is_relay = accept, is_relay
        self._activity = "relaying" if is_relay else "counting"

    def resume(
        self, offsets: Mapping[int, int], state: TopicState, recreated: bool
    ) -> tuple[dict[int, int], list[CountWarning]]:
        """The nearest offsets that the topic still has, and a warning for each gap on the way."""
        name, starts, ends = state.topic.name, state.starts, state.ends
        if recreated:
            cause = f"The topic {name!r} was deleted and made again"
            return {p: starts[p] for p in offsets}, [self.warning(Code.TOPIC_RECREATED, cause)]
        warnings = []
        if gone := sum(max(0, starts[partition] - at) for partition, at in offsets.items()):
            lost = f"{self._messages(gone)} of {name!r}"
            cause = f"Kafka's retention deleted {lost} before they were read"
            warnings.append(self.warning(Code.RETENTION_GAP, cause))
        if any(at > ends[partition] for partition, at in offsets.items()):
            done = "relayed" if self._is_relay else "already counted"
            cause = f"The topic {name!r} now ends before messages that were {done}"
            warnings.append(self.warning(Code.LOG_TRUNCATED, cause))
        return {p: min(max(at, starts[p]), ends[p]) for p, at in offsets.items()}, warnings

    def skip(self, config: KafkaConfig, message: Any) -> tuple[CountWarning, Place] | None:
        """If a consumer's error message reports a gap, the warning and the place after the gap."""
        error, offset = message.error(), message.offset()
        where = f"partition {message.partition()} of {message.topic()!r}"
        if diverged := _DIVERGED.search(error.str()):
            cause = f"A new leader of {where} has dropped messages that were already read"
            end = int(diverged[1])
            return self.warning(Code.LOG_TRUNCATED, cause), Place(end if end >= 0 else offset)
        if error.code() == KafkaError._BAD_MSG and (damaged := _DAMAGED.search(error.str())):
            cause = (
                f"The messages at offset {offset} in {where} fail their checksum (if another "
                "replica is undamaged, make it the leader)"
            )
            last = max(int(damaged[1]), offset)
            return self.warning(Code.LOG_DAMAGED, cause), Place(last + 1)
        if error.code() == KafkaError._BAD_COMPRESSION:
            cause = (
                f"The messages at offset {offset} in {where} cannot be unpacked (if they take "
                "over 100 MB, raising -X receive.message.max.bytes may let them in)"
            )
            warning = self.warning(Code.BATCH_TOO_LARGE, cause)
            after = offset_after_record_batch(config, message.topic(), message.partition(), offset)
            return warning, Place(after)
        return None

    def missing_head(self, topic: str, count: int) -> CountWarning:
        """The warning for a first start on a topic whose first `count` messages have gone."""
        messages = self._messages(count)
        return CountWarning(
            Code.HEAD_MISSING, messages=messages, topic=topic, activity=self._activity
        )

    def warning(self, code: Code, cause: str) -> CountWarning:
        """The warning that the count carries from here on. Raises Stop unless gaps are accepted."""
        if not self._accept:
            raise Stop(
                f"{cause}, so {self._activity} cannot continue without missing or repeating "
                "events. To continue anyway, with a warning on the count, pass --accept-gap. "
                + (_RESET_RELAY if self._is_relay else _RESET_WORKER)
            )
        return CountWarning(code, cause=cause, activity=self._activity)

    def _messages(self, count: int) -> str:
        """A relay gives no number, since it knows only of its own partitions."""
        return "messages" if self._is_relay else f"{count:,} messages"


def topic_id_warnings(topic: Topic) -> list[CountWarning]:
    """Without a topic id, a topic that is deleted and made again would be an unnoticed gap."""
    if topic.id or topic.built_in:  # The built-in broker cannot delete a topic.
        return []
    return [CountWarning(Code.NO_TOPIC_ID, topic=topic.name)]
