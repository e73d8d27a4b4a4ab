"""Finds the sets of n vertices with T triangles that have the highest T/n.

1. Keep the 5-truss, the largest subgraph in which every edge is in at least three triangles. Split
   it into parts that are connected through triangles.
2. Peel the most promising part: repeatedly remove the vertex with the fewest triangles, and keep
   the best stage. Repeat steps 1 and 2 until the result is stable (`_densest`).
3. Add back the members that an earlier group took (`_completed`).
4. Remove the hubs that the whole ring links to (`_without_hubs`).
5. Repeat with the remaining vertices, until nothing left can beat the groups found.

A large part is first cut into clusters by label propagation (`_core_in_clusters`).
"""

import heapq
import itertools

import numpy as np

from sketch.analysis.passes import LEAST_SUPPORT
from sketch.analysis.subgraph import Edges, Subgraph, Truss, is_among
from sketch.compiled.arrays import Array

# To find `count` groups, a search tries at most this many candidates, plus some for each group.
_ROUNDS, _ROUNDS_PER_GROUP = 100, 5

_LEAST_MEMBERS = LEAST_SUPPORT + 2
_LEAST_EDGES = _LEAST_MEMBERS * (_LEAST_MEMBERS - 1) // 2
# In a truss of more edges, groups are taken from its core until their richness falls to this share
# of the best.
_LARGE_EDGES, _LEVEL = 20_000, 0.5
_SMALLER_POWER = 1.25
# A vertex belongs to a group if it has this share of an average member's edges into the group.
_OWN_SHARE = 0.75
_HUB_EDGES = 10  # A hub has at least this many edges that leave the group.
_LEAST_DENSITY_WITHOUT_HUBS = 0.4
# A limit for chi-squared with two degrees of freedom. An evenly linked group exceeds it once in
# 20,000 tries.
_UNEVEN = 20


class DenseFinder:
    """Finds the `count` richest groups, and all others whose richness is at least `least`.

    A group's *richness* is its triangles per vertex. `degrees` are those of the whole graph, of
    which `edges` may be only a part.
    """

    def __init__(self, edges: Edges, degrees: Array, count: int, least: float) -> None:
        self._whole, self._degrees = Subgraph(edges), degrees
        self._count, self._least = count, least
        self._taken = np.zeros(len(degrees), bool)
        self._found: list[tuple[Subgraph, int]] = []
        self._best: list[float] = []  # A heap of the `count` highest richnesses.
        # The tries left for groups below `least`.
        self._rounds = _ROUNDS + _ROUNDS_PER_GROUP * count

    def find(self) -> list[tuple[Subgraph, int]]:
        """The groups, each with its number of triangles, richest first."""
        if self._count or self._least < np.inf:
            self._mine(self._whole, 0)
        found = sorted(self._found, key=lambda each: -_richness(*each))
        return [e for at, e in enumerate(found) if at < self._count or _richness(*e) >= self._least]

    def _mine(self, graph: Subgraph, floor: float) -> None:
        """Repeatedly take a group from the most promising truss, and queue the rest of it again."""
        waiting: list[tuple[float, int, Truss]] = []  # A heap, by the negated bound on richness.
        serial = itertools.count()

        def put_back(part: Subgraph, limit: float) -> None:
            fewest = _LEAST_MEMBERS * self._least
            for truss in part.trusses(max(self._rounds, 0), fewest):
                # No group is richer than a clique with the same number of triangles.
                bound = truss.triangles / (np.cbrt(6 * truss.triangles) + 1)
                heapq.heappush(waiting, (-min(bound, limit), next(serial), truss))

        put_back(graph, np.inf)
        while waiting and -waiting[0][0] >= floor and self._is_wanted(-waiting[0][0]):
            truss = heapq.heappop(waiting)[-1]
            richness = self._take_from(truss)
            rest = truss.edges.take(~(self._taken[truss.edges.u] | self._taken[truss.edges.v]))
            if len(rest.u) >= _LEAST_EDGES:
                put_back(Subgraph(rest), richness)

    def _is_wanted(self, bound: float) -> bool:
        if bound >= self._least:
            return True
        self._rounds -= 1
        has_room = len(self._best) < self._count
        return self._rounds >= 0 and (has_room or bound > min(self._best[:1], default=np.inf))

    def _take_from(self, truss: Truss) -> float:
        """Take one or more groups from a truss, and return a rough bound on the richness left."""
        if len(truss.supports) > _LARGE_EDGES:
            before, (core, level) = len(self._found), _core_in_clusters(truss)
            if len(core.u) < len(truss.supports):
                self._mine(Subgraph(core), level)
            if len(self._found) > before:
                return level
        members, richness = _densest(truss)
        group = self._without_hubs(self._completed(self._induced(members)))
        if self._taken[group.vertices].all():  # All its members are in earlier groups.
            group = self._induced(members)
        triangles = Truss(group.edges, group.supports()).triangles
        self._found.append((group, triangles))
        heapq.heappush(self._best, _richness(group, triangles))
        if len(self._best) > self._count:
            heapq.heappop(self._best)
        self._taken[group.vertices] = True
        return richness

    def _induced(self, members: Array) -> Subgraph:
        """The members with all the edges between them, including those outside the truss."""
        return self._whole.induced(self._whole.vertices.searchsorted(members))

    def _completed(self, group: Subgraph) -> Subgraph:
        """The group, with any of its members that a denser group took first.

        A small or loose group gets none, since they would only make it a part of the denser group.
        """
        members, whole = group.vertices, self._whole
        if len(members) < 2 * _LEAST_MEMBERS or 2 * group.degrees().mean() < len(members) - 1:
            return group
        neighbours = whole.vertices[whole.neighbours(whole.vertices.searchsorted(members))]
        neighbours = neighbours[self._taken[neighbours] & ~is_among(neighbours, members)]
        others, links = np.unique(neighbours, return_counts=True)
        others = others[links >= _OWN_SHARE * group.degrees().mean()]
        are_few = 0 < len(others) <= len(members) - _LEAST_MEMBERS
        return self._induced(np.union1d(members, others)) if are_few else group

    def _without_hubs(self, group: Subgraph) -> Subgraph:
        """Remove the hubs that all members link to, which peeling keeps as they add triangles."""
        outside = self._degrees[group.vertices] - group.degrees()
        quiet = outside < _least_of_hubs(group, outside)
        if quiet.all() or not (parts := Subgraph(group.among(quiet)).trusses(1)):
            return group
        return self._induced(_densest(parts[0])[0])


def _richness(group: Subgraph, triangles: int) -> float:
    return triangles / len(group.vertices)


def _core_in_clusters(truss: Truss) -> tuple[Edges, float]:
    """Small parts that hold the richest groups of a large truss, and the richness to stop at.

    A pass over the whole truss for each of its groups would take minutes.
    """
    whole = Subgraph(truss.edges)
    ranks, totals = whole.peel(truss.supports)
    level = _LEVEL * (totals / np.arange(len(ranks), 0, -1)).max()
    core = Subgraph(whole.among(ranks >= np.argmax(totals - np.append(totals[1:], 0) >= level)))
    labels = core.clusters(core.supports())
    return core.edges.take(labels[core.local.u] == labels[core.local.v]), level


def _densest(truss: Truss) -> tuple[Array, float]:
    """The vertices of the part that peeling keeps, and its richness."""
    while True:
        subgraph = Subgraph(truss.edges)
        ranks, totals = subgraph.peel(truss.supports)
        sizes = np.arange(len(ranks), 0, -1)
        chosen = ranks >= np.argmax(totals / sizes)
        # Two groups with a few members in common are richer together than either is alone, so also
        # try a measure that favours smaller sets.
        smaller = ranks >= np.argmax(totals / sizes**_SMALLER_POWER)
        if chosen.all() and _stands_apart(subgraph, smaller):
            chosen = smaller
        if chosen.all() or not (parts := Subgraph(subgraph.among(chosen)).trusses(1)):
            return subgraph.vertices, truss.triangles / len(subgraph.vertices)
        (truss,) = parts


def _stands_apart(group: Subgraph, part: Array) -> bool:
    """Whether the vertices outside `part` are a group of their own, and not just its fringe.

    They are if they are linked more densely to each other than to `part`.
    """
    inside, others = int(part.sum()), int((~part).sum())
    among_others, between = np.bincount(
        np.add(*part[np.array(group.local)], dtype=np.int8), minlength=3
    )[:2]
    return others >= _LEAST_MEMBERS and bool(2 * among_others * inside > between * (others - 1))


def _least_of_hubs(group: Subgraph, outside: Array) -> float:
    """The number of edges to the outside from which a member is taken for a hub; or infinity.

    Members with many outside edges are *busy*. Busy vertices that really belong to a group link to
    each other as the rest do, and hubs do not. So each split into quiet and busy members is tested
    for a difference in the densities within and between the two sides.
    """
    order, size, total = np.argsort(outside), len(outside), len(group.edges.u)
    density = total / (size * (size - 1) / 2)
    earlier, later = (
        np.bincount(end, minlength=size).cumsum()[:-1] for end in group.ends_by(order)
    )
    quiet, busy, outside = np.arange(1, size), np.arange(size - 1, 0, -1), outside[order]
    edges = np.array([later, earlier - later, total - earlier])
    pairs = np.array([quiet * (quiet - 1) / 2, quiet * busy, busy * (busy - 1) / 2])
    surprise = ((edges - density * pairs) ** 2 / np.maximum(pairs, 1)).sum(axis=0) * (
        (quiet >= _LEAST_MEMBERS)
        & (outside[1:] > outside[:-1])
        & (outside[1:] >= _HUB_EDGES)
        & (edges[0] >= _LEAST_DENSITY_WITHOUT_HUBS * pairs[0])
    )
    uneven = density < 1 and surprise.max() > _UNEVEN * density * (1 - density)
    return outside[1 + surprise.argmax()] if uneven else np.inf
