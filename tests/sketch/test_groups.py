"""Dense groups, against networkx and against a slow twin of each kernel."""

import itertools
import random
import tracemalloc

import networkx as nx
import numpy as np
import pytest

from sketch import TriestFD, Witness, from_bytes
from sketch.analysis.groups import SEARCH_BYTES_PER_EDGE, GroupSearch
from sketch.analysis.subgraph import Edges, Subgraph
from sketch.catalog import build
from sketch.settings import Settings
from tests.sketch.test_bytes import VARIANTS, after


def holding(graph, algorithm="witness"):
    sketch = build(Settings(algorithm, max(graph.size(), 10), 1))
    sketch.update(*zip(*graph.edges, strict=True))
    return sketch


def triangles(graph):
    return sum(nx.triangles(graph).values()) // 3


def subgraph_of(graph):
    return Subgraph(Edges.sorted(*np.array(graph.edges, np.int32).T))


def mixed(seed):
    """Communities of several densities, which overlap, in a graph with hubs."""
    draw, graph = random.Random(seed), nx.powerlaw_cluster_graph(150, 3, 0.5, seed)
    for _ in range(5):
        members, chance = draw.sample(range(150), draw.randint(5, 16)), draw.uniform(0.4, 1)
        graph.add_edges_from(
            e for e in itertools.combinations(members, 2) if draw.random() < chance
        )
    return graph


@pytest.mark.parametrize("seed", range(10))
def test_the_truss_and_its_parts_are_those_of_networkx(seed):
    truss, joined = nx.k_truss(graph := mixed(seed), 5), nx.Graph()
    for u, v in truss.edges:
        for side in itertools.product((u, v), nx.common_neighbors(truss, u, v)):
            joined.add_edge(frozenset((u, v)), frozenset(side))
    parts = subgraph_of(graph).trusses(100)
    edges = [list(zip(*(end.tolist() for end in part.edges), strict=True)) for part in parts]
    found = {frozenset(map(frozenset, each)) for each in edges}
    assert found == set(map(frozenset, nx.connected_components(joined))) != set()
    for part, own in zip(parts, edges, strict=True):
        assert part.supports.tolist() == [len({*truss[u]} & {*truss[v]}) for u, v in own]
    assert [part.triangles for part in parts] == sorted((p.triangles for p in parts), reverse=True)


@pytest.mark.parametrize("seed", range(10))
def test_peeling_always_drops_a_vertex_with_the_fewest_triangles(seed):
    subgraph = subgraph_of(left := mixed(seed))
    ranks, totals = subgraph.peel(subgraph.supports())
    for vertex, total in zip(subgraph.vertices[np.argsort(ranks)].tolist(), totals, strict=True):
        counts = nx.triangles(left)
        assert (counts[vertex], 3 * total) == (min(counts.values()), sum(counts.values()))
        left.remove_node(vertex)


@pytest.mark.parametrize("seed", range(10))
def test_the_figures_are_those_of_the_members(seed):
    graph = nx.relabel_nodes(mixed(seed), lambda v: f"v{v}" if v % 2 else v)
    groups = holding(graph, "fd").groups(10)
    assert groups
    for group in groups:
        own = graph.subgraph(group.members)
        assert (group.edges, group.triangles) == (own.size(), triangles(own))
        assert (len(own), group.density) == (len(group.members), pytest.approx(nx.density(own)))
        degrees = [own.degree[member] for member in group.members]
        assert degrees == sorted(degrees, reverse=True)
        assert group.links == [
            "".join(str(int(own.has_edge(member, other))) for other in group.members[:at])
            for at, member in enumerate(group.members)
        ]
    richness = [group.triangles / len(group.members) for group in groups]
    assert richness == sorted(richness, reverse=True)


def test_cliques_are_told_apart_however_they_touch():
    cliques = [range(12), range(11, 21), range(30, 39), range(40, 48), range(50, 55), range(60, 64)]
    graph = nx.compose_all(map(nx.complete_graph, cliques))
    graph.add_edges_from([(0, 30), *itertools.product((30, 31, 32), (40, 41))])
    sketch = holding(graph)
    assert [set(group.members) for group in sketch.groups(10)] == list(map(set, cliques[:5]))
    assert sketch.groups(2) == sketch.groups(10)[:2]
    assert sketch.groups(0) == holding(nx.path_graph(9)).groups(5) == TriestFD(10).groups(5) == []
    with pytest.raises(ValueError, match="ask for 0 or more"):
        sketch.groups(-1)


@pytest.mark.parametrize("cliques", [(range(30), range(26, 42)), (range(21), range(17, 37))])
def test_rings_that_share_members_are_each_found_whole(cliques):
    groups = holding(nx.compose_all(map(nx.complete_graph, cliques))).groups(5)
    assert [set(group.members) for group in groups] == list(map(set, cliques))


@pytest.mark.parametrize("seed", range(5))
def test_hubs_that_a_ring_links_to_are_left_out_but_its_own_busy_members_are_not(seed):
    draw, graph = random.Random(seed), nx.barabasi_albert_graph(3000, 2, seed)
    hubs = sorted(graph, key=graph.degree, reverse=True)[:23]
    ring = draw.sample([vertex for vertex in graph if graph.degree[vertex] < 6], 20)
    links = [edge for edge in itertools.combinations(ring + hubs[20:], 2) if draw.random() < 0.85]
    graph.add_edges_from(links)
    assert set(holding(graph).groups(1)[0].members) == {*ring, *hubs[20:]}
    graph.remove_nodes_from(hubs[20:])
    graph.add_edges_from(itertools.product(ring, hubs[:20]))
    assert set(holding(graph).groups(1)[0].members) == set(ring)


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_groups_change_nothing_and_are_the_same_after_a_restore(settings):
    sketch = after(settings, 600)
    sketch.update(
        *np.triu_indices(9, 1), label=[0] * 36, ts=[sketch.estimate().window_end or 0] * 36
    )
    before = sketch.to_bytes()
    assert from_bytes(before).groups(5) == sketch.groups(5)
    assert sketch.to_bytes() == before


def test_groups_do_not_depend_on_the_order_of_events_and_leave_with_their_window():
    edges = list(mixed(1).edges)
    sketch = Witness(2000, 1, window_events=len(edges))
    sketch.update(*zip(*reversed(edges), strict=True))
    search = GroupSearch(sketch._sampler.graph)
    sketch.update(range(1000, 1000 + len(edges)), [0] * len(edges))
    assert search.groups(10) == holding(mixed(1)).groups(10) != []
    assert sketch.groups(10) == []


@pytest.mark.parametrize(("size", "copies"), [(400, 1), (5, 10_000)])
def test_a_search_keeps_to_its_memory(size, copies):
    ends = np.array(np.triu_indices(size, 1))[:, None] + size * np.arange(copies)[:, None]
    sketch = TriestFD(ends[0].size, 1)
    sketch.update(*ends.reshape(2, -1))
    sketch.groups(1)  # Compiling takes memory too.
    tracemalloc.start()
    groups = sketch.groups(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < SEARCH_BYTES_PER_EDGE * ends[0].size
    assert [(len(g.members), g.density) for g in groups] == [(size, 1)] * min(copies, 3)


def test_every_rich_group_of_one_large_truss_is_found_once():
    """Cliques that overlap in a chain, so that triangles hold them all together."""
    cliques = [range(27 * at, 27 * at + 30) for at in range(60)]
    graph = nx.Graph(edge for each in cliques for edge in itertools.combinations(each, 2))
    groups = holding(graph).scout(1, 4)(True)()
    assert len(groups) == len(cliques)
    assert all(any(len({*g.members} & {*each}) >= 24 for g in groups) for each in cliques)


@pytest.mark.parametrize("algorithm", ["witness", "fd", "impr"])
def test_a_scout_finds_the_smallest_group_as_soon_as_it_is_whole(algorithm):
    sketch = build(Settings(algorithm, 100, 1))
    plan, found = sketch.scout(3, 4), []
    for u, v in itertools.combinations(range(5), 2):
        sketch.insert(u, v)
        found.append([sorted(group.members) for group in plan(True)()])
    assert found == [[]] * 9 + [[[0, 1, 2, 3, 4]]]


@pytest.mark.parametrize("sample_size", [400, 2000])
@pytest.mark.parametrize("seed", range(10))
def test_a_scout_loses_nothing_by_leaving_out_vertices_with_few_triangles(seed, sample_size):
    sketch = Witness(sample_size, seed)
    sketch.update(*zip(*mixed(seed).edges, strict=True))
    assert sketch.scout(20, np.inf)(True)() == sketch.groups(20)
    assert sketch.groups(20) or not sketch.estimate().exact


def test_a_search_near_the_changes_keeps_the_other_groups_and_agrees_with_a_whole_one():
    graph = nx.barabasi_albert_graph(20_000, 2, 1)
    for start, size in (1000, 12), (2000, 10), (3000, 9):
        graph.add_edges_from(itertools.combinations(range(start, start + size), 2))
    sketch = Witness(50_000, 1)
    sketch.update(*zip(*graph.edges, strict=True))
    plan = sketch.scout(3, 4)
    untouched, *_ = plan(True)()
    for step in range(3):
        links = list(itertools.combinations(range(4000, 4011), 2))
        sketch.update(*zip(*links[step::3], strict=True))
        sketch.delete(3000, 3001 + step)
        found = plan(False)()
    assert found[0] is untouched
    assert [{*g.members} for g in found] == [{*g.members} for g in sketch.scout(3, 4)(True)()]
    assert [len(group.members) for group in found[:3]] == [12, 11, 10]
