"""How Witness's θ moves: down when the sample overflows, and up when the graph has shrunk.

**Rises.** Each time the control sample shows that the graph has halved, a new *generation* starts,
with new hashes. If a quarter of the memory is free, θ then doubles as many times as it can. A
record keeps its draw, and its rate is the lowest threshold in force since its insertion. A triangle
adds 1/(p·q), where p and q are the rates of its two older edges. On an overflow, θ halves until the
sample fits or the rise is undone, and only then falls for all edges. Each rise or halving recounts
the sample.

The proof in docs/algorithms.md still holds, if the older edges a and b have the hashes of the
generations in which they were last inserted. The control sample starts the generations, so they do
not depend on the main sample. Within a generation, a hash meets only falling thresholds. Every
other choice depends on what is stored, which is the same in the two runs that the proof compares.

**The carry.** Until the stream's first deletion, direction or id, and without a window, the `carry`
keeps what each fall of θ took from the estimate, or added to it. The estimate is C/θ² plus that,
but at least C. The estimates before and after a fall are both unbiased, so each term has mean zero.
A repeated edge counts its triangles again, so repeats shrink the carry. Repeats are measured on the
control sample, and the carry ends at a point that depends on the stream alone, so neither biases
the estimate. Sharing the carry among vertices would bias their estimates.

`single_saving` and `pair_saving` tell how much variance the carry avoids. Each is a sum over
triangles of how far 1/θ², or 1/θ, has grown since the triangle arrived.
"""

from sketch.compiled.arrays import NONE, Record
from sketch.compiled.jit import inline, kernel, subroutine
from sketch.graph import heap
from sketch.graph.prefetch import warm_edge
from sketch.graph.storage import Graph
from sketch.witness.changes import UNSAMPLED, count_pair, trim, warm_least, withdraw
from sketch.witness.records import in_use
from sketch.witness.sample import (
    HASH_RANGE,
    KINDS,
    LAGS,
    TOP_KEY,
    Sample,
    is_sampled,
    lag_of,
    last_record,
    slots,
)
from sketch.witness.triangles import weigh_closed

MOST_WEIGHT = 2**31 - 1  # A weighted degree is an int32.


@kernel
def fit(graph: Graph, sample: Sample, size: int) -> None:
    """Lower θ, as an overflow would, until the sample suits the sample size `size`."""
    while slots(graph, sample) > size or (size + 1) << sample.counts[0].depth > MOST_WEIGHT:
        lower(graph, sample)


@kernel
def raise_for_new_room(graph: Graph, sample: Sample) -> None:
    start_generation(graph, sample)


@inline
def lower(graph: Graph, sample: Sample) -> None:
    """Lower θ by one step: halve it to undo a rise, or else drop the largest sampled draw."""
    counts, before_trim = sample.counts[0], sample.records.counts[0].older
    if before_trim and counts.threshold == HASH_RANGE:
        for edge in range(graph.counts[0].edges_touched):
            trim(graph, sample, edge)
    if counts.depth:
        _shift(graph, sample, counts.threshold, -1)
        return
    before = HASH_RANGE / counts.threshold
    estimate = graph.counts[0].triangles * before**2 + counts.carry
    key = heap.least(sample.sampled)[0]
    # Trimming made room. θ only has to fall below 1, to show that the count is not exact.
    if sample.records.counts[0].older < before_trim:
        key = TOP_KEY - (HASH_RANGE - 1)
    counts.threshold = TOP_KEY - key
    while heap.size(sample.sampled) and heap.least(sample.sampled)[0] == key:
        withdraw(graph, sample, heap.least(sample.sampled)[1], UNSAMPLED)
    warm_least(graph, sample, sample.sampled)
    if counts.carrying:
        after = HASH_RANGE / max(counts.threshold, 1)
        counts.carry = estimate - graph.counts[0].triangles * after**2
        counts.single_saving += max(estimate, 0) * (after**2 - before**2)
        counts.pair_saving += max(estimate, 0) * (after - before)


@inline
def fade(counts: Record, kept: float) -> None:
    """Keep only the share `kept` of the carry."""
    counts.carry *= kept
    counts.single_saving *= kept
    counts.pair_saving *= kept


@subroutine
def start_generation(graph: Graph, sample: Sample) -> None:
    """Start a generation with the highest θ allowed. `lower` later finds the θ that fits."""
    counts, room = sample.counts[0], sample.counts[0].room
    if counts.threshold == HASH_RANGE:
        return
    counts.generation += 1
    counts.horizon = counts.newest
    if 4 * slots(graph, sample) > 3 * room or counts.threshold == 0:
        return
    threshold = counts.threshold
    if sample.clock[0].window and _weight(graph, sample) * (HASH_RANGE / threshold) <= 2 * room:
        # The whole graph may soon fit, and only a power of two doubles to exactly 1.
        while threshold & (threshold - 1):
            threshold &= threshold - 1
    steps = 0
    while (
        threshold << (steps + 1) <= HASH_RANGE
        and counts.depth + steps + 1 < LAGS
        and room << (counts.depth + steps + 1) <= MOST_WEIGHT
    ):
        steps += 1
    if steps:
        _shift(graph, sample, threshold, steps)


@inline
def _weight(graph: Graph, sample: Sample) -> float:
    """The slots that the whole graph would take, times θ."""
    total = 0
    for edge in range(graph.counts[0].edges_touched):
        total += is_sampled(sample, edge) << lag_of(sample, edge)
    return total * (slots(graph, sample) / max(graph.counts[0].edges, 1))


@subroutine
def _shift(graph: Graph, sample: Sample, threshold: int, steps: int) -> None:
    """Set θ to `threshold` times 2**steps. No record's rate rises, and none stays above θ."""
    counts = sample.counts[0]
    counts.threshold = threshold << steps if steps > 0 else threshold >> -steps
    counts.depth += steps
    for record in range(last_record(graph, sample)):
        if is_sampled(sample, record):
            draw = TOP_KEY - heap.key_of(sample.sampled, record)
            if draw >= counts.threshold >> max(lag_of(sample, record) + steps, 0):
                withdraw(graph, sample, record, UNSAMPLED)
    for record in range(last_record(graph, sample)):
        if is_sampled(sample, record):
            sample.edges[record].order += max(steps, -lag_of(sample, record))
    _recount(graph, sample)


@subroutine
def _recount(graph: Graph, sample: Sample) -> None:
    """Count the sample again after its weights have changed. The same triangles are counted."""
    counts, records = graph.counts[0], sample.records
    counts.triangles = counts.wedges = sample.counts[0].sampled = 0
    for number in range(counts.vertices_touched):
        graph.vertices[number].sampled = 0
        if graph.triangles[number]:  # A page that is never written takes no memory.
            graph.triangles[number] = 0
    for kind in range(KINDS):
        for one in range(LAGS):
            for other in range(LAGS):
                sample.by_lags[kind, one, other] = 0
    for edge in range(counts.edges_touched):
        if is_sampled(sample, edge) or (in_use(records) and records.rings[edge].edge != NONE):
            count_pair(graph, sample, edge, 1)
    for edge in range(counts.edges_touched):
        for distance in 1, 2:
            warm_edge(graph, min(edge + 4 * distance, counts.edges_touched - 1), distance)
        if sample.edges[edge].roles:
            weigh_closed(graph, sample, edge)
