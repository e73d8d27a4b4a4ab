"""`triest run --window`, against the graph of the edges that a window should hold."""

import random
import time

import msgpack
import networkx as nx
import pytest
from confluent_kafka import Producer

from consumer.decode.packed import pack
from sketch import Witness
from sketch.graph.events import INSERT, Events, Row
from tests.support.deployment import Deployment, triangles

HOUR = 3_600_000
NOW = int(time.time() * 1000)


def timed_edges(count, start, step_ms, vertices=40):
    draw = random.Random(2)
    return [(*draw.sample(range(vertices), 2), start + n * step_ms) for n in range(count)]


def send(site, edges, in_body=True):
    """One partition after another, which is how a backlog is read unless it is merged."""
    settings = {"queue_buffering_max_messages": 0, "batch_num_messages": 500}
    producer = Producer(site.kafka.config(enable_idempotence=True, **settings))
    for u, v, at in sorted(edges, key=lambda edge: (edge[0] + edge[1]) % site.partitions):
        value = msgpack.packb({"u": u, "v": v} | ({"ts": at} if in_body else {}))
        stamp = {} if in_body else {"timestamp": at}
        producer.produce(site.topic, value, partition=(u + v) % site.partitions, **stamp)
    assert producer.flush(180) == 0


def true_count(edges, end, window_ms):
    return triangles([("+", u, v) for u, v, at in edges if end - window_ms < at <= end])


def windowed(triest, kafka, redis_server, partitions, window):
    options = "--algorithm", "witness", "--window", window
    return Deployment(triest, kafka, redis_server, partitions, options)


# Small fetches, so that the partitions arrive out of step even with few messages.
OUT_OF_STEP = "-X", "max.partition.fetch.bytes=1000", "-X", "queued.min.messages=1"


@pytest.mark.slow
def test_kafka_timestamps_stand_in_and_every_estimate_on_the_way_is_true(
    triest, apache_kafka, redis_server
):
    site = windowed(triest, apache_kafka, redis_server, 4, "5m")
    edges = timed_edges(60_000, NOW - 20 * HOUR, 1000)
    send(site, edges, in_body=False)
    site.run(*OUT_OF_STEP, "--publish-interval", "1ms")
    totals = site.totals()
    assert (int(totals["window_end"]), totals["window"]) == (edges[-1][2], "5m")
    assert (totals["events"], totals["warning"]) == ("60000", "")
    history = [entry for _, entry in site.client.xrange(site.key("history"))]
    counts = {int(entry["window_end"]): int(entry["triangles"]) for entry in history}
    assert len(counts) > 3
    assert counts == {end: true_count(edges, end, 300_000) for end in counts}


@pytest.mark.slow
def test_the_last_events_are_those_of_all_partitions(triest, apache_kafka, redis_server):
    site = windowed(triest, apache_kafka, redis_server, 4, "300events")
    edges = timed_edges(5000, NOW - HOUR, 1)
    send(site, edges, in_body=False)
    site.run(*OUT_OF_STEP)
    assert int(site.totals()["triangles"]) == true_count(edges, edges[-1][2], 300) > 0


@pytest.mark.slow
def test_events_that_wait_for_another_partition_outlast_a_kill(triest, apache_kafka, redis_server):
    site = windowed(triest, apache_kafka, redis_server, 2, "5m")
    edges = [(f"v{u}", f"v{v}", at) for u, v, at in timed_edges(2000, NOW - HOUR, 1000)]
    halves = [[e for e in edges if (min(e[:2]) < "v2") == first] for first in (True, False)]
    messages = [
        pack(Events.from_rows(Row(INSERT, u, v, None, at) for u, v, at in h)) for h in halves
    ]
    apache_kafka.produce(site.topic, messages[:1], partition=0)
    slow = Producer(apache_kafka.config(transactional_id="slow", transaction_timeout_ms=600_000))
    slow.init_transactions(90)
    slow.begin_transaction()
    slow.produce(site.topic, messages[1], partition=1)
    slow.flush(90)

    worker = site.spawn()
    worker.wait_for(lambda: site.saved_offsets() == [1, 0])
    site.kill(worker)
    slow.commit_transaction(90)
    site.run()
    graph = nx.Graph(edge[:2] for edge in edges if edge[2] > edges[-1][2] - 300_000)
    assert site.top() == {vertex: count for vertex, count in nx.triangles(graph).items() if count}
    assert site.totals()["events"] == "2000"


def test_a_replay_long_after_gives_the_uninterrupted_result(triest, embedded_kafka, redis_server):
    site = windowed(triest, embedded_kafka, redis_server, 1, "20m")
    options = "--sample-size", 200, "--seed", 3, "--checkpoint-interval", "1h"
    edges = timed_edges(6000, NOW - 1000 * HOUR, 1000)
    for index in range(5, 6000, 50):  # Some new edges come late, and some too late.
        edges[index] = (edges[index][0], 40 + index, edges[index][2] - index % 7 * 300_000)
    send(site, edges[:2000])
    site.run(*options)
    send(site, edges[2000:4000])
    worker = site.spawn(*options)
    site.await_events(worker, 4000)
    site.kill(worker)
    send(site, edges[4000:])
    assert "from the checkpoint at 2,000 events" in site.run(*options).stderr

    sketch = Witness(200, 3, window_ms=1_200_000)
    u, v, times = zip(*edges, strict=True)
    sketch.update(u, v, ts=times)
    assert sketch.tallies()["late"] > 0
    site.assert_same_as(sketch)


def test_neither_a_wrong_clock_nor_an_idle_topic_empties_the_window(
    triest, embedded_kafka, redis_server
):
    site = windowed(triest, embedded_kafka, redis_server, 1, "2s")
    triangle = [(1, 2, NOW), (2, 3, NOW), (1, 3, NOW)]
    send(site, [*triangle, *timed_edges(5, NOW + 10_000 * HOUR, 1)])
    worker = site.spawn()
    worker.wait_for(lambda: "No event has come for longer than the window" in site.warning())
    totals = site.totals()
    assert (totals["triangles"], totals["rejected"], totals["window_end"]) == ("1", "5", str(NOW))
    _, listed = site.redis.connect().xrange(site.key("rejects"))[0]
    assert b"producer's clock" in listed[b"reason"]

    send(site, [(0, 0, NOW + 1500), (0, 0, NOW + 2500)])  # Self-loops are heartbeats.
    worker.wait_for(lambda: site.totals()["triangles"] == "0")


@pytest.mark.slow
def test_a_gap_is_forgotten_once_it_is_behind_the_window(triest, apache_kafka, redis_server):
    site = windowed(triest, apache_kafka, redis_server, 1, "100events")
    send(site, timed_edges(60, NOW, 1))
    site.delete_before(10)
    worker = site.spawn()
    site.await_events(worker, 50)
    assert "were gone before counting began" in site.warning()
    send(site, timed_edges(100, NOW, 1))
    site.await_events(worker, 150)
    assert (site.warning(), site.totals()["exact"]) == ("", "1")
