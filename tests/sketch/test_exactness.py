"""While the graph fits, every sketch equals networkx; beyond, it equals its plain twin."""

import dataclasses
import itertools
import random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketch import TriangleCounter, TriestBase, TriestFD, TriestImpr, Witness, from_bytes
from tests.sketch import twins
from tests.sketch.streams import (
    SEEDED,
    any_dirty,
    burst,
    clique,
    dirty,
    fed,
    graph_of,
    inserting,
    labelled,
    locals_of,
    true_locals,
)

DELETIONS = {TriestFD: 0.3, Witness: 0.3, TriestBase: 0, TriestImpr: 0, TriangleCounter: 0.3}
TWINS = {TriestFD: twins.TwinFD, TriestBase: twins.TwinFD, TriestImpr: twins.TwinImpr}
NAMES = [0, -1, 2**63 - 1, -(2**63), "ann", "042", "+1", "-0", "é" * 128, "x" * 27, "x" * 28]


def assert_agrees(sketch, expected, triangles=None):
    assert locals_of(sketch) == pytest.approx(expected)
    estimate = sketch.estimate()
    assert estimate.triangles == pytest.approx(triangles or sum(expected.values()) / 3)
    assert 0 <= estimate.low <= estimate.triangles <= estimate.high < float("inf")
    assert (estimate.low == estimate.high) == estimate.exact


@pytest.mark.parametrize("kind", DELETIONS)
@SEEDED
@given(data=st.data())
def test_any_stream_is_counted_exactly_while_it_fits(kind, data):
    events = [(op, NAMES[u], NAMES[v]) for op, u, v in data.draw(any_dirty(DELETIONS[kind]))]
    sketch, graph = fed(kind(55, seed=1), events), graph_of(events)
    assert_agrees(sketch, true_locals(events))
    estimate = sketch.estimate()
    assert estimate.exact
    assert estimate.edges == estimate.sampled == graph.number_of_edges()
    assert estimate.transitivity == pytest.approx(nx.transitivity(graph))
    assert sketch.warning() == ""
    for vertex in graph:
        assert sketch.vertex(vertex).degree == graph.degree[vertex]
        assert sketch.vertex(vertex).clustering == pytest.approx(nx.clustering(graph, vertex))


@pytest.mark.parametrize("kind", TWINS)
@SEEDED
@given(data=st.data())
def test_a_multigraph_is_counted_exactly_while_it_fits(kind, data):
    events, live = labelled(data.draw(any_dirty(DELETIONS[kind])), 3), set()
    for op, u, v, label in events:
        (live.add if op > 0 and u != v else live.discard)((frozenset((u, v)), label))
    sketch = fed(kind(200, seed=1, multigraph=True), events)
    assert_agrees(sketch, twins.local_counts(twins.triangles_of(pair for pair, _ in live)))
    assert sketch.estimate().edges == len(live)


@pytest.mark.parametrize("multigraph", [False, True])
@pytest.mark.parametrize("kind", TWINS)
@SEEDED
@given(data=st.data(), size=st.integers(6, 25), seed=st.integers(0, 99))
def test_triest_matches_its_twin(kind, multigraph, data, size, seed):
    events = data.draw(any_dirty(DELETIONS[kind]))
    if multigraph:
        events = [
            (op, NAMES[u], NAMES[v], [7, "x", None if op > 0 else "y"][label])
            for op, u, v, label in labelled(events, 3)
        ]
    sketch, twin = kind(size, seed, multigraph), TWINS[kind](size, seed, multigraph)
    for start in range(0, len(events), 30):
        part = events[start : start + 30]
        assert_agrees(fed(sketch, part), fed(twin, part).locals())
        assert sketch.estimate().sampled == len(twin.sample)
        assert sketch.estimate().edges == twin.edges


def assert_witness_matches_its_twin(events, size, seed, window):
    sketch, twin = Witness(size, seed, window_events=window), twins.TwinWitness(size, seed, window)
    for start in range(0, len(events), 30):
        part = events[start : start + 30]
        counted = fed(twin, part).counted()
        assert_agrees(fed(sketch, part), twin.locals(), max(twin.triangles(), len(counted)))
        estimate = sketch.estimate()
        assert (estimate.sampled, estimate.counted) == (len(twin.stored()), len(counted))
        weights = {pair: 2**32 / twin.thresholds[pair] for pair in twin.sampled()}
        assert estimate.edges == pytest.approx(sum(weights.values()), abs=0.501)
        for vertex, triangles in twin.locals().items():
            own = [weight for pair, weight in weights.items() if vertex in pair]
            wedges = sum(a * b for a, b in itertools.combinations(own, 2))
            assert dataclasses.astuple(sketch.vertex(vertex)) == pytest.approx(
                (
                    triangles,
                    sum(own),
                    min(1, triangles / wedges) if wedges else 1,
                    sum(vertex in corners for corners in counted),
                )
            )
    return twin


@SEEDED
@given(
    st.sampled_from([0, 0.3, 0.6]).flatmap(any_dirty),
    st.integers(6, 25),
    st.integers(0, 99),
    st.none() | st.integers(1, 80),
)
def test_witness_matches_its_twin(events, size, seed, window):
    assert_witness_matches_its_twin(events, size, seed, window)


@pytest.mark.parametrize("window", [None, 500])
@pytest.mark.parametrize("size", [20, 45, 70])
@pytest.mark.slow
def test_witness_matches_its_twin_through_two_bursts(size, window):
    twin = assert_witness_matches_its_twin(burst(1) + burst(2), size, size, window)
    assert twin.generation > 2


def test_the_carry_matches_its_twin_while_repeats_fade_it():
    twin = assert_witness_matches_its_twin(dirty(700, 36, seed=1, deletions=0), 40, 1, None)
    assert twin.pilot_threshold < 2**32
    assert abs(twin.carry) > 1


def test_the_carry_ends_at_the_first_deletion_even_of_an_absent_edge():
    events = dirty(700, 36, seed=1, deletions=0)
    assert fed(Witness(40, 1), events[:200]).estimate().carry
    events.insert(200, (-1, 100, 101))
    assert assert_witness_matches_its_twin(events, 40, 1, None).carry == 0
    resumed = from_bytes(fed(Witness(40, 1), events[:201]).to_bytes())
    assert fed(resumed, events[201:]).estimate() == fed(Witness(40, 1), events).estimate()


def test_a_long_dirty_stream_leaves_fd_equal_to_its_twin():
    events = dirty(30_000, 40, seed=3)
    assert_agrees(fed(TriestFD(150, 5), events), fed(twins.TwinFD(150, 5), events).locals())


def test_unlabelled_parallel_edges_are_distinct_in_a_multigraph():
    events = clique(3) + inserting([(0, 1)] * 7)
    assert fed(TriestBase(20, multigraph=True), events).estimate().triangles == 8
    assert fed(TriestBase(20), events).estimate().triangles == 1


@pytest.mark.parametrize("kind", DELETIONS)
def test_a_large_star_overflows_no_wedge_count(kind):
    leaves = 70_000
    sketch = kind(leaves + 1)
    sketch.update([0] * leaves + [1], [*range(1, leaves + 1), 2])
    wedges = leaves * (leaves - 1) // 2 + 2
    assert sketch.estimate().transitivity == pytest.approx(3 / wedges, rel=1e-12)


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_lists_of_every_length_come_and_go_in_a_full_sample(kind):
    """Each shape leaves free space of the wrong sizes for the next, and intersects differently."""
    shapes = [
        nx.disjoint_union_all([nx.complete_graph(3)] * 190),
        nx.complete_graph(34),
        nx.wheel_graph(280),
        nx.windmill_graph(57, 5),
        nx.complete_multipartite_graph(1, 1, 1, 180),
        nx.complete_graph(17),
    ]
    sketch, graph, draw = kind(700, seed=1), nx.Graph(), random.Random(1)
    for shape in shapes * 3:
        names = dict(zip(shape, draw.sample(range(600), len(shape)), strict=True))
        leaving = draw.sample(list(graph.edges), max(0, len(graph.edges) - 100))
        coming = [(names[u], names[v]) for u, v in draw.sample(list(shape.edges), len(shape.edges))]
        fed(sketch, [(-1, u, v) for u, v in leaving] + inserting(coming))
        graph.remove_edges_from(leaving)
        graph.add_edges_from(coming)
        assert_agrees(sketch, {v: count for v, count in nx.triangles(graph).items() if count})


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_edges_leave_from_anywhere_in_a_list_too_long_for_16_bits(kind):
    leaves = range(2, 70_000)
    edges = [(0, 1), *((hub, leaf) for leaf in leaves for hub in (0, 1))]
    gone = random.Random(1).sample(edges[1:], 100_000)
    sketch, graph = kind(len(edges), seed=1), nx.Graph(edges)
    sketch.update(*zip(*edges, strict=True))
    sketch.update(*zip(*gone, strict=True), [-1] * len(gone))
    graph.remove_edges_from(gone)
    shared = set(graph[0]) & set(graph[1])
    assert dict(sketch.top(len(leaves))) == dict.fromkeys(shared, 1) | {
        0: len(shared),
        1: len(shared),
    }
    sketch.delete(0, 1)  # It finds its triangles in the two lists.
    assert sketch.top(1) == []


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_long_lists_with_much_in_common_are_counted_in_a_sample_too(kind):
    """Degrees of over 100, in the exact count and beyond the overflow."""
    edges = list(nx.gnp_random_graph(150, 0.9, seed=1).edges)
    random.Random(1).shuffle(edges)
    fitting, sketch = inserting(edges[:9000]), kind(9000, seed=1)
    assert_agrees(fed(sketch, fitting), true_locals(fitting))
    fed(sketch, inserting(edges[9000:]) + [(-1, u, v) for u, v in edges[:500]])
    # A restore counts the sample from scratch, edge by edge.
    again = from_bytes(sketch.to_bytes())
    assert (again.estimate(), locals_of(again)) == (sketch.estimate(), locals_of(sketch))
    truth = sum(nx.triangles(nx.Graph(edges[500:])).values()) / 3
    assert sketch.estimate().triangles == pytest.approx(truth, rel=0.02)
