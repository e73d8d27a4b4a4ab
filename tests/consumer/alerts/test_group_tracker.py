import itertools
import json
import random
from pathlib import Path

import networkx as nx
import pytest

from consumer.alerts.groups import LISTED_BYTES, REMEMBERED_GROUPS, GroupTracker
from sketch import Witness
from sketch.analysis.groups import Group

FIXTURE = Path(__file__).parents[2] / "fixtures/redis-groups-v1.json"


def clique(members):
    size = len(members := list(members))
    return Group(members, size * (size - 1) // 2, size * (size - 1) * (size - 2) // 6, 1.0, [])


class Watch:
    """A tracker with the two hashes that a worker would keep in Redis. A search takes `seconds`."""

    def __init__(self, memory=100):
        self.tracker, self.memory, self.saved, self.clock = GroupTracker(memory), memory, {}, 0

    def see(self, *groups, seconds=1):
        """The alerts, each as its id and its size."""
        self.clock += seconds
        self.tracker.update(groups, {"events": int(self.clock)}, int(self.clock), self.clock)
        alerts = self.tracker.alerts(self.clock)
        self.saved |= {str(id_): text for id_, text in self.tracker.changed.items()}
        self.saved = {id_: text for id_, text in self.saved.items() if text}
        self.tracker.changed.clear()
        return [(row["id"], row["size"]) for row in alerts]

    def restart(self):
        current = {str(id_): json.dumps(row) for id_, row in self.tracker.current.items()}
        self.tracker = GroupTracker(self.memory)
        return self.tracker.load(current, self.saved)


def test_a_growing_ring_has_one_id_and_one_alert_with_all_its_members():
    watch = Watch()
    assert not any(watch.see(clique(range(size))) for size in (5, 8, 15, 30))
    assert watch.see(clique(range(30))) == [(1, 30)]
    for members in (range(30), range(5, 40), range(10, 22)):
        assert watch.see(clique(members)) == []
        assert list(watch.tracker.current) == [1]
    assert json.loads(watch.saved["1"])["size"] == 35


def test_a_ring_that_never_stops_growing_is_still_announced():
    watch = Watch()
    alerts = [watch.see(clique(range(round(40 * 1.05**step)))) for step in range(40)]
    assert [step for step, found in enumerate(alerts) if found] == [30]


def test_small_and_sparse_groups_are_listed_without_an_alert():
    watch, community = Watch(), Group(list(range(100, 160)), 400, 500, 0.23, [])
    assert not any(watch.see(clique(range(6)), community) for _ in range(5))
    assert list(watch.tracker.current) == [1, 2]


def test_a_group_that_returns_is_new_only_after_the_memory():
    watch, ring = Watch(memory=100), clique(range(10))
    assert [watch.see(ring), watch.see(ring), watch.see()] == [[], [(1, 10)], []]
    assert [watch.see(ring, seconds=99), watch.see(ring), watch.see()] == [[], [], []]
    assert [watch.see(ring, seconds=101), watch.see(ring)] == [[], [(2, 10)]]


def test_a_group_seen_once_has_an_alert_unless_it_joined_another():
    watch = Watch()
    watch.see(clique(range(8)), clique(range(10, 18)), clique(range(50, 59)))
    alerts = watch.see(clique(range(20))) + watch.see(clique(range(20)))
    assert sorted(size for _, size in alerts) == [9, 20]


def test_a_piece_of_a_known_group_has_an_alert_only_if_it_doubles():
    watch = Watch()
    assert watch.see(clique(range(30))) + watch.see(clique(range(30))) == [(1, 30)]
    assert not any(watch.see(clique(range(16)), clique(range(20, 30))) for _ in range(3))
    grown = clique(range(16)), clique([*range(20, 30), *range(40, 45)])
    assert watch.see(*grown) + watch.see(*grown) == [(2, 15)]


@pytest.mark.parametrize("restart_at", range(1, 6))
def test_a_restart_at_any_step_neither_repeats_nor_loses_an_alert(restart_at):
    watch, ring, alerts = Watch(), clique(range(10)), []
    for step, groups in enumerate([[ring], [ring], [ring], [], [ring], [ring]]):
        if step == restart_at:
            assert 0 < watch.restart() <= step
        alerts += watch.see(*groups)
    assert alerts == [(1, 10)]


def test_what_a_release_saved_is_carried_on_and_junk_is_passed_over():
    saved, watch = json.loads(FIXTURE.read_text()), Watch()
    junk = {"x": "{}", "7": "[]", "8": "null", "9": '{"id": 1e999}', "10": "{"}
    assert watch.tracker.load(saved["top:groups"], saved["history:groups"] | junk) == 3
    groups = clique(range(8)), clique("abcdefg"), clique(range(20, 29))
    assert watch.see(*groups) + watch.see(*groups) == [(3, 9)]
    assert list(watch.tracker.current) == [1, 2, 3]


def test_what_is_kept_is_bounded():
    watch = Watch(memory=10**9)
    for start in range(0, 10 * (REMEMBERED_GROUPS + 50), 10):
        watch.see(clique(range(start, start + 8)))
    assert len(watch.saved) == REMEMBERED_GROUPS
    watch.see(clique(f"{number:é>128}" for number in range(5000)))
    (row,) = watch.tracker.current.values()
    assert row["size"] == 5000
    assert LISTED_BYTES / 2 < len(json.dumps(row["members"])) <= LISTED_BYTES


@pytest.mark.parametrize("seed", range(5))
def test_a_ring_that_forms_and_expires_slowly_raises_one_alert(seed):
    draw, background = random.Random(seed), nx.barabasi_albert_graph(4000, 2, seed)
    ring, events = draw.sample(range(4000), 40), draw.sample(list(background.edges), 7000)
    for edge in itertools.combinations(ring, 2):
        events.insert(draw.randrange(1000, 3000), edge)
    sketch, watch, alerts = Witness(4000, 1, window_events=3000), Watch(3000), []
    for start in range(0, len(events), 50):
        sketch.update(*zip(*events[start : start + 50], strict=True))
        alerts += watch.see(*sketch.groups(20), seconds=50)
    ((id_, _),) = alerts
    assert set(json.loads(watch.saved[str(id_)])["members"]) == set(map(str, ring))
