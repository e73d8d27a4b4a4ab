"""Which triangles Witness counts, and which it must be ready to count.

A triangle is counted if the two pairs that do not hold its newest record are sampled. The third
pair *closes* it. Deleting a record can uncover an older one, and so make another pair the newest.
A pair therefore also *awaits* each uncounted triangle whose other two pairs have a sampled record
older than its own newest. While no pair has two records, there is no such triangle.

Until the sample first overflows, every record is sampled and every triangle counted. The pairs'
`supports`, `closes` and `awaits` are not needed then, and are not kept.
"""

import numpy as np

from sketch.compiled.arrays import wide
from sketch.compiled.jit import inline, subroutine
from sketch.graph.storage import Graph, add_triangles, ends
from sketch.graph.wedges import count_triangles, find_apexes, find_wedges
from sketch.witness.sample import Sample, is_sampled, lag_of

_NEITHER, _CLOSES, _AWAITS = range(3)


@inline
def count_all(graph: Graph, sample: Sample, u: int, v: int, sign: int) -> None:
    """Before the overflow: add or take away the triangles of a pair."""
    found = find_apexes(graph, u, v)
    count_triangles(graph, u, v, found, sign)
    sample.by_lags[0, 0, 0] += sign * found


@inline
def count_closed(graph: Graph, sample: Sample, u: int, v: int, order: int) -> tuple[int, int]:
    """Count the triangles that a pair of this `order` closes. Returns those, and those awaited."""
    closes = awaits = 0
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        role = _close(graph, sample, (u, v, wide(wedge.apex)), wedge.one, wedge.other, order, 1)
        closes += role == _CLOSES
        awaits += role == _AWAITS
    return closes, awaits


@subroutine
def count_around(graph: Graph, sample: Sample, edge: int, found: int, sign: int) -> None:
    """Add or take away all that rests on the triangles which `find_wedges` found for `edge`."""
    u, v = ends(graph, edge)
    for index in range(found):
        wedge = graph.wedges[index]
        corners = u, v, wide(wedge.apex)
        closer, one, other = edge, wide(wedge.one), wide(wedge.other)
        for _ in range(3):
            own = sample.edges[np.uint64(closer)]
            role = _close(graph, sample, corners, one, other, own.order, sign)
            if role == _CLOSES:
                own.closes += sign
            elif role == _AWAITS:
                sample.records.pairs[closer].awaits += sign
            closer, one, other = one, other, closer


@inline
def _close(
    graph: Graph,
    sample: Sample,
    corners: tuple[int, int, int],
    one: int,
    other: int,
    order: int,
    sign: int,
) -> int:
    """What a pair of this `order` is to the wedge of `one` and `other`. Counts it, if it closes."""
    if is_sampled(sample, one) and is_sampled(sample, other):
        first, second = sample.edges[np.uint64(one)], sample.edges[np.uint64(other)]
        if max(first.order, second.order) < order:
            kind = wide(first.order < 0) + wide(second.order < 0) + wide(order < 0)
            lags = lag_of(sample, one), lag_of(sample, other)
            weight = sample.counts[0].weights[kind] << (lags[0] + lags[1])
            add_triangles(graph, corners[0], corners[1], corners[2], sign * weight)
            sample.by_lags[kind, lags[0], lags[1]] += sign
            first.supports += sign
            second.supports += sign
            return _CLOSES
    pairs = sample.records.pairs
    if sample.records.counts[0].older and (
        max(pairs[np.uint64(one)].sampled_since, pairs[np.uint64(other)].sampled_since) < order
    ):
        return _AWAITS
    return _NEITHER
