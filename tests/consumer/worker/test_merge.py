import random

import numpy as np
import pytest

from consumer.worker.merge import Merge, Run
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
        merge.add(Run(events, events.time, numbers, numbers + 100))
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


def test_one_stray_time_does_not_hold_up_its_partition():
    released, _ = replay([[0, 10**9, *range(4, 400, 2)], list(range(1, 400, 2))], 1, Merge())
    times = [row.time for row in released if row.time != 10**9]
    assert times == sorted(times)
