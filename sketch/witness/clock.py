"""The end of a sliding window. It follows the events alone, so a replay gives the same result."""

import numpy as np

from sketch.graph.arrays import Array, Record
from sketch.graph.jit import inline, kernel

# Times and windows stay within this, so that no difference overflows.
LIMIT = 2**60
UNSET = -4 * LIMIT

CLOCK = np.dtype(
    [
        ("window", "i8"),  # 0 for none.
        ("by_events", "i8"),
        ("now", "i8"),
        ("leap", "i8"),  # The last event's time, if it awaits confirmation.
        ("late", "i8"),
        ("late_in_a_row", "i8"),
    ],
    align=True,
)


@inline
def advance(clock: Record, stamp: int) -> int:
    """Take in an event's timestamp, and return its time.

    A step of a whole window would empty it, so it is taken only when two events in a row agree.
    """
    if clock.by_events:
        clock.now = max(clock.now, 0) + 1
        return clock.now
    time = min(max(stamp, -LIMIT), LIMIT)
    if time - clock.now >= clock.window and clock.leap != UNSET:
        clock.now = min(clock.leap, time)
        if clock.leap - clock.now < clock.window:
            clock.now = clock.leap
    if time - clock.now >= clock.window:
        clock.leap = time
    else:
        clock.now, clock.leap = max(clock.now, time), UNSET
    return time


@inline
def has_expired(clock: Record, time: int) -> bool:
    return time <= clock.now - clock.window


@kernel
def events_before(clocks: Array, stamps: Array, step: int, least: int) -> int:
    """How many of these events come before the one that takes the clock to a multiple of `step`.

    The first `least` are not considered. It changes `clocks[0]`, so give it a copy.
    """
    clock = clocks[0]
    for at in range(len(stamps)):
        before = clock.now
        advance(clock, stamps[at])
        if at >= least and clock.now != before and clock.now // step != before // step:
            return at
    return len(stamps)
