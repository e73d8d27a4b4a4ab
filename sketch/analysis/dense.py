"""Finds the parts of a graph with the most triangles for each vertex. See docs/algorithms.md."""

import heapq
import itertools

import numpy as np

from sketch.analysis.subgraph import LEAST_SUPPORT, Edges, Subgraph, Truss
from sketch.graph.arrays import Array

# A search takes at most this many candidates, and more for each group that is asked for.
_ROUNDS, _ROUNDS_A_GROUP = 100, 5

_LEAST_MEMBERS = LEAST_SUPPORT + 2
_SMALLER_POWER = 1.25
_OWN_SHARE = 0.75  # Of a mean member's edges in a group: a vertex with as many belongs to it too.
_HUB_EDGES = 10  # A hub has at least this many that leave the group.
_LEAST_DENSITY_WITHOUT_HUBS = 0.4
# Chi-squared, with two degrees of freedom. An evenly linked group passes it once in 20,000 tries.
_UNEVEN = 20


class DenseFinder:
    """`degrees` are those of the whole graph, of which `edges` may be a part."""

    def __init__(self, edges: Edges, degrees: Array) -> None:
        self._edges, self._degrees = edges, degrees
        self._starts = edges.u.searchsorted(np.arange(len(degrees) + 1, dtype=np.int32))
        self._taken = np.zeros(len(degrees), bool)

    def find(self, count: int) -> list[tuple[Subgraph, int]]:
        """The best groups, each with its triangles.

        Each round takes one from the most promising truss, and puts back the rest of that truss.
        """
        # Both are ordered by triangles for each vertex, negated.
        found: list[tuple[float, int, Edges, int]] = []
        waiting: list[tuple[float, int, Truss]] = []
        rounds, turn = _ROUNDS + _ROUNDS_A_GROUP * count, itertools.count()

        def put_back(edges: Edges, limit: float) -> None:
            for truss in Subgraph(edges).trusses(rounds):
                # A clique has its triangles on the fewest vertices.
                promise = truss.triangles / (np.cbrt(6 * truss.triangles) + 1.1)
                heapq.heappush(waiting, (-min(promise, limit), next(turn), truss))
            waiting[:] = heapq.nsmallest(rounds, waiting)

        if count:
            put_back(self._edges, np.inf)
        for _ in range(rounds):
            if not waiting or (len(found) == count and found[-1][0] <= waiting[0][0]):
                break
            truss = heapq.heappop(waiting)[-1]
            members, richness = _densest(truss)
            group = self._without_hubs(self._completed(self._induced(members)))
            triangles = Truss(group.edges, group.supports()).triangles
            found.append((-triangles / len(group.vertices), next(turn), group.edges, triangles))
            found = sorted(found)[:count]
            self._taken[group.vertices] = True
            taken = np.logical_or(*np.isin(truss.edges, group.vertices, kind="table"))
            if not taken.all():
                put_back(truss.edges.take(~taken), richness)
        return [(Subgraph(edges), triangles) for *_, edges, triangles in found]

    def _induced(self, members: Array) -> Subgraph:
        """With all the edges between them, also those outside the truss."""
        ahead = self._ahead_of(members)
        inside = np.isin(self._edges.v[ahead], members, kind="table")
        return Subgraph(self._edges.take(ahead[inside]))

    def _ahead_of(self, members: Array) -> Array:
        starts, sizes = self._starts[members], self._starts[members + 1] - self._starts[members]
        return np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())

    def _completed(self, group: Subgraph) -> Subgraph:
        """With the members that a denser group took first.

        A small or loose group gets none: those would only make it another part of the denser one.
        """
        members, (u, v) = group.vertices, self._edges
        if len(members) < 2 * _LEAST_MEMBERS or 2 * group.degrees().mean() < len(members) - 1:
            return group
        is_member = np.zeros_like(self._taken)
        is_member[members] = True
        neighbours = np.concatenate([v[self._ahead_of(members)], u[is_member[v]]])
        others, links = np.unique(
            neighbours[(self._taken & ~is_member)[neighbours]], return_counts=True
        )
        others = others[links >= _OWN_SHARE * group.degrees().mean()]
        are_few = 0 < len(others) <= len(members) - _LEAST_MEMBERS
        return self._induced(np.union1d(members, others)) if are_few else group

    def _without_hubs(self, group: Subgraph) -> Subgraph:
        """A ring whose members all link to the same hubs is at its densest with those hubs."""
        outside = self._degrees[group.vertices] - group.degrees()
        quiet = outside < _least_of_hubs(group, outside)
        if quiet.all() or not (parts := Subgraph(group.among(quiet)).trusses(1)):
            return group
        return self._induced(_densest(parts[0])[0])


def _densest(truss: Truss) -> tuple[Array, float]:
    """The vertices of the part that peeling keeps, and its triangles for each of them."""
    while True:
        subgraph = Subgraph(truss.edges)
        turns, totals = subgraph.peel(truss.supports)
        sizes = np.arange(len(turns), 0, -1)
        chosen = turns >= np.argmax(totals / sizes)
        # Two rings with a few members in common have more triangles a member than either alone.
        smaller = turns >= np.argmax(totals / sizes**_SMALLER_POWER)
        if chosen.all() and _stands_apart(subgraph, smaller):
            chosen = smaller
        if chosen.all() or not (parts := Subgraph(subgraph.among(chosen)).trusses(1)):
            return subgraph.vertices, truss.triangles / len(subgraph.vertices)
        (truss,) = parts


def _stands_apart(group: Subgraph, part: Array) -> bool:
    """Whether the others are linked more densely to each other than to it. A fringe is not."""
    inside, others = int(part.sum()), int((~part).sum())
    among_others, between = np.bincount(
        np.add(*part[np.array(group.local)], dtype=np.int8), minlength=3
    )[:2]
    return others >= _LEAST_MEMBERS and bool(2 * among_others * inside > between * (others - 1))


def _least_of_hubs(group: Subgraph, outside: Array) -> float:
    """The number of edges to the outside from which a member is taken for a hub; or infinity.

    Busy vertices that belong to a ring link to each other as the rest do. Hubs do not. So each cut
    into quiet and busy members is tested: do the densities within and between the sides differ?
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
