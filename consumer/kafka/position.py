"""How far a topic has been read, and what follows when the topic no longer fits that."""

from dataclasses import dataclass, field

from consumer.kafka.gaps import Gap, GapPolicy
from consumer.kafka.watcher import TopicState
from consumer.runtime.logs import log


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

    def reconcile(self, state: TopicState, accept_gap: bool) -> None:
        """Fit the offsets to the topic. Raises Stop rather than skip an event unasked."""
        policy, recreated = _policy(accept_gap), self.is_other_topic(state)
        if not self.offsets:
            self.offsets, recreated = list(state.starts), False
            if any(state.starts):
                self.gaps["head"] = policy.missing_head("the topic", sum(state.starts))
        known = state.topic.partitions if recreated else len(self.offsets)
        state.require_partitions(known)
        offsets = (self.offsets + [0] * state.topic.partitions)[: state.topic.partitions]
        resumed, gaps = policy.resume(dict(enumerate(offsets)), state, recreated)
        for gap in gaps:
            self.lose(gap, accept_gap)
        if state.topic.partitions > known:
            log.info("The topic has grown from %d to %d partitions.", known, state.topic.partitions)
            self.reordered |= offsets != state.ends and any(self.offsets)
        self.topic_id, self.offsets = state.topic.id or self.topic_id, list(resumed.values())

    def is_other_topic(self, state: TopicState) -> bool:
        if self.topic_id and state.topic.id:
            return self.topic_id != state.topic.id
        return state.topic.partitions < len(self.offsets)

    def lose(self, gap: Gap, accept_gap: bool) -> None:
        self.gaps[gap.kind] = _policy(accept_gap).warning(gap.cause)
        self.gap_seen = []


def _policy(accept_gap: bool) -> GapPolicy:
    remedy = (
        "keep the sketch and go on under a lasting warning, or run `triest reset` to count afresh "
        "from what the topic holds"
    )
    return GapPolicy(accept_gap, "counting", "already counted", remedy, numbers=True)
