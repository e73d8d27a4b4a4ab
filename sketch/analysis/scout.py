"""Lists a changing graph's dense groups, by searching only where triangles have changed."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sketch.analysis.groups import Group, GroupSearch
from sketch.analysis.passes import LEAST_SUPPORT
from sketch.analysis.subgraph import Edges, Subgraph
from sketch.compiled.arrays import NONE, Array
from sketch.compiled.jit import kernel
from sketch.graph import storage, vertices
from sketch.graph.events import Vertex
from sketch.graph.sampler import Sampler
from sketch.graph.storage import Graph

SMALL_EDGES = 30_000  # A graph this small is always searched whole.

# The whole graph is also searched if more than this share of the edges' ends are near the changes.
_MOST_OF_GRAPH = 0.3
# A group is searched again once its members' triangles have changed by the first share. A group
# from a partial search counts only if most of its members have gained the second share, or belong
# to a group that was searched again.
_MATERIAL, _FRESH = 0.2, 0.3
# The fewest triangles that a group and a member can have, which are those of a clique of five.
_TRIANGLES_OF_A_GROUP = math.comb(LEAST_SUPPORT + 2, 3)
_TRIANGLES_OF_A_MEMBER = math.comb(LEAST_SUPPORT + 1, 2)

_Found = list[tuple[Group, Array]]  # Each with the local numbers of its members.


class GroupScout:
    """Lists the `count` richest groups, and all others with `least` triangles per member.

    The vertices `ignored` are in no group.
    """

    def __init__(self, count: int, least: float, ignored: Sequence[Vertex] = ()) -> None:
        self._count, self._least, self._ignored = count, least, vertices.as_ends(ignored)
        self._found: _Found = []
        # The triangles of each vertex at the last search, and at the last of the whole graph.
        self._scores = self._whole_scores = np.empty(0)
        # The graph's `counts` array, which identifies it. A new graph, as after a handover or an
        # undo, has new local numbers, and so must be searched whole.
        self._counts: Array | None = None

    def plan(self, sampler: Sampler, whole: bool) -> Callable[[], list[Group]]:
        """Copy what the next search needs, and return a function that runs the search.

        That function may run on any thread, but must finish before the next `plan`. The result of a
        `whole` search does not depend on earlier searches. A partial search keeps the groups that
        are far from the changes, as the same objects.
        """
        if sampler.is_exact() and sampler.counted() < _TRIANGLES_OF_A_GROUP:
            self._counts = None  # So the next search is of the whole graph.
            return lambda: []
        graph, earlier = sampler.graph, self._scores
        whole, self._counts = whole or graph.counts is not self._counts, graph.counts
        scores, weight = sampler.local_scores(sampler.scale())
        self._scores = scores[: graph.counts[0]["vertices_touched"]].copy()
        # Vertices with few triangles can be left out only if the counts are exact.
        chosen = self._scores >= (_TRIANGLES_OF_A_MEMBER / weight if sampler.is_exact() else 0)
        if self._ignored.size:
            numbers = vertices.locate_ends(graph, self._ignored)
            chosen[numbers[numbers != NONE]] = False
        if not whole and sampler.stored() > SMALL_EDGES:
            gains = _gains(self._scores, self._whole_scores)
            region, kept, again = self._near(graph, _gains(self._scores, earlier), gains)
            ends = graph.vertices["degree"][: len(region)][region].sum()
            if ends < _MOST_OF_GRAPH * 2 * sampler.stored():
                search = GroupSearch(graph, chosen & region)
                return lambda: self._keep(kept + self._credible(search, gains, again))
        self._whole_scores, search = self._scores, GroupSearch(graph, chosen)
        return lambda: self._keep(search.numbered(self._count, self._least))

    def _near(self, graph: Graph, latest: Array, gains: Array) -> tuple[Array, _Found, Array]:
        """The vertices to search, the groups to keep, and the members of the other groups.

        `latest` are the gains since the last search, and `gains` those since the last whole search.
        """
        links, again, kept = np.zeros(len(gains), np.int32), np.zeros(len(gains), bool), []
        _count_links(graph, np.flatnonzero(latest > 0), links)
        for group, members in self._found:
            is_moved = abs(gains[members]).sum() > _MATERIAL * self._scores[members].sum()
            if is_moved and latest[members].any():
                again[members] = True
            else:
                kept.append((group, members))
        is_near = (latest > 0) | (links >= LEAST_SUPPORT)
        return (is_near & (gains >= LEAST_SUPPORT)) | again, kept, again

    def _credible(self, search: GroupSearch, gains: Array, again: Array) -> _Found:
        """The new groups that a partial search finds.

        A part of an old community can look like a group if the rest of it was not searched, so
        groups of mostly unchanged vertices are left out.
        """
        is_fresh = again | (gains > _FRESH * self._scores)
        found = search.numbered(self._count, self._least)
        return [(group, members) for group, members in found if is_fresh[members].mean() > 0.5]

    def _keep(self, found: _Found) -> list[Group]:
        self._found = sorted(found, key=lambda each: -each[0].triangles / len(each[1]))
        return [group for group, _ in self._found]


def compile_scouting() -> None:
    """Compile the kernels that only the search of a large graph uses."""
    _count_links(storage.allocate(1, 0), np.empty(0, np.int64), np.empty(0, np.int32))
    Subgraph(Edges(np.zeros(1, np.int32), np.ones(1, np.int32))).clusters(np.zeros(1, np.int32))


def _gains(scores: Array, earlier: Array) -> Array:
    return scores - np.pad(earlier, (0, len(scores) - len(earlier)))


@kernel
def _count_links(graph: Graph, numbers: Array, links: Array) -> None:
    """For each vertex, count its neighbours among `numbers`."""
    for number in numbers:
        vertex = graph.vertices[number]
        for at in range(vertex.start, vertex.start + vertex.degree):
            links[graph.lists.neighbours[at]] += 1
