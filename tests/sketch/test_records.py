"""Directions, ids and deletions of vertices, against a twin that keeps every record."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketch import TriangleCounter, TriestFD, Witness, from_bytes
from sketch.base import Sketch
from sketch.graph.events import DIRECTED, Events, Row
from sketch.settings import Settings
from tests.sketch import twins
from tests.sketch.streams import SEEDED, called, clique, fed, history, locals_of

KINDS = [Witness, TriangleCounter]
WINDOWS = st.sampled_from([{}, {}, {"window_events": 70}, {"window_ms": 900}])


def parts(calls, size=25):
    return (calls[start : start + size] for start in range(0, len(calls), size))


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(st.integers(0, 10**6), st.integers(3, 12), st.booleans(), WINDOWS)
def test_any_history_is_exact_while_it_fits(kind, seed, vertices, directed, window):
    sketch = kind(300, seed, directed=directed, **window)
    twin = twins.TwinRecords(directed, **window)
    for part in parts(history(300, vertices, seed)):
        expected, estimate = called(twin, part).locals(), called(sketch, part).estimate()
        assert locals_of(sketch) == expected
        assert (estimate.exact, 3 * estimate.triangles) == (True, sum(expected.values()))
        assert estimate.edges == len(twin.pairs())
        graph = nx.Graph(map(tuple, twin.pairs()))
        assert estimate.transitivity == pytest.approx(nx.transitivity(graph))
        sketch = from_bytes(sketch.to_bytes()) if seed % 3 else sketch


@SEEDED
@given(st.integers(0, 10**6), st.integers(20, 70), st.booleans(), WINDOWS)
def test_a_sample_counts_each_triangle_whose_older_pairs_are_sampled(seed, size, directed, window):
    """Until the rate first rises, the live records and the threshold decide what is counted."""
    sketch = Witness(size, seed, directed=directed, **window)
    twin, hashed = twins.TwinRecords(directed, **window), twins.TwinWitness(size, seed).hash
    for part in parts(history(500, 13, seed)):
        counters = called(sketch, part).saved().counters
        if counters["generation"]:
            break
        rate = counters["threshold"] / 2**32
        counted = called(twin, part).locals(
            lambda pair, rate=rate: hashed(pair) % 2**32 < rate * 2**32
        )
        assert locals_of(sketch) == pytest.approx({v: n / rate**2 for v, n in counted.items()})
        assert sketch.estimate().sampled <= size


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(st.integers(0, 10**6), st.integers(6, 70), st.booleans(), WINDOWS)
def test_restores_and_batches_change_nothing(kind, seed, size, directed, window):
    calls = [("insert", {"u": u, "v": v, "ts": 0}) for _, u, v in clique(12)]
    calls += history(400, 13, seed)
    sketch, unbroken = (kind(size, seed, directed=directed, **window) for _ in range(2))
    for part in parts(calls, 37):
        sketch = from_bytes(called(sketch, part).to_bytes())
    called(unbroken, calls)
    assert sketch.to_bytes() == unbroken.to_bytes()
    assert (sketch.estimate(), sketch.ranking(9)) == (unbroken.estimate(), unbroken.ranking(9))


@pytest.mark.parametrize("kind", KINDS)
def test_a_pair_is_an_edge_while_either_follows_the_other(kind):
    sketch = fed(kind(10, directed=True), [*clique(3), (1, 1, 0), (-1, 0, 1), (-1, 2, 1)])
    assert (sketch.estimate().triangles, sketch.estimate().sampled) == (1, 3)
    sketch.delete(1, 0)
    assert sketch.estimate().triangles == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_record_without_a_direction_matches_either(kind):
    sketch = fed(kind(10), clique(3))
    sketch.apply(Events.from_rows([Row(-1, 1, 0, form=DIRECTED)]))
    assert sketch.estimate().edges == 2


@pytest.mark.parametrize("kind", KINDS)
def test_ids_come_in_arrays_and_in_lists(kind):
    sketch = kind(10)
    sketch.update(np.array([1, 2, 3, 1]), np.array([2, 3, 1, 2]), id=np.arange(4))
    sketch.update([None, "a"], [None, 1], [-1, 1], id=["0", None])
    assert (sketch.estimate().triangles, sketch.estimate().edges) == (1, 4)
    sketch.delete(id=3)
    assert (sketch.estimate().triangles, sketch.estimate().edges) == (0, 3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda sketch: sketch.delete(), "vertex is null"),
        (lambda sketch: sketch.delete(1, id=7), "vertex is null"),
        (lambda sketch: sketch.insert(None, None, id=7), "insertion has no ends"),
        (lambda sketch: sketch.insert(1, 2, id=1.5), "record id is a float"),
        (lambda sketch: sketch.update([1, None], [2, None], id=[6, 7]), "insertion has no ends"),
        (lambda sketch: sketch.update([1], [2], id=[6, 7]), "equal lengths"),
        (lambda sketch: sketch.delete_vertex(None), "vertex is null"),
    ],
)
def test_a_malformed_call_names_its_cause_and_changes_nothing(call, cause):
    sketch = Witness(10)
    with pytest.raises(ValueError, match=cause):
        call(sketch)
    assert sketch.tallies()["events"] == 0


def test_the_papers_algorithms_refuse_records():
    with pytest.raises(ValueError, match=r"fd knows no directions.*witness or auto"):
        TriestFD(10).apply(Events.from_rows([Row(1, 0, 1, form=DIRECTED)]))
    with pytest.raises(ValueError, match="fd has no directions"):
        Sketch.built(Settings("fd", 10, directed=True))


def test_a_pair_keeps_all_its_records_while_they_fit():
    sketch = fed(Witness(200), clique(3)[1:])
    sketch.update([0] * 100, [1] * 100, id=range(100))
    sketch.update([None] * 99, [None] * 99, [-1] * 99, id=range(1, 100))
    assert (sketch.estimate().triangles, sketch.estimate().exact) == (1, True)


@pytest.mark.parametrize("seed", range(5))
def test_one_pair_with_many_records_does_not_take_the_sample(seed):
    sketch = fed(Witness(200, seed), clique(15))
    sketch.update([0] * 5000, [1] * 5000, id=range(5000))
    estimate = sketch.estimate()
    assert estimate.triangles == pytest.approx(455)
    assert (estimate.sampled, estimate.exact) == (105 + 31, False)


@pytest.mark.parametrize("kind", KINDS)
def test_records_survive_resizing_and_form_groups(kind):
    sketch, edges = kind(100, seed=1, directed=True), clique(8)
    for at, (_, u, v) in enumerate(edges):
        sketch.insert(u, v, id=at)
        sketch.insert(v, u, id=-at - 1)
    for resized in sketch.resized(56), sketch.resized(1000):
        for at in range(len(edges)):
            resized.delete(id=at)
        resized.delete_vertex(7)
        [group] = resized.groups(3)
        assert (sorted(group.members), group.edges, group.triangles) == ([*range(7)], 21, 35)
        assert (resized.estimate().triangles, resized.estimate().exact) == (35, True)
    assert sketch.resized(30).estimate().sampled <= 30
