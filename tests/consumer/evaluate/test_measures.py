import dataclasses
import statistics

import networkx as nx
import numpy as np
import pytest

from consumer.evaluate.experiment import evaluate
from consumer.evaluate.measures import compare_local, mape
from consumer.evaluate.replay import replay, score
from consumer.evaluate.truth import Truth
from sketch import TriestFD
from sketch.graph.events import INSERT, Events, Row
from sketch.settings import Settings

GRAPH = nx.relabel_nodes(nx.powerlaw_cluster_graph(53, 4, 0.7, seed=2), "v{}".format)
EDGES = list(GRAPH.edges)[:190] + [(f"w{n}", "v0") for n in range(10)]


def truth_of(edges):
    return Truth(Events.from_rows(Row(INSERT, *edge) for edge in edges), Settings("fd", 6))


def floats(*values):
    return np.array(values, float)


def test_mape_leaves_out_the_points_with_no_triangle():
    assert mape(floats(5, 15, 10), floats(0, 10, 40)) == (0.5 + 0.75) / 2
    assert mape(floats(5), floats(0)) is None


@pytest.mark.parametrize(
    ("estimates", "truths", "top", "precision"),
    [
        ((9, 8, 1, 0), (5, 1, 4, 0), 2, 0.5),
        ((9, 8, 1, 0), (5, 4, 4, 0), 2, 1),  # Either of two that truly tie earns the place.
        ((9, 3, 3, 3), (5, 4, 1, 1), 2, (1 + 1 / 3) / 2),
        ((9, 0, 0, 0), (5, 4, 3, 2), 4, 0.25),
        ((9, 8, 0, 0), (5, 4, 0, 0), 100, 1),
    ],
)
def test_top_precision(estimates, truths, top, precision):
    local = compare_local(floats(*estimates), floats(*truths), top)
    assert local.top_precision == pytest.approx(precision)


def test_an_empty_sample_counts_as_no_correlation_and_equal_truths_have_none():
    assert compare_local(floats(0, 0, 0), floats(1, 2, 3), 1).pearson == 0
    assert compare_local(floats(0, 1, 2), floats(3, 3, 3), 1).pearson is None


def test_a_score_agrees_with_networkx_and_the_public_api():
    mapes, covered, pearsons, epsilons, finals = [], [], [], [], []
    for seed in (3, 4, 5):
        sketch, graph, errors = TriestFD(70, seed), nx.Graph(), []
        for count, edge in enumerate(EDGES, 1):
            sketch.insert(*edge)
            graph.add_edge(*edge)
            if count % 2:
                continue
            local, estimate = nx.triangles(graph), sketch.estimate()
            triangles = sum(local.values()) / 3
            if count > 70:
                covered.append(estimate.low <= triangles <= estimate.high)
            if triangles:
                errors.append(abs(estimate.triangles / triangles - 1))
            if triangles and count % 20 == 0:
                guesses = [sketch.local(vertex) for vertex in local]
                pearsons.append(statistics.correlation(guesses, list(local.values())))
                epsilons.append(
                    statistics.fmean(abs(sketch.local(v) - n) / (n + 1) for v, n in local.items())
                )
        mapes.append(statistics.fmean(errors))
        finals.append(estimate.triangles)

    found = evaluate(truth_of(EDGES), [Settings("fd", 70)], range(3, 6), top=5)[0].score
    assert found.mape == pytest.approx(statistics.fmean(mapes))
    assert found.max_mape == pytest.approx(max(mapes))
    assert found.coverage == pytest.approx(statistics.fmean(covered))
    assert found.pearson == pytest.approx(statistics.fmean(pearsons))
    assert found.epsilon == pytest.approx(statistics.fmean(epsilons))
    assert found.triangles == pytest.approx(statistics.fmean(finals))
    squares = [(final / triangles - 1) ** 2 for final in finals]
    assert found.final_error == pytest.approx(statistics.fmean(squares) ** 0.5)


@pytest.mark.parametrize("raw", [False, True])
def test_the_top_lists_are_scored_against_networkx(raw):
    local, rows = nx.triangles(nx.Graph(EDGES)), []
    for seed in (3, 4, 5):
        sketch = TriestFD(70, seed)
        sketch.update(*zip(*EDGES, strict=True))
        rows += [(row, local[row.vertex]) for row in sketch.ranking(5, raw=raw)]
    found = evaluate(truth_of(EDGES), [Settings("fd", 70)], range(3, 6), top=5)[0].score
    assert dataclasses.astuple(found.raw if raw else found.ranking) == pytest.approx(
        (
            sum(count >= sorted(local.values())[-5] for _, count in rows) / 3,
            sum(row.triangles for row, _ in rows) / sum(count for _, count in rows),
            statistics.fmean(row.low <= count <= row.high for row, count in rows),
        )
    )


def test_exact_counts_do_not_pad_coverage_but_a_wrong_one_is_a_miss():
    truth = truth_of(EDGES)
    run = replay(truth, Settings("fd", len(EDGES), seed=0), top=5)
    found = score(truth, [run])
    assert (found.mape, found.epsilon, found.top_precision, found.coverage) == (0, 0, 1, None)
    run.estimates[-1] = dataclasses.replace(run.estimates[-1], triangles=1, low=1, high=1)
    assert score(truth, [run]).coverage == 0
