import itertools
import json
import re

import networkx as nx
import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, open_page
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
