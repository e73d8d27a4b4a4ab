"""The Witness estimator. docs/algorithms.md gives the rules, and why they are unbiased."""

from sketch.events import INSERT, Events
from sketch.jit import inline, kernel
from sketch.kernels import heap, pilot, rate
from sketch.kernels.ahead import look_ahead, warm_insertions, warm_removals
from sketch.kernels.clock import UNSET, advance, has_expired
from sketch.kernels.graph import STRIDE, Graph, find_edge, is_loop
from sketch.kernels.ledger import DELETED, HASH_RANGE, Ledger, insert, is_sampled, withdraw
from sketch.kernels.machine import NONE, Record, high_half, low_half, mix

# While restoring, a label is `lag << LAG_SHIFT | draw`, or this for the first generation's draw.
LAG_SHIFT = 40
BY_HASH = -1


@kernel
def apply(graph: Graph, ledger: Ledger, events: Events, restoring: bool) -> None:
    """While `restoring`, the events are a checkpoint's edges; the clock and pilot stand still."""
    counts, clock = ledger.counts[0], ledger.clock[0]
    for start in range(0, len(events.op), STRIDE):
        size = look_ahead(graph, events, start)
        warm_insertions(graph, events, start, size)
        warm_removals(graph, size, ledger.edges, ledger.sampled.places)
        for offset in range(size):
            at, pair = start + offset, graph.ahead[offset]
            inserting, time = events.op[at] == INSERT, 0
            if clock.window:
                time = events.time[at] if restoring else slide(graph, ledger, events.time[at])
                if inserting and is_late(clock, time):
                    continue
            if is_loop(pair, events.text):
                counts.self_loops += 1
                continue
            if high_half(pair.hash) < ledger.pilot.counts[0].threshold and not restoring:
                steer(graph, ledger, high_half(pair.hash), inserting, time)
            draw, lag = draw_for(counts, pair.hash), 0
            if restoring and events.label[at] != BY_HASH:
                draw, lag = events.label[at] & (2**LAG_SHIFT - 1), events.label[at] >> LAG_SHIFT
            edge = find_edge(graph, pair, events.text)
            if edge != NONE:
                if inserting:
                    time = refresh(ledger, edge, time)
                withdraw(graph, ledger, edge, DELETED)
            elif not inserting and draw < counts.threshold and counts.horizon == UNSET:
                counts.absent_deletions += 1
            if inserting:
                counts.newest = max(counts.newest, time)
                insert(graph, ledger, pair, events.text, time, draw, lag)
                # There is room for one edge more than the sample size.
                while graph.counts[0].edges == len(ledger.edges):
                    rate.lower(graph, ledger)


@inline
def draw_for(counts: Record, pair_hash: int) -> int:
    return low_half(mix(pair_hash ^ counts.generation) if counts.generation else pair_hash)


@inline
def steer(graph: Graph, ledger: Ledger, tag: int, inserting: bool, time: int) -> None:
    was_live = pilot.observe(ledger.pilot, ledger.clock[0], tag, inserting, time)
    if was_live and inserting:
        # A repeat of either older edge counts a triangle afresh, without its carried error.
        rate.fade(ledger.counts[0], max(0.0, 1 - 2 / ledger.pilot.counts[0].size))
    if pilot.has_halved(ledger.pilot):
        rate.renew(graph, ledger)


@inline
def slide(graph: Graph, ledger: Ledger, stamp: int) -> int:
    """Move the window for an event, and return the event's time."""
    counts, clock = ledger.counts[0], ledger.clock[0]
    time = advance(clock, stamp)
    while heap.size(ledger.ages) and has_expired(clock, heap.least(ledger.ages)[0]):
        withdraw(graph, ledger, heap.least(ledger.ages)[1], DELETED)
    if counts.horizon != UNSET and has_expired(clock, counts.horizon):
        counts.horizon, counts.depth = UNSET, 0
    return time


@inline
def is_late(clock: Record, time: int) -> bool:
    late = has_expired(clock, time)
    clock.late += late
    clock.late_in_a_row = clock.late_in_a_row + 1 if late else 0
    return late


@inline
def refresh(ledger: Ledger, edge: int, time: int) -> int:
    """Tally a repeat of a stored edge, and return the later of its two times."""
    counts = ledger.counts[0]
    counts.repeats += 1
    if not ledger.clock[0].window or heap.key_of(ledger.ages, edge) <= time:
        return time
    if is_sampled(ledger, edge):
        counts.reordered += HASH_RANGE / counts.threshold - 1
    return heap.key_of(ledger.ages, edge)
