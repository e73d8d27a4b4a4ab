"""From a ring in Kafka to its alert in Redis, the terminal, the metrics and the page."""

import csv
import io
import itertools
import json
import re

import networkx as nx
import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, open_page
from tests.support.deployment import Deployment, metrics
from tests.support.published import HOSTILE_NAMES
from tests.support.system import free_port

BACKGROUND = [("+", u, v) for u, v in nx.barabasi_albert_graph(1500, 2, seed=1).edges]
RING, OTHER_RING = range(700, 720), range(900, 915)


def ring(members, op="+"):
    return [(op, u, v) for u, v in itertools.combinations(members, 2)]


def alerts(site, kind):
    entries = site.client.xrange(site.key("history:alerts"))
    return [json.loads(entry["detail"]) for _, entry in entries if entry["kind"] == kind]


def groups(site):
    return {k: json.loads(row) for k, row in site.client.hgetall(site.key("top:groups")).items()}


def await_publications(site, worker, count=15):
    goal = site.client.xlen(site.key("history")) + count
    worker.wait_for(lambda: site.client.xlen(site.key("history")) >= goal)


@pytest.fixture
def site(triest, kafka, redis_server):
    options = "--algorithm", "witness", "--window", "1h", "--groups"
    return Deployment(triest, kafka, redis_server, 2, options)


@pytest.mark.slow
def test_a_ring_has_one_alert_through_a_takeover_and_a_restart(site, triest):
    site.send(BACKGROUND)
    site.run()
    # With no checkpoint of the ring, the standby reads it again.
    worker = site.spawn("--checkpoint-interval", "1h", "--http-port", port := free_port())
    await_publications(site, worker)
    assert groups(site) == {}
    assert metrics(port)["triest_group_alerts_total"] == 0
    standby = site.spawn()

    site.send(ring(RING))
    worker.wait_for(lambda: alerts(site, "group"))
    names = set(map(str, RING))
    ((id_, group),) = groups(site).items()
    assert (group["edges"], group["triangles"], group["density"]) == (190, 1140, 1)
    assert set(group["members"]) == set(alerts(site, "group")[0]["members"]) == names
    assert alerts(site, "group")[0]["jump"]["triangles"] > 1140
    assert (group["partial"], site.totals()["groups_warning"]) == (False, "")
    found = metrics(port)
    assert [
        found[f"triest_{m}"] for m in ("groups", "group_alerts_total", "jump_alerts_total")
    ] == [1, 1, 0]

    status = "status", "--redis-url", site.url
    text = triest.run(*status).stdout
    assert re.search(rf"{id_} +20 +190 +1,140 +1.00  7\d\d, ", text)
    assert f"Group {id_} appeared, with 20 members" in text
    assert "triangles jumped from" in text
    printed = json.loads(triest.run(*status, "--json").stdout)
    assert sorted(printed["groups"][0]["members"]) == list(RING)
    assert {alert["kind"] for alert in printed["alerts"]} == {"group"}

    site.kill(worker)
    standby.wait_for(lambda: "from the checkpoint" in standby.stderr)
    await_publications(site, standby)
    standby.stop()
    assert list(groups(site)) == [id_]
    site.send(ring(RING, "-") + ring(OTHER_RING))
    site.run()
    assert [row["size"] for row in alerts(site, "group")] == [20, 15]
    assert [row["size"] for row in groups(site).values()] == [15]
    assert alerts(site, "jump") == []


def test_without_the_flag_there_are_no_groups_and_a_ring_in_a_backlog_is_a_jump(
    triest, embedded_kafka, redis_server
):
    site = Deployment(triest, embedded_kafka, redis_server, options=["--algorithm", "witness"])
    site.send(BACKGROUND + ring(OTHER_RING))
    site.run("--groups")
    assert len(groups(site)) == 1
    site.send(ring(range(100, 180)))
    worker = site.spawn("--publish-interval", "1ms")
    site.await_events(worker)
    await_publications(site, worker)
    assert {int(name) for name, _ in alerts(site, "jump")[-1]["vertices"]} <= set(range(100, 180))
    assert groups(site) == {}
    assert "group_count" not in site.totals()


def test_every_group_that_has_alerted_is_present_until_it_goes_listed_or_not(site):
    def gone():
        rows = map(json.loads, site.client.hvals(site.key("history:groups")))
        return {min(map(int, row["members"])): row["state"]["gone_at"] is not None for row in rows}

    cliques = {first: range(first, first + (8 if first else 7)) for first in range(0, 260, 10)}
    site.send([edge for members in cliques.values() for edge in ring(members)])
    worker = site.spawn()
    worker.wait_for(lambda: len(alerts(site, "group")) == 26)
    await_publications(site, worker)
    assert gone() == dict.fromkeys(cliques, False)
    assert [row["size"] for row in groups(site).values()] == [8] * 20
    site.send(ring(cliques[0], "-"))
    worker.wait_for(lambda: gone() == {first: first == 0 for first in cliques})


def test_known_groups_are_written_again_after_a_flush_so_a_restart_repeats_no_alert(site):
    site.send(ring(RING))
    worker = site.spawn()
    worker.wait_for(lambda: alerts(site, "group"))
    known = site.client.hgetall(site.key("history:groups"))
    site.client.flushall()
    worker.wait_for(lambda: site.client.hgetall(site.key("history:groups")) == known)
    worker.stop()
    site.send(ring(OTHER_RING))
    site.run()
    (alert,) = alerts(site, "group")
    assert set(alert["members"]) == set(map(str, OTHER_RING))
    assert alert["id"] > max(map(int, known))  # A part of a ring that was half read has an id too.


def test_the_set_ignore_holds_from_the_start_and_changes_an_idle_workers_groups(site):
    def tags(rows):
        return sorted(row["members"][0][0] for row in rows)

    key, rings = site.key("ignore"), {tag: [f"{tag}{n}" for n in range(9)] for tag in "Aab"}
    site.client.sadd(key, *rings["A"])
    edges = [["+", *pair] for pair in itertools.pairwise(range(3000))]  # The rings meet a step.
    site.kafka.produce(site.topic, map(json.dumps, ring(rings["a"]) + ring(rings["b"]) + edges))
    worker = site.spawn("--normalize", "case", "--window", "4000events")
    site.await_events(worker, 72 + len(edges))
    await_publications(site, worker)
    assert tags(alerts(site, "group")) == tags(groups(site).values()) == ["b"]
    assert alerts(site, "jump") == []

    site.client.sadd(key, *rings["b"], "")
    worker.wait_for(lambda: not groups(site))
    assert f"{key} has a member that is not a valid vertex" in site.totals()["watch_warning"]
    site.client.srem(key, *rings["A"], "")
    worker.wait_for(lambda: tags(alerts(site, "group")) == ["a", "b"])
    assert (tags(groups(site).values()), site.totals()["watch_warning"]) == (["a"], "")


def test_groups_from_a_sample_say_that_they_are_partial(site, triest, tmp_path):
    site.send(events := BACKGROUND + ring(range(700, 760)))
    site.run("--sample-size", 3000, "--seed", 1)
    assert "partial or may be missed" in site.totals()["groups_warning"]
    assert [row["partial"] for row in groups(site).values()] == [True]

    (file := tmp_path / "edges.txt").write_text("".join(f"{u} {v}\n" for _, u, v in events))
    assert "may be missed" in triest.run("count", file, "--groups", "--sample-size", 3000).stdout
    whole = json.loads(triest.run("count", file, "--groups", "--json").stdout)
    (group,) = whole["groups"]
    assert sorted(group.pop("members")) == list(range(700, 760))
    assert group == {"edges": 1770, "triangles": 34_220, "density": 1}
    assert whole["groups_warning"] == ""


@pytest.mark.slow
def test_the_page_leads_from_the_alert_to_the_members_to_the_csv(site, triest):
    names = HOSTILE_NAMES | {name: name for name in ("=1+1", 'a,"b"', "w" * 256)}
    hostile = "<img src=x"

    def send(op):
        site.kafka.produce(site.topic, map(json.dumps, ring(names, op)))

    def download(link):
        with page.expect_download() as started:
            link.press("Enter")
        text = started.value.path().read_bytes().decode()
        return list(csv.DictReader(io.StringIO(text, newline="")))

    site.send(BACKGROUND)
    worker = site.spawn()
    site.await_events(worker)
    dashboard = triest.spawn("dashboard", "--redis-url", site.url, "--port", 0)
    address = dashboard.wait_for(lambda: re.search(r"http://\S+", dashboard.stdout))[0]
    phone = {"width": 360, "height": 740}
    with chromium() as browser, open_page(browser, address, viewport=phone) as page:
        expect(page.locator("#no-alerts")).to_be_visible()
        send("+")
        expect(page.locator("#groups button")).to_contain_text("9 members")
        expect(page.locator("#alerts")).to_contain_text("appeared, with 9 members")
        send("-")
        expect(page.locator("#no-groups")).to_have_text("None at present.")
        expect(page.locator("#detail")).to_be_hidden()

        # The ring has gone. Its mark on the chart still says who it was.
        page.get_by_text("Later").click()  # This holds the chart still.
        expect(page.get_by_text("Follow the present")).to_be_visible()
        page.locator("#history").click(position=page.evaluate(MARK_OF_A_GROUP))
        expect(page.locator("#detail-about")).to_contain_text("It has gone since.")
        assert sorted(page.locator("#members bdi").all_text_contents()) == sorted(names.values())
        drawn = page.evaluate("() => Chart.getChart('group').data.datasets.map(d => d.data.length)")
        assert drawn == [9, 3 * 36]
        assert page.evaluate("() => document.documentElement.scrollWidth") == 360

        # The same by keyboard, from a search.
        page.goto(address)
        page.get_by_label("Find a vertex").fill("nobody")
        expect(page.locator("#no-alerts")).to_have_text("None matches.")
        page.get_by_label("Find a vertex").fill(hostile.upper())
        alert = page.locator("#alerts button", has_text="appeared")
        expect(alert.locator("bdi")).to_have_text([next(iter(names))])
        alert.press("Enter")
        expect(page.locator("#detail")).to_be_focused()
        expect(page.locator("#members .found")).to_contain_text([hostile])
        cells = {row["vertex"] for row in download(page.locator("#members-csv"))}
        assert {cell.removeprefix("'") for cell in cells} == set(names)
        assert "'=1+1" in cells
        rows = download(page.get_by_label("All alerts as CSV"))
        assert {row["vertex"] for row in rows if row["kind"] == "group"} == cells

        pairs = {frozenset(row.values()) for row in download(page.locator("#edges-csv"))}
        assert pairs == set(map(frozenset, itertools.combinations(cells, 2)))

        page.locator("#members button", has_text="=1+1").click()
        expect(page.get_by_label("Find a vertex")).to_have_value('"=1+1"')
        expect(alert.locator("bdi")).to_have_text(["=1+1"])
        page.get_by_label("Find a vertex").fill('"=1"')
        expect(page.locator("#no-alerts")).to_have_text("None matches.")

        page.reload()
        expect(page.locator("#members bdi")).to_have_count(9)
        assert page.locator("img[onerror]").count() == 0
        assert page.title() == f"{site.name} · triest"
        assert page.complaints == []


MARK_OF_A_GROUP = """() => {
  const chart = Chart.getChart("history");
  const at = chart.data.datasets[3].data.findIndex(({ kind }) => kind === "group");
  const { x, y } = chart.getDatasetMeta(3).data[at];
  return { x, y };
}"""
