"""The few edges from which a variance is estimated stand for all."""

import math
import random

import networkx as nx
import numpy as np
import pytest

from sketch import TriangleCounter, TriestFD, Witness, from_bytes
from sketch.graph.probe import choose_edges
from sketch.graph.storage import ends
from tests.sketch.streams import batched, clique, columns, graph_of, inserting, social

SOCIAL = social(1500, 12, seed=1)
# One edge in a thousand triangles, whose third vertices have many others.
BOOK = SOCIAL + inserting([(-1, -2), *((end, page) for end in (-1, -2) for page in range(1000))])


def probed(events, seed):
    """Each chosen edge by its ends, with its weight, in a sample that holds the whole graph."""
    graph = batched(TriestFD(len(events), seed), columns(events))._sampler.graph
    for edge, weight in zip(*choose_edges(graph), strict=True):
        yield [int(graph.vertices[end]["key"]) for end in ends(graph, edge)], weight


@pytest.mark.slow
@pytest.mark.parametrize("events", [SOCIAL, BOOK], ids=["social", "book"])
def test_the_weighted_sum_of_squares_is_unbiased_and_close(events):
    graph, squares = graph_of(events), {}
    for u, v in graph.edges:
        squares[u, v] = squares[v, u] = len(list(nx.common_neighbors(graph, u, v))) ** 2
    sums = [sum(w * squares[u, v] for (u, v), w in probed(events, seed)) for seed in range(30)]
    ratios = np.array(sums) / (sum(squares.values()) / 2)
    assert 0 < ratios.std() < 0.1
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios))


def test_every_edge_of_a_few_triangles_is_chosen():
    events = clique(6) + inserting([(0, 10), (10, 11)])
    weights = dict.fromkeys((frozenset(edge) for _, *edge in clique(6)), 0)
    for edge, weight in probed(events, seed=1):
        weights[frozenset(edge)] += weight
    assert set(weights.values()) == {1}


@pytest.mark.parametrize("kind", [TriestFD, Witness, TriangleCounter])
def test_an_interval_depends_on_no_restore_and_no_earlier_query(kind):
    """The graph has far more triangles than the probe has edges. The repeats cause a handover."""
    deletions = [(-1, u, v) for _, u, v in SOCIAL[:1500]]
    events = SOCIAL + deletions + SOCIAL[2000:2500] * (kind is not TriestFD)
    sketch = kind(12_000, seed=1)
    for start in range(0, len(events), 2500):
        batched(sketch, columns(events[start : start + 2500]))
        before, estimate = sketch.to_bytes(), sketch.estimate()
        assert sketch.to_bytes() == before
        sketch = from_bytes(before)
        assert sketch.estimate() == estimate
    unbroken = batched(kind(12_000, seed=1), columns(events))
    assert unbroken.estimate() == estimate
    assert estimate.counted > 5000
    assert [unbroken.vertex(v) for v in range(50)] == [sketch.vertex(v) for v in range(50)]


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.5, 0.9])
def test_intervals_cover_where_all_edges_are_alike(share):
    """FD's variance is then a small difference of large terms."""
    events = clique(200)
    random.Random(1).shuffle(events)
    arguments, size = columns(events), int(share * len(events))
    estimates = [batched(TriestFD(size, seed), arguments).estimate() for seed in range(200)]
    assert np.mean([e.low <= math.comb(200, 3) <= e.high for e in estimates]) >= 0.92
