"""Notices that a window of events has taken its partitions out of step."""

import numpy as np

from consumer.kafka.lanes import LANE_SHIFT
from consumer.runtime.clock import CLOCK_SKEW_MS, now_ms
from consumer.runtime.warnings import Code, CountWarning
from consumer.worker.merge import Run

# Among messages that are sent straight to a topic this close together, any order is as true as
# another. Behind a relay there is no slack, since the input's order is the true one.
DIRECT_SLACK_MS = 1000

OUT_OF_STEP = CountWarning(
    Code.OUT_OF_STEP,
    "The partitions were not read in step, so the window of events may begin at the wrong place. "
    "Use a time window; or keep relays and producers' clocks in step.",
)


def last_out_of_step(run: Run, latest_ms: int, slack_ms: int) -> tuple[int | None, int]:
    """The index of the last event that came after a later one, and the new `latest_ms`."""
    # One wrong clock must not put all that follows in doubt for as long as it is wrong.
    highest = np.maximum.accumulate(np.minimum(run.events.time, now_ms() + CLOCK_SKEW_MS))
    np.maximum(highest, latest_ms, out=highest)
    late = np.flatnonzero((run.events.time < highest - slack_ms) & (run.lanes >> LANE_SHIFT > 1))
    return int(late[-1]) if len(late) else None, int(highest[-1])
