"""Truncates, heartbeats, and words such as add and remove, which leave the direction open."""

import dataclasses
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketch import TriangleCounter, TriestFD, Witness, from_bytes
from sketch.base import Sketch
from sketch.graph.events import DIRECTED, EITHER_WAY, HEARTBEAT, WHOLE_GRAPH, Events, Row
from sketch.graph.sampler import AmbiguousDeletion
from tests.sketch import twins
from tests.sketch.streams import (
    SEEDED,
    as_events,
    batched,
    called,
    cleaned,
    clique,
    columns,
    dirty,
    history,
    locals_of,
    social,
    true_locals,
)

KINDS = [Witness, TriangleCounter]
WINDOWS = [{}, {"window_events": 70}, {"window_ms": 900}]
UNSAID = DIRECTED | EITHER_WAY
GROWTH = social(1500, 10, seed=1)
START, WINDOW = 1_700_000_000_000, 600_000


def truncate(time=None):
    return Row(-1, 0, 0, time=time, form=WHOLE_GRAPH)


def heartbeat(time):
    return Row(1, 0, 0, time=time, form=HEARTBEAT)


def rows_of(events, form=0, time=None):
    return [Row(*event, time=time, form=form) for event in events]


def applied(sketch, rows):
    sketch.apply(Events.from_rows(rows))
    return sketch


def restored_after_each(sketch, rows, size):
    for start in range(0, len(rows), size):
        sketch = from_bytes(applied(sketch, rows[start : start + size]).to_bytes())
    return sketch


def either_way(events, seed):
    """Each pair is inserted in one direction only, and deleted by its ends in any order."""
    draw = random.Random(seed)
    return [
        (op, *sorted(ends, reverse=sum(ends) % 2 if op > 0 else draw.random() < 0.5))
        for op, *ends in events
    ]


def mixed(seed):
    """Calls of the twin, each with its row: a history with every kind of event."""
    draw, calls = random.Random(seed), history(300, 11, seed)
    steps = []
    for call, row in zip(calls, as_events(calls).rows(), strict=True):
        at = {"ts": row.time}
        [(op, u, v)] = either_way(dirty(1, 9, draw.random()), draw.random())
        ends = {"u": u + 20, "v": v + 20}
        word = Row(op, *ends.values(), time=row.time, form=UNSAID)
        kinds = [(call, row), (("insert" if op > 0 else "delete_pair", ends | at), word)]
        kinds += [(("heartbeat", at), heartbeat(row.time)), (("truncate", at), truncate(row.time))]
        steps += draw.choices(kinds, [50, 50, 15, 1])
    return [call for call, _ in steps], [row for _, row in steps]


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(st.integers(0, 10**6), st.sampled_from(WINDOWS), st.integers(20, 60))
def test_any_mixture_is_exact_while_it_fits(kind, seed, window, size):
    sketch, twin = kind(300, seed, **window), twins.TwinRecords(**window)
    calls, rows = mixed(seed)
    for start in range(0, len(rows), size):
        called(twin, calls[start : start + size])
        estimate = applied(sketch, rows[start : start + size]).estimate()
        assert locals_of(sketch) == twin.locals()
        assert (estimate.exact, estimate.edges) == (True, len(twin.pairs()))
        sketch = from_bytes(sketch.to_bytes()) if seed % 3 else sketch


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(st.integers(0, 10**6), st.sampled_from(WINDOWS), st.integers(6, 50), st.integers(20, 60))
def test_restores_and_batches_change_nothing(kind, seed, window, sample_size, size):
    rows = rows_of(clique(12), time=0) + mixed(seed)[1]
    whole = applied(kind(sample_size, seed, **window), rows)
    pieces = restored_after_each(kind(sample_size, seed, **window), rows, size)
    assert pieces.to_bytes() == whole.to_bytes()
    assert (pieces.estimate(), pieces.ranking(9)) == (whole.estimate(), whole.ranking(9))


@pytest.mark.parametrize("sample_size", [25, 1000])
@pytest.mark.parametrize("size", [1, 7, 50])
def test_a_step_of_the_clock_is_undone_across_every_kind(sample_size, size):
    rows = rows_of(clique(9), UNSAID, START) + [heartbeat(START + 3 * WINDOW)] * 2
    rows += [truncate(START + 3 * WINDOW), *rows_of(clique(6, 50), UNSAID, START + 3 * WINDOW)[:1]]
    rows += [*rows_of(clique(6, 50), UNSAID, START), Row(-1, 55, 54, time=START, form=UNSAID)]
    whole = applied(Witness(sample_size, 1, window_ms=WINDOW), rows)
    pieces = restored_after_each(Witness(sample_size, 1, window_ms=WINDOW), rows, size)
    assert pieces.to_bytes() == whole.to_bytes()
    assert (whole.estimate().window_end, whole.estimate().triangles) == (START, 16)
    assert [whole.tallies()[name] for name in ("events", "heartbeats", "late")] == [len(rows), 2, 0]


def test_heartbeats_from_a_fast_clock_lose_no_edge():
    rows = rows_of(clique(9), time=START) + [heartbeat(START + 3 * WINDOW)] * 2
    sketch = applied(Witness(100, 1, window_ms=WINDOW), rows)
    assert sketch.estimate().edges == 0
    sketch = applied(from_bytes(sketch.to_bytes()), [heartbeat(START)] * 5)
    assert (sketch.estimate().triangles, sketch.tallies()["heartbeats"]) == (84, 7)


@pytest.mark.parametrize("window", [{}, {"window_events": 10**6}, {"window_ms": WINDOW}])
@pytest.mark.parametrize("kind", KINDS)
def test_after_a_truncate_an_overflowed_sample_is_as_a_new_one(kind, window):
    sketch = applied(kind(2000, 1, **window), rows_of(GROWTH + clique(25, 9000), time=START))
    plan = sketch.scout(3, 4)
    assert sketch.ranking(5) and plan(True)() == sketch.groups(3)
    assert not sketch.estimate().exact
    estimate = applied(sketch, [truncate(START)]).estimate()
    assert (estimate.triangles, estimate.edges, estimate.exact) == (0, 0, True)
    assert (sketch.ranking(5), sketch.groups(3), plan(False)()) == ([], [], [])
    new = Witness(2000, 1, **window)
    for rows in rows_of(clique(8), time=START), rows_of(GROWTH, time=START):
        sketch, new = (from_bytes(applied(each, rows).to_bytes()) for each in (sketch, new))
        found, expected = sketch.estimate(), new.estimate()
        assert (found.triangles, found.high) == (expected.triangles, expected.high)
        assert (locals_of(sketch), sketch.groups(3)) == (locals_of(new), new.groups(3))
    assert sketch.tallies()["events"] == 2 * len(GROWTH) + 300 + 1 + 28


def test_a_truncate_after_a_handover_forgets_what_fd_had_miscounted():
    plain = batched(TriestFD(2000, 1), columns(GROWTH + GROWTH[:3000]))
    settings = dataclasses.replace(plain.settings, algorithm="auto")
    sketch = Sketch.restored(settings, plain.saved())
    assert "needs a recount" in sketch.warning()
    sketch = restored_after_each(sketch, [truncate(), *rows_of(clique(8))], 10)
    assert (sketch.estimate().triangles, sketch.estimate().exact) == (56, True)
    assert (sketch.warning(), sketch.tallies()["repeats"]) == ("", plain.tallies()["repeats"])
    assert [row.triangles for row in sketch.ranking(2)] == [21, 21]


def test_the_papers_algorithm_refuses_a_truncate():
    with pytest.raises(ValueError, match="truncates"):
        applied(TriestFD(10), [truncate()])


def test_heartbeats_change_nothing_but_the_time():
    rows = [Row(*event, time=START + 100 * at) for at, event in enumerate(GROWTH + GROWTH[-3000:])]
    rows[-3000:] = [row._replace(time=row.time - WINDOW * 2 // 3) for row in rows[-3000:]]
    rows += rows_of(clique(50), time=0)  # These are late.
    beating = [each for row in rows for each in (row, heartbeat(row.time))]
    plain, sketch = (applied(Witness(1000, 1, window_ms=WINDOW), each) for each in (rows, beating))
    assert plain.warnings().keys() == {"reordered_repeats", "late_events"}
    assert (sketch.warnings(), sketch.ranking(20)) == (plain.warnings(), plain.ranking(20))
    assert sketch.tallies() == plain.tallies() | {"events": 2 * len(rows), "heartbeats": len(rows)}


@pytest.mark.parametrize(
    "make", [TriestFD, Witness, TriangleCounter, lambda *each: Witness(*each, window_events=40)]
)
def test_without_a_time_window_a_heartbeat_is_passed_over(make):
    rows = rows_of(clique(12), 0 if make is TriestFD else UNSAID)
    beating = [each for row in rows for each in (row, heartbeat(START))]
    assert applied(make(30, 1), beating).to_bytes() == applied(make(30, 1), rows).to_bytes()


@pytest.mark.parametrize("size", [50, 2000, 100_000])
def test_a_clean_stream_of_adds_and_removes_gives_what_fd_gives(size):
    events = either_way(cleaned(dirty(60_000, 200, seed=1)), seed=1)
    sketch = restored_after_each(TriangleCounter(size, 1), rows_of(events, UNSAID), 10_000)
    plain = batched(TriestFD(size, 1), columns(events))
    assert (sketch.algorithm, sketch.estimate()) == ("fd", plain.estimate())
    assert sketch.ranking(20) == plain.ranking(20)


@pytest.mark.parametrize("kind", KINDS)
def test_adds_and_removes_are_unbiased_with_repeats_and_absent_deletions(kind):
    events = either_way(dirty(4000, 60, seed=1), seed=1)
    batch, truth = Events.from_rows(rows_of(events, UNSAID)), sum(true_locals(events).values()) / 3
    estimates = []
    for seed in range(300):
        (sketch := kind(400, seed)).apply(batch)
        estimates.append(sketch.estimate().triangles)
    error = np.std(estimates) / len(estimates) ** 0.5
    assert abs(np.mean(estimates) - truth) < 3.5 * error < 0.05 * truth


@pytest.mark.parametrize("kind", KINDS)
def test_the_rate_rises_once_removes_have_shrunk_the_graph(kind):
    events = either_way([*GROWTH, *GROWTH[:99], *((-1, u, v) for _, u, v in GROWTH)], seed=1)
    sketch = applied(kind(1000, 1), rows_of(events + clique(30), UNSAID))
    assert sketch.estimate().sampled > 300  # At the old rate it would be about 30.


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("form", "triangles"), [(DIRECTED, 7), (0, 4)])
def test_an_ambiguous_deletion_is_refused_and_either_answer_settles_it(
    kind, window, form, triangles
):
    earlier = [*clique(5), (-1, 3, 4), (1, 1, 0)]
    sketch = applied(kind(100, 1, **window), rows_of(earlier, UNSAID, 0))
    saved, later = sketch.to_bytes(), [(1, 2, 0), (-1, 0, 1)]
    with pytest.raises(AmbiguousDeletion, match=r"--directed.*--undirected"):
        applied(sketch, [*rows_of(later, UNSAID, 0), truncate(0)])
    estimate = applied(from_bytes(saved), rows_of(later, form, 0)).estimate()
    assert (estimate.triangles, estimate.exact) == (triangles, True)


def test_an_ambiguous_deletion_is_refused_before_a_step_that_is_undone():
    rows = rows_of([*clique(5), (1, 1, 0), (-1, 0, 1)], UNSAID, START)
    rows += [heartbeat(START + 3 * WINDOW)] * 2 + [heartbeat(START)] * 5
    with pytest.raises(AmbiguousDeletion):
        applied(Witness(100, 1, window_ms=WINDOW), rows)


@pytest.mark.parametrize("kind", KINDS)
def test_a_directed_sketch_has_settled_the_direction(kind):
    rows = rows_of([*clique(3), (1, 1, 0), (-1, 0, 1), (-1, 2, 1)], UNSAID)
    assert applied(kind(10, directed=True), rows).estimate().triangles == 1


def test_deletions_of_ids_that_never_were_edges_leave_the_ranking_alone():
    sketch, (u, v, _) = Witness(2000, 1), columns(GROWTH)
    sketch.update(u, v, id=np.arange(len(u)))
    before, none = sketch.ranking(20), [None] * 20_000
    sketch.update(none, none, [-1] * len(none), id=range(-len(none), 0))
    assert sketch.ranking(20) == before
