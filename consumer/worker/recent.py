"""Remembers the newest event of each recent record, so that an older one has no effect.

An older event arrives later if it was retried, or if its partition was late. Of two events of one
record, the newer is:

1. the one with the later time, if both have a time of their own;
2. otherwise the one that comes later in the log, if both are from one source;
3. otherwise the one with the later time, unless only one has a time of its own;
4. otherwise the one with the later Kafka timestamp. If those are equal too, they tie.

A *wide* deletion, of a vertex or of the whole graph, is remembered like a record. It cancels older
insertions that arrive after it.

There are two tables. When the current one is full, the other is emptied and takes its place. So the
last RECORDS records are always known, and up to as many more.
"""

from typing import NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from consumer.worker.runs import Run
from sketch.compiled.arrays import NONE, Array, Record, wide
from sketch.compiled.hashing import high_half, mix
from sketch.compiled.intrinsics import prefetch
from sketch.compiled.jit import inline, kernel, subroutine
from sketch.graph.events import (
    DELETE,
    DIRECTED,
    EITHER_WAY,
    HAS_ID,
    HEARTBEAT,
    INSERT,
    LABELLED,
    NO_ENDS,
    NO_TIME,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Events,
)
from sketch.graph.hashes import end_keys
from sketch.graph.names import label_of
from sketch.graph.storage import pair_hash
from sketch.settings import Settings

RECORDS = 100_000

# What `judge` can say of an event.
NEW = 0
REPEAT = 1  # It has the same time and effect as the newest event of its record.
RESENT = 2  # A repeat that follows later events, none of which deleted its edge.
STALE = 3  # Its record has a newer event.
UNORDERED = 4  # The count may depend on an order that is not known.

_ENTRY = np.dtype(
    [
        *((field, "<i8") for field in ("key", "time", "stamp")),
        *((field, "<u4") for field in ("u", "v")),  # Hashes of its ends, which are never 0.
        ("source", "<i4"),
        ("op", "i1"),  # Or 0 for an event that names no record.
        ("has_own_time", "?"),
        ("is_wide", "?"),  # It deletes a vertex or the graph.
        ("has_id", "?"),
    ]
)
_SAVED = (
    "latest",  # The latest time of any event.
    "latest_source",  # The source of that event.
    "latest_wide",  # The latest time of a wide deletion.
    "latest_older",  # The latest time in the older table.
    "forgotten",  # Roughly the latest time of the records that are no longer remembered.
    "is_split",  # Some record has had events from two sources.
    "has_changes",  # Some event has deleted or replaced a record.
)
_COUNTS = np.dtype([*((field, "i8") for field in (*_SAVED, "current")), ("sizes", "i8", (2,))])

_SLOTS = 1 << 18  # A slot holds some bits of a key, and 1 + the index of its entry.
_PLACE_BITS = 17
_PLACE_MASK = (1 << _PLACE_BITS) - 1
_SEVERAL = -1  # Stands for the source when events of several sources tie.
_AHEAD = 8  # How many events ahead to prefetch.

# The tables, and a copy while they are saved.
RECENT_MEMORY_BYTES = 2 * (2 * RECORDS * _ENTRY.itemsize + 4 * _SLOTS)


class _Tables(NamedTuple):
    counts: Array
    entries: Array  # A row for each table.
    slots: Array


class RecentRecords:
    def __init__(self, settings: Settings, records: int = RECORDS) -> None:
        self._seed, self._multigraph = (settings.seed or 0) & 2**63 - 1, settings.multigraph
        counts = np.zeros(1, _COUNTS)
        counts[["latest", "latest_wide", "latest_older", "forgotten"]] = NO_TIME
        slots = np.zeros((2, _SLOTS), np.uint32)
        self._tables = _Tables(counts, np.zeros((2, records), _ENTRY), slots)

    def judge(self, run: Run) -> NDArray[np.int8]:
        """Remember events, given in the order of counting, and return NEW, STALE, etc. for each."""
        described, found = np.empty(run.size, _ENTRY), np.zeros(run.size, np.int8)
        _describe(run.events, run.arrivals, self._seed, self._multigraph, described)
        _judge(self._tables, described, found)
        return found

    def to_bytes(self) -> bytes:
        """msgpack: the counts, the entries of the older table, and those of the current one."""
        counts, entries = self._tables.counts[0], self._tables.entries
        tables = 1 - counts["current"], counts["current"]
        stored = (entries[at, : counts["sizes"][at]].view(np.uint8).data for at in tables)
        return msgpack.packb([[int(counts[field]) for field in _SAVED], *stored])

    def load(self, data: bytes | bytearray) -> None:
        """Raises ValueError or TypeError if `data` is neither empty nor from `to_bytes`."""
        if not data:
            return
        numbers, older, current = msgpack.unpackb(data)
        counts = self._tables.counts
        for field, number in zip(
            _SAVED, np.array(numbers).astype("i8", casting="safe"), strict=True
        ):
            counts[field] = number
        for table, stored in enumerate((current, older)):
            entries = np.frombuffer(stored, _ENTRY)
            self._tables.entries[table, : len(entries)] = entries  # Too many raise ValueError.
            counts["sizes"][0, table] = len(entries)
        _index(self._tables)


def compile_judging() -> None:
    recent = RecentRecords(Settings("witness", 100), records=1)
    recent.judge(Run.empty())
    recent.load(recent.to_bytes())


@kernel
def _describe(
    events: Events, arrivals: Array, seed: int, multigraph: bool, described: Array
) -> None:
    for at in range(len(described)):
        form, new, arrival = events.form[at], described[at], arrivals[at]
        u, v = end_keys(events, at, seed)
        new.time, new.stamp, new.source = events.time[at], arrival.stamp, arrival.source
        new.u, new.v = high_half(mix(u ^ seed)) | 1, high_half(mix(v ^ seed)) | 1
        new.op, new.has_own_time = events.op[at], arrival.has_own_time
        new.is_wide, new.has_id = form & (WHOLE_VERTEX | WHOLE_GRAPH) != 0, form & HAS_ID != 0
        new.key = pair_hash(seed, u, v)
        if new.is_wide:
            new.u = new.u if form & WHOLE_VERTEX else 0
            new.key = _wide_key(new.u)
        elif new.has_id:
            new.key = mix(mix(label_of(events, at, seed) ^ seed))
        elif form & (HEARTBEAT | NO_ENDS) or u == v or (multigraph and not form & LABELLED):
            new.op = 0
        elif multigraph:
            new.key = mix(new.key ^ label_of(events, at, seed))
        elif form & (DIRECTED | EITHER_WAY) == DIRECTED:
            new.key = mix(new.key + (u > v))


@inline
def _wide_key(vertex_hash: int) -> int:
    """The key of a deletion of this vertex. A hash of 0 stands for the whole graph."""
    return mix(~np.int64(vertex_hash))


@kernel
def _judge(tables: _Tables, described: Array, found: Array) -> None:
    counts = tables.counts[0]
    for at in range(len(described)):
        coming = described[min(at + _AHEAD, len(described) - 1)]
        prefetch(tables.slots, counts.current * _SLOTS + (coming.key & _SLOTS - 1))
        new = described[at]
        if not new.op:
            continue
        slot, place = _find(tables, counts.current, new.key)
        found[at] = _against_its_record(tables, new, place)
        if found[at] != STALE and new.is_wide:
            found[at] = _against_insertions(tables, new, found[at])
        elif found[at] != STALE and new.op == INSERT and new.time <= counts.latest_wide:
            found[at] = _against_wide_deletions(tables, new, found[at])
        if found[at] != STALE:
            _remember(tables, new, slot, place)


@inline
def _against_its_record(tables: _Tables, new: Record, place: int) -> int:
    """Judge an event by its record's entry, which is at `place` in the current table, or NONE."""
    counts = tables.counts[0]
    table = counts.current
    if place == NONE and new.time <= counts.latest_older:
        table, place = 1 - table, _find(tables, 1 - table, new.key)[1]
    if place == NONE:
        may_matter = counts.is_split and (counts.has_changes or new.op == DELETE)
        return UNORDERED if may_matter and new.time < counts.forgotten else NEW
    old = tables.entries[table, place]
    counts.is_split |= old.source != new.source
    has_moved = new.has_id and new.op == INSERT and (old.u != new.u or old.v != new.v)
    counts.has_changes |= has_moved
    order, is_same = _order(old, new), old.op == new.op and not has_moved
    if order < 0:
        return STALE
    if order == 0:
        new.source = _SEVERAL
    if is_same and old.time == new.time:
        is_copy = new.has_own_time and old.u == new.u
        return RESENT if is_copy and counts.latest_wide < new.time < counts.latest else REPEAT
    return NEW if order or is_same else UNORDERED


@subroutine
def _against_wide_deletions(tables: _Tables, new: Record, found: int) -> int:
    current = tables.counts[0].current
    for key in (_wide_key(new.u), _wide_key(new.v), _wide_key(0)):
        table, place = current, _find(tables, current, key)[1]
        if place == NONE:
            table, place = 1 - current, _find(tables, 1 - current, key)[1]
        order = 1 if place == NONE else _order(tables.entries[table, place], new)
        if order < 0:
            return STALE
        found = found if order else UNORDERED
    return found


@subroutine
def _against_insertions(tables: _Tables, new: Record, found: int) -> int:
    """Judge a wide deletion. It would wrongly remove newer insertions that arrived before it."""
    counts = tables.counts[0]
    if new.time > counts.latest or (
        new.time == counts.latest and new.source == counts.latest_source
    ):
        return found
    for table in range(2):
        for old in tables.entries[table, : counts.sizes[table]]:
            is_hit = old.op == INSERT and (not new.u or new.u == old.u or new.u == old.v)
            if is_hit and _order(old, new) <= 0:
                return STALE if found == REPEAT and old.time > new.time else UNORDERED
    return found


@inline
def _order(old: Record, new: Record) -> int:
    """1 if `new` is the later, -1 if it is the earlier, and 0 if they tie."""
    by_time = _compare(new.time, old.time)
    if by_time and old.has_own_time and new.has_own_time:
        return by_time
    if old.source == new.source != _SEVERAL:
        return 1
    if by_time and old.has_own_time == new.has_own_time:
        return by_time
    return _compare(new.stamp, old.stamp)


@inline
def _compare(one: int, other: int) -> int:
    return 1 if one > other else -1 if one < other else 0


@inline
def _remember(tables: _Tables, new: Record, slot: int, place: int) -> None:
    counts = tables.counts[0]
    if place == NONE:
        if counts.sizes[counts.current] == tables.entries.shape[1]:
            _turn_over(tables)
            slot = new.key & _SLOTS - 1
        place = counts.sizes[counts.current]
        counts.sizes[counts.current] += 1
        tables.slots[counts.current, slot] = _tag(new.key) | place + 1
    tables.entries[counts.current, place] = new
    if new.time > counts.latest:
        counts.latest, counts.latest_source = new.time, new.source
    elif new.time == counts.latest and new.source != counts.latest_source:
        counts.latest_source = _SEVERAL
    if new.is_wide:
        counts.latest_wide = max(counts.latest_wide, new.time)
    counts.has_changes |= new.op == DELETE


@subroutine
def _turn_over(tables: _Tables) -> None:
    """Empty the older table, and make it the current one."""
    counts = tables.counts[0]
    counts.current = older = 1 - counts.current
    entries, size = tables.entries[older], counts.sizes[older]
    if size:  # Two entries are used, so that one wrong time cannot decide it.
        counts.forgotten = min(entries[size - 1].time, entries[size - 1 - size // 100].time)
    counts.sizes[older], counts.latest_older = 0, counts.latest
    for slot in range(_SLOTS):
        tables.slots[older, slot] = 0


@inline
def _find(tables: _Tables, table: int, key: int) -> tuple[int, int]:
    """Returns the key's slot and the index of its entry; or else a free slot and NONE."""
    slot = key & _SLOTS - 1
    while tables.slots[table, slot]:
        cell = wide(tables.slots[table, slot])
        place = (cell & _PLACE_MASK) - 1
        if cell & ~_PLACE_MASK == _tag(key) and tables.entries[table, place].key == key:
            return slot, place
        slot = slot + 1 & _SLOTS - 1
    return slot, NONE


@inline
def _tag(key: int) -> int:
    return high_half(key) & ~_PLACE_MASK


@kernel
def _index(tables: _Tables) -> None:
    for table in range(2):
        for place in range(tables.counts[0].sizes[table]):
            key = tables.entries[table, place].key
            tables.slots[table, _find(tables, table, key)[0]] = _tag(key) | place + 1
