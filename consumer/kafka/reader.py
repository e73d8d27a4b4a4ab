"""Every partition of a topic, read from a `Position` that moves only when a batch is applied."""

import itertools
from collections.abc import Callable, Sequence, Set
from typing import Any

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from consumer.formats.packed import count_events
from consumer.kafka.batch import Batch, first_batches, place_after, until_error
from consumer.kafka.config import KafkaConfig, close_within
from consumer.kafka.failures import failure
from consumer.kafka.fetching import (
    BATCH_EVENTS,
    POLL_SECONDS,
    STALL_SECONDS,
    StallDetector,
    check_epochs,
    fetch_settings,
)
from consumer.kafka.gaps import Place, gap_in
from consumer.kafka.oversized import place_after_batch
from consumer.kafka.portions import Portions
from consumer.kafka.position import Position, counting_policy
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.warnings import Code, CountWarning

# The guarantees rest on these. An end-of-partition event would also push `position` one too far.
_FIXED = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.partition.eof": False,
    "isolation.level": "read_committed",
}


class TopicReader:
    """With `to_end`, it reads no further than the end offsets that it first sees.

    `warn` is told of each gap as the position passes it, with the topic's ends; and with the
    offsets that follow it, if nothing else is missing.
    """

    def __init__(
        self,
        config: KafkaConfig,
        watcher: TopicWatcher,
        position: Position,
        group: str,
        warn: Callable[[CountWarning, Sequence[int], dict[int, int]], None],
        accept_gap: bool = False,
        to_end: bool = False,
    ) -> None:
        self._config = config
        self._watcher = watcher
        self._position = position
        self._group = group
        self._warn = warn
        self._policy = counting_policy(accept_gap)
        self._to_end = to_end
        self._consumer: Any = None
        self._assigned: set[int] = set()
        # Messages of these were dropped, so the client's position is past ours until they return.
        self._rewound: set[int] = set()
        self._ends: list[int] = []
        self._stalls = StallDetector()
        self._portions = Portions()
        self._fetched: list[Any] = []
        self._error: Any = None  # It came after all that was fetched.
        # The next batch; or the pieces of one large message. Then the places that follow them.
        self._batches: list[Batch] = []
        self._after: dict[int, Place] = {}

    def poll(self, hold_back: Set[int] = frozenset(), max_events: int = BATCH_EVENTS) -> Batch:
        """The next messages, none of them from `hold_back`; or the same ones until `advance`."""
        self._unassign(self._assigned & hold_back)
        if not self._batches:
            if self._error is not None and not self._fetched:
                self._react(self._error)
            if self._topic_changed() or self._portions.needs_new_consumer:
                self.close()
            if self._consumer is None:
                self._open()
            if not self._fetched:
                self._assign(hold_back)
                self._fetched = self._fetch()
            self._cut(max_events)
        return self._batches[0]

    def advance(self) -> None:
        """Move the position past the batch, which has been applied."""
        batch, position = self._batches.pop(0), self._position
        if self._batches:
            message: Any = batch.messages[0]
            taken = position.partial.get(message.partition(), 0) + count_events(batch.values[0])
            position.move(
                message.partition(), Place.of(message.offset(), message.leader_epoch()), taken
            )
        else:
            for partition, place in self._after.items():
                position.move(partition, place)

    def behind(self) -> dict[int, int]:
        """The number of unread messages in each partition that has any."""
        pairs = enumerate(zip(self._ends, self._position.offsets, strict=False))
        return {partition: end - offset for partition, (end, offset) in pairs if end > offset}

    def awaited(self) -> set[int]:
        """The partitions that are behind, but for those that an open transaction has blocked."""
        return self.behind().keys() - self._stalls.blocked

    @property
    def ends(self) -> list[int]:
        """Of all that has been written, as far as that is known."""
        latest = self._watcher.latest
        seen = latest.written if isinstance(latest, TopicState) else []
        return list(map(max, itertools.zip_longest(self._ends, seen, fillvalue=0)))

    @property
    def skips(self) -> bool:
        """Whether the batch passes offsets that hold no message."""
        offsets = self._position.offsets
        passed = sum(place.offset - offsets[partition] for partition, place in self._after.items())
        return passed > len(self._batches[0].messages)

    @property
    def caught_up(self) -> bool:
        return self._consumer is not None and not self.awaited()

    def open_transaction(self) -> CountWarning:
        text = (
            f"A transaction has been open for over {STALL_SECONDS} s in partition "
            f"{min(self._stalls.blocked, default=0)} of {self._position.topic!r}, so the messages "
            "behind it are not counted yet. Check its producer."
        )
        return CountWarning(Code.OPEN_TRANSACTION, text if self._stalls.blocked else "")

    def trouble(self) -> str:
        """Why messages may be waiting unread, though no poll fails; or ""."""
        return self._watcher.trouble() or self._stalls.trouble

    def close(self) -> None:
        """Drop all that was fetched. The next poll starts again from the position."""
        if self._consumer is not None:
            close_within(self._consumer)
        self._consumer, self._assigned, self._fetched, self._batches = None, set(), [], []
        self._error, self._rewound = None, set()

    def _topic_changed(self) -> bool:
        latest = self._watcher.latest
        if not isinstance(latest, TopicState):
            return isinstance(latest, Stop)
        self._raise_ends(dict(enumerate(latest.ends)))
        grown = latest.topic.partitions > len(self._position.offsets)
        return grown or self._position.is_other_topic(latest)

    def _open(self) -> None:
        state = self._watcher.current()
        same_topic = not self._position.is_other_topic(state)
        before = dict(enumerate(self._position.offsets))
        for warning in self._position.reconcile(state, self._policy):
            jumps = {p: at for p, at in enumerate(self._position.offsets) if at > before.get(p, 0)}
            is_head = warning.code in (Code.HEAD_MISSING, Code.RETENTION_GAP)
            self._warn(warning, state.written, jumps if is_head else {})
        first_seen = self._ends if self._to_end and same_topic else []
        self._ends = [*map(min, first_seen, state.ends), *state.ends[len(first_seen) :]]
        fixed = {**_FIXED, "group.id": self._group}
        defaults = fetch_settings(state.topic) | self._portions.for_new_consumer()
        self._consumer = self._config.client(Consumer, defaults, fixed)

    def _assign(self, hold_back: Set[int]) -> None:
        # Unlike pause and resume, this goes on from our own offsets rather than the client's.
        wanted = set(self.behind() if self._to_end else range(len(self._ends))) - hold_back
        self._unassign(self._assigned - wanted)
        if added := wanted - self._assigned:
            self._consumer.incremental_assign(self._places(added))
            try:
                check_epochs(self._consumer, self._places(added))
            except Retry:
                self.close()
                raise
        self._assigned = wanted

    def _unassign(self, partitions: Set[int]) -> None:
        """What was fetched from them is dropped, and fetched again when it is wanted."""
        if not partitions:
            return
        if self._error is not None:  # It must not be acted on ahead of the messages before it.
            self.close()
            return
        self._consumer.incremental_unassign(self._places(partitions))
        self._assigned -= partitions
        fetched = [*(self._batches[0].messages if self._batches else ()), *self._fetched]
        self._rewound |= partitions & set(map(Message.partition, fetched))
        self._fetched = [message for message in fetched if message.partition() not in partitions]
        self._batches = []

    def _fetch(self) -> list[Any]:
        asked_for = self._portions.to_ask_for
        messages = self._consumer.consume(asked_for, POLL_SECONDS)
        offsets = {partition: self._position.offsets[partition] for partition in self._assigned}
        self._stalls.fetched(offsets, self._watcher.latest, len(messages) == asked_for)
        # An error without a topic concerns the group, which reading does not need.
        messages, self._error = until_error(messages, passed=lambda error: error.topic() is None)
        if self._rewound:
            self._rewound -= set(map(Message.partition, messages))
        watermarks = self._consumer.get_watermark_offsets
        places = self._places(self._assigned)
        self._raise_ends({place.partition: watermarks(place, cached=True)[1] for place in places})
        if self._to_end and any(
            at.offset > self._ends[p] for p, at in self._client_places().items()
        ):
            messages = [m for m in messages if m.offset() < self._ends[m.partition()]]
        return messages

    def _react(self, message: Any) -> None:
        """To an error, once the messages before it have been applied."""
        self.close()  # The client counts an error as a message, so its position is wrong.
        if found := gap_in(message):
            warning = self._policy.warning(found[0])
            place = found[1] or place_after_batch(self._config, message)
            self._warn(warning, self.ends, {})
            self._position.move(message.partition(), place)
        elif message.error().code() != KafkaError._AUTO_OFFSET_RESET:  # `_open` finds that cause.
            raise failure(self._config, f"a read of {self._position.topic!r}", message.error())

    def _cut(self, max_events: int) -> None:
        """Take the next batch from what was fetched."""
        fetched, size = self._fetched, sum(map(len, self._fetched))
        self._portions.fetched(fetched, size)
        offsets = self._position.offsets
        taken = {(p, offsets[p]): count for p, count in self._position.partial.items()}
        self._batches = first_batches(fetched, size, max_events, taken)
        messages = self._batches[0].messages
        self._fetched = fetched[len(messages) :]
        if self._fetched or self._error is not None:
            last: dict[Any, Any] = {message.partition(): message for message in messages}
            self._after = {partition: place_after(each) for partition, each in last.items()}
        else:  # The client's position also passes the markers of transactions.
            self._after = self._client_places()
            if self._to_end:
                self._after = {
                    partition: at._replace(offset=min(at.offset, self._ends[partition]))
                    for partition, at in self._after.items()
                }

    def _client_places(self) -> dict[int, Place]:
        """Where the client stands, in the partitions in which it has moved."""
        moving = self._assigned - self._rewound
        places = self._consumer.position(self._places(moving)) if moving else []
        return {
            at.partition: Place.of(at.offset, at.leader_epoch)
            for at in places
            if at.offset > self._position.offsets[at.partition]
        }

    def _raise_ends(self, ends: dict[int, int]) -> None:
        if not self._to_end:
            self._ends = [max(end, ends.get(p, end)) for p, end in enumerate(self._ends)]

    def _places(self, partitions: Set[int]) -> list[TopicPartition]:
        return [self._position.place(p).in_partition(self._position.topic, p) for p in partitions]
