"""Which triangles Witness counts, and which it must be ready to count.

A triangle is counted if the two pairs that do not hold its newest record are sampled. Those
*support* it, and the third *closes* it. Deleting a record can uncover an older one, and so make
another pair the newest. A pair therefore also *awaits* each uncounted triangle whose other two
pairs have a sampled record older than its own newest. While no pair has two records, there is no
such triangle.

A pair's `roles` is the number of triangles that it supports, closes or awaits. Until the sample
first overflows, every record is sampled and no pair can be idle, so roles are not kept. A pair's
`roles` then starts at UNCOUNTED, which is too large to fall to 0. It gets its true value at the
pair's first change after the overflow.
"""

import numpy as np

from sketch.compiled.arrays import Array, wide
from sketch.compiled.jit import inline, kernel, subroutine
from sketch.graph.storage import Graph, add_triangles, ends
from sketch.graph.wedges import count_triangles, find_apexes, find_wedges
from sketch.witness.sample import Sample, is_sampled, lag_of

Corners = tuple[int, int, int]

UNCOUNTED = 2**30
ROLES = np.dtype(
    [(field, "i8") for field in ("supports", "closes", "supported_weight", "closed_weight")]
)


@inline
def count_all(graph: Graph, sample: Sample, u: int, v: int, sign: int) -> None:
    """Add or subtract all the triangles of a pair. This is right only before the overflow."""
    found = find_apexes(graph, u, v)
    count_triangles(graph, u, v, found, sign)
    sample.by_lags[0, 0, 0] += sign * found


@inline
def count_closed(graph: Graph, sample: Sample, u: int, v: int, order: int) -> int:
    """Count the triangles that a new pair of this `order` closes. Returns its roles."""
    roles = 0
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        roles += _close(graph, sample, (u, v, wide(wedge.apex)), wedge.one, wedge.other, order, 1)
    return roles


@subroutine
def count_around(graph: Graph, sample: Sample, edge: int, found: int, sign: int) -> None:
    """Add or subtract the counts and roles of the triangles that `find_wedges` found for `edge`."""
    u, v = ends(graph, edge)
    for index in range(found):
        wedge = graph.wedges[index]
        corners = u, v, wide(wedge.apex)
        closer, one, other = edge, wide(wedge.one), wide(wedge.other)
        for _ in range(3):
            own = sample.edges[np.uint64(closer)]
            if _close(graph, sample, corners, one, other, own.order, sign):
                own.roles += sign
            closer, one, other = one, other, closer


@inline
def weigh_closed(graph: Graph, sample: Sample, edge: int) -> None:
    """Add the triangles that a stored pair closes to the counts. No roles change."""
    (u, v), order = ends(graph, edge), sample.edges[edge].order
    for index in range(find_wedges(graph, u, v)):
        wedge = graph.wedges[index]
        if _is_counted(sample, wedge.one, wedge.other, order):
            _weigh(graph, sample, (u, v, wide(wedge.apex)), wedge.one, wedge.other, order, 1)


def roles_of(graph: Graph, sample: Sample, edges: Array) -> Array:
    """The counted triangles that each of these pairs supports and closes, and their weights."""
    roles = np.zeros(len(edges), ROLES)
    _find_roles(graph, sample, edges.astype(np.int64), roles)
    return roles


@kernel
def _find_roles(graph: Graph, sample: Sample, edges: Array, roles: Array) -> None:
    for at in range(len(edges)):
        edge, own = edges[at], roles[at]
        u, v = ends(graph, edge)
        for index in range(find_wedges(graph, u, v) if sample.edges[edge].roles else 0):
            one, other = wide(graph.wedges[index].one), wide(graph.wedges[index].other)
            if _is_counted(sample, one, other, sample.edges[edge].order):
                own.closes += 1
                own.closed_weight += _weight(sample, one, other, sample.edges[edge].order)
            for side, closer in (one, other), (other, one):
                if _is_counted(sample, edge, side, sample.edges[closer].order):
                    own.supports += 1
                    own.supported_weight += _weight(sample, edge, side, sample.edges[closer].order)


@inline
def _close(
    graph: Graph, sample: Sample, corners: Corners, one: int, other: int, order: int, sign: int
) -> bool:
    """Whether a pair of this `order` closes or awaits the wedge of `one` and `other`.

    If it closes the wedge, the triangle is added or subtracted, as `sign` says.
    """
    if _is_counted(sample, one, other, order):
        _weigh(graph, sample, corners, one, other, order, sign)
        sample.edges[np.uint64(one)].roles += sign
        sample.edges[np.uint64(other)].roles += sign
        return True
    pairs = sample.records.pairs
    return sample.records.counts[0].older != 0 and (
        max(pairs[np.uint64(one)].sampled_since, pairs[np.uint64(other)].sampled_since) < order
    )


@inline
def _is_counted(sample: Sample, one: int, other: int, order: int) -> bool:
    """Whether the triangle of these two pairs is counted, with a third of this `order` newest."""
    newer = max(sample.edges[np.uint64(one)].order, sample.edges[np.uint64(other)].order)
    return newer < order and is_sampled(sample, one) and is_sampled(sample, other)


@inline
def _weigh(
    graph: Graph, sample: Sample, corners: Corners, one: int, other: int, order: int, sign: int
) -> None:
    kind, weight = _kind(sample, one, other, order), _weight(sample, one, other, order)
    sample.by_lags[kind, lag_of(sample, one), lag_of(sample, other)] += sign
    add_triangles(graph, corners[0], corners[1], corners[2], sign * weight)


@inline
def _kind(sample: Sample, one: int, other: int, order: int) -> int:
    first, second = sample.edges[np.uint64(one)], sample.edges[np.uint64(other)]
    return wide(first.order < 0) + wide(second.order < 0) + wide(order < 0)


@inline
def _weight(sample: Sample, one: int, other: int, order: int) -> int:
    lags = lag_of(sample, one) + lag_of(sample, other)
    return sample.counts[0].weights[_kind(sample, one, other, order)] << lags
