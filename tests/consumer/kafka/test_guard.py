from types import SimpleNamespace

import numpy as np
import pytest

from consumer.formats.guard import SETTLE_SECONDS, FormatGuard
from consumer.runtime.errors import Stop


def after(messages, batch_size=10**9, limit=1000, proven=False):
    """`+` gave an event, `x` was rejected, `.` was skipped, and `*` lost part of its events."""
    guard = FormatGuard(limit, proven)
    for start in range(0, len(messages), batch_size):
        batch = list(enumerate(messages[start : start + batch_size]))
        origin = np.array([index for index, kind in batch if kind in "+*"], np.int32)
        guard.observe(origin, [(index, "why") for index, kind in batch if kind in "x*"])
    return guard


@pytest.mark.parametrize("batch_size", [7, 10**9])
@pytest.mark.parametrize(
    ("messages", "verdict"),
    [
        ("", "pass"),
        ("+" + "x" * 99, "pass"),
        ("+" + "x" * 100, "hold"),
        ("x", "hold"),
        ("xxx+", "pass"),
        ("+" + "x" * 999 + "+" * 111, "pass"),
        ("xxxx+" * 2000, "pass"),
        ("*" * 2000, "pass"),
        ("+" * 5000 + "x" * 1000, "stop"),
        ("x" * 1000 + "+" * 5000, "stop"),
        (("x" * 49 + "+") * 30, "stop"),
        ("x." * 1000, "stop"),
    ],
    ids=lambda value: value[:12],
)
def test_verdicts(messages, verdict, batch_size):
    guard = after(messages, batch_size)
    assert guard.doubtful == bool(guard.warning()) == (verdict != "pass")
    if verdict == "stop":
        with pytest.raises(Stop, match=r"the last: why.*--max-rejects 0"):
            guard.check()
    else:
        guard.check()
    assert not after(messages, batch_size, limit=0).doubtful


def test_a_few_rejects_at_the_head_of_a_backlog_raise_no_alarm():
    guard = after("x" * 99)
    assert guard.doubtful
    assert guard.warning(caught_up=False) == ""
    assert "the last: why" in guard.warning(caught_up=True)
    assert "the last: why" in after("x" * 100).warning(caught_up=False)


def test_a_stream_that_never_read_well_is_stopped_sooner():
    after("x" * 99).check(caught_up=True)
    after("x" * 100, proven=True).check(caught_up=True, at_end=True)
    after("+" * 100 + "x" * 100).check(caught_up=True, at_end=True)
    with pytest.raises(Stop):
        after("x" * 100).check(caught_up=True)
    with pytest.raises(Stop):
        after("x").check(caught_up=True, at_end=True)


@pytest.fixture
def now(monkeypatch):
    clock = [100.0]
    monkeypatch.setattr("consumer.formats.guard.time", SimpleNamespace(monotonic=lambda: clock[0]))
    return clock


def test_a_run_that_stops_growing_is_held_for_a_bounded_time(now):
    assert not after("+x+").settling
    assert not after("+x", limit=0).settling
    guard = after("+" + "x" * 84)
    assert guard.settling
    now[0] += SETTLE_SECONDS
    # A stream whose every batch ends in poison must still be saved.
    guard.observe(np.arange(50, dtype=np.int32), [(50, "why")])
    assert not guard.settling


def test_a_slow_stream_that_changes_format_is_held_from_its_first_message(now):
    guard = after("+" * 50)
    for _ in range(150):
        guard.observe(np.empty(0, np.int32), [(0, "why")])
        now[0] += SETTLE_SECONDS - 1
        assert guard.settling
    now[0] += 1
    assert guard.doubtful
