"""Held degrees under a window, where edges end without an event.

Time is cut into periods of half a window, and each vertex counts its events in the last three. The
window covers two of them, and a falling part of the oldest. A vertex's counts move on only when an
event touches it, so its `seen` is its degree as of that event.
"""

import numpy as np

from sketch.compiled.arrays import NONE, Array, Record, wide
from sketch.compiled.hashing import low_half
from sketch.compiled.jit import inline, kernel
from sketch.graph.degrees import bounded

PERIODS = np.dtype([(field, "i4") for field in ("period", "current", "previous", "oldest")])
_COUNTS, _HALF_RANGE = 3, 2**31


@inline
def moment(clock: Record) -> tuple[int, float]:
    """The number of the present period, and the part of it that is still to come."""
    length = (clock.window + 1) >> 1
    period = clock.now // length
    return period, 1 - (clock.now - period * length) / length


@inline
def start(counts: Record, clock: Record) -> None:
    """For a vertex that has entered with an edge."""
    counts.period, counts.current, counts.previous, counts.oldest = moment(clock)[0], 1, 0, 0


@inline
def count_event(vertices: Array, periods: Array, clock: Record, pair: Record, sign: int) -> None:
    period, to_come = moment(clock)
    for number in pair.u, pair.v:
        if number != NONE:
            vertex, counts = vertices[np.uint64(number)], periods[np.uint64(number)]
            _move_on(vertex, counts, period)
            # The age of an edge that is deleted is not known, so its hash picks a count.
            total = wide(counts.oldest) + counts.previous + counts.current
            place = (pair.hash >> 16 & 0xFFFF) * total >> 16 if sign < 0 < total else 2**62
            if place < counts.oldest:
                counts.oldest -= 1
            elif place < wide(counts.oldest) + counts.previous:
                counts.previous -= 1
            else:
                counts.current = bounded(counts.current + sign)
            vertex.seen = _in_window(counts, to_come)


@kernel
def bring_up_to_date(vertices: Array, periods: Array, clocks: Array) -> None:
    """Give it copies: a result may not depend on when it was asked for."""
    period, to_come = moment(clocks[0])
    for at in range(len(vertices)):
        _move_on(vertices[at], periods[at], period)
        vertices[at].seen = _in_window(periods[at], to_come)


@inline
def _move_on(vertex: Record, counts: Record, period: int) -> None:
    """`counts.period` wraps. If the clock has gone back, the counts stay as they are."""
    passed, counts.period = low_half(period - counts.period), period
    for _ in range(min(passed, _COUNTS) if passed < _HALF_RANGE else 0):
        # The edges from before it entered are older than any that it has counted.
        vertex.unseen = 0 if counts.oldest else vertex.unseen >> 1
        counts.oldest, counts.previous, counts.current = counts.previous, counts.current, 0


@inline
def _in_window(counts: Record, to_come: float) -> int:
    return bounded(wide(counts.current) + counts.previous + int(counts.oldest * to_come + 0.5))
