"""The records of each stored pair, and an index of their ids.

A record is two ends in order, and an id if it has one. A pair's newest record has the same number
as the pair's edge. These arrays therefore stay empty until an event names a direction or an id.
Older records take spare numbers, which begin after the last edge's.

A pair's records form a ring: `older` leads from the newest record to the oldest, and from the
oldest back to the newest.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, wide, zeros
from sketch.compiled.hashing import mix
from sketch.compiled.jit import inline
from sketch.graph import table
from sketch.graph.events import DIRECTED, HAS_ID

BACKWARD = 1  # In a record's `form`: its ends are in the other order than its edge's.
NEVER = 2**62
IDS_PER_BUCKET = 7

RECORD = np.dtype(
    [
        ("id", "i8"),  # The integer, or a hash of the text.
        ("edge", "i4"),  # NONE if it is free.
        ("older", "i4"),  # In a free spare, the next free one.
        ("newer", "i4"),
        ("form", "u1"),  # DIRECTED, HAS_ID and BACKWARD.
    ],
    align=True,
)
PAIR = np.dtype(
    [
        ("sampled_since", "i8"),  # The order of its oldest sampled record, or NEVER.
        ("size", "i4"),
        ("without_id", "u1"),  # At most two: one in each direction.
    ]
)
COUNTS = np.dtype(
    [
        ("older", "i8"),  # The records that are not their pair's newest.
        ("mutual", "i8"),  # The pairs that have two records without an id.
        *((field, "i8") for field in ("seed", "spares_touched", "free_spare")),
    ],
    align=True,
)


class Records(NamedTuple):
    counts: Array
    rings: Array  # By record.
    pairs: Array  # By edge.
    id_slots: Array


def allocate(edges: int, seed: int) -> Records:
    counts = np.zeros(1, COUNTS)
    counts["seed"], counts["free_spare"] = seed, NONE
    ids = table.allocate(edges, IDS_PER_BUCKET)
    return Records(counts, zeros(2 * edges, RECORD), zeros(edges, PAIR), ids)


@inline
def in_use(records: Records) -> bool:
    return len(records.pairs) > 0


@inline
def edge_of(records: Records, record: int) -> int:
    return record if not in_use(records) else wide(records.rings[np.uint64(record)].edge)


@inline
def oldest(records: Records, edge: int) -> int:
    return edge if not in_use(records) else wide(records.rings[np.uint64(edge)].newer)


@inline
def id_tag(records: Records, key: int) -> int:
    return table.tag_of(mix(key ^ ~records.counts[0].seed))


@inline
def find(records: Records, key: int) -> int:
    """The record with this id, or NONE."""
    tag = id_tag(records, key)
    cursor = table.first(records.id_slots, tag)
    while cursor:
        record = wide(table.record_at(records.id_slots, cursor))
        if records.rings[np.uint64(record)].id == key:
            return record
        cursor = table.following(records.id_slots, tag, cursor)
    return NONE


@inline
def runs_along(records: Records, record: int, form: int) -> bool:
    """Whether a record has the direction that an event names. Without one, either matches."""
    own = records.rings[np.uint64(record)].form
    return own & form & DIRECTED == 0 or (own ^ form) & BACKWARD == 0


@inline
def start(records: Records, edge: int) -> None:
    """Make the ring of a pair that has just been stored, and has no record yet."""
    ring, pair = records.rings[np.uint64(edge)], records.pairs[np.uint64(edge)]
    ring.edge = ring.older = ring.newer = edge
    pair.size = pair.without_id = 0


@inline
def enter(records: Records, record: int, key: int, form: int) -> None:
    """Fill a place in a ring."""
    ring = records.rings[np.uint64(record)]
    ring.id, ring.form = key, form
    if form & HAS_ID:
        table.add(records.id_slots, id_tag(records, key), record)
    _count(records, record, 1)


@inline
def leave(records: Records, record: int) -> None:
    """Empty a place in a ring."""
    ring = records.rings[np.uint64(record)]
    if ring.form & HAS_ID:
        table.remove(records.id_slots, id_tag(records, ring.id), record)
    _count(records, record, -1)


@inline
def _count(records: Records, record: int, sign: int) -> None:
    ring = records.rings[np.uint64(record)]
    pair = records.pairs[np.uint64(ring.edge)]
    pair.size += sign
    if not ring.form & HAS_ID:
        if max(pair.without_id, pair.without_id + sign) == 2:
            records.counts[0].mutual += sign
        pair.without_id += sign


@inline
def add_spare(records: Records, edge: int) -> int:
    """Give a ring an empty place, as its second newest."""
    counts, rings = records.counts[0], records.rings
    spare = counts.free_spare
    if spare != NONE:
        counts.free_spare = rings[spare].older
    else:
        spare = len(records.pairs) + counts.spares_touched
        counts.spares_touched += 1
    counts.older += 1
    rings[spare].edge, rings[spare].older, rings[spare].newer = edge, rings[edge].older, edge
    rings[rings[edge].older].newer = spare
    rings[edge].older = spare
    return spare


@inline
def remove_spare(records: Records, spare: int) -> None:
    """Take an empty place out of its ring."""
    counts, ring = records.counts[0], records.rings[spare]
    records.rings[ring.older].newer = ring.newer
    records.rings[ring.newer].older = ring.older
    ring.edge, ring.older, counts.free_spare = NONE, counts.free_spare, spare
    counts.older -= 1
