"""Puts the events of all sources in one order, by time and then by Kafka's timestamp.

Events of one source never overtake each other. So the next event is the earliest of the sources'
first ones, and that is known only while every source has one. Beyond that point, an event waits
until the sources that have run out are complete up to the end of its grace (`progress.py`).

A time that is wrong, and far ahead, would hold up its source. So such a *stray* goes at once. It is
known by the middle and the last of the LOOKAHEAD events that follow it there: they carry on from
the event before it, so they are no retries, and yet they are earlier than it.
"""

import math
from collections import Counter
from collections.abc import Mapping

import msgpack
import numpy as np

from consumer.decode import packed
from consumer.worker.progress import PARTITION_MASK
from consumer.worker.runs import ARRIVAL, Run
from sketch.compiled.arrays import Array, Record
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import EVENT_BYTES, NO_TIME, Events

HELD_EVENTS = 200_000
# Those events, as many again that arrive, and their saved form. The copies that a release makes fit
# in the room of a decoded batch, which is free by then.
MERGE_MEMORY_BYTES = 2 * HELD_EVENTS * (EVENT_BYTES + 2 * ARRIVAL.itemsize)
LOOKAHEAD = 2000

_ENOUGH_LOOKAHEADS = 6  # A source that has so many events is not read from.
_LEAST_FOLLOWERS = 16  # Of a stray. Fewer may well be retries of other partitions' events.
_PIECE_BYTES = 4 << 20
# `next` and `stop` are places among the waiting events, in order of source. `time` and `stamp` are
# those of the next.
_QUEUE = np.dtype(
    [
        *((field, "i8") for field in ("next", "stop", "time", "stamp", "reached")),
        ("complete_at", "f8"),
    ]
)


class Merge:
    """An event is late if another source went on to a later period of `step_ms` while the event's
    own had run out. With a step of 0, none is.
    """

    def __init__(self, step_ms: int = 0, held_events: int = HELD_EVENTS) -> None:
        self.reached: dict[int, int] = {}  # The time of each source's last event, but for strays.
        self.late: set[int] = set()  # The sources whose last event was late.
        self._step_ms, self._limit = step_ms, held_events
        self._runs = [Run.empty()]  # What was left by the last release, and then what came.
        self._waiting: Counter[int] = Counter()  # By source.

    @property
    def size(self) -> int:
        return self._waiting.total()

    def share(self, partition_count: int) -> int:
        """The events that one partition may have waiting, and may add at once."""
        return max(1, self._limit // max(partition_count, 1))

    def wanted(self, sources: Mapping[int, float], partition_count: int) -> list[int]:
        """The partitions to read from, with those first that have a source with few events."""
        fewest = dict.fromkeys(range(partition_count), math.inf)
        for source in sources or range(partition_count):
            if (partition := source & PARTITION_MASK) in fewest:
                fewest[partition] = min(fewest[partition], self._waiting[source])
        lookahead, full = self._lookahead(partition_count), self._full(partition_count)
        wanted = (
            partition
            for partition, count in fewest.items()
            if count == math.inf
            or (partition not in full and count <= _ENOUGH_LOOKAHEADS * lookahead)
        )
        return sorted(wanted, key=fewest.__getitem__)

    def add(self, run: Run) -> None:
        sources = run.arrivals["source"]
        starts = np.flatnonzero(np.diff(sources, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], run.size], strict=False):
            source = int(sources[start])
            if self._step_ms and (source in self.late or not self._waiting[source]):
                others = (time for other, time in self.reached.items() if other != source)
                steps = np.maximum.accumulate(run.events.time[start:stop]) // self._step_ms
                is_late = steps < max(others, default=NO_TIME) // self._step_ms
                run.arrivals["is_late"][start:stop] = is_late
                (self.late.add if is_late[-1] else self.late.discard)(source)
            self._waiting[source] += stop - start
        if run.size:
            self._runs.append(run)

    def is_worth_a_release(self) -> bool:
        """A release copies all that waits, so in a backlog it is put off until enough is new."""
        return self.size >= 2 * self._runs[0].size

    def release(self, complete_at: Mapping[int, float], partition_count: int) -> Run:
        """The events whose turn has come. `complete_at` lists the sources to wait for."""
        if not self.size:
            return Run.empty()
        sources = sorted({*complete_at, *(+self._waiting)})
        counts = np.array([self._waiting[source] for source in sources])
        lookahead, full = self._lookahead(partition_count), self._full(partition_count)
        queues = np.zeros(len(sources), _QUEUE)
        queues["stop"] = np.cumsum(counts)
        queues["next"] = queues["stop"] - counts
        queues["reached"] = [self.reached.get(source, NO_TIME) for source in sources]
        queues["complete_at"] = [
            math.inf
            if len(sources) == 1 or (count <= lookahead and source & PARTITION_MASK in full)
            else complete_at.get(source, math.inf)
            for source, count in zip(sources, counts.tolist(), strict=True)
        ]
        run = Run.joined(self._runs) if len(self._runs) > 1 else self._runs[0]
        by_source = np.argsort(run.arrivals["source"], kind="stable")
        order, soonest = np.empty_like(by_source), run.arrivals["grace_end"].min()
        reached, heap = np.empty_like(by_source), np.arange(len(sources))
        arguments = run.events.time, run.arrivals, by_source, queues, lookahead, soonest, reached
        due, self._runs = order[: _interleave(*arguments, heap, order)], [run]
        if len(due):
            is_left = np.ones(run.size, bool)
            is_left[due] = False
            self._runs = [run.take(by_source[is_left[by_source]]).without_spare_text()]
            self._note_released(sources, counts, reached)
        return run.take(due)

    def to_bytes(self) -> bytes:
        """msgpack: a list of [packed message, ARRIVAL of each of its events]."""
        run, start, pieces = Run.joined(self._runs), 0, []
        arrivals = np.zeros(run.size, ARRIVAL)
        for field in {*(ARRIVAL.names or ())} - {"grace_end"}:  # That is by this process's clock.
            arrivals[field] = run.arrivals[field]
        for count, message in packed.pack_within(run.events, _PIECE_BYTES):
            pieces.append([message, arrivals[start : start + count].tobytes()])
            start += count
        return msgpack.packb(pieces)

    def load(self, data: bytes | bytearray, grace_end: float) -> None:
        """Raises ValueError or TypeError if `data` is not from `to_bytes`."""
        for message, stored in msgpack.unpackb(data):
            run = Run(packed.unpack(message), np.frombuffer(stored, ARRIVAL).copy())
            if len(run.arrivals) != run.size or (run.arrivals["source"] < 0).any():
                raise ValueError("its waiting events are malformed")
            run.arrivals["grace_end"] = grace_end
            self._runs.append(run)
            self._waiting.update(run.arrivals["source"].tolist())

    def _note_released(self, sources: list[int], counts: Array, reached: Array) -> None:
        """The sources had `counts` events before. What is left is in order of source."""
        left = np.diff(self._runs[0].arrivals["source"].searchsorted(sources, "right"), prepend=0)
        self._waiting = +Counter(dict(zip(sources, left.tolist(), strict=True)))
        lasts = np.cumsum(counts) - left - 1
        for at in np.flatnonzero(left < counts).tolist():
            self.reached[sources[at]] = int(reached[lasts[at]])

    def _lookahead(self, partition_count: int) -> int:
        return min(LOOKAHEAD, self.share(partition_count) // 4)

    def _full(self, partition_count: int) -> set[int]:
        """The partitions that have their share, and so cannot be read on to find another source.

        Names count too, but never so much that a source alone could lack its lookahead.
        """
        text = sum(len(run.events.text) for run in self._runs)
        weight = min(1 + text / EVENT_BYTES / max(self.size, 1), 3.9)
        totals: Counter[int] = Counter()
        for source, count in self._waiting.items():
            totals[source & PARTITION_MASK] += count
        return {p for p, count in totals.items() if count * weight > self.share(partition_count)}


def compile_merging() -> None:
    merge = Merge()
    merge.add(Run(Events.blank(1, b"text"), np.zeros(1, ARRIVAL)))
    merge.release({}, 1)


@kernel
def _interleave(
    times: Array,
    arrivals: Array,
    by_source: Array,
    queues: Array,
    lookahead: int,
    soonest_grace_end: float,
    reached: Array,
    heap: Array,
    order: Array,
) -> int:
    """Fill in `order`, and return how many of those events are due.

    `reached` gets, in order of source, how far each event takes its source.
    """
    complete_at, count, due = np.inf, 0, 0
    for queue in queues:
        if queue.next == queue.stop:
            complete_at = min(complete_at, queue.complete_at)
        _look_at_first(times, arrivals, by_source, queue, lookahead)
    for place in range(len(heap) - 1, -1, -1):
        _sink(heap, place, queues)
    while count < len(order) and complete_at >= soonest_grace_end:
        first = queues[heap[0]]
        if first.stop - first.next <= lookahead + 1:
            complete_at = min(complete_at, first.complete_at)
        order[count] = by_source[first.next]
        reached[first.next] = first.reached = first.reached if first.time == NO_TIME else first.time
        if arrivals[order[count]].grace_end <= complete_at:
            due = count + 1
        count += 1
        first.next += 1
        _look_at_first(times, arrivals, by_source, first, lookahead)
        _sink(heap, 0, queues)
    return due


@inline
def _sink(heap: Array, place: int, queues: Array) -> None:
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        child += child + 1 < len(heap) and _precedes(queues, heap[child + 1], heap[child])
        if not _precedes(queues, heap[child], heap[place]):
            break
        heap[place], heap[child], place = heap[child], heap[place], child


@inline
def _precedes(queues: Array, one: int, other: int) -> bool:
    own, theirs = queues[one], queues[other]
    return (own.time, own.stamp, one) < (theirs.time, theirs.stamp, other)


@inline
def _look_at_first(
    times: Array, arrivals: Array, by_source: Array, queue: Record, lookahead: int
) -> None:
    queue.time = queue.stamp = 2**63 - 1
    if queue.next < queue.stop:
        at, ahead = by_source[queue.next], min(lookahead, queue.stop - queue.next - 1)
        middle, last = by_source[queue.next + (ahead + 1) // 2], by_source[queue.next + ahead]
        is_stray = queue.reached < times[middle] <= times[last] < times[at]
        is_stray &= ahead >= min(_LEAST_FOLLOWERS, lookahead)
        queue.time, queue.stamp = NO_TIME if is_stray else times[at], arrivals[at].stamp
