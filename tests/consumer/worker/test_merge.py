import itertools
import operator
import random

import numpy as np
import pytest

from consumer.worker.merge import Merge, Run
from consumer.worker.turns import turns_of
from sketch.graph.events import INSERT, Events, Row


def replay(partitions, seed, merge, most=40, restores=False):
    """Read lists of times in a random interleaving. Gives the rows released, and the most held."""
    draw, released, peak = random.Random(seed), [], 0
    unread = {
        number: [Row(INSERT, number, f"e{offset}", None, at) for offset, at in enumerate(times)]
        for number, times in enumerate(partitions)
        if times
    }
    while unread:
        number = draw.choice(sorted(unread.keys() - merge.ahead))
        count = draw.randint(min(3, most), most)
        rows, unread[number] = unread[number][:count], unread[number][count:]
        unread = {number: rest for number, rest in unread.items() if rest}
        events = Events.from_rows(rows)
        numbers = events.u.astype(np.int32)
        merge.add(Run(events, events.time, numbers, numbers + 100), len(partitions))
        peak = max(peak, merge.size)
        if run := merge.release(unread, len(partitions)):
            assert (run.lanes == run.events.u + 100).all()
            released += run.events.rows()
        if restores and draw.random() < 0.2:
            merge = Merge.from_bytes(merge.to_bytes(), merge.lanes_to_bytes(), len(partitions))
    assert merge.size == 0
    return released, peak


@pytest.mark.parametrize("seed", range(5))
def test_sorted_partitions_come_out_sorted_through_restores(seed):
    draw = random.Random(seed)
    partitions = [sorted(draw.choices(range(500), k=size)) for size in (900, 0, 30, 400)]
    released, _ = replay(partitions, seed, Merge(), restores=True)
    assert [row.time for row in released] == sorted(at for times in partitions for at in times)


@pytest.mark.parametrize("seed", range(5))
def test_no_event_overtakes_another_of_its_partition_whatever_the_times(seed):
    draw = random.Random(seed)
    partitions = [draw.choices([-(2**63), *range(100)], k=500) for _ in range(3)]
    released, _ = replay(partitions, seed, Merge(), restores=True)
    for number in range(3):
        assert [row.v for row in released if row.u == number] == [f"e{n}" for n in range(500)]


def test_what_waits_is_bounded_when_a_partition_is_far_ahead():
    partitions = [list(range(10_000, 13_000)), list(range(3000))]
    assert replay(partitions, 1, Merge())[1] > 2000
    assert replay(partitions, 1, Merge(held_events=200))[1] <= 200 + 2 * 40


@pytest.mark.parametrize("wrong_by", [10**9, 300, -300, -(10**9)])
@pytest.mark.parametrize("burst", [1, 2, 200])
def test_wrong_times_neither_hold_up_nor_hurry_their_partition(wrong_by, burst):
    evens = list(range(0, 8000, 2))
    for at in 3000, 1000:
        evens[at:at] = [2 * at + wrong_by + 0.0] * burst * (abs(wrong_by) > 300 or burst < 100)
    right = {f"e{at}" for at, time in enumerate(evens) if isinstance(time, int)}
    released, _ = replay(
        [list(map(int, evens)), list(range(1, 8000, 2))], 1, Merge(), restores=True
    )
    times = [row.time for row in released if row.u or row.v in right]
    assert times == list(range(8000))


def test_turns_follow_a_longest_sequence_that_never_falls():
    draw = random.Random(3)
    for _ in range(300):
        times = draw.choices(range(6), k=draw.randint(1, 9))
        turns = turns_of(np.array(times, np.int64)).tolist()
        rising = (
            size
            for size in range(1, len(times) + 1)
            for some in itertools.combinations(times, size)
            if list(some) == sorted(some)
        )
        assert turns == sorted(turns)
        assert sum(map(operator.eq, turns, times)) == max(rising)
