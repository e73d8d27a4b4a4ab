"""The warnings about a time window's clock, and how certain the window's end is."""

from sketch.compiled.arrays import Record
from sketch.graph.sampler import WindowEnds
from sketch.witness.clock import UNSET, has_expired, is_orderly, slack, window_end

_MANY_LATE = 1000
# Votes to return draw a warning once they exceed one for this many votes for the clock.
_VOTE_RATIO = 8
# A step is unsettled until _SETTLED events have agreed with it, or while there are _MANY_VOTES to
# return.
_SETTLED, _MANY_VOTES = 100, 16

INEXACT_CODES = frozenset({"edges_ahead", "clocks_disagree"})  # The codes that rule out `exact`.


def clock_warnings(clock: Record) -> dict[str, str]:
    now, warnings = int(clock["now"]), {}
    if now == UNSET:
        return {}
    if clock["ahead"] > now + slack(clock):
        warnings["edges_ahead"] = (
            "Some events are stamped far ahead of those around them: they are counted, but did not "
            "move the window. Check the producers' clocks."
        )
    may_return = clock["return_votes"] * _VOTE_RATIO > clock["votes_to_beat"]
    # A timestamp that was replaced may have been right after all.
    overridden_matters = not has_expired(clock, clock["overridden"]) and (
        clock["overridden"] < now + clock["window"] or not is_orderly(clock)
    )
    if may_return or not has_expired(clock, clock["lost"]) or overridden_matters:
        warnings["clocks_disagree"] = (
            "The events disagree about the time, so the window may lack some edges or hold old "
            "ones. It recovers once they have agreed for a window. Check the producers' clocks."
        )
    if (late := clock["late_in_a_row"]) >= _MANY_LATE:
        warnings["late_events"] = (
            f"The last {late:,} insertions were older than the window and were skipped. "
            "Unless old events are still being read, check the producers' clocks."
        )
    return warnings


def window_ends(clock: Record) -> WindowEnds:
    if clock["now"] == UNSET:
        return WindowEnds(window_end(clock), window_end(clock))
    now = int(clock["now"])
    steps = [
        (int(clock["step_starts"][at]), int(clock["step_ends"][at]))
        for at in range(1, clock["kept_steps"])
        if clock["agreed"] - clock["agreed_before"][at] < _SETTLED
    ]
    if clock["return_votes"] >= _MANY_VOTES:
        steps.append((int(clock["behind"]), now))
    return WindowEnds(now, max(now, int(clock["pending"])), tuple(steps))
