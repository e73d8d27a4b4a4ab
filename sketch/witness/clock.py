"""The clock of a sliding window. It follows only the events, so a replay gives the same result.

A time far ahead of the clock either follows a pause or comes from a producer with a wrong clock,
and only later events can tell which. So the clock takes such a *step* on trust, and *returns* if
the step turns out to be wrong.

1. A step of a whole window or more is taken at once only if the stream has paused for a third as
   long before. Otherwise the edge is counted, but the step is *pending* until the next event is
   that far ahead too.
2. The clock returns if most of the events since the step, and at least three, continue from the
   time before it. `undo.py` then counts those events again from a savepoint, which is kept for
   10,000 to 20,000 events. After that the clock can still return, once the events behind it
   outnumber the fast ones, but the edges that the step dropped are lost.
3. From the second return on, each return doubles the number of events that must agree on a step, up
   to 4,096. That ends after a window without disagreement.
4. An edge that stays a whole window ahead is given the clock's time within a quarter of a window,
   unless the stream is mostly out of order. Its own time may have been right, so the count is not
   exact while the clock is within a window of the latest time that was changed.
"""

import numpy as np

from sketch.compiled.arrays import Array, Record
from sketch.compiled.jit import inline, kernel, subroutine

# Times and windows stay within this, so that no difference overflows.
LIMIT = 2**60
UNSET = -4 * LIMIT

_KEPT_STEPS = 32
_FEW_VOTES, _FEW_EVENTS, _MOST_RETURNS = 2, 8, 13
# A step needs at most one vote for every so many events that have agreed with the clock.
_AGREED_PER_VOTE = 32
# A step is unusual from this many times the longest pause so far. The product fits an int64.
_LONGER = 3
_SLACK_SHIFT = 4  # Times within a 16th of the window agree.

_COUNTS = (
    *("late", "late_in_a_row", "steps", "returns", "kept_steps"),
    # The events that were near `now`, and those a whole window or more from it.
    *("agreed", "outliers"),
    "step_votes",  # The events that ask for the pending step, less those that continue without it.
    "recent_returns",  # From the second on, each of these doubles the votes that a step needs.
    "return_votes",  # The events that continue from `behind`, less the others.
    # The events that had agreed with the clock since the step that `behind` puts in question, or
    # LIMIT if there is no such step.
    "votes_to_beat",
)
_TIMES = (
    "now",
    "pending",  # Where the pending step would end.
    "behind",  # The latest time in a run of events that are behind `now`.
    "behind_step_start",  # The start of the step that those events put in question.
    "recent_until",  # When the clock reaches this, `recent_returns` is reset.
    "ceiling",  # Set during an undo. `now` then follows every time up to this one, and no other.
    # The last three only decide the warnings, and never move `now`.
    "ahead",  # The latest time that `now` did not follow.
    "overridden",  # The latest timestamp that rule 4 has replaced.
    "lost",  # Edges up to this time may be missing, or may have been given another time.
)
# A stack of past steps. Each is kept until a step at least as long follows, or the clock returns.
_OF_STEPS = ("step_starts", "step_ends", "agreed_before")
CLOCK = np.dtype(
    [
        *((field, "i8") for field in ("window", "by_events", *_COUNTS, *_TIMES)),
        *((field, "i8", (_KEPT_STEPS,)) for field in _OF_STEPS),
    ],
    align=True,
)


def allocate(window: int, by_events: bool) -> Array:
    """An array of one clock. A `window` of 0 means that there is no window."""
    clocks = np.zeros(1, CLOCK)
    clocks["window"], clocks["by_events"] = window, by_events
    for field in _TIMES:
        clocks[field] = UNSET
    return clocks


def copied(clocks: Array) -> Array:
    """A quick copy. NumPy's own `copy` goes field by field, and takes ten times as long."""
    return np.frombuffer(bytearray(clocks.tobytes()), CLOCK)


def window_end(clock: Record) -> int | None:
    """The clock's time or, before its first step is confirmed, the end of that step."""
    end = int(clock["pending"] if clock["now"] == UNSET else clock["now"])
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
    elif abs(time - clock.now) > slack(clock) or clock.step_votes or clock.return_votes:
        _take_disagreeing(clock, time)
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
    return clock.agreed > clock.outliers + _FEW_EVENTS


@inline
def _agree(clock: Record, time: int) -> None:
    clock.now = max(clock.now, time)
    clock.agreed += 1


@subroutine
def _take_disagreeing(clock: Record, time: int) -> None:
    """Handle a time that is far from the clock's, or that comes while a vote is open."""
    if time - clock.now > slack(clock):
        _ask_for_step(clock, time)
    elif clock.step_votes:
        clock.ahead = max(clock.ahead, clock.pending)
        # An event that is far behind does not count against the step, unless only one event has
        # asked for the step.
        if clock.step_votes == 1 or clock.now - time < (clock.pending - clock.now) // 2:
            clock.step_votes -= 1
            clock.pending = clock.pending if clock.step_votes else UNSET
            clock.recent_until = clock.now + clock.window
    clock.outliers += abs(time - clock.now) >= clock.window
    if clock.now - time > slack(clock):
        _vote_to_return(clock, time)
    elif time - clock.now <= slack(clock):
        _agree(clock, time)
        clock.return_votes = max(clock.return_votes - 1, 0)


@inline
def _ask_for_step(clock: Record, time: int) -> None:
    if clock.now >= clock.recent_until:
        clock.recent_returns = 0
    other = clock.pending if clock.step_votes else time
    clock.pending, clock.step_votes = min(other, time), clock.step_votes + 1
    if _step_if_confirmed(clock):  # It stepped to the earlier time. The later one is now pending.
        clock.pending, clock.step_votes = max(other, time), 1
        if clock.pending - clock.now <= slack(clock):
            clock.now, clock.pending, clock.step_votes = clock.pending, UNSET, 0
        else:
            _step_if_confirmed(clock)
    if clock.step_votes and (clock.recent_returns > 1 or other > time):
        clock.ahead = max(clock.ahead, other, time)


@subroutine
def _step_if_confirmed(clock: Record) -> bool:
    """Take the pending step if it has enough votes, by rules 1 and 3. Returns whether it did."""
    longest = clock.step_ends[1] - clock.step_starts[1] if clock.kept_steps > 1 else 0
    length = clock.pending - clock.now
    is_unusual = length >= max(clock.window, _LONGER * longest)
    doubled = 1 << min(clock.recent_returns, _MOST_RETURNS) >> 1
    needed = min(doubled, clock.agreed // _AGREED_PER_VOTE)
    if clock.step_votes < max(needed, 2 if is_unusual else 1):
        return False
    at = min(clock.kept_steps, _KEPT_STEPS - 1)
    while at > 1 and clock.step_ends[at - 1] - clock.step_starts[at - 1] <= length:
        at -= 1
    clock.kept_steps = at + 1
    clock.step_starts[at], clock.step_ends[at] = clock.now, clock.pending
    clock.agreed_before[at] = clock.agreed
    clock.agreed += clock.step_votes - 1
    clock.now, clock.steps = clock.pending, clock.steps + 1
    clock.pending, clock.step_votes = UNSET, 0
    if clock.votes_to_beat >= LIMIT:
        clock.return_votes = 0
    return True


@inline
def _vote_to_return(clock: Record, time: int) -> None:
    """Count an event that is behind the clock, and go back if enough of them have come.

    Only times that continue from one another add up, so a shuffled stream causes no return.
    """
    last = max(clock.kept_steps - 1, 0)
    start, support = clock.step_starts[last], clock.agreed - clock.agreed_before[last]
    # A run of times from before the last step may continue into the stretch that the step skipped,
    # which shows that there was no pause. The vote then starts again, against that step.
    has_entered = clock.behind < start - slack(clock) <= time < clock.step_ends[last] - clock.window
    if clock.votes_to_beat == LIMIT and has_entered and support <= _FEW_EVENTS:
        clock.return_votes = 0
    if not clock.return_votes:
        _find_suspect_step(clock, time)
    near = (clock.now - clock.behind) // 4
    # Old events that are being read in order may pause for any length of time.
    is_history = clock.votes_to_beat == LIMIT and clock.return_votes > _FEW_EVENTS
    if clock.behind - time > near or (time - clock.behind > near and not is_history):
        clock.return_votes -= 1
        return
    clock.behind, clock.return_votes = max(clock.behind, time), clock.return_votes + 1
    if clock.return_votes <= max(clock.votes_to_beat, _FEW_VOTES):
        return
    clock.ahead = max(clock.ahead, clock.now)
    clock.now = clock.lost = max(clock.behind, clock.behind_step_start)
    clock.recent_until, clock.recent_returns = clock.now + clock.window, clock.recent_returns + 1
    clock.pending, clock.step_votes, clock.return_votes = UNSET, 0, 0
    clock.returns += 1
    while clock.kept_steps and clock.step_ends[clock.kept_steps - 1] > clock.now:
        clock.kept_steps -= 1
    if not clock.kept_steps:  # The stream now starts here.
        clock.step_ends[0], clock.kept_steps = clock.now, 1


@inline
def _find_suspect_step(clock: Record, time: int) -> None:
    """Start a vote against the latest step that skipped `time`, or is as long as `time` lags."""
    clock.behind, clock.votes_to_beat = time, LIMIT
    for at in range(clock.kept_steps - 1, -1, -1):
        start, end = clock.step_starts[at], clock.step_ends[at]
        is_skipped = time < end - slack(clock)
        is_as_long = at > 0 and clock.now - time <= end - start + slack(clock)
        if start - slack(clock) <= time and (is_skipped or is_as_long):
            clock.votes_to_beat = clock.agreed - clock.agreed_before[at]
            clock.behind_step_start = start
            return


@kernel
def events_before(clocks: Array, stamps: Array, period: int, least: int) -> int:
    """How many events come before the one that takes the clock past a multiple of `period`.

    With a `period` of 0, how many come before one that makes the clock step or return. Within the
    first `least` events, only a return counts. This changes `clocks[0]`, so pass a copy.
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
