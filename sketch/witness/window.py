"""What a window does to Witness's sample: each record expires by its own time."""

from sketch.compiled.arrays import Record
from sketch.compiled.jit import inline, subroutine
from sketch.graph import heap
from sketch.graph.storage import Graph
from sketch.witness.changes import DELETED, warm_least, withdraw
from sketch.witness.clock import UNSET, advance, has_expired, is_orderly
from sketch.witness.sample import HASH_RANGE, Sample, is_sampled, last_record


@inline
def slide(graph: Graph, sample: Sample, stamp: int) -> int:
    """Move the window for an event, and return the event's time."""
    counts, clock = sample.counts[0], sample.clock[0]
    before = clock.now
    time = advance(clock, stamp)
    if clock.ahead - clock.now >= clock.window and clock.now > before:
        retime_future_records(graph, sample, before)
    while heap.size(sample.ages) and has_expired(clock, heap.least(sample.ages)[0]):
        withdraw(graph, sample, heap.least(sample.ages)[1], DELETED)
        warm_least(graph, sample, sample.ages)
    if counts.horizon != UNSET and has_expired(clock, counts.horizon):
        counts.horizon, counts.depth = UNSET, 0
    return time


@subroutine
def retime_future_records(graph: Graph, sample: Sample, time: int) -> None:
    """Give the clock's previous `time` to the records that are a whole window ahead.

    This runs four times per window. Such records would otherwise stay for as long as their
    producer's clock is wrong. In a stream that is mostly out of order their times may well be
    right, so nothing is changed.
    """
    counts, clock = sample.counts[0], sample.clock[0]
    period, limit = max(clock.window // 4, 1), clock.now + clock.window
    is_due = time != UNSET and clock.now // period != time // period and clock.ceiling == UNSET
    if not is_due or not is_orderly(clock):
        return
    clock.overridden, clock.lost = max(clock.overridden, clock.ahead), max(clock.lost, time)
    clock.ahead = UNSET
    for record in range(last_record(graph, sample)):
        if heap.holds(sample.ages, record):
            if heap.key_of(sample.ages, record) >= limit:
                heap.remove(sample.ages, record)
                heap.push(sample.ages, time, record)
            clock.ahead = max(clock.ahead, heap.key_of(sample.ages, record))
    for each in sample.control.edges:
        each.time = time if each.time >= limit else each.time
    counts.newest, counts.horizon = min(counts.newest, limit), min(counts.horizon, limit)


@inline
def is_late(clock: Record, time: int) -> bool:
    late = has_expired(clock, time)
    clock.late += late
    clock.late_in_a_row = clock.late_in_a_row + 1 if late else 0
    return late


@inline
def refresh(sample: Sample, record: int, time: int) -> int:
    """Tally a repeat of a stored record, and return the later of its two times."""
    counts = sample.counts[0]
    counts.repeats += 1
    if not sample.clock[0].window or heap.key_of(sample.ages, record) <= time:
        return time
    if is_sampled(sample, record):
        counts.reordered += HASH_RANGE / counts.threshold - 1
    return heap.key_of(sample.ages, record)
