"""The arrays of Witness's sample, beside those of its graph.

A record is sampled while its *draw*, a hash, is below the threshold θ. A record from before θ last
rose has a *lag*: it is sampled at the lower rate θ / 2**lag. A pair whose newest record is sampled
weighs 2**lag in every count of the graph.

A record with a negative order is *inherited* from an overflowed sample of TRIÈST-FD. A triangle's
weight depends on how many of its three records are: see `sketch/auto/handover.py`.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import NONE, Array, Record, zeros
from sketch.compiled.jit import inline
from sketch.graph import heap
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.storage import Graph
from sketch.witness import clock, control, periods, records
from sketch.witness.clock import UNSET

# Draws are below this, and θ is `counts.threshold` divided by it.
HASH_RANGE = 2**32
# A record's key in the heap is this minus its draw, so that it fits an int32 and the largest draw
# comes first.
TOP_KEY = 2**31 - 1
LAGS = 16
KINDS = 4  # A triangle has from none to three inherited records.

EDGE = np.dtype(
    [
        ("order", "i8"),  # Later insertions have larger ones. The remainder by LAGS is the lag.
        ("roles", "i4"),  # The number of triangles that need the pair: see `triangles.py`.
    ]
)
COUNTS = np.dtype(
    [
        ("room", "i8"),  # One more than the sample size.
        ("sampled", "i8"),  # The pairs whose newest record is sampled.
        *((field, "i8") for field in ("threshold", "order")),
        *((field, "i8") for field in ("self_loops", "repeats", "absent_deletions")),
        ("is_ambiguous", "i8"),  # Whether it has met an EITHER_WAY deletion of both directions.
        ("reordered", "f8"),  # An estimate of the repeats stamped before their edge's time.
        ("generation", "i8"),  # Each generation has its own draws: see `threshold.py`.
        ("depth", "i8"),  # The largest lag that a live record may have, stored or not.
        ("newest", "i8"),  # The latest time of any insertion.
        ("horizon", "i8"),  # When the records of earlier generations expire; UNSET if none live.
        # The carry: see `threshold.py`.
        ("carrying", "i8"),
        *((field, "f8") for field in ("carry", "single_saving", "pair_saving")),
        ("has_records", "i8"),  # Whether any event has named a direction, an id or a vertex.
        *((field, "f8") for field in ("owed", "faded")),  # See `held.py`.
        # The sampling rate of the inherited sample, or 1 if there was none.
        ("inherited_rate", "f8"),
        # A triangle's weight, by its number of inherited records. The first is the unit of the
        # graph's counts.
        ("weights", "i8", (KINDS,)),
        ("ids", "i8", (LOOKAHEAD,)),  # The ids of the events in `graph.pairs`.
    ],
    align=True,
)


class Sample(NamedTuple):
    counts: Array
    edges: Array  # By record. Only a pair's newest record has `roles`.
    sampled: heap.Heap  # The sampled records, largest draw first.
    by_lags: Array  # Counted triangles, by kind and the lags of their older pairs in either order.
    clock: Array
    ages: heap.Heap  # With a window, the stored records, oldest first.
    periods: Array  # With a window, by vertex.
    control: control.ControlSample
    records: records.Records


def allocate(room: int, window: int, by_events: bool) -> Sample:
    counts = np.zeros(1, COUNTS)
    counts["room"], counts["threshold"], counts["carrying"] = room, HASH_RANGE, not window
    counts["newest"] = counts["horizon"] = UNSET
    counts["weights"] = counts["inherited_rate"] = 1
    return Sample(
        counts=counts,
        edges=zeros(room, EDGE),
        sampled=heap.allocate(room, "i4"),
        by_lags=np.zeros((KINDS, LAGS, LAGS), np.int64),
        clock=clock.allocate(window, by_events),
        ages=heap.allocate(room if window else 0, "i8"),
        periods=zeros(2 * room if window else 0, periods.PERIODS),
        control=control.allocate(),
        records=records.allocate(0, 0),
    )


def with_records(graph: Graph, sample: Sample) -> Sample:
    """The sample, extended if need be so that a pair can have several records."""
    if len(sample.records.pairs):
        return sample
    room, used = int(sample.counts[0]["room"]), int(graph.counts[0]["edges_touched"])
    edges, is_sampled = zeros(2 * room, EDGE), sample.sampled.places[:used] != 0
    edges[:used] = sample.edges[:used]
    made = records.allocate(room, graph.counts[0]["seed"])
    rings, pairs = made.rings[:used], made.pairs[:used]
    rings["older"] = rings["newer"] = np.arange(used)
    rings["edge"] = np.where(is_sampled | (edges["roles"][:used] != 0), rings["older"], NONE)
    pairs["size"] = pairs["without_id"] = 1
    pairs["sampled_since"] = np.where(is_sampled, edges["order"][:used], records.NEVER)
    sampled, ages = (heap.doubled(each, used) for each in (sample.sampled, sample.ages))
    return sample._replace(edges=edges, sampled=sampled, ages=ages, records=made)


@inline
def has_overflowed(counts: Record) -> bool:
    return counts.threshold < HASH_RANGE or counts.generation > 0


@inline
def is_sampled(sample: Sample, record: int) -> bool:
    return heap.holds(sample.sampled, record)


@inline
def lag_of(sample: Sample, record: int) -> int:
    return sample.edges[np.uint64(record)].order & (LAGS - 1)


@inline
def slots(graph: Graph, sample: Sample) -> int:
    """What counts against the sample size.

    Each record takes one slot, except that a pair's two directions without ids share one.
    """
    counts = sample.records.counts[0]
    return graph.counts[0].edges + counts.older - counts.mutual


@inline
def last_record(graph: Graph, sample: Sample) -> int:
    """One more than the largest number that a record has had."""
    spares = sample.records.counts[0].spares_touched
    return sample.counts[0].room + spares if spares else graph.counts[0].edges_touched
