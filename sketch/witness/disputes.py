"""What a time window's clock says against the count."""

from sketch.compiled.arrays import Record
from sketch.graph.sampler import WindowEnds
from sketch.witness.clock import UNSET, has_expired, is_orderly, slack, window_end

_MANY_LATE = 1000
_CONTEST_SHARE = 8  # A rival is taken seriously with one vote for this many of the clock's.
_SETTLED, _MANY_VOTES = 100, 16

DISPUTES = frozenset({"edges_ahead", "clocks_disagree"})  # The codes that rule out `exact`.


def clock_warnings(clock: Record) -> dict[str, str]:
    now, faults = int(clock["now"]), {}
    if now == UNSET:
        return {}
    if clock["ahead"] > now + slack(clock):
        faults["edges_ahead"] = (
            "Some events are stamped far ahead of those around them: they are counted, but did not "
            "move the window. Check the producers' clocks."
        )
    is_denied = not has_expired(clock, clock["denied"])  # That time may have been right after all.
    if (
        clock["votes"] * _CONTEST_SHARE > clock["bar"]
        or not has_expired(clock, clock["lost"])
        or (is_denied and (clock["denied"] < now + clock["window"] or not is_orderly(clock)))
    ):
        faults["clocks_disagree"] = (
            "The events disagree about the time, so the window may lack some edges or hold old "
            "ones. It recovers once they have agreed for a window. Check the producers' clocks."
        )
    if (late := clock["late_in_a_row"]) >= _MANY_LATE:
        faults["late_events"] = (
            f"The last {late:,} insertions were older than the window and were skipped. "
            "Unless old events are still being read, check the producers' clocks."
        )
    return faults


def window_ends(clock: Record) -> WindowEnds:
    if clock["now"] == UNSET:
        return WindowEnds(window_end(clock), window_end(clock))
    now = int(clock["now"])
    steps = [
        (int(clock["takeoffs"][at]), int(clock["landings"][at]))
        for at in range(1, clock["kept_steps"])
        if clock["agreed"] - clock["agreed_before"][at] < _SETTLED
    ]
    if clock["votes"] >= _MANY_VOTES:
        steps.append((int(clock["rival"]), now))
    return WindowEnds(now, max(now, int(clock["leap"])), tuple(steps))
