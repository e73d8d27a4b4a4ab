import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketch import Witness, from_bytes
from sketch.graph.events import Events, Row
from tests.sketch.streams import SEEDED, any_dirty, clique, fed, inserting, locals_of, true_locals

DAY = 86_400_000
START = 1_700_000_000_000


def timed(sketch, stamped):
    for (op, u, v), time in stamped:
        (sketch.insert if op > 0 else sketch.delete)(u, v, ts=time)
    return sketch


def at_day(day, events):
    return [(event, START + round(day * DAY)) for event in events]


def month():
    return Witness(100, seed=1, window_ms=30 * DAY)


@SEEDED
@given(any_dirty(), st.integers(1, 80))
def test_a_window_of_events_holds_the_latest(events, window):
    sketch = fed(Witness(60, window_events=window), events)
    assert locals_of(sketch) == true_locals(events[-window:])


@SEEDED
@given(any_dirty(deletions=0))
def test_the_order_of_reading_does_not_change_a_time_window(events):
    """Late events and partitions read out of step both come down to this."""
    stamped = [(event, time) for time, event in enumerate(events)]
    random.Random(len(events)).shuffle(stamped)
    heartbeats = [((1, 0, 0), len(events) - 1)] * 2
    sketch = timed(Witness(60, window_ms=40), stamped + heartbeats)
    assert locals_of(sketch) == true_locals(events[-40:])


def test_a_repeat_refreshes_its_edge():
    sketch = timed(month(), at_day(0, clique(4)) + at_day(20, clique(3)) + at_day(30, [(1, 8, 9)]))
    assert (sketch.estimate().triangles, sketch.estimate().edges) == (1, 4)
    assert sketch.estimate().window_end == START + 30 * DAY


def test_an_event_older_than_the_window_is_tallied_and_skipped():
    sketch = timed(month(), at_day(40, clique(3)[:2]) + at_day(10, clique(3)[2:]))
    assert (sketch.estimate().triangles, sketch.tallies()["late"]) == (0, 1)


@pytest.mark.parametrize("position", [0, 1, 3, 6])
@pytest.mark.parametrize("future", [START + 31 * DAY, START * 1000, 2**63 - 1])
def test_one_far_future_time_does_not_empty_the_window(position, future):
    rows, sketch = [Row(*event, time=START) for event in clique(4)], month()
    rows.insert(position, Row(1, 8, 9, time=future))
    sketch.apply(Events.from_rows(rows))
    sketch = from_bytes(sketch.to_bytes())
    assert (sketch.estimate().triangles, sketch.estimate().window_end) == (4, START)
    # As the last event, it may be the first after a pause.
    assert ("producers' clocks" in sketch.warning()) == (position < 6)
    assert sketch.estimate().exact == (position == 6)


def test_a_real_gap_empties_the_window_at_its_second_event():
    sketch = timed(month(), at_day(0, clique(4)) + at_day(400, clique(3, first=7)))
    assert (sketch.estimate().triangles, sketch.estimate().edges, sketch.warning()) == (1, 3, "")


def test_heartbeats_drain_an_idle_window():
    sketch = timed(month(), at_day(0, clique(4)) + at_day(29, [(1, 0, 0)]))
    assert sketch.estimate().triangles == 4
    assert timed(sketch, at_day(30, [(1, 0, 0)])).estimate().edges == 0


def test_a_long_run_of_late_events_is_a_warning_while_it_lasts():
    path = inserting((i, i + 1) for i in range(1000))
    sketch = timed(month(), at_day(900, clique(3) * 400) + at_day(0, path))
    assert "last 1,000 insertions were older" in sketch.warning()
    assert (sketch.estimate().edges, sketch.estimate().window_end) == (3, START + 900 * DAY)
    assert "older" not in timed(sketch, at_day(900, [(1, 5, 6)])).warning()


def test_repeats_out_of_time_order_draw_a_warning_once_sampling():
    events = clique(40)
    assert timed(month(), at_day(1, events) + at_day(2, events)).warning() == ""
    assert "time order" in timed(month(), at_day(2, events) + at_day(1, events)).warning()


def test_a_time_window_refuses_an_event_with_no_time():
    with pytest.raises(ValueError, match="send ts"):
        month().insert(1, 2)
    with pytest.raises(ValueError, match="send ts"):
        month().update([1], [2])


def through_a_flood(sketch, early=(), days=100):
    """A small graph that is sent each day, and on one day a flood of 100 times the sample."""
    flood = inserting((-i, i) for i in range(100, 10_100))
    timed(sketch, at_day(0, clique(6) + flood[:5000]) + list(early) + at_day(0, flood[5000:]))
    assert not sketch.estimate().exact
    for day in range(1, days):
        timed(sketch, at_day(day, clique(6) + inserting([(1000 + day, 0)])))
    return sketch.estimate()


@pytest.mark.parametrize("seed", range(5))
def test_a_window_is_exact_again_after_a_flood_has_left_it(seed):
    estimate = through_a_flood(Witness(100, seed, window_ms=30 * DAY))
    assert (estimate.exact, estimate.triangles, estimate.edges) == (True, 20, 15 + 30)


def test_it_is_not_exact_again_while_an_edge_that_it_missed_may_be_live():
    early = at_day(34, [(1, 0, 7)])  # It is too near to be given another time.
    assert through_a_flood(month(), days=63).whole
    assert not through_a_flood(month(), early, days=63).whole
    assert through_a_flood(month(), at_day(500, [(1, 0, 7)])).exact
