"""Every partition of a topic, read from a `Position` that moves only when a batch is applied."""

import itertools
from collections.abc import Callable, Iterable, Sequence, Set
from operator import length_hint
from typing import Any

import numpy as np
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from consumer.decode.packed import count_events
from consumer.kafka.batch import Batch, may_be_packed, within_bytes, within_events
from consumer.kafka.batch_consumer import BatchConsumer
from consumer.kafka.config import KafkaConfig, close_within
from consumer.kafka.failures import failure
from consumer.kafka.fetching import (
    BATCH_BYTES,
    BATCH_EVENTS,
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
from sketch.graph.events import EVENT_BYTES

# The guarantees rest on these.
FIXED_SETTINGS = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.partition.eof": False,
    "isolation.level": "read_committed",
}

_PARTITIONS_A_BATCH = 8  # In a backlog. Each one has a fixed cost.
# A queued message keeps its whole response in memory. So a partition is no longer fetched once so
# much has been read without it.
_PASSED_BYTES = 16 << 20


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
        self.ends: list[int] = []  # Those to read up to.
        self._config = config
        self._watcher = watcher
        self._position = position
        self._group = group
        self._warn = warn
        self._policy = counting_policy(accept_gap)
        self._to_end = to_end
        self._consumer: Any = None
        self._read_bytes = 0
        self._assigned: dict[int, int] = {}  # With `_read_bytes` when each was last wanted.
        # Messages of these were dropped, so the client's position is past ours until they return.
        self._rewound: set[int] = set()
        self._stalls = StallDetector(watcher.clock)
        self._portions = Portions(watcher.clock)
        self._pieces: dict[int, list[bytes]] = {}  # What is left of a large message, by partition.
        self._batch: Batch | None = None
        self._after: dict[int, Place] = {}  # The places that follow that batch.

    def poll(self, wanted: Sequence[int], max_events: int = BATCH_EVENTS) -> Batch:
        """The next messages of these partitions, or the same ones until `advance`. It never waits.

        The first partitions are served first. None gives much more than `max_events`.
        """
        if self._batch is None:
            if self._topic_changed() or self._portions.needs_new_consumer:
                self.close()
            if self._consumer is None:
                self._open()
            wanted = [p for p in wanted if p < len(self.ends) and not self._is_finished(p)]
            try:
                self._assign({*wanted})
                self._batch, self._after = self._fetch(wanted, max_events)
            except KafkaException as error:
                self.close()
                raise self._failure(error.args[0]) from None
        return self._batch

    def advance(self) -> None:
        """Move the position past the batch, which has been applied."""
        batch, self._batch, position = self._batch, None, self._position
        assert batch is not None
        counts = np.bincount(batch.partitions)
        for partition in self._pieces.keys() & np.flatnonzero(counts).tolist():
            done, *rest = self._pieces.pop(partition)
            if rest:
                taken = position.partial.get(partition, 0) + count_events(done)
                place = batch.place(int(np.argmax(batch.partitions == partition)))
                position.move(partition, place, taken)
                self._pieces[partition], counts[partition] = rest, 0
                del self._after[partition]
        if released := {p: count for p, count in enumerate(counts.tolist()) if count}:
            self._read_bytes += int(batch.sizes[counts[batch.partitions] > 0].sum())
            self._consumer.release(released)
        for partition, place in self._after.items():
            position.move(partition, place)

    def has_backlog(self, partitions: Iterable[int]) -> bool:
        """Whether they have so much to read that a batch is worth its fixed cost."""
        behind, readable = self.behind(), {*partitions} - self._stalls.blocked
        unread = sum(behind.get(partition, 0) for partition in readable)
        is_enough = unread > 0 if self._to_end else 4 * unread >= self._portions.to_ask_for
        return is_enough or bool(self._pieces.keys() & readable)

    def behind(self) -> dict[int, int]:
        """The number of unread messages in each partition that has any."""
        pairs = enumerate(zip(self.ends, self._position.offsets, strict=False))
        return {partition: end - offset for partition, (end, offset) in pairs if end > offset}

    def given_up(self) -> set[int]:
        """The partitions not to wait for: those finished, or blocked by an open transaction."""
        return {*filter(self._is_finished, range(len(self.ends))), *self._stalls.blocked}

    @property
    def written(self) -> list[int]:
        """The ends of all that has been written, as far as that is known."""
        latest = self._watcher.latest
        seen = latest.written if isinstance(latest, TopicState) else []
        return list(map(max, itertools.zip_longest(self.ends, seen, fillvalue=0)))

    @property
    def skips(self) -> bool:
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

    def trouble(self) -> str:
        """Why messages may be waiting unread, though no poll fails; or ""."""
        return self._watcher.trouble() or self._stalls.trouble

    def close(self) -> None:
        """Drop all that was fetched. The next poll starts again from the position."""
        if self._consumer is not None:
            close_within(self._consumer)
        self._consumer, self._batch = None, None
        self._assigned, self._rewound, self._pieces = {}, set(), {}

    def _is_finished(self, partition: int) -> bool:
        return self._to_end and self._position.offsets[partition] >= self.ends[partition]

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
            self._warn(warning, state.written, jumps if warning.code is Code.RETENTION_GAP else {})
        first_seen = self.ends if self._to_end and same_topic else []
        self.ends = [*map(min, first_seen, state.ends), *state.ends[len(first_seen) :]]
        queues = state.topic.partitions
        defaults = fetch_settings(state.topic, queues) | self._portions.for_new_consumer(queues)
        fixed = {**FIXED_SETTINGS, "group.id": self._group}
        self._consumer = self._config.client(BatchConsumer, defaults, fixed)

    def _assign(self, wanted: Set[int]) -> None:
        """Unlike pause and resume, this goes on from our own offsets rather than the client's."""
        added = wanted - self._assigned.keys()
        self._assigned |= dict.fromkeys(wanted, self._read_bytes)
        since = self._read_bytes - _PASSED_BYTES
        if passed := {p for p, at in self._assigned.items() if at < since or self._is_finished(p)}:
            self._rewound |= self._client_places(passed).keys()
            self._consumer.incremental_unassign(self._places(passed))
            for partition in passed:
                del self._assigned[partition]
                self._pieces.pop(partition, None)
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
        self._stalls.fetched({p: offsets[p] for p in counts}, self._watcher.latest)
        fetched = self._consumer.peek(counts)
        if self._to_end:
            is_past = fetched.offsets >= np.take(self.ends, fetched.partitions)
            if is_past.any():
                fetched = fetched.take(np.flatnonzero(~is_past | fetched.is_error))
        if len(errors := np.flatnonzero(fetched.is_error)) and errors[0] == 0:
            self._react(fetched.message(0))
            return Batch([]), {}
        usable = fetched.take(slice(errors[0])) if len(errors) else fetched
        self._portions.fetched(usable)
        batch = within_bytes(usable)
        if self._pieces or self._position.partial or may_be_packed(batch, max_events):
            batch = self._cut_packed(usable, max_events)
        after = batch.places_after()
        self._rewound -= after.keys()
        given, taken = (
            np.bincount(each.partitions, minlength=len(offsets)) for each in (fetched, batch)
        )
        drained = {p for p in counts if given[p] == taken[p]} - self._rewound - self._pieces.keys()
        return batch, after | self._client_places(drained)

    def _counts(self, wanted: Sequence[int], max_events: int) -> dict[int, int]:
        """How many messages to take from each. One with none unread may have an error to give."""
        behind, left, counts = self.behind(), self._portions.to_ask_for, {}
        sharing = min(max(len(behind.keys() & {*wanted}), 1), _PARTITIONS_A_BATCH)
        most = max(min(left // sharing, left * max_events * EVENT_BYTES // BATCH_BYTES), 1)
        left = max(left, sharing)
        for partition in wanted:
            if partition not in behind or partition in self._stalls.stalled:
                counts[partition] = most if partition in behind else 1
            elif left > 0:
                counts[partition] = min(behind[partition], most)
                left -= counts[partition]
        return counts

    def _cut_packed(self, fetched: Batch, max_events: int) -> Batch:
        """Each partition's first messages, or a piece of its first, until the batch is full."""
        rows, values, size = list[int](), list[Any](), 0
        for own in np.split(
            np.arange(len(fetched)), np.flatnonzero(np.diff(fetched.partitions)) + 1
        ):
            if not len(own):
                break
            partition = int(fetched.partitions[own[0]])
            if partition not in self._pieces:
                first = within_bytes(fetched.take(own))
                is_resumed = first.offsets[0] == self._position.offsets[partition]
                taken = self._position.partial.get(partition, 0) if is_resumed else 0
                count, pieces = within_events(first, max_events, taken)
                self._pieces |= {partition: pieces} if pieces else {}
            part = (
                self._pieces[partition][:1] if partition in self._pieces else first.values[:count]
            )
            if (size := size + sum(map(length_hint, part))) > BATCH_BYTES and rows:
                break
            rows += own[: len(part)].tolist()
            values += part
        return fetched.with_values(np.array(rows, np.intp), values)

    def _react(self, message: Any) -> None:
        """To an error, once the messages before it have been applied."""
        self.close()  # The client has moved past it.
        if found := gap_in(message):
            warning = self._policy.warning(found[0])
            place = found[1] or place_after_batch(self._config, message)
            self._warn(warning, self.written, {})
            self._position.move(message.partition(), place)
        elif message.error().code() != KafkaError._AUTO_OFFSET_RESET:  # `_open` finds that cause.
            raise self._failure(message.error())

    def _failure(self, error: KafkaError) -> Exception:
        return failure(self._config, f"a read of {self._position.topic!r}", error)

    def _client_places(self, partitions: Set[int]) -> dict[int, Place]:
        """Where the client stands, if it has moved. It also passes the markers of transactions."""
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
