"""TRIÈST cannot be right on a dirty stream, so it must say so, and never on a clean one."""

import re

import pytest

from sketch import TriestBase, TriestFD, TriestImpr, Witness
from tests.sketch.streams import batched, cleaned, clique, columns, dirty, fed, social

GROWTH = social(2000, 10, seed=1)


def stated_rate(warning):
    assert "--algorithm auto or witness" in warning
    return float(re.search(r"([\d.]+)%", warning)[1]) / 100


@pytest.mark.parametrize("kind", [TriestFD, TriestBase, TriestImpr])
def test_edges_listed_in_both_directions_are_noticed(kind):
    events = [event for _, u, v in GROWTH for event in ((1, u, v), (1, v, u))]
    sketch = batched(kind(2000, seed=1), columns(events))
    assert stated_rate(sketch.warning()) == pytest.approx(0.5, abs=0.05)


def test_deletions_of_absent_edges_are_noticed():
    real = [(-1, u, v) for _, u, v in GROWTH[:3000]]
    absent = [(-1, -u - 1, v) for _, u, v in GROWTH[:3000]]
    mixed = [event for pair in zip(real, absent, strict=True) for event in pair]
    sketch = batched(TriestFD(3000, seed=1), columns(GROWTH + mixed))
    assert stated_rate(sketch.warning()) == pytest.approx(0.5, abs=0.07)


def test_a_few_repeats_are_not_worth_a_warning():
    sketch = batched(TriestFD(10_000, seed=1), columns(GROWTH + GROWTH[:20]))
    assert sketch.tallies()["repeats"] > 0
    assert sketch.warning() == ""


@pytest.mark.parametrize("size", [6, 40, 300, 560])
def test_a_clean_stream_never_warns(size):
    events = cleaned(dirty(20_000, 45, seed=2, deletions=0.4))
    parts = [columns(events[start : start + 500]) for start in range(0, len(events), 500)]
    for seed in range(40):
        sketch = TriestFD(size, seed)
        assert all(batched(sketch, part).warning() == "" for part in parts)


def test_witness_needs_no_warning():
    assert batched(Witness(100, seed=1), columns(dirty(20_000, 45, seed=2))).warning() == ""


@pytest.mark.parametrize(("vertices", "size"), [(20, 50), (46, 1030), (46, 1034)])
def test_absent_deletions_cannot_make_an_overflowed_sample_look_exact(vertices, size):
    events = clique(vertices)
    events += [(-1, 100, 101 + leaf) for leaf in range(len(events) - size)]
    sketch = fed(TriestFD(size, seed=1), events)
    estimate = sketch.estimate()
    assert estimate.edges == estimate.sampled == size
    assert not estimate.exact
    assert all(row.low <= row.triangles <= row.high for row in sketch.ranking(10))


def test_a_graph_that_overflowed_may_only_seem_to_be_emptied():
    events = clique(20) + [(-1, u, v) for _, u, v in clique(20)]
    estimate = fed(TriestFD(50, seed=1), events).estimate()
    assert (estimate.triangles, estimate.edges, estimate.exact) == (0, 0, False)
