"""With default options, the order of counting is that of time, however the messages are spread.

TRIEST_REPLAYS sets how often each replay runs (the long run is 20).
"""

import gzip
import itertools
import json
import os
import random

import networkx as nx
import pytest
from confluent_kafka import Producer

from tests.support.deployment import Deployment
from tests.support.relays import Relays

pytestmark = pytest.mark.slow

REPLAYS = int(os.environ.get("TRIEST_REPLAYS", "1"))
START_MS, HOUR_MS = 1_700_000_000_000, 3_600_000


def group_alerts(site):
    entries = site.client.xrange(site.key("history:alerts"))
    return [json.loads(entry["detail"]) for _, entry in entries if entry["kind"] == "group"]


@pytest.mark.parametrize("is_running", [False, True])
def test_an_unkeyed_retrying_producer_of_follows(triest, apache_kafka, redis_server, is_running):
    site, draw = Deployment(triest, apache_kafka, redis_server, 4), random.Random(1)
    worker = site.spawn() if is_running else None
    if worker:
        site.await_events(worker, 0)
    follows, values = nx.DiGraph(), []
    for number in range(60_000):
        u, v = draw.sample(range(120), 2)
        op = "unfollow" if follows.has_edge(u, v) and draw.random() < 0.9 else "follow"
        (follows.add_edge if op == "follow" else follows.remove_edge)(u, v)
        values.append(json.dumps({"op": op, "u": u, "v": v, "ts": START_MS + number}))
        if draw.random() < 0.002:
            values += values[-draw.randint(1, 2000) :][:100]
    site.kafka.produce(site.topic, values, partition=-1)
    site.await_events(worker, len(values)) if worker else site.run()
    graph, totals = follows.to_undirected(), site.totals()
    found = [int(totals[field]) for field in ("triangles", "edges", "events", "exact")]
    assert found == [sum(nx.triangles(graph).values()) // 3, graph.size(), len(values), 1]


def test_an_unkeyed_producer_of_a_real_stream(triest, apache_kafka, redis_server, data_folder):
    site = Deployment(triest, apache_kafka, redis_server, 4)
    with gzip.open(data_folder / "as-733.events.gz", "rt") as lines:
        site.sent = [tuple(line.split()) for line in lines if line[0] in "+-"]
    producer, draw = Producer(apache_kafka.config(queue_buffering_max_messages=0)), random.Random(4)
    for number, event in enumerate(site.sent):
        where = {"partition": draw.randrange(4), "timestamp": START_MS + number}
        producer.produce(site.topic, json.dumps(event), **where)
    assert producer.flush(90) == 0
    site.run()
    site.assert_exact()


def test_a_timestamp_that_is_no_time_holds_up_nothing(triest, apache_kafka, redis_server):
    site = Deployment(triest, apache_kafka, redis_server, 2)
    site.topic = apache_kafka.topic(2, config={"message.timestamp.after.max.ms": str(2**63 - 1)})
    site.sent, producer = [("+", 1, 2), ("+", 2, 3), ("+", 1, 3)], Producer(apache_kafka.config())
    for event in site.sent:
        producer.produce(site.topic, json.dumps(event), partition=1, timestamp=2**63 - 1)
    assert producer.flush(90) == 0
    site.run()
    site.assert_exact()


def test_a_backlog_gives_one_estimate_however_it_is_fetched(triest, apache_kafka, redis_server):
    options = "--sample-size", 2000, "--seed", 1
    site, draw = Deployment(triest, apache_kafka, redis_server, 3, options), random.Random(2)
    producer = Producer(apache_kafka.config(batch_num_messages=200))
    for number, (u, v) in enumerate(nx.powerlaw_cluster_graph(8000, 5, 0.5, seed=1).edges):
        event = {"u": u, "v": v, "ts": START_MS + (number + draw.randrange(50)) // 20}
        producer.produce(site.topic, json.dumps(event), partition=draw.randrange(3))
    assert producer.flush(90) == 0
    estimates = set()
    for site.name, size in ("large", 1_000_000), ("small", 100):
        site.run("-X", f"max.partition.fetch.bytes={size}", "-X", f"queued.min.messages={size}")
        estimates.add((site.totals()["triangles"], site.totals()["sampled"]))
    assert len(estimates) == 1


@pytest.mark.timeout(300 + 30 * REPLAYS)
def test_a_replay_into_a_running_worker_has_the_alerts_of_its_file(
    triest, apache_kafka, redis_server, data_folder
):
    path, window = data_folder / "election-coshares.csv.gz", ("--window", "1h")
    counted = json.loads(triest.run("count", path, *window, "--alerts", "--json").stdout)
    expected = [{*map(str, each["members"])} for each in counted["alerts"] if "members" in each]
    for _ in range(REPLAYS):
        site = Deployment(triest, apache_kafka, redis_server, 4, (*window, "--groups"))
        worker = site.spawn("--publish-interval", 1)
        site.await_events(worker, 0)
        triest.run("publish", path, "--brokers", site.kafka.brokers, "--topic", site.topic)
        site.await_events(worker, counted["events"])
        worker.stop()
        assert [{*each["members"]} for each in group_alerts(site)] == expected
        assert site.totals()["exact"] == "1"
    assert len(expected) > 10


@pytest.mark.timeout(300 + 30 * REPLAYS)
def test_every_ring_alerts_behind_relays_that_are_catching_up(triest, apache_kafka, redis_server):
    """A ring comes every three hours, among edges that close no triangle."""
    draw, rings = random.Random(3), [range(10 * n, 10 * n + 10) for n in range(40)]
    events = []
    for number, ring in enumerate(rings):
        noise = ((1000 + draw.randrange(9000), -draw.randint(1, 9000)) for _ in range(4000))
        edges = [*noise, *itertools.combinations(ring, 2)]
        begins = START_MS + 3 * number * HOUR_MS
        events += [
            (u, v, begins + 3 * HOUR_MS * at // len(edges)) for at, (u, v) in enumerate(edges)
        ]
    values = [json.dumps({"u": u, "v": v, "ts": at}) for u, v, at in events]
    for replay in range(REPLAYS):
        site = Deployment(triest, apache_kafka, redis_server, 4, ("--window", "1h", "--groups"))
        relays = Relays(triest, apache_kafka, 4, to=site.topic)
        apache_kafka.produce(relays.topic, values, partition=-1)
        worker = site.spawn()
        site.await_events(worker, 0)
        running = [relays.spawn("--group", f"g{replay}") for _ in range(1 + replay % 2)]
        site.await_events(worker, len(events))
        for each in (worker, *running):
            each.stop()
        alerted = [sorted(map(int, each["members"])) for each in group_alerts(site)]
        assert alerted == list(map(list, rings))
        assert [site.totals()[field] for field in ("triangles", "exact")] == ["120", "1"]
        history = site.client.xrange(site.key("history"))
        assert all(int(each["triangles"]) <= 120 for _, each in history)
