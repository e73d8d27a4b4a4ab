"""Reads all partitions for the worker, from a `Position` that moves when a batch is applied."""

import itertools
from collections.abc import Callable, Iterable, Sequence, Set
from typing import Any

import numpy as np
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from consumer.kafka.batch import BATCH_BYTES, BATCH_EVENTS, Batch, Place
from consumer.kafka.batch_consumer import BatchConsumer
from consumer.kafka.config import KafkaConfig, close_within
from consumer.kafka.fetching import STALL_SECONDS, FetchSizer, StallDetector, check_epochs
from consumer.kafka.gaps import GapPolicy
from consumer.kafka.pieces import BatchCutter
from consumer.kafka.position import Position
from consumer.kafka.watcher import TopicWatcher
from consumer.runtime.errors import Retry
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import EVENT_BYTES

# Without these settings, events could be skipped or counted twice.
FIXED_SETTINGS = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.partition.eof": False,
    "isolation.level": "read_committed",
}

# Each partition in a batch has a fixed cost, so a backlog is read from only so many at a time.
_PARTITIONS_A_BATCH = 8
# One queued message keeps the broker's whole response in memory. So a partition is unassigned,
# which empties its queue, once this much has been read from the others while it was not wanted.
_PASSED_BYTES = 16 << 20


class TopicReader:
    """Call `poll`, apply the batch, and then call `advance`.

    `ends` has the offsets to read up to. With `to_end`, they stay as they were at the first poll.

    `warn` is called whenever the position passes a gap. It gets the warning and the topic's ends.
    If retention made the gap, it also gets the offsets at which reading goes on.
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
        self.ends: list[int] = []
        self._config = config
        self._watcher = watcher
        self._position = position
        self._group = group
        self._warn = warn
        self._policy = GapPolicy(accept_gap)
        self._to_end = to_end
        self._consumer: Any = None
        self._read_bytes = 0
        # The assigned partitions, each with the value of `_read_bytes` when it was last wanted.
        self._assigned: dict[int, int] = {}
        # Partitions whose fetched messages were dropped. The client's position in them is wrong
        # until they give a message again.
        self._rewound: set[int] = set()
        self._stalls = StallDetector(watcher.clock)
        self._sizer = FetchSizer(watcher.clock)
        self._cutter = BatchCutter(position)
        self._batch: Batch | None = None
        self._after: dict[int, Place] = {}  # The places that follow that batch.

    def poll(self, wanted: Sequence[int], max_events: int = BATCH_EVENTS) -> Batch:
        """The next messages of these partitions, or the same ones until `advance`. It never waits.

        The first partitions are served first. No partition gives much more than `max_events`.
        """
        if self._batch is None:
            if self._topic_changed():
                self.close()
            if self._consumer is None:
                self._open()
            wanted = [p for p in wanted if p < len(self.ends) and not self._is_finished(p)]
            try:
                self._assign({*wanted})
                self._batch, self._after = self._fetch(wanted, max_events)
            except KafkaException as error:
                self.close()
                raise self._refused(error.args[0]) from None
        return self._batch

    def advance(self) -> None:
        """Move the position past the batch, which has been applied."""
        batch, self._batch = self._batch, None
        assert batch is not None
        counts = np.bincount(batch.partitions)
        for partition in self._cutter.advance(batch):  # Its message is needed for the next piece.
            counts[partition] = 0
            del self._after[partition]
        if released := {p: count for p, count in enumerate(counts.tolist()) if count}:
            self._read_bytes += int(batch.sizes[counts[batch.partitions] > 0].sum())
            self._consumer.release(released)
        for partition, place in self._after.items():
            self._position.move(partition, place)
        # Not left to the next poll: if the loop stalls first, a queue that is too long fills up.
        if self._sizer.needs_new_consumer:
            self.close()

    def has_backlog(self, partitions: Iterable[int]) -> bool:
        """Whether these partitions have so much to read that a batch is worth its fixed cost."""
        behind, readable = self.behind(), {*partitions} - self._stalls.blocked
        unread = sum(behind.get(partition, 0) for partition in readable)
        is_enough = unread > 0 if self._to_end else 4 * unread >= self._sizer.fetch_messages
        return is_enough or bool(self._cutter.pieces.keys() & readable)

    def behind(self) -> dict[int, int]:
        """The number of unread messages in each partition that has any."""
        pairs = enumerate(zip(self.ends, self._position.offsets, strict=False))
        return {partition: end - offset for partition, (end, offset) in pairs if end > offset}

    def given_up(self) -> set[int]:
        """The partitions not to wait for: those finished, or blocked by an open transaction."""
        return {*filter(self._is_finished, range(len(self.ends))), *self._stalls.blocked}

    @property
    def written(self) -> list[int]:
        """The latest known end of each partition, including the messages of open transactions."""
        latest = self._watcher.latest
        seen = latest.written if latest else []
        return list(map(max, itertools.zip_longest(self.ends, seen, fillvalue=0)))

    @property
    def has_holes(self) -> bool:
        """Whether the batch passes offsets that hold no message."""
        offsets = self._position.offsets
        passed = sum(place.offset - offsets[partition] for partition, place in self._after.items())
        return passed > len(self._batch or ())

    @property
    def caught_up(self) -> bool:
        return self._consumer is not None and self.behind().keys() <= self._stalls.blocked

    def open_transaction(self) -> CountWarning | None:
        if not self._stalls.blocked:
            return None
        topic, partition = self._position.topic, min(self._stalls.blocked)
        return CountWarning(
            Code.OPEN_TRANSACTION, topic=topic, partition=partition, seconds=STALL_SECONDS
        )

    def error(self) -> str:
        """Why messages may be waiting unread even though no poll fails, or "" if all is well."""
        return self._watcher.error() or self._stalls.error

    def close(self) -> None:
        """Drop all that was fetched. The next poll starts again from the position."""
        if self._consumer is not None:
            close_within(self._consumer)
        self._consumer, self._batch = None, None
        self._assigned, self._rewound = {}, set()
        self._cutter.pieces.clear()

    def _is_finished(self, partition: int) -> bool:
        return self._to_end and self._position.offsets[partition] >= self.ends[partition]

    def _topic_changed(self) -> bool:
        if not (latest := self._watcher.latest):
            return self._watcher.is_missing_or_denied
        self._raise_ends(dict(enumerate(latest.ends)))
        grown = latest.topic.partitions > len(self._position.offsets)
        return grown or self._position.is_other_topic(latest)

    def _open(self) -> None:
        state = self._watcher.current()
        same_topic = not self._position.is_other_topic(state)
        before = dict(enumerate(self._position.offsets))
        for warning in self._position.reconcile(state, self._policy):
            jumps = {p: at for p, at in enumerate(self._position.offsets) if at > before.get(p, 0)}
            self._warn(warning, state.written, jumps if warning.code is Code.RETENTION_GAP else {})
        first_seen = self.ends if self._to_end and same_topic else []
        self.ends = [*map(min, first_seen, state.ends), *state.ends[len(first_seen) :]]
        defaults = self._sizer.new_consumer_settings(state.topic, queues=state.topic.partitions)
        fixed = {**FIXED_SETTINGS, "group.id": self._group}
        self._consumer = self._config.client(BatchConsumer, defaults, fixed)

    def _assign(self, wanted: Set[int]) -> None:
        """Start to fetch the wanted partitions, and stop fetching those not wanted for a while.

        Pausing them would not do, because the client resumes from its offsets and not from ours.
        """
        added = wanted - self._assigned.keys()
        self._assigned |= dict.fromkeys(wanted, self._read_bytes)
        since = self._read_bytes - _PASSED_BYTES
        if passed := {p for p, at in self._assigned.items() if at < since or self._is_finished(p)}:
            self._rewound |= self._client_places(passed).keys()
            self._consumer.incremental_unassign(self._places(passed))
            for partition in passed:
                del self._assigned[partition]
                self._cutter.pieces.pop(partition, None)
        if added:
            self._consumer.incremental_assign(self._places(added))
            try:
                check_epochs(self._consumer, self._places(added))
            except Retry:
                self.close()
                raise

    def _fetch(self, wanted: Sequence[int], max_events: int) -> tuple[Batch, dict[int, Place]]:
        """A batch, and the places that follow it."""
        offsets, watermarks = self._position.offsets, self._consumer.get_watermark_offsets
        self._raise_ends({at.partition: watermarks(at, True)[1] for at in self._places({*wanted})})
        counts = self._counts(wanted, max_events)
        self._stalls.observe({p: offsets[p] for p in counts}, self._watcher.latest)
        fetched = self._consumer.peek(counts)
        if self._to_end:
            is_past = fetched.offsets >= np.take(self.ends, fetched.partitions)
            if is_past.any():
                fetched = fetched.take(np.flatnonzero(~is_past | fetched.is_error))
        # An error is handled only when it comes first, after all earlier messages were applied.
        errors = np.flatnonzero(fetched.is_error)
        if len(errors) and errors[0] == 0:
            self._handle_error(fetched.message(0))
            return Batch([]), {}
        usable = fetched.take(slice(errors[0])) if len(errors) else fetched
        self._sizer.observe(usable)
        batch = self._cutter.cut(usable, max_events)
        after = batch.places_after()
        self._rewound -= after.keys()
        # Where the batch has all that the client gave, the client's position is ours too.
        given = np.bincount(fetched.partitions, minlength=len(offsets))
        taken = np.bincount(batch.partitions, minlength=len(offsets))
        drained = {p for p in counts if given[p] == taken[p] and p not in self._cutter.pieces}
        return batch, after | self._client_places(drained - self._rewound)

    def _counts(self, wanted: Sequence[int], max_events: int) -> dict[int, int]:
        """How many messages to take from each partition.

        A partition with no unread messages is still asked for one, since it may have an error.
        """
        behind, left, counts = self.behind(), self._sizer.fetch_messages, {}
        sharing = min(max(len(behind.keys() & {*wanted}), 1), _PARTITIONS_A_BATCH)
        most = max(min(left // sharing, left * max_events * EVENT_BYTES // BATCH_BYTES), 1)
        left = max(left, sharing)
        for partition in wanted:
            if partition not in behind:
                counts[partition] = 1
            elif partition in self._stalls.stalled:  # It must not use up the others' share.
                counts[partition] = most
            elif left > 0:
                counts[partition] = min(behind[partition], most)
                left -= counts[partition]
        return counts

    def _handle_error(self, message: Any) -> None:
        self.close()  # The client has moved past the error, so its position is no longer ours.
        if gap := self._policy.skip(self._config, message):
            warning, place = gap
            self._warn(warning, self.written, {})
            self._position.move(message.partition(), place)
        # If the offset was out of range, the next `_open` finds the cause.
        elif message.error().code() != KafkaError._AUTO_OFFSET_RESET:
            raise self._refused(message.error())

    def _refused(self, error: KafkaError) -> Exception:
        return self._config.refused(f"a read of {self._position.topic!r}", error)

    def _client_places(self, partitions: Set[int]) -> dict[int, Place]:
        """The client's position in those partitions where it is ahead of ours.

        Only the client can pass the markers of transactions, which have offsets but no messages.
        """
        moved = {}
        for at in self._consumer.position(self._places(partitions & self.behind().keys())):
            if at.offset > self._position.offsets[at.partition]:
                offset = min(at.offset, self.ends[at.partition]) if self._to_end else at.offset
                moved[at.partition] = Place.of(offset, at.leader_epoch)
        return moved

    def _raise_ends(self, ends: dict[int, int]) -> None:
        if not self._to_end:
            self.ends = [max(end, ends.get(p, end)) for p, end in enumerate(self.ends)]

    def _places(self, partitions: Set[int]) -> list[TopicPartition]:
        return [self._position.place(p).in_partition(self._position.topic, p) for p in partitions]
