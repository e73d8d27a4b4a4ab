"""Where saved offsets no longer fit a topic, and what a worker or a relay does about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from consumer.kafka.watcher import TopicState
from consumer.runtime.errors import Stop


class Gap(NamedTuple):
    """`kind` is "recreated", "retention" or "truncated"."""

    kind: str
    cause: str


@dataclass(frozen=True)
class GapPolicy:
    """`activity` and `done` are words such as "counting" and "counted".

    `remedy` follows "start with --accept-gap, to". Without `numbers`, the same kind of gap always
    has the same words.
    """

    accept: bool
    activity: str
    done: str
    remedy: str
    numbers: bool

    def resume(
        self, offsets: Mapping[int, int], state: TopicState, recreated: bool
    ) -> tuple[dict[int, int], list[Gap]]:
        """The nearest offsets that the topic still has, and the gaps on the way there."""
        name, starts, ends = state.topic.name, state.starts, state.ends
        if recreated:
            cause = f"The topic {name!r} was deleted and made again"
            return {partition: starts[partition] for partition in offsets}, [
                Gap("recreated", cause)
            ]
        gaps = []
        if gone := sum(max(0, starts[partition] - at) for partition, at in offsets.items()):
            cause = f"Kafka's retention deleted {self._messages(gone)} of {name!r} unread"
            gaps.append(Gap("retention", cause))
        if any(at > ends[partition] for partition, at in offsets.items()):
            cause = f"The topic {name!r} now ends before messages that were {self.done}"
            gaps.append(Gap("truncated", cause))
        return {p: min(max(at, starts[p]), ends[p]) for p, at in offsets.items()}, gaps

    def missing_head(self, topic: str, count: int) -> str:
        """The warning for a first start on a topic whose first `count` messages have gone."""
        return (
            f"The first {self._messages(count)} of {topic} were gone before {self.activity} "
            "began, so their edges are missing."
        )

    def warning(self, cause: str) -> str:
        """The warning to go on under. Raises Stop unless the user accepts gaps."""
        if not self.accept:
            raise Stop(
                f"{cause}, so {self.activity} cannot go on exactly. Either start with "
                f"--accept-gap, to {self.remedy}."
            )
        return f"{cause}, and {self.activity} went on, so events may be missing or doubled."

    def _messages(self, count: int) -> str:
        return f"{count:,} messages" if self.numbers else "messages"
