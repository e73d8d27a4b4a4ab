"""The Witness estimator. docs/algorithms.md gives the rules, and why they are unbiased."""

from sketch.compiled.arrays import NONE, Record
from sketch.compiled.hashing import high_half, low_half, mix
from sketch.compiled.jit import inline, kernel, subroutine
from sketch.graph import heap
from sketch.graph.degrees import count_event, update_means
from sketch.graph.events import INSERT, Events
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.prefetch import read_pairs, warm_ahead
from sketch.graph.storage import Graph, is_loop
from sketch.witness import control, periods, threshold
from sketch.witness.clock import UNSET, advance, has_expired, is_orderly
from sketch.witness.sample import DELETED, HASH_RANGE, Sample, insert, is_sampled, withdraw

# While restoring, a label is `lag << LAG_SHIFT | draw`, or this for the first generation's draw.
LAG_SHIFT = 40
BY_HASH = -1


@kernel
def apply(graph: Graph, sample: Sample, events: Events, restoring: bool) -> None:
    """While `restoring`, the events are saved edges; the clock and control sample stand still."""
    counts, clock = sample.counts[0], sample.clock[0]
    by_edge = sample.edges, sample.sampled.places
    for start in range(0, len(events.op), LOOKAHEAD):
        for offset in range(read_pairs(graph, events, start)):
            warm_ahead(graph, offset, True, by_edge)
            at, pair = start + offset, graph.pairs.records[offset]
            inserting, time = events.op[at] == INSERT, 0
            if clock.window:
                time = events.time[at] if restoring else slide(graph, sample, events.time[at])
                if inserting and is_late(clock, time):
                    continue
            if is_loop(pair, events.text):
                counts.self_loops += 1
                continue
            if high_half(pair.hash) < sample.control.counts[0].threshold and not restoring:
                update_control(sample, high_half(pair.hash), inserting, time)
                if control.has_halved(sample.control):
                    threshold.renew(graph, sample)
            draw, lag = draw_for(counts, pair.hash), 0
            if restoring and events.label[at] != BY_HASH:
                draw, lag = events.label[at] & (2**LAG_SHIFT - 1), events.label[at] >> LAG_SHIFT
            hold(graph, sample, pair, inserting)
            if counts.carrying and not inserting:
                counts.carrying = False
                threshold.fade(counts, 0.0)
            edge = pair.edge
            if edge != NONE:
                if inserting:
                    time = refresh(sample, edge, time)
                withdraw(graph, sample, edge, DELETED)
            elif not inserting and draw < counts.threshold and counts.horizon == UNSET:
                counts.absent_deletions += 1
            if inserting:
                counts.newest = max(counts.newest, time)
                insert(graph, sample, pair, events.text, time, draw, lag)
                # There is room for one edge more than the sample size.
                while graph.counts[0].edges == len(sample.edges):
                    threshold.lower(graph, sample)


@inline
def hold(graph: Graph, sample: Sample, pair: Record, inserting: bool) -> None:
    """Known repeats count too, so that a held degree does not depend on what is sampled."""
    clock, sign = sample.clock[0], 1 if inserting else -1
    if clock.window:
        periods.count_event(graph.vertices, sample.periods, clock, pair, sign)
    else:
        count_event(graph, pair, sign)
    if inserting:
        stride = HASH_RANGE / max(sample.counts[0].threshold, 1)
        update_means(graph, pair, heap.size(sample.sampled) * stride)


@inline
def draw_for(counts: Record, pair_hash: int) -> int:
    return low_half(mix(pair_hash ^ counts.generation) if counts.generation else pair_hash)


@inline
def update_control(sample: Sample, tag: int, inserting: bool, time: int) -> None:
    was_live = control.observe(sample.control, sample.clock[0], tag, inserting, time)
    if was_live and inserting:
        # A repeat of either older edge counts a triangle afresh, without its carried error.
        threshold.fade(sample.counts[0], max(0.0, 1 - 2 / sample.control.counts[0].size))


@inline
def slide(graph: Graph, sample: Sample, stamp: int) -> int:
    """Move the window for an event, and return the event's time."""
    counts, clock = sample.counts[0], sample.clock[0]
    before = clock.now
    time = advance(clock, stamp)
    if clock.ahead - clock.now >= clock.window and clock.now > before:
        retime_strays(graph, sample, before)
    while heap.size(sample.ages) and has_expired(clock, heap.least(sample.ages)[0]):
        withdraw(graph, sample, heap.least(sample.ages)[1], DELETED)
    if counts.horizon != UNSET and has_expired(clock, counts.horizon):
        counts.horizon, counts.depth = UNSET, 0
    return time


@subroutine
def retime_strays(graph: Graph, sample: Sample, time: int) -> None:
    """Four times a window, give the edges that are a whole window ahead the clock's last `time`.

    They would otherwise stay for as long as their producer's clock is wrong. In a stream that is
    mostly out of order, their times may well be right, and they keep them.
    """
    counts, clock = sample.counts[0], sample.clock[0]
    period, limit = max(clock.window // 4, 1), clock.now + clock.window
    is_due = time != UNSET and clock.now // period != time // period and clock.ceiling == UNSET
    if not is_due or not is_orderly(clock):
        return
    clock.denied, clock.lost = max(clock.denied, clock.ahead), max(clock.lost, time)
    clock.ahead = UNSET
    for edge in range(graph.counts[0].edges_touched):
        if heap.holds(sample.ages, edge):
            if heap.key_of(sample.ages, edge) >= limit:
                heap.remove(sample.ages, edge)
                heap.push(sample.ages, time, edge)
            clock.ahead = max(clock.ahead, heap.key_of(sample.ages, edge))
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
def refresh(sample: Sample, edge: int, time: int) -> int:
    """Tally a repeat of a stored edge, and return the later of its two times."""
    counts = sample.counts[0]
    counts.repeats += 1
    if not sample.clock[0].window or heap.key_of(sample.ages, edge) <= time:
        return time
    if is_sampled(sample, edge):
        counts.reordered += HASH_RANGE / counts.threshold - 1
    return heap.key_of(sample.ages, edge)
