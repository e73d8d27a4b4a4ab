"""Held degrees under a window, where edges expire without an event.

Time is cut into periods of half a window, and each vertex counts its events in the last three. The
window covers two of them, and a shrinking part of the oldest. A vertex's counts are shifted only
when an event touches it, so its `seen` is its degree at the time of that event.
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
    """Start the counts of a vertex that has just entered the sample with one edge."""
    counts.period, counts.current, counts.previous, counts.oldest = moment(clock)[0], 1, 0, 0


@inline
def count_event(vertices: Array, periods: Array, clock: Record, pair: Record, sign: int) -> None:
    period, to_come = moment(clock)
    for number in pair.u, pair.v:
        if number != NONE:
            vertex, counts = vertices[np.uint64(number)], periods[np.uint64(number)]
            _move_on(vertex, counts, period)
            # The age of a deleted edge is unknown, so its hash picks the period to subtract from.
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
    """Set `seen` to the present degree. Pass copies, since a query must not change the sketch."""
    period, to_come = moment(clocks[0])
    for at in range(len(vertices)):
        _move_on(vertices[at], periods[at], period)
        vertices[at].seen = _in_window(periods[at], to_come)


@inline
def _move_on(vertex: Record, counts: Record, period: int) -> None:
    """Shift the counts to `period`. If the clock has gone back, they stay as they are.

    `counts.period` holds only the low 32 bits, so periods are compared modulo 2**32.
    """
    passed, counts.period = low_half(period - counts.period), period
    for _ in range(min(passed, _COUNTS) if passed < _HALF_RANGE else 0):
        # The unseen edges are older than all that the vertex has counted, so they expire first.
        vertex.unseen = 0 if counts.oldest else vertex.unseen >> 1
        counts.oldest, counts.previous, counts.current = counts.previous, counts.current, 0


@inline
def _in_window(counts: Record, to_come: float) -> int:
    return bounded(wide(counts.current) + counts.previous + int(counts.oldest * to_come + 0.5))
