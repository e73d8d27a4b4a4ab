"""How far a topic has been read, and what follows when the topic no longer fits that."""

from dataclasses import dataclass, field

from consumer.errors import Stop
from consumer.kafka.survey import Survey
from consumer.logs import log


@dataclass
class Position:
    """`offsets` holds the next to read in each partition; it is empty before the first start.

    `gaps` holds a lasting warning for each way in which events were lost, and `gap_seen` the time
    and the number of events at which the last was first published. `reordered` says that partitions
    were added, which moves keys, while messages were unread.
    """

    topic: str
    topic_id: str = ""
    offsets: list[int] = field(default_factory=list)
    gaps: dict[str, str] = field(default_factory=dict)
    gap_seen: list[int] = field(default_factory=list)
    reordered: bool = False

    def reconcile(self, survey: Survey, accept_gap: bool) -> None:
        """Fit the offsets to the topic. Raises Stop rather than skip an event unasked."""
        topic, starts, ends = survey
        if not self.offsets:
            self.offsets = list(starts)
            if any(starts):
                self.gaps["head"] = (
                    f"The first {sum(starts):,} messages of the topic were gone before counting "
                    "began, so their edges are missing."
                )
        elif self.is_other_topic(survey):
            self.lose(
                "recreated", f"The topic {self.topic!r} was deleted and made again", accept_gap
            )
            self.offsets = list(starts)
        survey.require_partitions(len(self.offsets))
        self.topic_id = topic.id or self.topic_id

        known = len(self.offsets)
        offsets = self.offsets + [0] * (topic.partitions - known)
        if gone := sum(max(0, start - at) for start, at in zip(starts, offsets, strict=True)):
            cause = f"Kafka's retention deleted {gone:,} messages of {self.topic!r} unread"
            self.lose("retention", cause, accept_gap)
        if any(at > end for at, end in zip(offsets, ends, strict=True)):
            cause = f"The topic {self.topic!r} now ends before messages that were already counted"
            self.lose("truncated", cause, accept_gap)
        if topic.partitions > known:
            log.info("The topic has grown from %d to %d partitions.", known, topic.partitions)
            self.reordered |= offsets != ends and any(self.offsets)
        self.offsets = list(map(min, map(max, offsets, starts), ends))

    def is_other_topic(self, survey: Survey) -> bool:
        if self.topic_id and survey.topic.id:
            return self.topic_id != survey.topic.id
        return survey.topic.partitions < len(self.offsets)

    def lose(self, kind: str, cause: str, accept_gap: bool) -> None:
        if not accept_gap:
            raise Stop(
                f"{cause}, so the count cannot go on exactly. Either start with --accept-gap, to "
                "keep the sketch and go on under a lasting warning, or run `triest reset` to "
                "count afresh from what the topic holds."
            )
        self.gaps[kind] = f"{cause}, and counting went on, so events may be missing or doubled."
        self.gap_seen = []
