"""The merge, with sources that are read in a random order and in batches of random sizes."""

import math
import random

import numpy as np
import pytest

from consumer.worker.merge import Merge
from consumer.worker.progress import INPUT_SHIFT, PARTITION_MASK
from consumer.worker.runs import ARRIVAL, Run
from sketch.graph.events import INSERT, Events, Row


def run_of(rows, grace_end=0.0):
    """Each row is a source, a name, a time and a timestamp."""
    events = Events.from_rows(Row(INSERT, source, name, None, at) for source, name, at, _ in rows)
    arrivals = np.zeros(len(rows), ARRIVAL)
    arrivals["source"], arrivals["grace_end"] = events.u, grace_end
    arrivals["stamp"] = [stamp for *_, stamp in rows]
    return Run(events, arrivals)


def replay(logs, seed, held_events=200_000, most=400):
    """Read the rows of each partition. Gives the rows released, and the most that waited."""
    draw, merge, released, peak = random.Random(seed), Merge(0, held_events), [], 0
    unread, sources = list(logs), {row[0] for log in logs for row in log} or {0}
    while any(unread) or merge.size:
        complete_at = {s: -math.inf if unread[s & PARTITION_MASK] else 1 for s in sources}
        if wanted := [each for each in merge.wanted(complete_at, len(logs)) if unread[each]]:
            number, count = draw.choice(wanted), draw.randint(1, most)
            merge.add(run_of(unread[number][:count]))
            unread[number] = unread[number][count:]
        peak = max(peak, merge.size)
        released += (new := merge.release(complete_at, len(logs)).events.rows())
        assert new or wanted or not any(unread), "it has stalled"
        if draw.random() < 0.1:
            saved, merge = merge.to_bytes(), Merge(0, held_events)
            merge.load(saved, 0)
    return released, peak


def logs_of(*times):
    return [[(p, f"e{n}", at, n) for n, at in enumerate(each)] for p, each in enumerate(times)]


@pytest.mark.parametrize("seed", range(3))
def test_sorted_partitions_come_out_by_time_and_then_by_timestamp(seed):
    draw = random.Random(seed)
    logs = logs_of(*(sorted(draw.choices(range(50), k=size)) for size in (5000, 0, 30, 3000)))
    rows = sorted((at, stamp, source, name) for log in logs for source, name, at, stamp in log)
    assert [(row.u, row.v) for row in replay(logs, seed)[0]] == [row[2:] for row in rows]


def test_any_times_give_one_order_that_keeps_each_partitions_own():
    draw = random.Random(1)
    times = [[n + draw.choice([0, 0, 9, -700, 10**9]) for n in range(6000)] for _ in range(3)]
    released, *others = (replay(logs_of(*times), seed)[0] for seed in range(3))
    assert others == [released] * 2
    for number in range(3):
        assert [row.v for row in released if row.u == number] == [f"e{n}" for n in range(6000)]


def test_what_waits_is_bounded_when_a_partition_is_far_ahead():
    logs = logs_of(range(10_000, 13_000), range(3000))
    released, peak = replay(logs, 1, held_events=200, most=40)
    assert peak <= 200 + 2 * 40
    assert [row.time for row in released] == [*range(3000), *range(10_000, 13_000)]


@pytest.mark.parametrize("wrong_by", [10**9, -300, -(10**9)])
@pytest.mark.parametrize("burst", [1, 2, 900])
def test_wrong_times_neither_hold_up_nor_hurry_their_partition(wrong_by, burst):
    evens = list(range(0, 20_000, 2))
    for at in 6000, 1000:
        evens[at:at] = [2 * at + wrong_by + 0.0] * burst
    right = {f"e{at}" for at, time in enumerate(evens) if isinstance(time, int)}
    released, _ = replay(logs_of(list(map(int, evens)), range(1, 20_000, 2)), 1)
    assert [row.time for row in released if row.u or row.v in right] == list(range(20_000))


@pytest.mark.parametrize("count", [1, 5, 3000])
def test_a_batch_that_is_sent_again_hurries_nothing(count):
    evens = list(range(0, 10_000, 2))
    released, _ = replay(logs_of([*evens, *evens[-count - 1 : -1]], range(1, 10_000, 2)), 1)
    assert list(dict.fromkeys(row.time for row in released)) == list(range(10_000))


@pytest.mark.parametrize(("held_events", "is_sorted"), [(200_000, True), (100, False)])
def test_sources_that_share_a_partition_are_merged_as_far_as_memory_allows(held_events, is_sorted):
    log = [(number + 1 << INPUT_SHIFT, "v", at, 0) for number in (0, 1) for at in range(500)]
    released, peak = replay([log], 1, held_events, most=10)
    times = [row.time for row in released]
    assert (len(times), times == sorted(times)) == (1000, is_sorted)
    assert peak <= held_events + 10


def test_a_quiet_source_holds_an_event_until_the_end_of_its_grace():
    merge = Merge(step_ms=10)
    merge.add(run_of([(0, "first", 25, 0)], grace_end=7))
    assert not merge.release({0: 6.9, 1: 6.9}, 2).size
    merge.add(run_of([(1, "just in time", 5, 0)], grace_end=7.2))
    assert [row.v for row in merge.release({0: 7, 1: 7}, 2).events.rows()] == [
        "just in time",
        "first",
    ]
    merge.add(run_of([(1, "too late", 19, 0), (1, "in the same step", 21, 0)]))
    assert merge.release({}, 2).arrivals["is_late"].tolist() == [True, False]
