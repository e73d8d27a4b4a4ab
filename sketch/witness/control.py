"""A few live edges, sampled on their own, to notice repeats and a graph that shrinks.

Witness may act on those only through evidence that is independent of its sample, or it would be
biased. The control sample keeps the edges with the smallest tags, from the other half of the hash.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array, Record
from sketch.compiled.jit import inline, subroutine
from sketch.witness.clock import has_expired

SIZE = 256
TAG_RANGE = 2**32

COUNTS = np.dtype(
    [
        ("threshold", "i8"),
        ("size", "i8"),
        ("peak", "i8"),  # The largest size since it last halved.
    ],
    align=True,
)
EDGE = np.dtype([("tag", "i8"), ("time", "i8")], align=True)


class ControlSample(NamedTuple):
    counts: Array
    edges: Array


def allocate() -> ControlSample:
    counts = np.zeros(1, COUNTS)
    counts["threshold"] = TAG_RANGE
    return ControlSample(counts, np.zeros(SIZE + 1, EDGE))


@subroutine
def observe(control: ControlSample, clock: Record, tag: int, inserting: bool, time: int) -> bool:
    """Take an event whose tag is below the threshold, and tell if its edge was live."""
    counts, edges = control.counts[0], control.edges
    was_live = False
    for at in range(counts.size - 1, -1, -1):
        if clock.window and has_expired(clock, edges[at].time):
            _drop(control, at)
        elif edges[at].tag == tag:
            was_live, time = True, max(time, edges[at].time)
            _drop(control, at)
    if inserting:
        edges[counts.size].tag, edges[counts.size].time = tag, time
        counts.size += 1
    if counts.size > SIZE:
        largest = 0
        for at in range(counts.size):
            largest = at if edges[at].tag > edges[largest].tag else largest
        counts.threshold = edges[largest].tag
        _drop(control, largest)
    counts.peak = max(counts.peak, counts.size)
    return was_live


@inline
def has_halved(control: ControlSample) -> bool:
    """True once for each halving."""
    counts = control.counts[0]
    if counts.peak == 0 or 2 * counts.size > counts.peak:
        return False
    counts.peak = counts.size
    return True


@inline
def _drop(control: ControlSample, at: int) -> None:
    counts = control.counts[0]
    counts.size -= 1
    last = control.edges[counts.size]
    control.edges[at].tag, control.edges[at].time = last.tag, last.time
