"""The ranking against networkx: exact while the sample is, and mostly right beyond."""

import dataclasses
import math
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketch import TriangleCounter, TriestBase, TriestFD, TriestImpr, Witness, codec, from_bytes
from sketch.algorithms import ALGORITHMS
from tests.sketch.streams import (
    SEEDED,
    any_dirty,
    batched,
    burst,
    cleaned,
    clique,
    columns,
    fed,
    graph_of,
    inserting,
    social,
    true_locals,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

KINDS = [TriestFD, TriestBase, TriestImpr, Witness, TriangleCounter]
SOCIAL = social(4000, 12, seed=1)
TRUTH = true_locals(SOCIAL)
SIZE, TOP = len(SOCIAL) // 10, 40


def takeable(kind, events):
    algorithm = ALGORITHMS[kind.name]
    events = [event for event in events if algorithm.deletions or event[0] > 0]
    return events if algorithm.repeats else cleaned(events)


def assert_sane(sketch, count=10**6):
    for raw in False, True:
        rows = sketch.ranking(count, raw=raw)
        assert [row.triangles for row in rows] == sorted((r.triangles for r in rows), reverse=True)
        assert len({row.vertex for row in rows}) == len(rows) <= count
        assert all(row.triangles > 0 for row in rows)
        for row in [*rows, *sketch.ranker(raw=raw).everyone()]:
            assert 0 <= row.low <= row.triangles <= row.high < math.inf
            assert 0 <= row.clustering <= 1
            assert 0 <= row.degree < math.inf
    return sketch.ranking(count)


def scores(sketches, truth, raw=False):
    """The share of the true top that is listed, the values over their truth, and the coverage."""
    last_place = sorted(truth.values())[-TOP]
    rows = [row for sketch in sketches for row in sketch.ranking(TOP, raw=raw)]
    counts = [truth.get(row.vertex, 0) for row in rows]
    return (
        sum(count >= last_place for count in counts) / TOP / len(sketches),
        sum(row.triangles for row in rows) / sum(counts),
        np.mean([row.low <= count <= row.high for row, count in zip(rows, counts, strict=True)]),
    )


def assert_calibrated(sketches, truth=TRUTH, least=0.8):
    assert not any(sketch.estimate().exact for sketch in sketches)
    listed, ratio, coverage = scores(sketches, truth)
    assert listed >= max(least, scores(sketches, truth, raw=True)[0])
    assert 0.8 < ratio < 1.25
    assert coverage >= 0.88


def runs(make, events):
    arguments = columns(events)
    return [batched(make(seed), arguments) for seed in range(8)]


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(any_dirty())
def test_an_exact_sketch_gives_the_exact_list(kind, events):
    events = takeable(kind, events)
    sketch, graph = fed(kind(100, seed=1), events), graph_of(events)
    graph.remove_nodes_from(list(nx.isolates(graph)))
    local, clustering = nx.triangles(graph), nx.clustering(graph)
    truth = {v: (v, *[local[v]] * 3, graph.degree[v], pytest.approx(clustering[v])) for v in graph}
    for raw in False, True:
        rows = sketch.ranking(100, raw=raw)
        assert [(row.vertex, row.triangles) for row in rows] == sketch.top(100)
        assert [dataclasses.astuple(row) for row in rows] == [truth[row.vertex] for row in rows]
    ranker = sketch.ranker()
    assert {row.vertex: dataclasses.astuple(row) for row in ranker.everyone()} == truth
    assert ranker.average_clustering() == pytest.approx(
        nx.average_clustering(graph) if graph else 0
    )
    assert dataclasses.astuple(ranker.rows(["nobody"])[0]) == ("nobody", 0, 0, 0, 0, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_list_is_mostly_right_with_a_tenth_of_the_graph(kind):
    sketches = runs(lambda seed: kind(SIZE, seed), SOCIAL)
    assert_calibrated(sketches)
    # An interval that held everything would say nothing.
    assert np.median([row.high / row.low for row in sketches[0].ranking(TOP)]) < 12


def test_the_raw_list_is_the_papers_and_is_too_high():
    sketches = runs(lambda seed: TriestFD(SIZE, seed), SOCIAL)
    for sketch in sketches:
        assert [(row.vertex, row.triangles) for row in sketch.ranking(TOP, raw=True)] == sketch.top(
            TOP
        )
    listed, ratio, _ = scores(sketches, TRUTH, raw=True)
    assert (listed < 0.6, ratio > 1.5) == (True, True)


@pytest.mark.parametrize("kind", [TriestFD, TriestImpr, Witness])
@pytest.mark.parametrize("raw", [False, True])
def test_the_intervals_hold_for_vertices_named_beforehand(kind, raw):
    named = [*range(100), *range(100, 4000, 40)]
    rows = [
        r
        for s in runs(lambda seed: kind(SIZE, seed), SOCIAL)
        for r in s.ranker(raw=raw).rows(named)
    ]
    assert np.mean([row.low <= TRUTH.get(row.vertex, 0) <= row.high for row in rows]) > 0.92


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_deletions_leave_it_calibrated(kind):
    others = [(1, u + 1, v + 1) for _, u, v in social(4000, 12, seed=2)]
    graph = graph_of(SOCIAL)
    others = [(1, u, v) for _, u, v in others if not graph.has_edge(u, v)]
    swaps = zip([(-1, u, v) for _, u, v in others], SOCIAL, strict=False)
    events = others + [event for swap in swaps for event in swap] + SOCIAL[len(others) :]
    assert true_locals(events) == TRUTH
    assert_calibrated(runs(lambda seed: kind(SIZE, seed), events))


def repeated(events):
    """Each edge one to five times, the repeats anywhere later."""
    draw = random.Random(1)
    times = [
        (at if not copy else draw.uniform(at, len(events)), event)
        for at, event in enumerate(events)
        for copy in range(draw.randint(1, 5))
    ]
    return [event for _, event in sorted(times)]


FLOOD = inserting((-1 - at, -1_000_000 - at) for at in range(300_000))
DIRTY_STREAMS = {
    "twice": lambda: [event for event in SOCIAL for _ in range(2)],
    "repeats": lambda: repeated(SOCIAL),
    "one account repeats": lambda: SOCIAL + inserting((-1, -2 - n % 50) for n in range(200_000)),
    "absent deletions": lambda: (
        SOCIAL + [(-1, u, -at) for at, (_, u, _) in enumerate(SOCIAL * 3, 1)]
    ),
    "after a flood": lambda: FLOOD + [(-1, u, v) for _, u, v in FLOOD] + SOCIAL,
    "through a flood": lambda: [
        *SOCIAL[:9000],
        *FLOOD,
        *((-1, u, v) for _, u, v in FLOOD),
        *SOCIAL[9000:],
    ],
}


@pytest.mark.parametrize("name", DIRTY_STREAMS)
def test_witness_stays_calibrated_when_held_degrees_mislead(name):
    sketches = runs(lambda seed: Witness(SIZE, seed), DIRTY_STREAMS[name]())
    assert_calibrated(sketches, least=0.7)
    assert all(row.vertex >= 0 for sketch in sketches for row in sketch.ranking(TOP))


EARLIER = [(1, 4000 - u, 4000 - v) for _, u, v in SOCIAL]


@pytest.mark.parametrize("before", [1000, 10_000, len(SOCIAL)])
def test_a_window_is_ranked_by_its_own_edges(before):
    events = EARLIER[:before] + SOCIAL
    assert_calibrated(runs(lambda seed: Witness(SIZE, seed, window_events=len(SOCIAL)), events))


def test_a_window_whose_edges_are_also_deleted_stays_calibrated():
    graph = graph_of(SOCIAL)
    gone = [edge for _, *edge in EARLIER if not graph.has_edge(*edge)]
    events = inserting(gone) + [(-1, u, v) for u, v in gone] + SOCIAL
    window = len(events) - len(gone) // 2
    assert_calibrated(runs(lambda s: Witness(SIZE, s, window_events=window), events), least=0.75)


def test_a_window_saved_without_held_degrees_regains_them():
    def upgraded(seed):
        sketch = batched(Witness(SIZE, seed, window_events=len(SOCIAL)), columns(EARLIER))
        settings, saved = codec.decode(sketch.to_bytes())
        for name in "held", "means", "periods":
            del saved.columns[name]
        return from_bytes(codec.encode(settings, saved))

    assert_calibrated([upgraded(seed) for seed in range(8)], true_locals(EARLIER), least=0.6)
    assert_calibrated(runs(upgraded, SOCIAL), least=0.7)


@pytest.mark.parametrize("kind", [TriestFD, TriestImpr])
@pytest.mark.slow
def test_a_multigraph_is_ranked_by_its_choices_of_edges(kind):
    events = repeated(SOCIAL)
    graph, truth = nx.MultiGraph([edge for _, *edge in events]), {}
    for corners in nx.enumerate_all_cliques(nx.Graph(graph)):
        if len(corners) > 3:
            break
        if len(corners) == 3:
            sides = (graph.number_of_edges(corners[at - 1], corners[at]) for at in range(3))
            choices = math.prod(sides)
            truth.update({corner: truth.get(corner, 0) + choices for corner in corners})
    assert_calibrated(runs(lambda seed: kind(SIZE, seed, multigraph=True), events), truth)


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_bytes_without_held_degrees_start_from_sampled_ones(kind):
    def as_released(sketch):
        settings, saved = codec.decode(sketch.to_bytes())
        del saved.columns["held"], saved.columns["means"]
        return from_bytes(codec.encode(settings, saved))

    sketches = [as_released(sketch) for sketch in runs(lambda seed: kind(SIZE, seed), SOCIAL)]
    assert_calibrated(sketches, least=0.7)
    assert from_bytes(sketches[0].to_bytes()).ranking(TOP) == sketches[0].ranking(TOP)


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_bytes_without_running_means_start_them_from_nothing(kind):
    def upgraded_late(seed):
        settings, saved = codec.decode(
            batched(kind(SIZE, seed), columns(SOCIAL[:-2000])).to_bytes()
        )
        del saved.columns["means"]
        return from_bytes(codec.encode(settings, saved))

    assert not upgraded_late(0)._sampler.graph.means["events"].any()
    assert_calibrated(runs(upgraded_late, SOCIAL[-2000:]))


def caves():
    """Cliques of many sizes, and stars whose centres have the same degrees, in random order."""
    sizes = [*range(10, 40)] * 2 + [70]
    graph = nx.disjoint_union_all([*map(nx.complete_graph, sizes), *map(nx.star_graph, sizes * 9)])
    return inserting(random.Random(1).sample(list(graph.edges), graph.size()))


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_running_means_tell_a_clique_from_a_star_of_the_same_degree(kind):
    events = caves()
    sketches = runs(lambda seed: kind(len(events) // 10, seed), events)
    assert_calibrated(sketches, true_locals(events), least=0.95)


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_a_file_sorted_by_vertex_stays_calibrated(kind):
    events = sorted((1, min(u, v), max(u, v)) for _, u, v in SOCIAL)
    assert_calibrated(runs(lambda seed: kind(SIZE, seed), events))


def test_a_sample_too_small_to_count_a_triangle_still_lists_the_likely_leaders():
    sketches = runs(lambda seed: TriestFD(len(SOCIAL) // 70, seed), SOCIAL)
    blind = [sketch for sketch in sketches if not sketch.estimate().counted]
    listed, _, coverage = scores(blind, TRUTH)
    assert (len(blind) > 4, listed > 0.6, coverage > 0.9) == (True, True, True)
    assert all(row.low == 0 for sketch in blind for row in sketch.ranking(TOP))


SHAPES = {
    "empty": nx.empty_graph(),
    "star": nx.star_graph(3000),
    "no triangles": nx.complete_bipartite_graph(40, 60),
    "clique": nx.complete_graph(80),
    "dense": nx.gnp_random_graph(200, 0.6, seed=1),
    "clique beside a star": nx.disjoint_union(nx.complete_graph(60), nx.star_graph(5000)),
    "clique beside two sides": nx.disjoint_union(
        nx.complete_graph(40), nx.complete_bipartite_graph(50, 400)
    ),
}


@pytest.mark.parametrize("kind", [TriestFD, TriestImpr, Witness])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_fifth_of_an_odd_graph_gives_sane_rows(kind, shape):
    graph = SHAPES[shape]
    events, truth = inserting(graph.edges), nx.triangles(graph)
    random.Random(1).shuffle(events)
    sketch = fed(kind(max(len(events) // 5, 6), seed=1), events)
    rows = assert_sane(sketch, 30)
    if not any(truth.values()):
        assert rows == []
        assert all(row.triangles == row.low == 0 for row in sketch.ranker().everyone())
        return
    assert sum(truth[row.vertex] > 0 for row in rows) >= 28
    assert sum(row.low <= truth[row.vertex] <= row.high for row in rows) >= 25
    assert 0.75 < sum(r.triangles for r in rows) / sum(truth[r.vertex] for r in rows) < 1.35


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(any_dirty(), st.integers(6, 30), st.booleans())
def test_any_small_sample_gives_sane_rows(kind, events, size, tidy):
    algorithm = ALGORITHMS[kind.name]
    events = [event for event in events if algorithm.deletions or event[0] > 0]
    assert_sane(fed(kind(size, seed=size), takeable(kind, events) if tidy else events))


@pytest.mark.parametrize("window", [None, 40, 500])
def test_rows_are_sane_while_the_rate_moves(window):
    sketch, events = Witness(60, seed=1, window_events=window), burst(1) + burst(2)
    for start in range(0, len(events), 20):
        assert_sane(fed(sketch, events[start : start + 20]))


def test_a_row_is_the_same_however_it_is_asked_for_and_asking_changes_nothing():
    sketch = batched(Witness(SIZE, seed=1), columns(SOCIAL))
    before, rows, ranker = sketch.to_bytes(), sketch.ranking(TOP), sketch.ranker()
    assert rows == sketch.ranking(3000)[:TOP] == list(ranker.everyone())[:TOP]
    assert ranker.rows([row.vertex for row in rows[::-7]]) == rows[::-7]
    assert (sketch.ranking(0), ranker.rows([]), ranker.average_clustering()) == ([], [], None)
    assert sketch.to_bytes() == before
    with pytest.raises(ValueError, match="ask for 0 or more"):
        sketch.ranking(-1)
    sketch.update([1], [-1])
    with pytest.raises(RuntimeError, match="new ranker"):
        ranker.top(1)


def test_a_restore_changes_no_row_of_a_graph_larger_than_the_survey():
    events = social(30_000, 5, seed=1) + clique(30, first=10**6)
    sketch = batched(TriestFD(40_000, seed=1), columns(events))
    assert len(list(sketch.ranker().everyone())) > 20_000
    assert from_bytes(sketch.to_bytes()).ranking(500) == sketch.ranking(500)
