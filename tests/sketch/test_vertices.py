"""The table of every vertex, and a vertex's neighbours."""

import collections
import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sketch import TriangleCounter, TriestBase, TriestFD, TriestImpr, Witness, from_bytes
from tests.sketch.streams import (
    batched,
    cleaned,
    clique,
    columns,
    dirty,
    fed,
    graph_of,
    labelled,
    social,
)

KINDS = [TriestFD, TriestBase, TriestImpr, Witness, TriangleCounter]
FRAMES = [pd.DataFrame, pl.DataFrame, pa.table]
SOCIAL = [*social(200, 4, seed=1), (1, 0, 500), (1, 501, 502)]


def shared_with(graph, vertex):
    return {other: len(graph[vertex].keys() & graph[other].keys()) for other in graph[vertex]}


def assert_is_exact(sketch, graph):
    graph.remove_nodes_from(list(nx.isolates(graph)))
    table = pd.DataFrame(sketch.vertices()).set_index("vertex")
    assert table.triangles.to_dict() == table.low.to_dict() == nx.triangles(graph)
    assert table.high.equals(table.low)
    assert table.degree.to_dict() == dict(graph.degree)
    assert table.clustering.to_dict() == pytest.approx(nx.clustering(graph))
    for vertex in graph:
        shared = shared_with(graph, vertex).items()
        expected = sorted(shared, key=lambda pair: (-pair[1], pair[0]))
        assert sketch.neighbours(vertex, 1000) == expected
        assert sketch.neighbours(vertex) == expected[:20]


@pytest.mark.parametrize("kind", KINDS)
def test_both_are_exact_while_the_graph_fits(kind):
    events = SOCIAL if kind in (TriestBase, TriestImpr) else SOCIAL + dirty(2000, 40, seed=1)
    assert_is_exact(batched(kind(2000, 1), columns(events)), graph_of(events))


def test_both_are_exact_in_a_window_of_directed_records():
    events, sketch = dirty(900, 30, 2, deletions=0), Witness(900, directed=True, window_events=200)
    sketch.update(*columns(events), id=range(900))
    assert_is_exact(sketch, graph_of(events[-200:]))


def test_parallel_edges_multiply_the_shared_triangles():
    events = [*clique(4), (1, 0, 1), (1, 0, 2), (1, 0, 2), (1, 0, 9)]
    sketch = fed(TriestFD(20, multigraph=True), labelled(events, 10**9))
    assert sketch.neighbours(0) == [(2, 9), (1, 8), (3, 5), (9, 0)]


def test_an_absent_vertex_has_no_neighbours():
    sketch = fed(TriestFD(10), clique(3))
    assert sketch.neighbours("nobody") == sketch.neighbours(0, 0) == []
    with pytest.raises(ValueError, match="0 or more"):
        sketch.neighbours(0, -1)


def handed_over(seed, u, v):
    sketch = TriangleCounter(250, seed)
    sketch.update(u[:-100], v[:-100])
    sketch.update(u[-100:], v[-100:], id=range(100))
    return sketch


SAMPLED = {
    "fd": lambda seed, u, v: batched(TriestFD(250, seed), (u, v)),
    "impr": lambda seed, u, v: batched(TriestImpr(250, seed), (u, v)),
    "witness": lambda seed, u, v: batched(Witness(400, seed), (u, v)),
    "grown": lambda seed, u, v: batched(
        batched(Witness(150, seed), (u[:400], v[:400])).resized(600), (u[400:], v[400:])
    ),
    "handed over": handed_over,
    "multigraph": lambda seed, u, v: batched(
        TriestFD(400, seed, True), (np.tile(u, 2), np.tile(v, 2), None, range(2 * len(u)))
    ),
}


@pytest.mark.parametrize("name", SAMPLED)
def test_the_triangles_shared_with_a_sampled_neighbour_are_unbiased(name):
    edges = np.random.default_rng(1).permutation(nx.gnm_random_graph(45, 700, seed=1).edges)
    graph, totals = nx.Graph(edges.tolist()), collections.Counter()
    truth = {vertex: shared_with(graph, vertex) for vertex in range(10)}
    for seed in range(150):
        sketch = SAMPLED[name](seed, *edges.T)
        assert not sketch.estimate().exact
        for vertex, shared in truth.items():
            for other, estimate in sketch.neighbours(vertex, 100):
                totals.update(estimated=estimate, true=shared[other])
    copies = 8 if name == "multigraph" else 1
    assert totals["estimated"] / totals["true"] == pytest.approx(copies, rel=0.04)


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_sample_gives_the_figures_of_its_ranking_also_after_a_restore(kind, raw):
    events = [(op, f"user {u}", f"user {v}") for op, u, v in cleaned(SOCIAL)]
    sketch = fed(kind(400, 1), events)
    rows = [dataclasses.astuple(row) for row in sketch.ranker(raw=raw).everyone()]
    restored = from_bytes(sketch.to_bytes())
    assert list(zip(*restored.vertices(raw=raw).values(), strict=True)) == rows
    assert restored.neighbours("user 0") == sketch.neighbours("user 0") != []


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    ("given", "expected"),
    [([], []), ([1, 2], [1, 2]), (["1", "2"], ["1", "2"]), ([1, "zoë"], ["1", "zoë"])],
)
def test_the_vertices_are_of_one_type_that_every_data_frame_takes(frame, given, expected):
    table = pa.table(frame(batched(TriestFD(10), (given[:1], given[1:])).vertices()))
    assert table.column_names == ["vertex", "triangles", "low", "high", "degree", "clustering"]
    assert sorted(table["vertex"].to_pylist()) == expected


def test_the_table_shares_nothing_with_the_sketch():
    sketch = fed(TriestFD(10), [(1, "ann", 7)])
    keys, names, figures = sketch.ranker().table()
    fed(sketch, [(-1, "ann", 7), (1, "bo", 8), (1, "bo", 9)]).estimate()
    assert (names.values(), keys[1]) == (["ann", 7], 7)
    assert figures.tolist() == [[0, 0, 0, 1, 0]] * 2
