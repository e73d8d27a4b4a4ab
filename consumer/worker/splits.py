"""Notices an edge whose events came through different partitions, and so may be out of order.

Where events have directions or ids, each record is an edge of its own here.

A table remembers the latest event of each edge: its lane, its operation and its time. When the
table is full, it keeps the half of its edges whose hash has one more low bit clear. So it sees
every split until then, and a fair sample of them afterwards.
"""

from collections.abc import Callable

import msgpack
import numpy as np
from numpy.typing import NDArray

from consumer.formats import packed
from consumer.kafka.lanes import LANE_SHIFT, PARTITION_MASK
from sketch.compiled.arrays import Array
from sketch.compiled.hashing import high_half, mix
from sketch.compiled.intrinsics import prefetch
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import DIRECTED, EITHER_WAY, ENDLESS, HAS_ID, Events
from sketch.graph.hashes import end_keys
from sketch.graph.names import label_of
from sketch.graph.storage import pair_hash

LEAST_EDGES, MOST_EDGES = 1 << 14, 1 << 20

_ENTRY = np.dtype([("hash", "i8"), ("time", "i8"), ("lane", "i4"), ("op", "i1")])  # op 0: free.
_SLOTS_AN_EDGE = 1.3
_SEED = 0x5B17
_UNORDERED = 2**63 - 1  # As a time: nothing is known to come after it.
_SEVERAL = PARTITION_MASK  # As the partition of a lane.
_AHEAD = 16
_RELAXED_SHARE = 8


class SplitDetector:
    """It follows as many edges as the sample holds, within LEAST_EDGES and MOST_EDGES."""

    def __init__(self, sample_size: int) -> None:
        self._mask, self._relaxed = 0, False
        self._allocate(_capacity(sample_size))

    @staticmethod
    def memory_bytes(sample_size: int) -> int:
        """The table, and a copy of its entries while it is thinned or saved."""
        return round(_capacity(sample_size) * _ENTRY.itemsize * (_SLOTS_AN_EDGE + 1))

    def observe(
        self, events: Events, lanes: Callable[[NDArray[np.int32]], NDArray[np.int32]], merged: bool
    ) -> int:
        """How many of `events`, in the order of counting, reach to the last that shows a split.

        `lanes` gives those of the events at some indices. If they were `merged`, a split matters
        only where an insertion and a deletion are not in strict order of time.
        """
        if self._relaxed and self._mask:  # Hashing every event would cost several percent.
            events = events.take(slice(-(-events.size // _RELAXED_SHARE)))
        hashes, which = np.empty(events.size, np.int64), np.empty(events.size, np.int32)
        count = _pick(events, self._mask, hashes, which)
        which = which[:count]
        entries = np.empty(count, _ENTRY)
        entries["hash"], entries["lane"], entries["op"] = (
            hashes[:count],
            lanes(which),
            events.op[which],
        )
        entries["time"] = events.time[which] if merged else _UNORDERED
        split = self._add(entries)
        return int(which[split - 1]) + 1 if split else 0

    def relax(self) -> None:
        """Once the count can never be exact again, only a split of many edges matters."""
        self._relaxed = True
        if self._capacity > LEAST_EDGES:
            entries = self._entries()
            self._allocate(LEAST_EDGES)
            self._add(entries)

    def to_bytes(self) -> bytes:
        """msgpack: the mask, the number of entries, and their fields as packed columns."""
        entries = self._entries()
        columns = (packed.narrow(entries[field]) for field in _ENTRY.names or ())
        return msgpack.packb([self._mask, len(entries), *columns])

    def load(self, data: bytes | bytearray) -> None:
        """Raises ValueError or TypeError if `data` is not from `to_bytes`."""
        mask, count, *columns = msgpack.unpackb(data)
        if not (
            type(mask) is type(count) is int and 0 <= mask < 2**62 and 0 <= count <= MOST_EDGES
        ):
            raise ValueError("its table of edges is malformed")
        entries = np.empty(count, _ENTRY)
        for field, column in zip(_ENTRY.names or (), columns, strict=True):
            packed.check_column(column, count)
            entries[field] = packed.widen(column, count)
        self._mask = mask
        self._add(entries)

    def _allocate(self, capacity: int) -> None:
        self._capacity, self._size = capacity, 0
        self._table = np.zeros(round(capacity * _SLOTS_AN_EDGE), _ENTRY)

    def _entries(self) -> Array:
        return self._table[self._table["op"] != 0] if self._size else self._table[:0]

    def _add(self, entries: Array) -> int:
        split, count = 0, len(entries)
        while len(entries):
            done, added, found = _enter(
                self._table, self._capacity - self._size, self._mask, entries
            )
            split = count - len(entries) + found if found else split
            self._size, entries = self._size + added, entries[done:]
            if len(entries):
                kept, self._mask = self._entries(), 2 * self._mask + 1
                self._table["op"] = 0
                self._size = _enter(self._table, self._capacity, self._mask, kept)[1]
        return split


def compile_detector() -> None:
    edge = Events.blank(1)._replace(v=np.ones(1, np.int64))
    SplitDetector(0).observe(edge, lambda which: which + (2 << LANE_SHIFT), merged=False)


def _capacity(sample_size: int) -> int:
    return min(max(sample_size, LEAST_EDGES), MOST_EDGES)


@kernel
def _pick(events: Events, mask: int, hashes: Array, which: Array) -> int:
    """List the events whose edges are followed, with their hashes, and return their number."""
    count = 0
    for at in range(len(events.op)):
        u, v = end_keys(events, at, _SEED)
        form, own = events.form[at], pair_hash(_SEED, u, v)
        if form & HAS_ID:
            own = mix(label_of(events, at, _SEED))
        elif form & (DIRECTED | EITHER_WAY) == DIRECTED and u > v:
            own = mix(own)
        hashes[count], which[count] = own, at
        names_record = form & HAS_ID != 0 or (u != v and form & ENDLESS == 0)
        count += int(own & mask == 0 and names_record)
    return count


@kernel
def _enter(table: Array, room: int, mask: int, entries: Array) -> tuple[int, int, int]:
    """Returns how many entries it took before `room` ran out, how many were new, and how many
    reach to the last split.
    """
    added = split = 0
    for at in range(len(entries)):
        prefetch(table, _home(table, entries[min(at + _AHEAD, len(entries) - 1)].hash))
        new = entries[at]
        if new.hash & mask:
            continue
        slot = _home(table, new.hash)
        while table[slot].op and table[slot].hash != new.hash:
            slot = slot + 1 if slot + 1 < len(table) else 0
        old = table[slot]
        if not old.op:
            if new.lane >> LANE_SHIFT == 1:  # One partition cannot split an edge.
                continue
            if added == room:
                return at, added, split
            added += 1
        comparable = old.op and old.lane >> LANE_SHIFT >= new.lane >> LANE_SHIFT
        if not comparable or old.time < new.time < _UNORDERED:
            old.hash, old.time, old.lane = new.hash, new.time, new.lane
        elif old.lane != new.lane:
            split = at + 1 if old.op != new.op or new.time == _UNORDERED else split
            old.lane |= _SEVERAL
        old.time, old.op = max(old.time, new.time), new.op
    return len(entries), added, split


@inline
def _home(table: Array, edge_hash: int) -> int:
    return high_half(edge_hash) * len(table) >> 32
