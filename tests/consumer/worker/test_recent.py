"""Which of a record's events is the later, and for how long that is known."""

import random

import numpy as np
import pytest

from consumer.worker.recent import NEW, RECORDS, REPEAT, RESENT, STALE, UNORDERED, RecentRecords
from consumer.worker.runs import ARRIVAL, Run
from sketch.graph.events import DIRECTED, HAS_ID, NO_ENDS, WHOLE_GRAPH, WHOLE_VERTEX, Events, Row
from sketch.settings import Settings

SETTINGS = Settings("witness", 100, 1)


def event(op, time, u=1, v=2, source=0, stamp=0, own=True, form=0, label=None):
    return Row(op, u, v, label, time, form), (source, stamp, own)


def judge(events, recent=None):
    arrivals = np.zeros(len(events), ARRIVAL)
    for at, field in enumerate(("source", "stamp", "has_own_time")):
        arrivals[field] = [facts[at] for _, facts in events]
    run = Run(Events.from_rows(row for row, _ in events), arrivals)
    return (recent or RecentRecords(SETTINGS)).judge(run).tolist()


ROW, GONE = {"form": HAS_ID | DIRECTED, "label": 7}, {"form": HAS_ID | NO_ENDS, "label": "7"}
VERTEX, GRAPH = {"form": WHOLE_VERTEX, "v": 0}, {"form": WHOLE_GRAPH, "u": 0, "v": 0}
CASES = {
    "a retry": ([event(1, 5), event(-1, 6), event(1, 5)], STALE),
    "the same, spelled otherwise": ([event(-1, 6), event(1, 5, "2", "1")], STALE),
    "a retry of the newest": ([event(1, 5), event(1, 5, source=1)], REPEAT),
    "after a later event": ([event(1, 5), event(1, 6, 3), event(1, 5)], RESENT),
    "Kafka's times in one log": ([event(-1, 6, own=False), event(1, 5, own=False)], NEW),
    "in two logs": ([event(-1, 6, own=False), event(1, 5, source=1, own=False)], STALE),
    "a tombstone in a replay": ([event(-1, 900, own=False), event(1, 5)], NEW),
    "one time in one log": ([event(-1, 5, stamp=9), event(1, 5, stamp=8)], NEW),
    "one time in two": ([event(-1, 5, stamp=9), event(1, 5, source=1, stamp=8)], STALE),
    "a tie": ([event(-1, 5), event(1, 5, source=1)], UNORDERED),
    "a tie behind a repeat": (
        [event(1, 5), event(1, 5, source=1), event(-1, 5, source=1)],
        UNORDERED,
    ),
    "the other direction": ([event(-1, 6, form=DIRECTED), event(1, 5, 2, 1, form=DIRECTED)], NEW),
    "an id": ([event(-1, 6, 0, 0, **GONE), event(1, 5, **ROW)], STALE),
    "a row with other ends": ([event(1, 5, **ROW), event(1, 5, 3, source=1, **ROW)], UNORDERED),
    "an edge of a deleted vertex": ([event(-1, 6, 2, **VERTEX), event(1, 5)], STALE),
    "of another vertex": ([event(-1, 6, 3, **VERTEX), event(1, 5)], NEW),
    "of a deleted graph": ([event(-1, 6, **GRAPH), event(1, 5)], STALE),
    "a late deletion of a vertex": ([event(1, 7), event(-1, 6, **VERTEX)], UNORDERED),
    "that meets no newer edge": ([event(1, 5), event(1, 7, 3), event(-1, 6, **VERTEX)], NEW),
    "a retried one": ([event(-1, 6, **VERTEX), event(1, 7), event(-1, 6, **VERTEX)], STALE),
}


@pytest.mark.parametrize(("events", "last"), CASES.values(), ids=CASES)
def test_what_the_last_event_is(events, last):
    assert judge(events)[-1] == last


def test_in_a_multigraph_only_a_label_makes_a_record():
    recent = RecentRecords(Settings("fd", 100, 1, multigraph=True))
    events = [event(1, 6), event(1, 5), event(-1, 6, label=1), event(1, 5, label=2)]
    assert judge([*events, event(1, 5, label=1)], recent) == [NEW] * 4 + [STALE]


@pytest.mark.parametrize("before", [0, RECORDS - 1, RECORDS // 2])
def test_the_stated_number_of_records_is_remembered(before):
    def others(count, first):
        events = Events.blank(count, time=7)._replace(u=np.arange(first, first + count))
        recent.judge(Run(events, np.zeros(count, ARRIVAL)))

    recent = RecentRecords(SETTINGS)
    others(before, 10**6)
    judge([event(-1, 6)], recent)
    others(RECORDS, 10)
    assert judge([event(1, 5)], recent) == [STALE]


@pytest.mark.parametrize(("source", "last"), [(0, NEW), (1, UNORDERED)])
def test_beyond_that_an_old_event_is_unordered_if_records_are_split(source, last):
    events = [event(1, 5), event(-1, 6, source=source), *(event(1, n, n) for n in range(10, 40))]
    assert judge([*events, event(1, 5)], RecentRecords(SETTINGS, records=10))[-1] == last


def test_batches_and_restores_change_nothing():
    draw = random.Random(1)
    events = [
        event(draw.choice([1, -1]), n - draw.randrange(40), *draw.sample(range(9), 2), n % 3)
        for n in range(3000)
    ]
    found, recent = [], RecentRecords(SETTINGS, records=20)
    for start in range(0, 3000, 7):
        found += judge(events[start : start + 7], recent)
        saved, recent = recent.to_bytes(), RecentRecords(SETTINGS, records=20)
        recent.load(saved)
    assert found == judge(events, RecentRecords(SETTINGS, records=20))
    assert {*found} >= {NEW, RESENT, STALE, UNORDERED}
