"""The control sample: a few live records that reveal repeats, and a graph that shrinks.

Witness would be biased if it reacted to what its main sample shows, so the control sample is chosen
independently. It keeps the records with the smallest tags. A record's tag is a hash of its id or,
without an id, the half of its pair's hash that the main sample does not use.

It therefore misses a deletion that names only the ends of a record with an id. θ may then rise
later than it could have.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array, Record, wide
from sketch.compiled.hashing import high_half
from sketch.compiled.jit import inline, subroutine
from sketch.graph.events import DIRECTED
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
# `u` and `v` are the tags of its ends.
EDGE = np.dtype([("tag", "i8"), ("time", "i8"), ("u", "u4"), ("v", "u4")], align=True)


class ControlSample(NamedTuple):
    counts: Array
    edges: Array


def allocate() -> ControlSample:
    counts = np.zeros(1, COUNTS)
    counts["threshold"] = TAG_RANGE
    return ControlSample(counts, np.zeros(SIZE + 1, EDGE))


@inline
def pair_tag(pair_hash: int, u_key: int, v_key: int, form: int) -> int:
    """The tag of a record without an id. The two directions of a pair differ in the last bit."""
    return high_half(pair_hash) ^ wide(form & DIRECTED != 0 and u_key > v_key)


@subroutine
def observe(
    control: ControlSample,
    clock: Record,
    tag: int,
    ends: tuple[int, int],
    inserting: bool,
    time: int,
) -> bool:
    """Apply an event whose tag is below the threshold, and return whether its record was live."""
    counts, edges = control.counts[0], control.edges
    was_live = False
    for at in range(counts.size - 1, -1, -1):
        if clock.window and has_expired(clock, edges[at].time):
            _drop(control, at)
        elif edges[at].tag == tag:
            was_live, time = True, max(time, edges[at].time)
            _drop(control, at)
    if inserting:
        new = edges[counts.size]
        new.tag, new.time, new.u, new.v = tag, time, ends[0], ends[1]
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
def forget_vertex(control: ControlSample, tag: int) -> None:
    for at in range(control.counts[0].size - 1, -1, -1):
        if control.edges[at].u == tag or control.edges[at].v == tag:
            _drop(control, at)


@inline
def has_halved(control: ControlSample) -> bool:
    """Whether the control sample has shrunk to half its peak. True only once for each halving."""
    counts = control.counts[0]
    if counts.peak == 0 or 2 * counts.size > counts.peak:
        return False
    counts.peak = counts.size
    return True


@inline
def _drop(control: ControlSample, at: int) -> None:
    counts = control.counts[0]
    counts.size -= 1
    hole, last = control.edges[at], control.edges[counts.size]
    hole.tag, hole.time, hole.u, hole.v = last.tag, last.time, last.u, last.v
