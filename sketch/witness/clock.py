"""The end of a sliding window. It follows the events alone, so a replay gives the same result.

A time far ahead of the clock comes after a pause or from a wrong clock, and only later events can
tell which. So the clock takes such a *step* on trust, and *returns* if it was wrong:

1. A step of a whole window is taken at once if the stream has paused for a third as long before.
   If not, the edge is counted, and the clock moves when the next event is that far ahead too.
2. It returns if most of the events since the step, and at least three, carry on from before it.
   `undo.py` then counts those again. Its copy lasts for 10,000 to 20,000 events. After that the
   clock still returns, once the other events outnumber the fast ones, but dropped edges are lost.
3. From the second time on, each return doubles the number of events that must agree on a step, up
   to 4,096. That ends after a window without disagreement.
4. An edge that stays a whole window ahead gets the clock's time, within a quarter of a window,
   unless the stream is mostly out of order. The count is then not exact while the clock is within
   a window of the latest time that was changed, in case that was right.
"""

import numpy as np

from sketch.compiled.arrays import Array, Record
from sketch.compiled.jit import inline, kernel, subroutine

# Times and windows stay within this, so that no difference overflows.
LIMIT = 2**60
UNSET = -4 * LIMIT

_KEPT_STEPS = 32
_FEW_VOTES, _FEW_EVENTS, _MOST_RETURNS = 2, 8, 13
_AGREED_A_LEAD = 32  # A stream in which few events agree cannot ask many to.
_LONGER = 3  # Times the longest pause so far. Their product cannot overflow.
_SLACK_SHIFT = 4  # Times within a 16th of the window agree.

_COUNTS = (
    *("late", "late_in_a_row", "steps", "returns", "kept_steps"),
    *("agreed", "misfits"),  # Events that were near `now`, and a whole window from it.
    "lead",  # The events that ask for a step, less those that go on without it.
    "wariness",  # Recent returns. From the second on, each doubles the lead that a step takes.
    "votes",  # The events of the rival, less all others.
    "bar",  # The events that had agreed since the step past the rival; LIMIT if there was none.
)
_TIMES = (
    "now",
    "leap",  # Where the next step would land.
    "rival",  # The latest time of events that run behind `now`.
    "rival_takeoff",  # Where the step past it began.
    "wary_until",  # Then `wariness` ends.
    "ceiling",  # If set, `now` follows every time up to this one, and no other.
    # These three record what is in doubt, and have no bearing on `now`.
    "ahead",  # The latest time that `now` did not follow.
    "denied",  # The latest time that an edge was not left to keep.
    "lost",  # Edges up to this time may be missing, or have a time that is not their own.
)
# A stack of the steps that no longer one has followed.
_OF_STEPS = ("takeoffs", "landings", "agreed_before")
CLOCK = np.dtype(
    [
        *((field, "i8") for field in ("window", "by_events", *_COUNTS, *_TIMES)),
        *((field, "i8", (_KEPT_STEPS,)) for field in _OF_STEPS),
    ],
    align=True,
)


def allocate(window: int, by_events: bool) -> Array:
    """A `window` of 0 is none."""
    clocks = np.zeros(1, CLOCK)
    clocks["window"], clocks["by_events"] = window, by_events
    for field in _TIMES:
        clocks[field] = UNSET
    return clocks


def copied(clocks: Array) -> Array:
    """NumPy's own `copy` goes field by field, and takes ten times as long."""
    return np.frombuffer(bytearray(clocks.tobytes()), CLOCK)


def window_end(clock: Record) -> int | None:
    """Until the clock's first step is confirmed, where that would land."""
    end = int(clock["leap"] if clock["now"] == UNSET else clock["now"])
    return None if end == UNSET else end


@inline
def advance(clock: Record, stamp: int) -> int:
    """Take in an event's timestamp, and return its time."""
    if clock.by_events:
        clock.now = max(clock.now, 0) + 1
        return clock.now
    time = min(max(stamp, -LIMIT), LIMIT)
    if clock.ceiling != UNSET:
        clock.now = time if clock.now < time <= clock.ceiling else clock.now
    elif abs(time - clock.now) > slack(clock) or clock.lead or clock.votes:
        _weigh(clock, time)
    else:
        _agree(clock, time)
    return time


@inline
def slack(clock: Record) -> int:
    return clock.window >> _SLACK_SHIFT


@inline
def has_expired(clock: Record, time: int) -> bool:
    return time <= clock.now - clock.window


@inline
def is_orderly(clock: Record) -> bool:
    return clock.agreed > clock.misfits + _FEW_EVENTS


@inline
def _agree(clock: Record, time: int) -> None:
    clock.now = max(clock.now, time)
    clock.agreed += 1


@subroutine
def _weigh(clock: Record, time: int) -> None:
    if time - clock.now > slack(clock):
        _ask_for_step(clock, time)
    elif clock.lead:
        clock.ahead = max(clock.ahead, clock.leap)
        # An event from long before says little, but a lone time must be confirmed by the next.
        if clock.lead == 1 or clock.now - time < (clock.leap - clock.now) // 2:
            clock.lead -= 1
            clock.leap = clock.leap if clock.lead else UNSET
            clock.wary_until = clock.now + clock.window
    clock.misfits += abs(time - clock.now) >= clock.window
    if clock.now - time > slack(clock):
        _vote_to_return(clock, time)
    elif time - clock.now <= slack(clock):
        _agree(clock, time)
        clock.votes = max(clock.votes - 1, 0)


@inline
def _ask_for_step(clock: Record, time: int) -> None:
    if clock.now >= clock.wary_until:
        clock.wariness = 0
    other = clock.leap if clock.lead else time
    clock.leap, clock.lead = min(other, time), clock.lead + 1
    if _step_if_confirmed(clock):  # To the earlier of the two. The later is then on its own.
        clock.leap, clock.lead = max(other, time), 1
        if clock.leap - clock.now <= slack(clock):
            clock.now, clock.leap, clock.lead = clock.leap, UNSET, 0
        else:
            _step_if_confirmed(clock)
    if clock.lead and (clock.wariness > 1 or other > time):
        clock.ahead = max(clock.ahead, other, time)


@subroutine
def _step_if_confirmed(clock: Record) -> bool:
    """A step of a whole window takes two events, unless the stream has had such pauses before."""
    longest = clock.landings[1] - clock.takeoffs[1] if clock.kept_steps > 1 else 0
    is_unheard_of = clock.leap - clock.now >= max(clock.window, _LONGER * longest)
    needed = min(1 << min(clock.wariness, _MOST_RETURNS) >> 1, clock.agreed // _AGREED_A_LEAD)
    if clock.lead < max(needed, 1 + is_unheard_of):
        return False
    at = min(clock.kept_steps, _KEPT_STEPS - 1)
    while at > 1 and clock.landings[at - 1] - clock.takeoffs[at - 1] <= clock.leap - clock.now:
        at -= 1
    clock.kept_steps = at + 1
    clock.takeoffs[at], clock.landings[at] = clock.now, clock.leap
    clock.agreed_before[at] = clock.agreed
    clock.agreed += clock.lead - 1
    clock.now, clock.steps = clock.leap, clock.steps + 1
    clock.leap, clock.lead, clock.votes = UNSET, 0, clock.votes * (clock.bar < LIMIT)
    return True


@inline
def _vote_to_return(clock: Record, time: int) -> None:
    """Only times that run on from each other add up, so a shuffled stream has no rival."""
    last = max(clock.kept_steps - 1, 0)
    takeoff, support = clock.takeoffs[last], clock.agreed - clock.agreed_before[last]
    # Times that began before the last step may run on into it, and show that it was no pause.
    has_entered = clock.rival < takeoff - slack(clock) <= time < clock.landings[last] - clock.window
    if clock.bar == LIMIT and has_entered and support <= _FEW_EVENTS:
        clock.votes = 0
    if not clock.votes:
        _find_rival(clock, time)
    near = (clock.now - clock.rival) // 4
    # Old events that are being read in order may pause for any length of time.
    is_history = clock.bar == LIMIT and clock.votes > _FEW_EVENTS
    if clock.rival - time > near or (time - clock.rival > near and not is_history):
        clock.votes -= 1
        return
    clock.rival, clock.votes = max(clock.rival, time), clock.votes + 1
    if clock.votes <= max(clock.bar, _FEW_VOTES):
        return
    clock.ahead = max(clock.ahead, clock.now)
    clock.now = clock.lost = max(clock.rival, clock.rival_takeoff)
    clock.wary_until, clock.wariness = clock.now + clock.window, clock.wariness + 1
    clock.leap, clock.lead, clock.votes, clock.returns = UNSET, 0, 0, clock.returns + 1
    while clock.kept_steps and clock.landings[clock.kept_steps - 1] > clock.now:
        clock.kept_steps -= 1
    if not clock.kept_steps:  # The stream now starts here.
        clock.landings[0], clock.kept_steps = clock.now, 1


@inline
def _find_rival(clock: Record, time: int) -> None:
    """It contests the latest step that leapt over it, or was as long as it lags."""
    clock.rival, clock.bar = time, LIMIT
    for at in range(clock.kept_steps - 1, -1, -1):
        takeoff, landing = clock.takeoffs[at], clock.landings[at]
        is_leapt = time < landing - slack(clock)
        is_as_long = at > 0 and clock.now - time <= landing - takeoff + slack(clock)
        if takeoff - slack(clock) <= time and (is_leapt or is_as_long):
            clock.bar, clock.rival_takeoff = clock.agreed - clock.agreed_before[at], takeoff
            return


@kernel
def events_before(clocks: Array, stamps: Array, period: int, least: int) -> int:
    """How many events come before the one that takes the clock past a multiple of `period`.

    With a `period` of 0: before one that makes it step, or return. The first `least` are considered
    only for a return. It changes `clocks[0]`, so give it a copy.
    """
    clock = clocks[0]
    for at in range(len(stamps)):
        now, steps, returns = clock.now, clock.steps, clock.returns
        advance(clock, stamps[at])
        if period:
            if at >= least and clock.now != now and clock.now // period != now // period:
                return at
        elif clock.returns > returns or (at >= least and clock.steps > steps):
            return at
    return len(stamps)
