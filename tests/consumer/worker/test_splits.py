"""The detector of split edges, against a dictionary of every event."""

import collections
import random

import numpy as np
import pytest

from consumer.worker.splits import LEAST_EDGES, SplitDetector
from sketch.graph.events import DELETE, INSERT, Events, Row

OF_FOUR = 4 << 16


def observe(detector, rows, partitions, merged=False, count=OF_FOUR):
    events = rows if isinstance(rows, Events) else Events.from_rows(rows)
    return detector.observe(events, (np.array(partitions, np.int32) | count).__getitem__, merged)


def restored(detector, size=0):
    copy = SplitDetector(size)
    copy.load(detector.to_bytes())
    return copy


def path(start, stop):
    return Events.blank(stop - start)._replace(
        u=np.arange(start, stop), v=np.arange(start, stop) + 1
    )


def test_it_sees_exactly_the_edges_that_are_in_two_partitions_however_they_are_spelt():
    draw, outcomes = random.Random(1), collections.Counter()
    for _ in range(300):
        detector, seen, found = SplitDetector(0), collections.defaultdict(set), False
        for _ in range(draw.randint(1, 30)):
            u, v = draw.choices([1, 2, 3, "ann", "bo"], k=2)
            edge = frozenset((u, v))
            partition = len(str(sorted(map(str, edge)))) % 4 if draw.random() < 0.9 else 3
            seen[edge].add(partition)
            row = Row(draw.choice((INSERT, DELETE)), draw.choice((u, str(u))), v)
            found |= bool(observe(detector, [row], [partition]))
            if draw.random() < 0.1:
                detector = restored(detector)
        assert found == any(len(edge) == 2 and len(places) > 1 for edge, places in seen.items())
        outcomes[found] += 1
    assert min(outcomes.values()) > 50


def test_merged_events_pass_only_if_the_last_applied_is_the_last_sent():
    draw, outcomes = random.Random(2), collections.Counter()
    for _ in range(3000):
        times = sorted(draw.choices(range(8), k=draw.randint(2, 6)))
        sent = [
            (Row(draw.choice((INSERT, DELETE)), 1, 2, None, t), draw.randrange(3)) for t in times
        ]
        queues = [[each for each in sent if each[1] == partition] for partition in range(3)]
        applied = [draw.choice([q for q in queues if q]).pop(0) for _ in sent]
        split = observe(SplitDetector(0), *zip(*applied, strict=True), merged=True)
        assert split or applied[-1][0].op == sent[-1][0].op
        if len(set(times)) == len(times):
            assert not observe(SplitDetector(0), *zip(*sent, strict=True), merged=True)
        outcomes[bool(split)] += 1
    assert min(outcomes.values()) > 500


def test_both_directions_at_one_time_are_no_conflict_once_merged():
    rows = [Row(INSERT, 1, 2, None, 5), Row(INSERT, 2, 1, None, 5), Row(DELETE, 1, 2, None, 6)]
    assert not observe(SplitDetector(0), rows, [0, 1, 2], merged=True)


def test_keys_may_move_when_partitions_are_added():
    detector = SplitDetector(0)
    assert not observe(detector, path(0, 1), [1])
    assert not observe(detector, path(0, 1), [5], count=8 << 16)
    assert observe(detector, path(0, 1), [1], count=8 << 16)


@pytest.mark.parametrize("before", [1, 4])
def test_an_event_from_before_they_were_added_must_not_come_after_one_from_since(before):
    detector = SplitDetector(0)
    assert not observe(detector, path(0, 3), [5] * 3, count=8 << 16)
    assert observe(detector, path(-1, 5), [0] * 6, count=before << 16) == 4


@pytest.mark.parametrize("relaxed", [False, True])
def test_it_misses_no_edge_while_they_fit_and_stays_small_and_watchful_beyond(relaxed):
    size, total = 50_000, 2_000_000
    detector = SplitDetector(size)
    assert not observe(detector, path(0, size), [0] * size)
    assert all(observe(detector, path(at, at + 1), [1]) for at in range(0, size, 500))
    if relaxed:
        detector.relax()
    assert not observe(detector, path(size, total), np.zeros(total - size))
    assert len(detector.to_bytes()) < 13 * (LEAST_EDGES if relaxed else size)
    for seed in range(10):
        again = restored(detector, size)
        if relaxed:
            again.relax()
        assert not observe(again, path(size, total), np.zeros(total - size))
        strays = np.random.default_rng(seed).choice(total, total // (100 if relaxed else 1000))
        assert observe(again, path(0, total).take(strays), np.ones(len(strays)))
