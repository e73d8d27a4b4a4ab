"""How far the worker has read its topic."""

from dataclasses import dataclass, field

from consumer.kafka.batch import NO_EPOCH, Place
from consumer.kafka.gaps import GapPolicy, topic_id_warnings
from consumer.kafka.watcher import TopicState
from consumer.runtime.logs import log
from consumer.runtime.warnings import CountWarning


@dataclass
class Position:
    """`offsets` has the next offset to read in each partition.

    `epochs` has the leader epoch for each offset, if it is known. If the message at a partition's
    offset is being read in pieces, `partial` has the number of its events that have been read.
    """

    topic: str
    topic_id: str = ""
    offsets: list[int] = field(default_factory=list)
    epochs: dict[int, int] = field(default_factory=dict)
    partial: dict[int, int] = field(default_factory=dict)

    def place(self, partition: int) -> Place:
        return Place(self.offsets[partition], self.epochs.get(partition, NO_EPOCH))

    def move(self, partition: int, place: Place, partial: int = 0) -> None:
        assert place.offset >= 0 and partial >= 0, "a checkpoint of this could not be loaded"
        self.offsets[partition] = place.offset
        self.epochs.pop(partition, None)
        self.partial.pop(partition, None)
        if place.epoch != NO_EPOCH:
            self.epochs[partition] = place.epoch
        if partial:
            self.partial[partition] = partial

    def reconcile(self, state: TopicState, policy: GapPolicy) -> list[CountWarning]:
        """Fit the offsets to the topic. Raises Stop at a gap that the user has not accepted."""
        recreated, warnings = self.is_other_topic(state), topic_id_warnings(state.topic)
        known = state.topic.partitions if recreated else len(self.offsets)
        state.require_partitions(known)
        offsets = (self.offsets + [0] * state.topic.partitions)[: state.topic.partitions]
        resumed, gap_warnings = policy.resume(dict(enumerate(offsets)), state, recreated)
        warnings += gap_warnings
        if state.topic.partitions > known > 0:
            log.info("The topic has grown from %d to %d partitions.", known, state.topic.partitions)
        if recreated:
            self.epochs, self.partial = {}, {}
        self.topic_id, self.offsets = state.topic.id or self.topic_id, offsets
        for partition, offset in resumed.items():
            if offset != offsets[partition]:
                self.move(partition, Place(offset))
        return warnings

    def is_other_topic(self, state: TopicState) -> bool:
        if self.topic_id and state.topic.id:
            return self.topic_id != state.topic.id
        return state.topic.partitions < len(self.offsets)
