"""Puts the events of several partitions back in order of time, for a window or --order time.

Kafka delivers a backlog one partition at a time. Read so, a window would hold the edges of one
partition, and hardly a triangle. An event therefore waits here until each partition with unread
messages has reached its turn. Events of one partition never overtake each other.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from consumer.formats import packed
from consumer.worker.turns import turns_of
from sketch.graph.events import EVENT_BYTES, Events

HELD_EVENTS = 1_000_000
# Those events, a batch more of each partition, and the copies that sorting or saving them makes.
MERGE_MEMORY_BYTES = 250 << 20
# A partition's last events get their turns again with the next, which may show their times wrong.
TAIL_EVENTS = 1000

_PIECE_BYTES = 4 << 20


class Run(NamedTuple):
    """Events, each with its partition, its lane, and its turn: a time that never falls there."""

    events: Events
    turns: NDArray[np.int64]
    partitions: NDArray[np.int32]
    lanes: NDArray[np.int32]

    @classmethod
    def joined(cls, runs: list["Run"]) -> "Run":
        events, turns, partitions, lanes = zip(*runs, strict=True)
        columns: list[Any] = [np.concatenate(each) for each in (turns, partitions, lanes)]
        return cls(Events.concatenate(events), *columns)

    def take(self, which: slice | NDArray[np.intp]) -> "Run":
        events, turns, partitions, lanes = self
        return Run(events.take(which), turns[which], partitions[which], lanes[which])

    def copied(self, which: slice | NDArray[np.intp]) -> "Run":
        """Unlike `take`, it keeps nothing else alive."""
        events, turns, partitions, lanes = self.take(which)
        return Run(events.compacted(), turns.copy(), partitions.copy(), lanes.copy())

    def by_partition(self) -> Iterator[tuple[int, "Run"]]:
        for partition in np.flatnonzero(np.bincount(self.partitions)).tolist():
            yield partition, self.take(np.flatnonzero(self.partitions == partition))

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
        self.waiting: dict[int, int] = {}  # The number of events, by partition.
        self._limit = held_events
        self._runs: dict[int, list[Run]] = {}  # Oldest first. The last is the partition's tail.

    @property
    def size(self) -> int:
        return sum(self.waiting.values())

    def batch_events(self, partition_count: int) -> int:
        """The most that may be added at once. Every partition may have a whole batch waiting."""
        return max(1, self._limit // (4 * max(partition_count, 1)))

    def add(self, arrived: Run, partition_count: int) -> None:
        """Its `turns` are not used: they follow from the events' times."""
        tail = min(TAIL_EVENTS, max(self.batch_events(partition_count) // 8, 1))
        for partition, new in arrived.by_partition():
            self.waiting[partition] = self.waiting.get(partition, 0) + new.events.size
            runs = self._runs.setdefault(partition, [])
            new = new._replace(events=new.events.compacted()) if len(new.events.text) else new
            run = Run.joined([runs.pop(), new]) if runs else new
            run = run._replace(turns=turns_of(run.events.time))
            for earlier in reversed(runs):
                if earlier.turns[-1] <= run.turns[0]:
                    break
                np.minimum(earlier.turns, run.turns[0], out=earlier.turns)
            if run.events.size > 2 * tail:
                runs += run.take(slice(-tail)), run.copied(slice(-tail, None))
            else:
                runs.append(run)

    def release(self, behind: Collection[int], partition_count: int) -> Run | None:
        """The events that no unread message of the partitions `behind` can precede."""
        due: list[Run] = []
        if partition_count == 1 or all(partition in self._runs for partition in behind):
            tails = (self._runs[p][-1].turns[0] for p in behind if partition_count > 1)
            horizon = min(tails, default=np.iinfo(np.int64).max)
            for partition in sorted(self._runs):
                due += self._take_until(partition, horizon)
        # Stopping a fetch throws away what it had brought, so it stays stopped for a while. A
        # partition that has only its tail may be the one that all the others wait for.
        self.ahead = {
            partition
            for partition, runs in self._runs.items()
            if len(runs) > 1
            and self.waiting[partition] + sum(len(r.events.text) for r in runs) / EVENT_BYTES
            > self._limit / partition_count / (2 if partition in self.ahead else 1)
        }
        if not due:
            return None
        whole = Run.joined(due)
        is_sorted = due[0].partitions[0] == due[-1].partitions[0]
        return whole if is_sorted else whole.take(np.argsort(whole.turns, kind="stable"))

    def to_bytes(self) -> bytes:
        """msgpack: a list of [packed message, turns as <i8, partitions as <i4]."""
        return msgpack.packb(
            [
                [message, run.turns.astype("<i8").tobytes(), run.partitions.astype("<i4").tobytes()]
                for runs in self._runs.values()
                for whole in runs
                for message, run in whole.pieces()
            ]
        )

    def lanes_to_bytes(self) -> bytes:
        """As <i4, in the order of `to_bytes`."""
        runs = (run for runs in self._runs.values() for run in runs)
        return b"".join(run.lanes.astype("<i4").tobytes() for run in runs)

    @classmethod
    def from_bytes(cls, data: bytearray, lanes: bytearray, partition_count: int) -> "Merge":
        """Raises ValueError or TypeError if they are not what the two methods above gave."""
        merge = cls()
        for message, turns, stored in msgpack.unpackb(data):
            partitions = np.frombuffer(stored, "<i4")
            own = np.frombuffer(lanes, "<i4", len(partitions), 4 * merge.size)
            run = Run(packed.unpack(message), np.frombuffer(turns, "<i8"), partitions, own)
            sound = (
                0 < run.events.size == len(run.turns) == len(run.partitions)
                and (run.turns[:-1] <= run.turns[1:]).all()
                and 0 <= run.partitions.min() <= run.partitions.max() < partition_count
            )
            if not sound:
                raise ValueError("its waiting events are malformed")
            for partition, part in run.by_partition():
                merge._runs.setdefault(partition, []).append(part.copied(slice(None)))
                merge.waiting[partition] = merge.waiting.get(partition, 0) + part.events.size
        return merge

    def _take_until(self, partition: int, horizon: int) -> list[Run]:
        runs, due = self._runs[partition], []
        while runs and (cut := int(runs[0].turns.searchsorted(horizon, "right"))):
            due.append(runs[0].take(slice(cut)))
            self.waiting[partition] -= cut
            if cut < runs[0].events.size:
                runs[0] = _rest(runs[0], cut)
                break
            del runs[0]
        assert bool(runs) == (self.waiting[partition] > 0)
        if not runs:
            del self._runs[partition], self.waiting[partition]
        return due


def _rest(run: Run, cut: int) -> Run:
    """A slice keeps its whole array alive, so it is copied once most of that has gone."""
    is_small = 2 * run.lanes[cut:].nbytes < getattr(run.lanes.base, "nbytes", run.lanes.nbytes)
    return (run.copied if is_small else run.take)(slice(cut, None))
