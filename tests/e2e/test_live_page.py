import itertools
import json
import re

import networkx as nx
import pytest
from playwright.sync_api import expect

from consumer.dashboard.server import serving
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.browser import chromium, open_page
from tests.support.deployment import Deployment
from tests.support.published import HOSTILE_NAMES

pytestmark = pytest.mark.slow


def test_the_page_and_the_terminal_follow_events_published_to_kafka(
    embedded_kafka, redis_server, triest
):
    topic, graph = embedded_kafka.topic(), nx.Graph()
    redis_url = ("--redis-url", redis_server.url)
    worker = triest.spawn(
        *("run", "--brokers", embedded_kafka.brokers, "--topic", topic, *redis_url),
        *("--sample-size", 1000, "--publish-interval", 0.2),
    )
    dashboard = triest.spawn("dashboard", *redis_url, "--port", 0)
    address = dashboard.wait_for(lambda: re.search(r"http://\S+", dashboard.stdout))[0]

    def send(op, edges):
        (graph.add_edges_from if op == "+" else graph.remove_edges_from)(edges)
        as_sent = {str(2**63 - 1): 2**63 - 1}
        values = [json.dumps([op, as_sent.get(u, u), as_sent.get(v, v)]) for u, v in edges]
        embedded_kafka.produce(topic, values)

    def expect_the_graph(page):
        counts = {HOSTILE_NAMES.get(v, v): n for v, n in nx.triangles(graph).items() if n}
        expect(page.locator("#triangles")).to_have_text(str(sum(counts.values()) // 3))
        expect(page.locator("#edges")).to_have_text(str(graph.number_of_edges()))
        expect(page.locator("#interval")).to_have_text("exact")
        names = page.locator("#top bdi").all_inner_texts()
        shown = list(map(int, page.locator("#top td:nth-child(3)").all_inner_texts()))
        assert dict(zip(names, shown, strict=True)) == counts
        assert shown == sorted(shown, reverse=True)

    with chromium() as browser, open_page(browser, address) as page:
        worker.wait_for(lambda: redis_server.client.exists(f"triest:{{{topic}}}:global"))
        expect(page.locator("#triangles")).to_have_text("0")

        friends = [("ann", "bo"), ("bo", "cy"), ("cy", "ann"), ("ann", "di"), ("di", "bo")]
        send("+", friends)
        expect_the_graph(page)

        send("+", list(itertools.combinations(HOSTILE_NAMES, 2)))
        expect_the_graph(page)
        terminal = triest.run("status", *redis_url).stdout
        assert all(
            f" 10       5       1.000  {name}\n" in terminal for name in HOSTILE_NAMES.values()
        )

        send("-", [friends[0], tuple(HOSTILE_NAMES)[:2]])
        expect_the_graph(page)

        embedded_kafka.produce(topic, ["<script>alert(1)</script>"])
        expect(page.locator("#rejects li")).to_have_count(1)
        assert "script" not in page.locator("#rejects").inner_text()
        last = "() => Chart.getChart('history').data.datasets[0].data.at(-1).triangles === 16"
        page.wait_for_function(last)
        assert page.title() == f"{topic} · triest"
        assert page.complaints == []

        dashboard.stop()
        expect(page.locator("#state")).to_have_text("Disconnected")


def test_a_group_that_is_not_listed_has_not_gone(embedded_kafka, redis_server, triest):
    site = Deployment(triest, embedded_kafka, redis_server)
    cliques = [list(itertools.combinations(range(at, at + 8), 2)) for at in range(0, 260, 10)]
    site.send([("+", *edge) for clique in cliques for edge in clique])
    site.run("--groups")

    def count_alerts_that_say(*sentences):
        texts = []
        for alert in page.locator("#alerts button").all():
            alert.click()
            expect(alert).to_have_attribute("aria-current", "true")
            texts.append(page.locator("#detail").inner_text())
        return [sum(sentence in text for text in texts) for sentence in sentences]

    with (
        serving(ResultsReader(Redis(site.url)), "127.0.0.1", 0) as address,
        chromium() as browser,
        open_page(browser, address) as page,
    ):
        expect(page.locator("#alerts button")).to_have_count(26)
        expect(page.locator("#groups")).to_contain_text("Only the first 20 are listed")
        assert count_alerts_that_say("has gone", "still there", "As it is now") == [0, 6, 20]

        site.send([("-", *edge) for edge in cliques[0]])
        site.run("--groups")
        assert count_alerts_that_say("has gone", "still there", "As it is now") == [1, 5, 20]

        site.run()
        expect(page.locator("#detail-about")).to_contain_text("no longer looks for groups")
        assert page.complaints == []


def test_a_finished_run_answers_for_a_vertex_outside_its_top_list(
    embedded_kafka, redis_server, triest
):
    site, graph = Deployment(triest, embedded_kafka, redis_server), nx.karate_club_graph()
    site.send([("+", *edge) for edge in graph.edges])
    site.run("--top", 1, "--publish-vertices")
    with (
        serving(ResultsReader(Redis(site.url)), "127.0.0.1", 0) as address,
        chromium() as browser,
        open_page(browser, f"{address}?q=13") as page,
    ):
        expect(page.locator("#state")).to_contain_text("Finished")
        expect(page.locator("#vertex-triangles")).to_have_text(str(nx.triangles(graph, 13)))
        page.locator("#search").fill("nobody")
        expect(page.locator("#vertex-note")).to_contain_text("no edge in the graph")
        assert page.complaints == []
