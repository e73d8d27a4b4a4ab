"""Puts the events of several partitions back in order of time, for a window or --order time.

Kafka delivers a backlog one partition at a time. Read so, a window would hold the edges of one
partition, and hardly a triangle. An event therefore waits here until each partition with unread
messages has reached its time. Events of one partition never overtake each other.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from consumer.formats import packed
from consumer.kafka.lanes import lane_of
from sketch.graph.events import EVENT_BYTES, LABEL_TEXT, U_TEXT, V_TEXT, Events

HELD_EVENTS = 1_000_000
# Those events, a batch more of each partition, and the copies that sorting or saving them makes.
MERGE_MEMORY_BYTES = 250 << 20

_SMALL_RUN = 1000
_PIECE_BYTES = 4 << 20


class Run(NamedTuple):
    """Events, each with its partition, its lane, and its turn: a time that never falls there."""

    events: Events
    turns: NDArray[np.int64]
    partitions: NDArray[np.int32]
    lanes: NDArray[np.int32]

    def take(self, which: slice | NDArray[np.intp]) -> "Run":
        events, turns, partitions, lanes = self
        return Run(events.take(which), turns[which], partitions[which], lanes[which])

    def pieces(self) -> Iterator[tuple[bytes, "Run"]]:
        """The run in stretches, each after its events as a packed message."""
        start = 0
        for count, message in packed.pack_within(self.events, _PIECE_BYTES):
            yield message, self.take(slice(start, start + count))
            start += count


class Merge:
    """`ahead` holds the partitions not to fetch from for now, which bounds what waits."""

    def __init__(self, held_events: int = HELD_EVENTS) -> None:
        self.ahead: set[int] = set()
        self._limit = held_events
        self._runs: list[Run] = []  # Oldest first, each sorted by turn.
        self._waiting: dict[int, int] = {}
        self._last_turn: dict[int, int] = {}

    @property
    def size(self) -> int:
        return sum(self._waiting.values())

    def batch_events(self, partition_count: int) -> int:
        """The most that may be added at once. Every partition may have a whole batch waiting."""
        return max(1, self._limit // (4 * max(partition_count, 1)))

    def add(self, arrived: Run) -> None:
        """Its `turns` are the events' times, in any order."""
        events, times, partitions, lanes = arrived
        if not events.size:
            return
        turns = np.empty_like(times)
        for partition in np.unique(partitions).tolist():
            own = partitions == partition
            turn = times[own]
            # One stray late time must not hold up all that follows it in its partition.
            turn[:-1] = np.minimum(turn[:-1], turn[1:])
            turn[0] = max(turn[0], self._last_turn.get(partition, turn[0]))
            turns[own] = np.maximum.accumulate(turn)
        run = Run(events, turns, partitions, lanes)
        self._count_in(run)
        small = self._runs and self._runs[-1].events.size < _SMALL_RUN
        self._runs.append(_sorted([_compact(self._runs.pop()), run] if small else [run]))

    def release(self, behind: Collection[int], partition_count: int) -> Run | None:
        """The events that no unread message of the partitions `behind` can precede."""
        due: list[Run] = []
        if all(partition in self._last_turn for partition in behind):
            horizon = min((self._last_turn[p] for p in behind), default=np.iinfo(np.int64).max)
            for index, run in enumerate(self._runs):
                if cut := int(run.turns.searchsorted(horizon, "right")):
                    due.append(run.take(slice(cut)))
                    self._runs[index] = _rest(run, cut)
            self._runs = [run for run in self._runs if run.events.size]
        released = _sorted(due) if due else None
        if released:
            for partition, count in enumerate(np.bincount(released.partitions).tolist()):
                if count:
                    self._waiting[partition] -= count
                    if not self._waiting[partition]:
                        del self._waiting[partition], self._last_turn[partition]
        # Stopping a fetch throws away what it had brought, so it stays stopped for a while.
        text_bytes = sum(len(run.events.text) for run in self._runs) / max(self.size, 1)
        share = self._limit / partition_count * EVENT_BYTES / (EVENT_BYTES + text_bytes)
        self.ahead = {
            partition
            for partition, count in self._waiting.items()
            if count > (share / 2 if partition in self.ahead else share)
        }
        return released

    def to_bytes(self) -> bytes:
        """msgpack: a list of [packed message, turns as <i8, partitions as <i4]."""
        return msgpack.packb(
            [
                [message, run.turns.astype("<i8").tobytes(), run.partitions.astype("<i4").tobytes()]
                for whole in self._runs
                for message, run in whole.pieces()
            ]
        )

    def lanes_to_bytes(self) -> bytes:
        """As <i4, in the order of `to_bytes`."""
        return b"".join(run.lanes.astype("<i4").tobytes() for run in self._runs)

    @classmethod
    def from_bytes(cls, data: bytearray, lanes: bytearray | None, partition_count: int) -> "Merge":
        """Raises ValueError or TypeError if they are not what the two methods above gave."""
        merge = cls()
        for message, turns, stored in msgpack.unpackb(data):
            partitions = np.frombuffer(stored, "<i4")
            own = lane_of(partitions, partition_count)
            if lanes is not None:
                own = np.frombuffer(lanes, "<i4", len(partitions), 4 * merge.size)
            run = Run(packed.unpack(message), np.frombuffer(turns, "<i8"), partitions, own)
            sound = (
                0 < run.events.size == len(run.turns) == len(run.partitions)
                and (run.turns[:-1] <= run.turns[1:]).all()
                and 0 <= run.partitions.min() <= run.partitions.max() < partition_count
            )
            if not sound:
                raise ValueError("its waiting events are malformed")
            merge._count_in(run)
            merge._runs.append(run)
        return merge

    def _count_in(self, run: Run) -> None:
        for partition in np.unique(run.partitions).tolist():
            turns = run.turns[run.partitions == partition]
            self._waiting[partition] = self._waiting.get(partition, 0) + len(turns)
            self._last_turn[partition] = int(turns[-1])


def _sorted(runs: list[Run]) -> Run:
    whole = Run(
        Events.concatenate([run.events for run in runs]),
        np.concatenate([run.turns for run in runs]),
        np.concatenate([run.partitions for run in runs]),
        np.concatenate([run.lanes for run in runs]),
    )
    return whole.take(np.argsort(whole.turns, kind="stable"))


def _rest(run: Run, cut: int) -> Run:
    """A slice keeps its whole array alive, so it is copied once most of that has gone."""
    if 0 < 2 * run.turns[cut:].nbytes < getattr(run.turns.base, "nbytes", run.turns.nbytes):
        return _compact(run.take(np.arange(cut, run.events.size)))
    return run.take(slice(cut, None))


def _compact(run: Run) -> Run:
    """The same, without the names of events that have left it."""
    events = run.events
    if not (events.form & (U_TEXT | V_TEXT | LABEL_TEXT)).any():
        return run._replace(events=events._replace(text=Events.blank(0).text))
    pieces = [packed.unpack(message) for _, message in packed.pack_within(events, _PIECE_BYTES)]
    return run._replace(events=Events.concatenate(pieces))
