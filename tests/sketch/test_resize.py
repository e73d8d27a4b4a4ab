"""A resized sketch carries on, unbiased and with honest intervals."""

import dataclasses
import random

import networkx as nx
import numpy as np
import pytest

from sketch import TriestFD, Witness, from_bytes
from sketch.catalog import build
from sketch.graph.events import Events, Row
from sketch.settings import Settings
from tests.sketch.test_bytes import VARIANTS, after, view

GRAPH = nx.powerlaw_cluster_graph(300, 10, 0.5, seed=2)
EDGES = random.Random(1).sample(list(GRAPH.edges), GRAPH.size())
SEEDS = 400


def stream(deletions):
    """Two halves. With deletions, the first ends in many that no insertion has paired yet."""
    first, second = ([Row(1, *edge) for edge in part] for part in (EDGES[:1800], EDGES[1800:]))
    gone = EDGES[100:600] * deletions
    graph = nx.Graph(set(EDGES) - set(gone))
    halves = first + [Row(-1, *edge) for edge in gone], second
    return [*map(Events.from_rows, halves)], graph


@pytest.mark.parametrize(
    ("algorithm", "before", "size"),
    [
        *((name, 1200, 700) for name in ("fd", "base", "impr", "witness", "auto")),
        *((name, 2000, 700) for name in ("fd", "impr", "witness")),
        *((name, 1800, 2000) for name in ("fd", "base", "impr")),
        *(("witness", 500, size) for size in (600, 1500)),
    ],
)
@pytest.mark.slow
def test_estimates_stay_unbiased_and_their_intervals_hold(algorithm, before, size):
    (first, second), graph = stream(Settings(algorithm, 6).abilities.deletions)
    hub, estimates, local = max(graph, key=graph.degree), [], []
    for seed in range(SEEDS):
        sketch = build(Settings(algorithm, before, seed))
        sketch.apply(first)
        sketch = sketch.resized(size)
        sketch.apply(second)
        estimates.append(sketch.estimate())
        local.append(sketch.local(hub))
    truth = sum(nx.triangles(graph).values()) / 3
    for values, true in (
        ([e.triangles for e in estimates], truth),
        (local, nx.triangles(graph, hub)),
    ):
        assert abs(np.mean(values) - true) < 3.5 * np.std(values) / SEEDS**0.5
    assert np.mean([e.low <= truth <= e.high for e in estimates]) > 0.915
    assert min(1.1 * before, 0.75 * size) < np.mean([e.sampled for e in estimates]) <= size
    assert not any(e.exact for e in estimates)


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_the_original_is_untouched_and_the_result_survives_a_restore(settings):
    sketch = after(settings, 600)
    before, smaller = sketch.to_bytes(), sketch.resized(8)
    assert sketch.to_bytes() == before == sketch.resized(settings.sample_size).to_bytes()
    assert from_bytes(before).resized(8).to_bytes() == smaller.to_bytes()
    assert (type(smaller), smaller.settings) == (
        type(sketch),
        dataclasses.replace(sketch.settings, sample_size=8),
    )
    assert view(from_bytes(smaller.to_bytes())) == view(smaller)
    assert smaller.tallies() == sketch.tallies()


@pytest.mark.parametrize("algorithm", ["fd", "witness"])
@pytest.mark.parametrize("size", [1300, 5000])
def test_an_exact_sketch_stays_exact_while_the_graph_fits(algorithm, size):
    (first, _), _ = stream(deletions=True)
    sketch = build(Settings(algorithm, 1800, 1))
    sketch.apply(first)
    resized = sketch.resized(size)
    assert resized.estimate() == sketch.estimate()
    assert resized.estimate().exact
    assert resized.ranking(20) == sketch.ranking(20)


def test_a_window_that_now_fits_is_exact_one_window_later():
    sketch = Witness(300, 1, window_events=1000)
    sketch.update(*zip(*EDGES[:1500], strict=True))
    sketch = sketch.resized(1200)
    sketch.update(*zip(*EDGES[1500:2600], strict=True))
    truth = sum(nx.triangles(nx.Graph(EDGES[1600:2600])).values()) // 3
    assert (sketch.estimate().exact, sketch.estimate().triangles) == (True, truth)


def test_what_cannot_be_done_is_refused():
    sketch = TriestFD(100, 1)
    sketch.update(*zip(*EDGES, strict=True))
    with pytest.raises(ValueError, match="fd cannot grow"):
        sketch.resized(101)
    with pytest.raises(ValueError, match="the sample size is 5"):
        sketch.resized(5)


def test_impr_keeps_every_count_when_it_shrinks_from_an_exact_one():
    sketch = build(Settings("impr", len(EDGES), 1))
    sketch.update(*zip(*EDGES, strict=True))
    smaller, truth = sketch.resized(50), nx.triangles(GRAPH)
    assert {vertex: smaller.local(vertex) for vertex in GRAPH} == truth
    assert smaller.estimate().counted == sum(truth.values()) // 3
