"""Puts the events of all sources in one order, by time and then by Kafka's timestamp.

Events of one source never overtake each other. So the next event is the earliest of the sources'
first events, and that is known only while every source has an event waiting. When a source has
none, the other events wait until their grace period is over (see `progress.py`).

An event whose time is wrong, and far ahead, would hold up its whole source. So such an *outlier* is
released at once. An event is taken for one if the middle and the last of the LOOKAHEAD events after
it are earlier than it, and yet later than the event before it, which rules out that they are
retries.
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
# This covers the held events, as many again that arrive, and their saved form. The copies that
# `release` makes fit in the memory of a decoded batch, which is free by then.
MERGE_MEMORY_BYTES = 2 * HELD_EVENTS * (EVENT_BYTES + 2 * ARRIVAL.itemsize)
LOOKAHEAD = 2000

_ENOUGH_LOOKAHEADS = 6  # A source with this many lookaheads waiting is not read from.
# An outlier needs this many events after it. Fewer may well be retries of other partitions' events.
_LEAST_FOLLOWERS = 16
_PIECE_BYTES = 4 << 20
# The waiting events of one source. They lie from `next` to `stop`, among all events in order of
# source. `time` and `stamp` are those of the event at `next`.
_QUEUE = np.dtype(
    [
        *((field, "i8") for field in ("next", "stop", "time", "stamp", "reached")),
        ("complete_at", "f8"),
    ]
)


class Merge:
    """Holds events until their order is certain, and marks those that come too late.

    An event is late if its source had no events waiting, and meanwhile another source went on to a
    later period of `step_ms`. With a `step_ms` of 0, no event is late.
    """

    def __init__(self, step_ms: int = 0, held_events: int = HELD_EVENTS) -> None:
        self.reached: dict[int, int] = {}  # The time of each source's last event, except outliers.
        self.late: set[int] = set()  # The sources whose last event was late.
        self._step_ms, self._limit = step_ms, held_events
        self._runs = [Run.empty()]  # What the last release left, and then each new arrival.
        self._waiting: Counter[int] = Counter()  # By source.

    @property
    def size(self) -> int:
        return self._waiting.total()

    def share(self, partition_count: int) -> int:
        """How many events one partition may have waiting, and may add at once."""
        return max(1, self._limit // max(partition_count, 1))

    def wanted(self, sources: Mapping[int, float], partition_count: int) -> list[int]:
        """The partitions to read from. Those with the fewest waiting events come first."""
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
        """Take the events whose order is certain. `complete_at` has the sources to wait for."""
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
        """The waiting events in msgpack: a list of [packed message, ARRIVAL of each event]."""
        run, start, pieces = Run.joined(self._runs), 0, []
        arrivals = np.zeros(run.size, ARRIVAL)
        for field in {*(ARRIVAL.names or ())} - {"grace_end"}:  # That is on this process's clock.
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
        """Update `_waiting` and `reached`. `counts` has each source's events before the release."""
        left = np.diff(self._runs[0].arrivals["source"].searchsorted(sources, "right"), prepend=0)
        self._waiting = +Counter(dict(zip(sources, left.tolist(), strict=True)))
        lasts = np.cumsum(counts) - left - 1
        for at in np.flatnonzero(left < counts).tolist():
            self.reached[sources[at]] = int(reached[lasts[at]])

    def _lookahead(self, partition_count: int) -> int:
        return min(LOOKAHEAD, self.share(partition_count) // 4)

    def _full(self, partition_count: int) -> set[int]:
        """The partitions that hold their whole share, and so cannot be read any further.

        Vertex names count towards the share. Their weight stays below 4, because a lookahead is a
        quarter of the share, and a partition with one source must always have room for that.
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
    """Merge the queues into `order`, and return how many of those events may be released.

    `reached` gets the time that each event takes its source to, with the events in order of source.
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
        is_outlier = queue.reached < times[middle] <= times[last] < times[at]
        is_outlier &= ahead >= min(_LEAST_FOLLOWERS, lookahead)
        queue.time, queue.stamp = NO_TIME if is_outlier else times[at], arrivals[at].stamp
