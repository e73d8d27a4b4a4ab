"""A time window, when some producers' clocks are wrong and when the stream only pauses."""

import numpy as np
import pytest

from sketch import Witness, from_bytes
from sketch.witness.undo import RENEW_EVENTS

WINDOW, START = 600_000, 1_700_000_000_000
WRONG_BY = [0.5, 0.9, 3, 144, 10**5, -0.5, -3, -(10**5)]  # In windows.


def ring(sketch, time, size=20, first=0):
    u, v = np.triu_indices(size, 1)
    sketch.update([f"v{first + each}" for each in u], v + first + 1000, ts=np.full(len(u), time))
    sketch.update(u + first, v + first, ts=np.full(len(u), time))
    return sketch


def strangers(sketch, times, first=10**6):
    """Edges that meet no other, so that the window's size shows which times it holds."""
    ends = np.arange(len(times)) + first + sketch.tallies()["events"]
    sketch.update(ends, -ends, ts=times)
    return sketch


@pytest.mark.parametrize("wrong_by", WRONG_BY)
@pytest.mark.parametrize("burst", [1, 2, 300])
def test_a_burst_loses_no_edge_and_the_count_is_exact_again_by_itself(wrong_by, burst):
    now = START + WINDOW * 9 // 10
    sketch = strangers(ring(Witness(5000, 1, window_ms=WINDOW), START), [now] * 400)
    strangers(sketch, [now + round(wrong_by * WINDOW)] * burst)
    sketch = strangers(from_bytes(sketch.to_bytes()), [now] * (burst + 3))
    assert (sketch.estimate().triangles, sketch.estimate().window_end) == (1140, now)
    assert sketch.estimate().exact == (wrong_by < 0) == (not sketch.warning())
    strangers(sketch, now + np.arange(0, 5 * WINDOW, 1000))
    estimate = ring(sketch, now + 5 * WINDOW).estimate()
    assert (estimate.triangles, estimate.edges, estimate.exact) == (1140, 2 * 190 + 599, True)


@pytest.mark.parametrize("wrong_by", WRONG_BY)
@pytest.mark.parametrize("share", [0.01, 0.3])
def test_a_steady_minority_leaves_the_window_to_the_rest(wrong_by, share):
    draw, sketch, held = np.random.default_rng(1), Witness(10_000, 1, window_ms=WINDOW), []
    times = START + np.arange(10_000) * WINDOW // 1000
    is_wrong = draw.random(len(times)) < share
    for end in range(100, len(times), 100):
        strangers(sketch, (times + is_wrong * round(wrong_by * WINDOW))[end - 100 : end])
        right = (~is_wrong[:end][-1000:]).sum()
        held.append(right <= sketch.estimate().edges <= right + 3 * 1000 * share + 20)
    assert np.mean(held) > 0.9  # A step looks like a pause at first, and early edges linger.


@pytest.mark.parametrize("slow_before", [0, 50])
def test_a_slow_clock_does_not_hide_a_fast_one(slow_before):
    sketch = strangers(Witness(5000, 1, window_ms=WINDOW), START + np.arange(6000) * 1000)
    now = START + 5_999_000
    slow, fast = now - 5 * WINDOW, now + 3 * WINDOW
    strangers(sketch, [slow] * slow_before + [fast, fast, slow] + [now] * 5)
    assert (sketch.estimate().window_end, sketch.estimate().edges) == (now, 600 + 2 + 5)


def test_the_rest_win_back_a_window_that_a_wrong_clock_had_to_itself_for_long():
    sketch, count = strangers(Witness(5000, 1, window_ms=WINDOW), [START] * 9), 3 * RENEW_EVENTS
    strangers(sketch, START + 144 * WINDOW + np.arange(count) * 1000)
    strangers(sketch, (now := START + count * 1000) + np.arange(count // 2) * 1000)
    assert "clocks_disagree" in sketch.warnings()
    strangers(sketch, now + np.arange(count // 2, count + 2000) * 1000)
    assert (sketch.estimate().edges, sketch.estimate().exact) == (600, True)


@pytest.mark.parametrize("sample_size", [60, 5000])
def test_the_result_depends_on_neither_batches_nor_restores(sample_size):
    draw, count = np.random.default_rng(2), 3 * RENEW_EVENTS
    u, v = ([f"n{each}" for each in draw.integers(40, size=count)] for _ in range(2))
    op = np.where(draw.random(count) < 0.2, -1, 1)
    times = START + np.cumsum(draw.choice([1000, 2 * WINDOW], count, p=[0.999, 0.001]))
    times += np.repeat(
        draw.choice([0, 3 * WINDOW, WINDOW // 2], count // 5, p=[0.99, 0.005, 0.005]), 5
    )
    whole, pieces = (Witness(sample_size, 1, window_ms=WINDOW) for _ in range(2))
    whole.update(u, v, op, ts=times)
    cuts = np.unique([0, *draw.integers(count, size=150), count])
    for part in map(slice, cuts, cuts[1:]):
        pieces.update(u[part], v[part], op[part], ts=times[part])
        pieces = from_bytes(pieces.to_bytes())
    assert pieces.to_bytes() == whole.to_bytes()
    assert whole._sampler._sample.clock[0]["returns"] > 20


def test_pauses_in_a_sorted_stream_draw_no_warning():
    draw, sketch = np.random.default_rng(3), Witness(5000, 1, window_ms=WINDOW)
    times = START + np.cumsum(draw.choice([0, 1000, WINDOW // 3, WINDOW, 50 * WINDOW], 600))
    for count in range(1, len(times)):
        estimate = strangers(sketch, times[count - 1 : count]).estimate()
        assert (sketch.warning(), estimate.exact) == ("", True)
        assert estimate.window_end in times[max(count - 2, 0) : count]
        assert estimate.edges == (times[:count] > estimate.window_end - WINDOW).sum()


@pytest.mark.parametrize("order", ["shuffled", "in parts", "by vertex"])
def test_a_stream_out_of_order_is_counted_by_its_own_times_or_is_not_exact(order):
    draw, exact = np.random.default_rng(4), 0
    for _ in range(100):
        times = np.sort(draw.integers(WINDOW * draw.choice([1, 2, 5, 50]), size=2000))
        groups = {"shuffled": 10**9, "in parts": 4, "by vertex": 400}[order]
        times = times[np.argsort(draw.integers(groups, size=len(times)), kind="stable")]
        estimate = strangers(Witness(5000, 1, window_ms=WINDOW), times).estimate()
        assert not estimate.exact or estimate.edges == (times > estimate.window_end - WINDOW).sum()
        exact += estimate.exact and times.max() - estimate.window_end <= WINDOW / 16
    assert exact >= 90


def test_a_local_search_for_groups_follows_a_window_that_was_undone():
    sketch = strangers(Witness(100_000, 1, window_ms=WINDOW), [START] * 40_000)
    strangers(sketch, [START + WINDOW * 9 // 10] * 31_000)
    plan = ring(sketch, now := START + WINDOW * 19 // 20, size=8).scout(5, 4)
    # The first 40,000 edges expire, and free their numbers.
    strangers(sketch, [now := now + WINDOW // 15])
    assert [len(group.members) for group in plan(True)()] == [8]
    strangers(sketch, [now] * RENEW_EVENTS + [now + 3 * WINDOW] * 2 + [now] * 3)
    ring(sketch, now, size=9, first=50)
    assert sorted(len(group.members) for group in plan(False)()) == [8, 9]


def test_a_late_event_does_not_hide_a_fast_clock():
    sketch = strangers(Witness(5000, 1, window_ms=WINDOW), START + np.arange(100) * 1000)
    strangers(sketch, [START + 10**5 * WINDOW] * 3 + [START])
    strangers(sketch, START + np.arange(100, 120) * 1000)
    assert sketch.estimate().window_end == START + 119_000
