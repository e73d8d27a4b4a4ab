"""`TriangleCounter` is TRIÈST-FD until the stream is not clean, and Witness from then on."""

import dataclasses

import numpy as np
import pytest

from sketch import TriangleCounter, TriestFD, from_bytes
from sketch.base import Sketch
from tests.sketch.streams import (
    batched,
    cleaned,
    clique,
    columns,
    dirty,
    fed,
    locals_of,
    social,
    true_locals,
)

GROWTH = social(3000, 10, seed=1)
ABSENT = [(-1, -u - 1, v) for _, u, v in GROWTH]


def resumed(sketch, algorithm):
    return Sketch.restored(
        dataclasses.replace(sketch.settings, algorithm=algorithm), sketch.saved()
    )


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("size", [50, 3000, 100_000])
def test_a_clean_stream_gives_what_fd_gives(size, directed):
    events = [(op, min(ends), max(ends)) for op, *ends in cleaned(dirty(150_000, 250, seed=1))]
    sketch, plain = TriangleCounter(size, 1, directed=directed), TriestFD(size, 1)
    for start in range(0, len(events), 20_000):
        part = columns([*events[start : start + 20_000], (1, 7, 7), (-1, 7, 7)])
        sketch = from_bytes(batched(sketch, part).to_bytes())
        assert (sketch.algorithm, sketch.estimate()) == ("fd", batched(plain, part).estimate())
    assert sketch.ranking(20) == plain.ranking(20)


SIGNS = {
    "a repeat": lambda sketch: sketch.insert(0, 1),
    "a second direction": lambda sketch: sketch.insert(1, 0),
    "an absent deletion": lambda sketch: sketch.delete(0, 99),
    "an absent direction": lambda sketch: sketch.delete(1, 0),
    "an id": lambda sketch: sketch.delete(id=1),
    "the deletion of a vertex": lambda sketch: sketch.delete_vertex(99),
}


@pytest.mark.parametrize("size", [100, 1000])
@pytest.mark.parametrize("sign", SIGNS)
def test_each_sign_hands_over_at_once_in_a_small_graph(sign, size):
    sketch = fed(TriangleCounter(size, seed=1, directed=True), clique(30))
    assert sketch.algorithm == "fd"
    SIGNS[sign](sketch)
    assert (sketch.algorithm, sketch.warning()) == ("witness", "")
    assert from_bytes(sketch.to_bytes()).algorithm == "witness"
    assert sketch.estimate().exact == (size == 1000)
    assert sketch.tallies()["events"] == 436


@pytest.mark.parametrize("faults", [GROWTH[:100], ABSENT[:100]], ids=["repeats", "absent"])
@pytest.mark.parametrize("seed", range(5))
def test_a_small_sample_of_a_large_graph_notices_a_few_faults(faults, seed):
    sketch = batched(TriangleCounter(50, seed), columns(GROWTH))
    assert batched(from_bytes(sketch.to_bytes()), columns(faults)).algorithm == "witness"


def test_the_estimates_do_not_move_at_the_handover():
    sketch = batched(TriangleCounter(8000, seed=1), columns(GROWTH))
    before, local, top = sketch.estimate(), locals_of(sketch), sketch.ranking(10)
    sketch.delete(id=1)
    after = sketch.estimate()
    assert (after.triangles, after.edges) == pytest.approx((before.triangles, before.edges), 1e-4)
    assert (after.low, after.high) == pytest.approx((before.low, before.high), rel=0.05)
    assert locals_of(sketch) == pytest.approx(local, rel=1e-4)
    for row in top:
        assert sketch.ranker().rows([row.vertex])[0].triangles == pytest.approx(row.triangles, 0.1)


def test_a_window_is_witness_from_the_start():
    assert TriangleCounter(10, window_events=5).algorithm == "witness"


@pytest.mark.parametrize("size", [2000, 50_000])
def test_a_clean_state_of_fd_carries_on_or_hands_over(size):
    first, rest = columns(GROWTH[:20_000]), columns(GROWTH[20_000:])
    plain = batched(TriestFD(size, 1), first)
    auto, witness = resumed(plain, "auto"), resumed(plain, "witness")
    assert witness.estimate().triangles == pytest.approx(plain.estimate().triangles, rel=1e-4)
    assert (witness.algorithm, witness.warning()) == ("witness", "")
    assert resumed(witness, "auto").estimate() == witness.estimate()
    assert batched(auto, rest).estimate() == batched(plain, rest).estimate()
    assert auto.algorithm == "fd"


def test_a_state_of_fd_that_met_repeats_while_it_was_whole_hands_over_unharmed():
    events = dirty(300, 12, seed=1)
    sketch = resumed(fed(TriestFD(100, 1), events), "auto")
    assert (sketch.algorithm, sketch.warning()) == ("witness", "")
    assert locals_of(sketch) == true_locals(events)


@pytest.mark.parametrize("algorithm", ["auto", "witness"])
@pytest.mark.parametrize(
    ("size", "faults"), [(3000, GROWTH[:3000]), (3000, ABSENT[:3000]), (28_500, GROWTH[:4000])]
)
def test_a_state_that_fd_has_biased_asks_for_a_recount_for_good(algorithm, size, faults):
    sketch = resumed(batched(TriestFD(size, 1), columns(GROWTH + faults)), algorithm)
    sketch = from_bytes(batched(sketch, columns(GROWTH)).resized(2000).to_bytes())
    assert sketch.algorithm == "witness"
    assert "needs a recount" in sketch.warnings()["dirty_stream"]


def test_a_state_that_overflowed_without_the_watch_notices_absent_deletions_by_their_number():
    plain = batched(TriestFD(10_000, 1), columns(GROWTH))
    at_once, in_parts = (
        batched(resumed(plain, "auto"), columns(ABSENT[:500])),
        resumed(plain, "auto"),
    )
    for start in range(0, 500, 20):
        in_parts = from_bytes(batched(in_parts, columns(ABSENT[start : start + 20])).to_bytes())
    assert (at_once.algorithm, at_once.warning()) == ("witness", "")
    assert at_once.to_bytes() == in_parts.to_bytes()


@pytest.mark.parametrize("seed", range(5))
def test_a_nearly_whole_sample_hands_over_without_asking_for_a_recount(seed):
    events = columns(clique(600))
    sketch = batched(TriangleCounter(len(events[0]) - 5, seed), events)
    for event in ABSENT[:20]:
        assert fed(sketch, [event]).warning() == ""
    assert sketch.algorithm == "witness"


def test_a_full_sample_of_fd_can_grow_as_witness():
    plain = batched(TriestFD(1000, 1), columns(GROWTH[:5000]))
    settings = dataclasses.replace(plain.settings, algorithm="witness")
    grown = batched(Sketch.restored(settings, plain.saved(), 8000), columns(GROWTH[5000:]))
    estimate = grown.estimate()
    assert estimate.sampled > 6000
    assert estimate.low < sum(true_locals(GROWTH).values()) / 3 < estimate.high


def test_the_rate_rises_after_a_handover_once_the_graph_has_shrunk():
    sketch = batched(TriangleCounter(1000, 1), columns(GROWTH))
    u, v, _ = columns(GROWTH)
    sketch.update(u, v)
    sketch.update(u, v, np.full(len(u), -1))
    fed(sketch, clique(30))
    assert sketch.estimate().sampled > 200  # At FD's rate it would be 15.
