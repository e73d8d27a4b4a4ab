import numpy as np
import pytest
from confluent_kafka import Message

from consumer.decode.decoded import Decoded, deletion_rejected
from consumer.kafka.batch import Batch
from consumer.kafka.guard import STRETCH, FormatGuard
from consumer.runtime.errors import Misread
from sketch.graph.events import Events

HOLD_SECONDS, START_MS = 300, 1_800_000_000_000


@pytest.fixture(autouse=True)
def now(monkeypatch):
    clock = [START_MS]
    monkeypatch.setattr("consumer.runtime.clock.now_ms", lambda: clock[0])
    return clock


def feed(guard, kinds, batch_size=10**9, partition=0, start=0, stamp=START_MS, found=()):
    """`+` gave an event, `x` was rejected, `d` too and was a deletion, `.` was skipped, and `*`
    lost part of its events."""

    def message(offset):
        return Message("t", partition, offset, timestamp=(1, stamp), leader_epoch=1)

    for first in range(0, len(kinds), batch_size):
        own = list(enumerate(kinds[first : first + batch_size]))
        messages = [message(start + first + index) for index, _ in own]
        origin = np.array([index for index, kind in own if kind in "+*"], np.int32)
        decoded = Decoded(
            Events.blank(len(origin)),
            origin,
            [(index, "a word" if kind == "d" else "why") for index, kind in own if kind in "xd*"],
            reports=[(index, deletion_rejected("a word")) for index, kind in own if kind == "d"],
            rows=len(own),
            found={*found},
        )
        guard.observe(Batch(messages), decoded)
    return guard


def after(kinds, batch_size=10**9, limit=1000, proven=False):
    return feed(FormatGuard(limit, HOLD_SECONDS, proven), kinds, batch_size)


def saved_offset(guard, kinds):
    """How far a checkpoint may go, or None."""
    start = guard.trailing.starts().get(0)
    return None if guard.holds() else start.offset if start else len(kinds)


@pytest.mark.parametrize("batch_size", [7, 10**9])
@pytest.mark.parametrize(
    ("kinds", "offset", "stop"),
    [
        ("", 0, None),
        ("+x", 1, None),
        ("+" + "x" * 100, 1, None),
        ("x", 0, None),
        ("x.", None, None),
        ("xxx+", 4, None),
        ("+" + "x" * 999 + "+" * 111, 1111, None),
        ("+" + "x" * 999 + "+", None, None),
        ("xxxx+" * 2000, 10_000, None),
        ("*" * 2000, 2000, None),
        ("+" * 5000 + "x" * 1000, 5000, "the last: why"),
        ("x" * 1000 + "+" * 5000, None, "the last: why"),
        (("x" * 49 + "+") * 30, None, "the last: why"),
        ("x." * 1000, None, "the last: why"),
        ("+d" * 9 + "+", None, None),
        ("+d" * 10, None, "10 messages in 10,000 that may be deletions.*a word"),
        ("+" + "d" * 10, 1, "deletions"),
        ("+" + "xd" * 10, 1, "Nearly every message.*why"),
        ("d" + "+" * STRETCH, STRETCH + 1, None),
        (("d" + "+" * 1200) * 12, None, None),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else None,
)
def test_how_far_offsets_may_be_saved_and_when_it_stops(kinds, offset, stop, batch_size):
    guard = after(kinds, batch_size)
    assert saved_offset(guard, kinds) == offset
    if stop:
        with pytest.raises(Misread, match=f"{stop}.*--max-rejects 0"):
            guard.check()
    else:
        guard.check()
    off = after(kinds, batch_size, limit=0)
    off.check(at_end=True)
    assert (saved_offset(off, kinds), off.warning()) == (len(kinds), None)


def test_each_partition_stays_before_its_own_trailing_rejects():
    guard = feed(after("++x"), "+++xx", partition=1)
    assert {p: at.offset for p, at in guard.trailing.starts().items()} == {0: 2, 1: 3}
    feed(guard, "x.", start=3)
    assert (list(guard.trailing.starts()), guard.trailing.size) == ([1], 2)


def test_a_few_rejects_at_the_head_of_a_backlog_raise_no_alarm():
    guard = after("x" * 99)
    assert guard.warning(caught_up=False) is None
    assert "the last: why" in guard.warning(caught_up=True).text
    assert "the last: why" in after("x" * 100).warning(caught_up=False).text


def test_a_stream_that_never_read_well_is_stopped_sooner():
    after("x" * 99).check(caught_up=True)
    after("x" * 100, proven=True).check(caught_up=True, at_end=True)
    after("+" * 100 + "x" * 100).check(caught_up=True, at_end=True)
    with pytest.raises(Misread):
        after("x" * 100).check(caught_up=True)
    with pytest.raises(Misread):
        after("x").check(caught_up=True, at_end=True)


def test_rejected_deletions_hold_the_offsets_for_a_bounded_time_and_still_add_up(now):
    guard = after("+d+")
    for _ in range(4):
        now[0] += HOLD_SECONDS * 1000 // 5
        assert feed(guard, "d+").holds()
    now[0] += HOLD_SECONDS * 1000 // 5
    assert not guard.holds()
    guard.saved()
    assert feed(guard, "d+" * 4).holds()
    guard.check()
    with pytest.raises(Misread):
        feed(guard, "d+").check()


def test_an_old_deletion_does_not_hold_up_the_last_checkpoint():
    assert after("+d+").holds(is_last=True)
    old = feed(FormatGuard(1000, HOLD_SECONDS), "+d+", stamp=START_MS - HOLD_SECONDS * 1000)
    assert (old.holds(), old.holds(is_last=True)) == (True, False)


@pytest.mark.parametrize(
    ("rows", "when"), [(1, {"at_end": True}), (100, {"caught_up": True}), (10_000, {})]
)
def test_a_field_that_no_row_has_stops_it(rows, when):
    guard = feed(FormatGuard(1000, HOLD_SECONDS, unseen=["kind", "typo"]), "." * (rows - 1))
    guard.check(**when)
    assert feed(guard, ".", found=["kind"]).holds()
    with pytest.raises(Misread, match="No row so far has the field 'typo'"):
        guard.check(**when)
    feed(guard, "+", found=["typo"]).check(**when)
    assert (guard.holds(), guard.warning()) == (False, None)
