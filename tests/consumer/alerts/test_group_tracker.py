import itertools
import json
import math
import random
from pathlib import Path

import networkx as nx
import pytest

from consumer.alerts import known_groups
from consumer.alerts.groups import LISTED_BYTES, GroupTracker
from consumer.alerts.rules import AlertRules
from sketch import Witness
from sketch.analysis.groups import Group

FIXTURE = Path(__file__).parents[2] / "fixtures/redis-groups-v1.json"


def clique(members):
    size, links = len(members := list(members)), ["1" * at for at in range(min(len(members), 100))]
    return Group(members, math.comb(size, 2), math.comb(size, 3), 1.0, links)


class Watch:
    """A tracker with the hash that a worker would keep in Redis. A search takes `seconds`."""

    def __init__(self, quiet=100):
        self.quiet, self.saved, self.clock, self.reasons = quiet, {}, 0, []
        self.restart()

    def see(self, *groups, seconds=1, step=False):
        """The alerts, each as its id and its size."""
        self.clock += seconds
        now = math.inf if step else self.clock
        self.tracker.update(groups, {"events": int(self.clock)}, int(self.clock), now)
        alerts = self.tracker.take_alerts(now)
        self.saved |= {str(id_): text for id_, text in self.tracker.take_changes().items()}
        self.saved = {id_: text for id_, text in self.saved.items() if text}
        self.reasons += [row["reason"] for row in alerts]
        return [(row["id"], row["size"]) for row in alerts]

    def step(self, *groups, seconds=1):
        return self.see(*groups, seconds=seconds, step=True)

    def restart(self):
        self.tracker = GroupTracker(AlertRules(), self.quiet)
        self.tracker.load({}, self.saved)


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


def test_a_group_keeps_its_id_and_alerts_again_only_after_the_quiet_time():
    watch, ring = Watch(quiet=100), clique(range(10))
    assert [watch.step(ring), watch.step()] == [[(1, 10)], []]
    assert [watch.step(ring, seconds=99), watch.step()] == [[], []]
    assert [watch.step(ring, seconds=100), watch.step(ring, seconds=500)] == [[(1, 10)], []]
    assert watch.reasons == ["new", "returned"]
    assert watch.tracker.current[1]["seen"] == 3


def test_a_group_alerts_each_time_that_it_has_doubled():
    watch = Watch()
    alerts = [alert for size in range(8, 40) for alert in watch.step(clique(range(size)))]
    assert (alerts, watch.reasons) == ([(1, 8), (1, 16), (1, 32)], ["new", "grew", "grew"])


def test_members_that_join_a_few_at_a_time_are_named_in_the_end():
    watch = Watch()
    alerts = [watch.step(clique(range(first, first + 10))) for first in range(12)]
    assert [first for first, found in enumerate(alerts) if found] == [0, 5, 10]


def test_a_smaller_group_of_mostly_unnamed_members_is_new_and_has_not_grown():
    watch = Watch()
    watch.step(clique(range(30)))
    assert watch.step(clique(range(40))) == []
    assert watch.step(clique(range(28, 35))) == [(2, 7)]
    assert watch.step(clique(range(30))) == []
    assert (watch.reasons, list(watch.tracker.current)) == (["new", "new"], [1])


def test_an_alert_that_a_group_grew_gives_more_members_than_the_one_before():
    watch = Watch()
    watch.step(clique(range(12)))
    watch.see(Group(list(range(24)), 120, 100, 0.43, []))
    assert watch.see(clique(range(11))) == [(1, 24)]


def test_a_group_seen_once_has_an_alert_unless_it_joined_another():
    watch = Watch()
    watch.see(clique(range(8)), clique(range(10, 18)), clique(range(50, 59)))
    alerts = watch.see(clique(range(20))) + watch.see(clique(range(20)))
    assert sorted(size for _, size in alerts) == [9, 20]


def test_the_pieces_and_fringes_of_a_known_group_have_no_alert_but_a_ring_beside_it_has():
    watch, ring = Watch(), clique(range(30))
    assert watch.step(ring) == [(1, 30)]
    assert watch.step(clique(range(16)), clique(range(20, 30))) == []
    assert len(watch.tracker.current) == 2
    assert watch.step(ring, clique([*range(4), *range(50, 55)])) == []
    assert [size for _, size in watch.step(ring, clique([*range(5, 10), *range(60, 68)]))] == [13]


@pytest.mark.parametrize("restart_at", range(1, 6))
def test_a_restart_at_any_step_neither_repeats_nor_loses_an_alert(restart_at):
    watch, ring, alerts = Watch(), clique(range(10)), []
    for step, groups in enumerate([[ring], [ring], [ring], [], [ring], [ring]]):
        if step == restart_at:
            watch.restart()
        alerts += watch.see(*groups)
    assert alerts == [(1, 10)]


def test_what_a_release_saved_is_carried_on_and_junk_is_passed_over():
    saved, watch = json.loads(FIXTURE.read_text()), Watch()
    junk = {"x": "{}", "7": "[]", "8": "null", "9": '{"id": 1e999}', "10": "{"}
    watch.tracker.load({}, saved["history:groups"] | junk)
    groups = clique(range(8)), clique("abcdefg"), clique(range(20, 29))
    assert watch.see(*groups) + watch.see(*groups) == [(3, 9)]
    assert list(watch.tracker.current) == [1, 2, 3]


@pytest.mark.parametrize(("bound", "most"), [("REMEMBERED_GROUPS", 20), ("REMEMBERED_NAMES", 160)])
def test_what_is_kept_is_bounded(monkeypatch, bound, most):
    monkeypatch.setattr(known_groups, bound, most)
    watch = Watch()
    for start in range(0, 500, 10):
        watch.step(clique(range(start, start + 8)))
    assert list(map(int, watch.saved)) == list(range(31, 51))
    watch.see(clique(f"{number:é>128}" for number in range(5000)))
    (row,) = watch.tracker.current.values()
    assert row["size"] == 5000
    assert LISTED_BYTES / 2 < len(json.dumps(row["members"])) <= LISTED_BYTES


@pytest.mark.parametrize("seed", range(5))
def test_a_ring_that_forms_and_expires_slowly_is_new_once(seed):
    draw, background = random.Random(seed), nx.barabasi_albert_graph(4000, 2, seed)
    ring, events = draw.sample(range(4000), 40), draw.sample(list(background.edges), 7000)
    for edge in itertools.combinations(ring, 2):
        events.insert(draw.randrange(1000, 3000), edge)
    sketch, watch, alerts = Witness(4000, 1, window_events=3000), Watch(3000), []
    for start in range(0, len(events), 50):
        sketch.update(*zip(*events[start : start + 50], strict=True))
        alerts += watch.see(*sketch.groups(20), seconds=50)
    ((id_, _),) = alerts[:1]
    assert watch.reasons.count("new") == 1
    assert set(json.loads(watch.saved[str(id_)])["members"]) == set(map(str, ring))
