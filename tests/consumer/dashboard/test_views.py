import csv
import json

import pytest

from consumer.dashboard import alerts, exports, views
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.published import add_group_alert, add_history, add_ranking, now_ms, publish

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000


@pytest.fixture
def reader(redis_server):
    return ResultsReader(Redis(redis_server.url))


def test_a_month_of_history_is_thinned_but_keeps_its_spikes_and_gaps(redis_server, reader):
    client, now = redis_server.client, now_ms(redis_server.client)
    outage = range(now - 10 * DAY, now - 9 * DAY)
    coarse = {at: 100 for at in range(now - 34 * DAY, now, 5 * MINUTE) if at not in outage}
    fine = dict.fromkeys(range(now - HOUR, now + 1, 1000), 200)
    coarse[now - 20 * DAY] = 7000
    fine[now - 30 * MINUTE] = 3
    add_history(client, "triest:{a}:history:coarse", coarse)
    add_history(client, "triest:{a}:history", fine)
    publish(client, "a")

    points = views.history(reader, "a", 31 * DAY)["points"]

    drawn = {point["at"]: point["triangles"] for point in points if point["triangles"] is not None}
    assert len(points) < 1000
    assert [point["at"] for point in points] == sorted({point["at"] for point in points})
    assert drawn.items() <= (coarse | fine).items()
    assert now - 31 * DAY <= min(drawn) <= now - 31 * DAY + 10 * MINUTE
    assert (drawn[now - 20 * DAY], drawn[now - 30 * MINUTE], drawn[now]) == (7000, 3, 200)
    (gap,) = (point["at"] for point in points if point["triangles"] is None)
    assert abs(gap - outage.start) <= 5 * MINUTE


@pytest.mark.parametrize(("interval_ms", "gaps"), [(1000, 3), (MINUTE, 0)])
def test_a_gap_is_relative_to_the_publish_interval(redis_server, reader, interval_ms, gaps):
    client, now = redis_server.client, now_ms(redis_server.client)
    add_history(client, "triest:{a}:history", {now - n * MINUTE: 5 for n in (3, 2, 1, 0)})
    publish(client, "a", publish_interval_ms=interval_ms)
    points = views.history(reader, "a", HOUR)["points"]
    assert sum(point["triangles"] is None for point in points) == gaps


def test_vertices_are_compared_with_a_minute_ago(redis_server, reader):
    client, now = redis_server.client, now_ms(redis_server.client)
    add_ranking(client, "a", now - 2 * MINUTE, [["fell", 900], ["back", 50]])
    add_ranking(client, "a", now - MINUTE, [["fell", 500], ["rose", 10]])
    add_ranking(client, "a", now - 5000, [["rose", 290], ["fell", 210], ["back", 90]])
    publish(client, "a", {"rose": 300, "fell": 200, "back": 100}, updated_at=now)

    rows = views.state(reader, "a", HOUR)["top"]
    assert [(r["vertex"], r["triangles"], r["trail"], r["change"], r["new"]) for r in rows] == [
        ("rose", 300, [0, 10, 290, 300], 290, False),
        ("fell", 200, [900, 500, 210, 200], -300, False),
        ("back", 100, [50, 0, 90, 100], None, True),
    ]


def test_a_search_finds_who_joined_after_the_alert_and_junk_is_passed_over(redis_server, reader):
    def group(members):
        figures = dict.fromkeys(("edges", "triangles", "events", "size"), len(members))
        return {"id": 4, **figures, "density": 1, "partial": False, "members": members, "links": []}

    client, early, late = redis_server.client, group(["ann"]), group(["ann", "bo"])
    publish(client, "a", group_count=0)
    id_ = client.xadd("triest:{a}:history:alerts", {"kind": "group", "detail": json.dumps(early)})
    client.hset("triest:{a}:history:groups", 4, json.dumps(late))
    for kind, detail in (("group", "[]"), ("jump", "{"), ("later", "{}")):
        client.xadd("triest:{a}:history:alerts", {"kind": kind, "detail": detail})
    client.hset("triest:{a}:top:groups", 5, json.dumps(early | {"density": float("nan")}))

    assert views.state(reader, "a", HOUR)["groups"] == []
    assert [row["names"] for row in alerts.list_alerts(reader, "a", "BO")] == [["bo"]]
    assert alerts.list_alerts(reader, "a", "cy") == []
    at_alert = alerts.find(reader, "a", alerts.Choice("alert", id_))
    assert (at_alert["members"], at_alert["largest_size"]) == (["ann"], 2)
    at_largest = alerts.find(reader, "a", alerts.Choice("group", "4"))
    assert exports.members(at_largest) == b'vertex,group\r\n"ann",4\r\n"bo",4\r\n'
    assert alerts.find(reader, "a", alerts.Choice("group", "5")) is None


def test_alerts_are_read_a_page_at_a_time_and_all_are_listed(redis_server, reader):
    ids = [add_group_alert(redis_server.client, "a", number) for number in range(1, 1051)]
    assert [len(page) for page in reader.alert_pages("a")] == [1000, 50]
    assert [row["alert"] for row in alerts.list_alerts(reader, "a", "")] == ids[::-1]
    assert [row["alert"] for row in alerts.list_alerts(reader, "a", "g7-")] == [ids[6]]


def test_the_top_list_and_the_history_are_exported_whole(redis_server, reader):
    client, now = redis_server.client, now_ms(redis_server.client)
    publish(client, "a", {f"v{n}": n for n in range(1, 301)})
    for age in (HOUR, 2000, 1000):
        figures = dict.fromkeys(("triangles", "low", "high", "edges", "events"), age)
        client.xadd("triest:{a}:history", figures, id=f"{now - age}-0")
    rows = list(csv.DictReader(exports.top(reader, "a", "").decode().splitlines()))
    assert [(r["vertex"], r["triangles"]) for r in rows] == [
        (f"v{n}", str(n)) for n in range(300, 0, -1)
    ]
    rows = csv.DictReader(exports.history(reader, "a", 10 * MINUTE).decode().splitlines())
    assert [row["triangles"] for row in rows] == ["2000", "1000"]
