"""Alerts as a function of the events."""

import itertools
import json
import random
from pathlib import Path

import networkx as nx
import pytest

from consumer.alerts.jumps import JumpDetector
from consumer.alerts.rules import AlertRules, spellings
from consumer.alerts.watch import AlertWatch
from sketch import Witness, from_bytes
from sketch.graph.events import Events, Row
from tests.support.histories import DAY, HOUR, MINUTE, START_MS, chatter, in_order, members, ring

FIXTURE = Path(__file__).parents[2] / "fixtures/redis-alerts-v1.json"
HISTORY = in_order(
    chatter(30),
    *(ring("a", 9, hour * HOUR) for hour in (2, 6, 20)),
    ring("b", 30, 9 * HOUR, seconds=3000),
    ring("c", 12, 25 * HOUR + 7 * MINUTE),
)
RULES = AlertRules(quiet=6 * HOUR)


def events(rows):
    return Events.from_rows(Row(1, u, v, None, time) for u, v, time in rows)


def alerts(rows, rules=RULES, seed=1, **window):
    watch = AlertWatch(Witness(50_000, seed, **(window or {"window_ms": HOUR})), rules)
    watch.apply(events(rows))
    watch.look(last=True)
    return [{"kind": kind, **detail} for kind, detail in watch.decider.alerts]


def outline(found):
    return [(alert["reason"], alert["members"][0][0]) for alert in found]


def test_each_ring_alerts_when_it_is_new_has_doubled_or_returns_and_is_dated_by_the_stream():
    found = alerts(HISTORY)
    assert outline(found)[0] == ("new", "a")
    assert outline(found)[-2:] == [("returned", "a"), ("new", "c")]
    assert outline(found)[1] == ("new", "b")
    assert 2 * HOUR < found[0]["time"] - START_MS <= 2.25 * HOUR
    assert (found[-2]["id"], found[-2]["seen"]) == (found[0]["id"], 3)
    assert found[-1]["jump"]["triangles"] >= 220


@pytest.mark.parametrize(
    "window", [{"window_ms": HOUR}, {"window_events": 400}, {"window_ms": None}]
)
@pytest.mark.parametrize("seed", range(3))
def test_neither_batches_nor_seeds_nor_crashes_change_the_list(window, seed):
    """A worker publishes after some batches, and checkpoints after some publications."""
    rules, draw = RULES if window.get("window_ms") else AlertRules(), random.Random(seed)
    sketch = Witness(50_000, seed + 2, **window)
    saved, published, known, note = (sketch.to_bytes(), None), [], {}, ""
    crashes = 0
    while True:
        sketch, steps = from_bytes(saved[0]), JumpDetector.of_steps(saved[1])
        (watch := AlertWatch(sketch, rules, steps)).decider.load({}, known, note)
        while (at := sketch.tallies()["events"]) < len(HISTORY) and draw.random() > 0.15:
            watch.apply(events(HISTORY[at : at + draw.choice([1, 30, 700])]))
            watch.conclude(None)
            if is_done := sketch.tallies()["events"] == len(HISTORY):
                watch.look(last=True)
            if is_done or draw.random() < 0.7:
                published += [{"kind": kind, **detail} for kind, detail in watch.decider.alerts]
                watch.decider.alerts.clear()
                known |= {str(id_): t for id_, t in watch.decider.groups.take_changes().items()}
                note = watch.decider.note()
                saved = (sketch.to_bytes(), steps.to_bytes()) if draw.random() < 0.4 else saved
        if at == len(HISTORY):
            break
        crashes += 1
    assert crashes
    assert published == alerts(HISTORY, rules, **window) != []


@pytest.mark.parametrize("after_minutes", range(0, 15, 2))
def test_a_ring_that_is_whole_for_a_quarter_of_the_window_is_found(after_minutes):
    first, *rest = ring("r", 7, HOUR + after_minutes * MINUTE, seconds=1)
    early = [(u, v, first[2] - 45 * MINUTE + 1000) for u, v, _ in (first, *rest[:12])]
    assert outline(alerts(in_order(chatter(3), early, rest[12:]))) == [("new", "r")]


def test_neither_a_long_silence_nor_a_stray_time_hides_a_ring():
    rows = [*chatter(1), ("x", "y", START_MS + 900 * DAY), *ring("a", 8, HOUR)]
    assert outline(alerts(rows + ring("b", 8, 9 * DAY))) == [("new", "a"), ("new", "b")]


def test_a_groups_alert_has_the_whole_jump_though_a_look_saw_only_its_start():
    now, edges = 0, [(u, v, None) for u, v in itertools.combinations(range(20), 2)]
    watch = AlertWatch(Witness(1000, 1), AlertRules(), timer=lambda: now, cpu_timer=lambda: 0)
    for rows in [("x", "y", None)], edges[:100], edges[100:], *[[]] * 5:
        now += 0.5
        watch.apply(events(rows))
        watch.look()
    ((_, alert),) = watch.decider.alerts
    assert alert["jump"] == {"before": 0, "triangles": 1140}


def test_looking_sooner_adds_no_alert():
    now, rows = (
        0,
        in_order(chatter(4), ring("a", 12, HOUR + MINUTE), ring("b", 9, 3 * HOUR + MINUTE)),
    )
    watch = AlertWatch(Witness(50_000, 1, window_ms=HOUR), RULES, timer=lambda: now)
    for now, batch in itertools.groupby(rows, lambda row: (row[2] - START_MS) // (2 * MINUTE)):  # noqa: B007
        watch.apply(events(batch))
        watch.look()
    live, backlog = [detail for _, detail in watch.decider.alerts], alerts(rows)
    assert [a["members"] for a in live] == [a["members"] for a in backlog] != []
    assert all(soon["time"] < late["time"] for soon, late in zip(live, backlog, strict=True))


def test_any_number_of_larger_communities_hides_no_clique():
    graph = nx.disjoint_union_all(nx.gnp_random_graph(120, 0.36, seed) for seed in range(22))
    rows = [(u, v, START_MS) for u, v in graph.edges]
    sketch = Witness(100_000, 1, window_ms=HOUR)
    (watch := AlertWatch(sketch, RULES)).apply(events(rows + ring("r", 24, 0)))
    watch.look(last=True)
    assert not any("r0" in row["members"] for row in watch.decider.groups.current.values())
    assert [set(detail["members"]) for _, detail in watch.decider.alerts] == [set(members("r", 24))]


@pytest.mark.parametrize(
    ("rules", "tags"),
    [
        ({}, "bc"),
        ({"members": 5}, "abc"),
        ({"members": 10}, "c"),
        ({"density": 0.95}, "b"),
        ({"ignored": frozenset(members("b", 3))}, "c"),
    ],
)
def test_thresholds_and_ignored_vertices(rules, tags):
    loose = [row for at, row in enumerate(ring("c", 14, 5 * HOUR)) if at % 9]
    rows = in_order(chatter(6), ring("a", 5, HOUR), ring("b", 8, 3 * HOUR), loose)
    found = [alert for alert in alerts(rows, AlertRules(**rules)) if alert["kind"] == "group"]
    assert outline(found) == [("new", tag) for tag in tags]


def test_more_vertices_to_ignore_add_to_the_rules_and_explain_a_jump():
    rules = AlertRules(groups=False, ignored=frozenset(members("a", 20)))
    watch = AlertWatch(Witness(50_000, 1, window_ms=HOUR), rules)
    watch.also_ignore(frozenset(members("b", 20)))
    rings = (ring(tag, 20, hour * HOUR) for tag, hour in zip("abc", (2, 5, 8), strict=True))
    watch.apply(events(in_order(chatter(10), *rings)))
    assert [detail["vertices"][0][0] for _, detail in watch.decider.alerts] == ["c0"]


def test_a_name_to_ignore_is_normalized_unless_it_would_then_be_no_vertex():
    grows = "ŉ" * 128
    found = spellings([" Ann ", "E\u0301", " ", grows], ("trim", "case"))
    assert found == {"ann", "e\u0301", "é", " ", grows}


def test_a_rise_at_the_same_time_each_day_or_week_is_one_jump():
    days = [ring(f"d{day}-", 20, day * DAY + 9 * HOUR) for day in (0, 1, 2, 9)]
    rows = in_order(chatter(240)[::10], *days, ring("odd", 20, 5 * DAY + 15 * HOUR))
    found = alerts(rows, AlertRules(groups=False))
    assert [alert["vertices"][0][0] for alert in found] == ["d0-0", "odd0"]
    assert (
        alerts(rows, AlertRules(groups=False, ignored=frozenset(members("odd", 20)))) == found[:1]
    )


def test_what_version_1_saved_carries_on():
    """It was saved while HISTORY's ring `b` was forming, and its jump was waiting for it."""
    saved = json.loads(FIXTURE.read_text())
    sketch = Witness(50_000, 1, window_ms=HOUR)
    sketch.apply(events(HISTORY[: saved["events"]]))
    watch = AlertWatch(sketch, RULES, JumpDetector.of_steps(bytes.fromhex(saved["steps"])))
    watch.decider.load(saved["top:groups"], saved["history:groups"], saved["alert_note"])
    watch.apply(events(HISTORY[saved["events"] :]))
    assert [{"kind": kind, **detail} for kind, detail in watch.decider.alerts] == alerts(HISTORY)[
        1:
    ]
