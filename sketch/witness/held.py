"""Keeps Witness's held degrees (see `graph/degrees.py`) up to date.

A deletion by id alone, or of a vertex, removes edges at vertices that it does not name. So it
lowers every held degree in proportion to the share of live records that it removed. Those shares
add up in `owed`, until they are large enough to justify a pass over all the vertices.
"""

import math

from sketch.compiled.arrays import Record
from sketch.compiled.hashing import low_half, mix
from sketch.compiled.jit import inline, subroutine
from sketch.graph import heap
from sketch.graph.degrees import count_event, update_means
from sketch.graph.storage import Graph
from sketch.witness import periods
from sketch.witness.sample import HASH_RANGE, Sample

_WORTH_A_PASS = 1 / 16


@inline
def count_ends(graph: Graph, sample: Sample, pair: Record, sign: int) -> None:
    """Add an event to the held degrees of its ends.

    Even known repeats are added, so that a held degree does not depend on what is sampled.
    """
    counts, clock = sample.counts[0], sample.clock[0]
    if clock.window:
        periods.count_event(graph.vertices, sample.periods, clock, pair, sign)
    else:
        count_event(graph, pair, sign)
    if sign > 0:
        update_means(graph, pair, counts.sampled * (HASH_RANGE / max(counts.threshold, 1)))


@inline
def count_unknown_ends(graph: Graph, sample: Sample, deleted: float) -> None:
    """Allow for the deletion of about `deleted` records whose ends are not known."""
    counts = sample.counts[0]
    live = heap.size(sample.sampled) * (HASH_RANGE / max(counts.threshold, 1))
    # The lower bound on the divisor keeps the passes from taking all the time in a graph that has
    # shrunk far below the sample size.
    counts.owed += deleted / max(live, counts.room / 16, deleted)
    if counts.owed >= _WORTH_A_PASS:
        _fade(graph, sample)


@subroutine
def _fade(graph: Graph, sample: Sample) -> None:
    counts = sample.counts[0]
    kept, counts.faded, counts.owed = math.exp(-counts.owed), counts.faded + counts.owed, 0.0
    salt = int(counts.faded / _WORTH_A_PASS)
    for number in range(graph.counts[0].vertices_touched):
        vertex = graph.vertices[number]
        # Makes the rounding unbiased.
        rounding = low_half(mix(mix(vertex.key) ^ salt)) / HASH_RANGE
        vertex.seen = math.floor(vertex.seen * kept + rounding)
        vertex.unseen = math.floor(vertex.unseen * kept + rounding)
        if sample.clock[0].window:
            own = sample.periods[number]
            own.current = math.floor(own.current * kept + rounding)
            own.previous = math.floor(own.previous * kept + rounding)
            own.oldest = math.floor(own.oldest * kept + rounding)
