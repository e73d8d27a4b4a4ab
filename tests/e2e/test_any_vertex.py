"""`run --publish-vertices`, and `status --vertex`."""

import json

import networkx as nx
import pytest

from benchmarks import data
from consumer.dashboard import views
from consumer.kafka.config import KafkaConfig
from consumer.kafka.producer import EventProducer
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from sketch import TriangleCounter
from tests.support.clusters import RedisPair
from tests.support.deployment import Deployment, churn, fed, graph_of, true_rows

OPTIONS = ("--publish-vertices",)
EVENTS = [("+", 100, 101), ("+", 102, 103), *churn(2000), ("-", 100, 101), *churn(4000)[2000:]]


def await_rows(site, worker, count=None):
    """Until the rows are from after the last event."""
    site.await_events(worker, count)
    idle_at = int(site.totals()["updated_at"])
    worker.wait_for(lambda: int(site.totals().get("vertices_at", 0)) > idle_at)


def assert_right(site, worker):
    await_rows(site, worker)
    assert site.detail("top:all") == true_rows(graph_of(site.sent))


def status(triest, site, *options, **keywords):
    return triest.run("status", "--redis-url", site.url, "--vertex", *options, **keywords)


def test_the_rows_are_right_after_a_kill_a_flush_and_a_stop(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server, options=OPTIONS)
    site.send(EVENTS[:1000])
    assert_right(site, worker := site.spawn())
    site.kill(worker)
    site.send(EVENTS[1000:3000])
    assert_right(site, worker := site.spawn())
    site.client.flushall()
    assert_right(site, worker)
    assert "finished" not in site.totals()
    worker.stop()
    assert "finished" not in site.totals()

    site.send(EVENTS[3000:])
    site.run()
    assert site.detail("top:all") == true_rows(graph_of(EVENTS))
    assert site.totals()["finished"] == "1"


@pytest.mark.slow
def test_the_rows_are_right_after_a_failover(triest, embedded_kafka):
    with RedisPair() as pair:
        site = Deployment(triest, embedded_kafka, pair, options=OPTIONS)
        site.send(EVENTS[:1000])
        assert_right(site, worker := site.spawn())

        def lost_writes():
            site.send(EVENTS[1000:])
            assert_right(site, worker)

        pair.fail_over(meanwhile=lost_writes)
        assert_right(site, worker)


def test_status_answers_from_the_rows_and_lists_neighbours(triest, embedded_kafka, redis_server):
    site, graph = Deployment(triest, embedded_kafka, redis_server), graph_of(EVENTS)
    site.send(EVENTS)
    site.run("--top", 0)
    assert "--publish-vertices" in status(triest, site, 7).stdout
    shared = {other: len(list(nx.common_neighbors(graph, 7, other))) for other in graph[7]}
    listed = json.loads(status(triest, site, 7, "--neighbours", "--json").stdout)["neighbours"]
    assert [count for _, count in listed] == sorted(shared.values(), reverse=True)[:20]
    assert all(shared[other] == count for other, count in listed)
    assert (
        f" {listed[0][1]:.0f}  {listed[0][0]}\n" in status(triest, site, 7, "--neighbours").stdout
    )

    site.run("--top", 0, *OPTIONS)
    site.client.delete(site.key("checkpoint"), site.key("checkpoint:previous"))
    found = json.loads(status(triest, site, 7, "--json").stdout)
    assert found["ranking"] == true_rows(graph)["7"] | {"vertex": 7}
    assert (found["triangles"], found["exact"]) == (nx.triangles(graph, 7), True)
    assert "0 (exact)" in status(triest, site, 102).stdout
    assert "no edge in the graph" in status(triest, site, 100).stdout


def test_a_lookup_spells_a_name_as_the_worker_does(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server, options=OPTIONS)
    edges = ("0xAb", "bo"), ("bo", "cy"), ("cy", "0xaB ")
    embedded_kafka.produce(site.topic, [json.dumps(edge) for edge in edges])
    site.run("--top", 0, "--normalize", "trim,case")
    for more in (), ("--neighbours",):
        assert "1 (exact)" in status(triest, site, " 0xAB", *more).stdout
    found = views.state(ResultsReader(Redis(site.url)), site.name, 1000, query="0xAB")["vertex"]
    assert found["row"]["triangles"] == 1


@pytest.mark.parametrize("ranking", ["calibrated", "raw"])
def test_beyond_the_sample_the_rows_are_those_of_the_top_list(
    triest, embedded_kafka, redis_server, ranking
):
    site = Deployment(triest, embedded_kafka, redis_server, options=OPTIONS)
    site.send(EVENTS)
    site.run("--sample-size", 300, "--seed", 1, "--ranking", ranking)
    rows, sketch = site.detail("top:all"), fed(TriangleCounter(300, 1), EVENTS)
    assert rows.keys() == set(map(str, sketch.vertices()["vertex"]))
    assert site.detail() == {vertex: pytest.approx(rows[vertex]) for vertex in site.top()} != {}
    absent = json.loads(status(triest, site, "nobody", "--json").stdout)
    assert (absent["exact"], absent["ranking"]["high"]) == (False, None)
    assert "no edge in the sample" in status(triest, site, "nobody").stdout


@pytest.mark.slow
def test_every_row_of_a_real_graph_with_churn(data_folder, triest, apache_kafka, redis_server):
    events = data.churned(data.graph(data_folder, "wosn"), 400_000, laps=1)
    options = (*OPTIONS, "--sample-size", 1_000_000, "--checkpoint-interval", 2)
    site = Deployment(triest, apache_kafka, redis_server, partitions=4, options=options)
    producer = EventProducer(KafkaConfig(apache_kafka.brokers), site.topic, packed=True)

    def send(start, stop):
        part = events.take(slice(start, stop))
        producer.send(part)
        producer.flush()
        site.sent += [("+" if op > 0 else "-", u, v) for op, u, v, *_ in part.rows()]

    send(0, 600_000)
    assert_right(site, worker := site.spawn())
    mark = site.client.hget(site.key("writer"), "vertices_mark")
    send(600_000, 900_000)
    worker.wait_for(lambda: site.client.hget(site.key("writer"), "vertices_mark") != mark)
    site.kill(worker)
    send(900_000, None)
    assert_right(site, site.spawn())
