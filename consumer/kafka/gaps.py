"""Where saved offsets no longer fit a topic, and what a worker or a relay does about it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, TopicPartition

from consumer.kafka.watcher import TopicState
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning

NO_EPOCH = -1

# librdkafka gives these the code of any other reset, so only their words tell them apart.
_DIVERGED = re.compile(r"(?:truncation detected|No epoch found).*?broker end offset is (-?[0-9]+)")
_DAMAGED = re.compile(r"at offsets? (?:[0-9]+-)?([0-9]+) .*failed CRC")


class Gap(NamedTuple):
    code: Code
    cause: str


class Place(NamedTuple):
    """The next offset to read, and the leader epoch of the message before it.

    Given both, a broker can tell whether its log still holds that very message.
    """

    offset: int
    epoch: int = NO_EPOCH

    @classmethod
    def of(cls, offset: int, epoch: int | None) -> "Place":
        return cls(offset, NO_EPOCH if epoch is None else epoch)

    def in_partition(self, topic: str, partition: int, note: str = "") -> TopicPartition:
        return TopicPartition(topic, partition, self.offset, note, self.epoch)


def gap_in(message: Any) -> tuple[Gap, Place | None] | None:
    """The gap that a consumer's error tells of, and the place that follows it if it says."""
    error, where = message.error(), f"partition {message.partition()} of {message.topic()!r}"
    if diverged := _DIVERGED.search(error.str()):
        cause = f"A new leader of {where} has dropped messages that were already read"
        offset = int(diverged[1])
        return Gap(Code.LOG_TRUNCATED, cause), Place(offset if offset >= 0 else message.offset())
    if error.code() == KafkaError._BAD_MSG and (damaged := _DAMAGED.search(error.str())):
        cause = (
            f"The messages at offset {message.offset()} in {where} fail their checksum (if "
            "another replica is undamaged, make it the leader)"
        )
        return Gap(Code.LOG_DAMAGED, cause), Place(max(int(damaged[1]), message.offset()) + 1)
    if error.code() == KafkaError._BAD_COMPRESSION:
        cause = (
            f"The messages at offset {message.offset()} in {where} cannot be unpacked (if they "
            "take over 100 MB, raising -X receive.message.max.bytes may let them in)"
        )
        return Gap(Code.BATCH_TOO_LARGE, cause), None
    return None


@dataclass(frozen=True)
class GapPolicy:
    """`activity` and `done` are words such as "counting" and "counted".

    `start_over` is a sentence that says how to count from scratch. Without `numbers`, the same kind
    of gap always has the same words.
    """

    accept: bool
    activity: str
    done: str
    start_over: str
    numbers: bool

    def resume(
        self, offsets: Mapping[int, int], state: TopicState, recreated: bool
    ) -> tuple[dict[int, int], list[Gap]]:
        """The nearest offsets that the topic still has, and the gaps on the way there."""
        name, starts, ends = state.topic.name, state.starts, state.ends
        if recreated:
            cause = f"The topic {name!r} was deleted and made again"
            return {partition: starts[partition] for partition in offsets}, [
                Gap(Code.TOPIC_RECREATED, cause)
            ]
        gaps = []
        if gone := sum(max(0, starts[partition] - at) for partition, at in offsets.items()):
            lost = f"{self._messages(gone)} of {name!r}"
            cause = f"Kafka's retention deleted {lost} before they were read"
            gaps.append(Gap(Code.RETENTION_GAP, cause))
        if any(at > ends[partition] for partition, at in offsets.items()):
            cause = f"The topic {name!r} now ends before messages that were {self.done}"
            gaps.append(Gap(Code.LOG_TRUNCATED, cause))
        return {p: min(max(at, starts[p]), ends[p]) for p, at in offsets.items()}, gaps

    def missing_head(self, topic: str, count: int) -> CountWarning:
        """The warning for a first start on a topic whose first `count` messages have gone."""
        messages = self._messages(count)
        return CountWarning(
            Code.HEAD_MISSING, messages=messages, topic=topic, activity=self.activity
        )

    def warning(self, gap: Gap) -> CountWarning:
        """The warning that the count carries from here on. Raises Stop unless gaps are accepted."""
        if not self.accept:
            raise Stop(
                f"{gap.cause}, so {self.activity} cannot continue without missing or repeating "
                "events. To continue anyway, with a warning on the count, pass --accept-gap. "
                + self.start_over
            )
        return CountWarning(gap.code, cause=gap.cause, activity=self.activity)

    def _messages(self, count: int) -> str:
        return f"{count:,} messages" if self.numbers else "messages"
