"""`triest run` from a topic to Redis, on a day when nothing fails."""

import csv
import gzip
import json
import math
import time

import networkx as nx
import pytest
from confluent_kafka import Producer

from benchmarks import data
from consumer.store.checkpoints import latest_sketch
from consumer.store.connection import Redis
from sketch import TriangleCounter, TriestBase, TriestFD, TriestImpr, Witness
from tests.support.deployment import Deployment, churn, fed, metrics, probe
from tests.support.system import free_port


def publish_and_count(triest, site, path):
    site.sent = [("+", *map(int, line.split())) for line in path.read_text().splitlines()]
    triest.run("publish", path, "--brokers", site.kafka.brokers, "--topic", site.topic)
    site.fork = False
    site.run("--sample-size", 100_000)
    site.assert_exact()
    assert site.warning() == ""


@pytest.mark.slow
def test_facebook_through_four_partitions(data_folder, triest, apache_kafka, redis_server):
    site = Deployment(triest, apache_kafka, redis_server, 4)
    publish_and_count(triest, site, data_folder / "facebook_combined.txt")
    assert site.totals()["triangles"] == "1612010"


def test_a_generated_graph_through_four_partitions(triest, kafka, redis_server, tmp_path):
    path = tmp_path / "edges.txt"
    nx.write_edgelist(nx.powerlaw_cluster_graph(2000, 10, 0.6, seed=3), path, data=False)
    publish_and_count(triest, Deployment(triest, kafka, redis_server, 4), path)


def test_the_default_hands_over_when_events_are_sent_again(triest, kafka, redis_server):
    site, events = Deployment(triest, kafka, redis_server), churn(3000)
    worker = site.spawn()
    for part, algorithm in (events[:2000], "fd"), (events[1500:], "witness"):
        site.send(part)
        site.await_events(worker)
        site.assert_exact()
        assert (site.totals()["algorithm"], site.warning()) == (algorithm, "")
    worker.stop()
    assert worker.stderr.count("fd has handed over to witness") == 1
    alerts = [
        json.loads(each["detail"]) for _, each in site.client.xrange(site.key("history:alerts"))
    ]
    assert [each for each in alerts if each["events"] > 2000] == []
    assert "with witness" in site.run().stderr
    assert "expected witness, found fd" in site.run("--algorithm", "fd", expect=1).stderr


@pytest.mark.long
def test_the_default_counts_a_real_stream_with_repeats(
    data_folder, triest, apache_kafka, redis_server
):
    site, errors = Deployment(triest, apache_kafka, redis_server, 4), []
    servers = "--brokers", apache_kafka.brokers, "--topic", site.topic
    raw = data.stream(data_folder, "raw")
    for start in range(0, raw.size, 50_000):
        site.send([("+", row.u, row.v) for row in raw.take(slice(start, start + 50_000)).rows()])
    for seed in range(20):
        site.name = f"seed-{seed}"
        options = "--name", site.name, "--sample-size", 10_000, "--seed", seed, "--exit-at-end"
        triest.run("run", *servers, "--redis-url", site.url, *options)
        assert (site.totals()["algorithm"], site.warning()) == ("witness", "")
        errors.append(float(site.totals()["triangles"]) / 1_403_919 - 1)
    print(f"Error: {(error := math.hypot(*errors) / 20**0.5):.1%}")
    assert error < 0.06


def follow_days(site, days):
    """Send each day's events to a running worker, and give what it then publishes."""
    intervals = "--publish-interval", 0.01, "--checkpoint-interval", 5
    worker = site.spawn(*intervals, "--order", "partition")  # Or each day would wait its grace.
    producer = Producer(site.kafka.config(enable_idempotence=True))
    for events in days:
        site.send(events, producer)
        site.await_events(worker)
        yield site.totals()
    worker.stop()


@pytest.mark.slow
def test_as733_matches_its_daily_truth(data_folder, triest, apache_kafka, redis_server):
    with gzip.open(data_folder / "as-733.events.gz", "rt") as lines:
        fields = (line.split() for line in lines if line[0] in "+-")
        events = [(op, int(u), int(v)) for op, u, v in fields]
    with (data_folder / "as-733.truth.tsv").open() as table:
        truth = list(csv.DictReader(table, delimiter="\t"))
    ends = [int(day["events_so_far"]) for day in truth]
    days = (events[start:end] for start, end in zip([0, *ends], ends, strict=False))
    site = Deployment(triest, apache_kafka, redis_server, 4)
    for totals, day in zip(follow_days(site, days), truth, strict=True):
        assert (totals["triangles"], totals["edges"]) == (day["triangles"], day["edges"])
    assert len(truth) == 733
    site.assert_exact()


@pytest.mark.slow
def test_a_generated_history_is_exact_after_each_day(triest, kafka, redis_server):
    events = churn(8000)
    site = Deployment(triest, kafka, redis_server, 4)
    for _ in follow_days(site, (events[start : start + 800] for start in range(0, 8000, 800))):
        site.assert_exact()


INSERTIONS = [("+", u, v) for u, v in nx.gnm_random_graph(90, 2500, seed=5).edges]


@pytest.mark.parametrize(
    ("options", "sketch", "events"),
    [
        ([], lambda: TriangleCounter(300, 7), churn(4000) + churn(2000)),
        (["--algorithm", "fd"], lambda: TriestFD(300, 7), churn(6000)),
        (["--algorithm", "witness"], lambda: Witness(300, 7), churn(6000)),
        (["--algorithm", "base"], lambda: TriestBase(300, 7), INSERTIONS),
        (["--algorithm", "impr", "--multigraph"], lambda: TriestImpr(300, 7, True), INSERTIONS * 2),
    ],
    ids=["auto", "fd", "witness", "base", "impr-multigraph"],
)
def test_stop_and_resume_equals_an_uninterrupted_run(
    triest, embedded_kafka, redis_server, options, sketch, events
):
    site = Deployment(triest, embedded_kafka, redis_server, 1, ["--sample-size", 300, *options])
    site.send(events[:1500])
    worker = site.spawn("--seed", 7, "--checkpoint-interval", "1h")
    site.await_events(worker)
    worker.stop()
    assert site.saved_offsets()[0] == 1500
    site.send(events[1500:])
    assert "from the checkpoint at 1,500 events" in site.run().stderr  # The seed is kept.

    uninterrupted = fed(sketch(), events)
    assert not uninterrupted.estimate().exact
    site.assert_same_as(uninterrupted)
    assert site.totals()["algorithm"] == uninterrupted.algorithm
    assert latest_sketch(Redis(site.url), site.name).estimate() == uninterrupted.estimate()


def test_what_an_operator_sees(triest, apache_kafka, redis_server):
    site, port = Deployment(triest, apache_kafka, redis_server, 2), free_port()
    site.fork = False
    apache_kafka.produce(site.topic, [b"\x1b[2Jnot an event"])
    site.send(churn(2000))
    worker = site.spawn("--http-port", port, "--log-format", "json")
    site.await_events(worker)
    worker.wait_for(lambda: sum(site.saved_offsets()) == 2001 and not site.saved()["waiting"])
    site.assert_exact(claimed=False)

    # An idle worker goes on publishing, and on vouching for its checkpoint without rewriting it.
    before, id_before = site.totals(), site.client.hget(site.key("checkpoint"), "id")
    worker.wait_for(lambda: int(site.totals()["checkpoint_at"]) > int(before["updated_at"]))
    assert site.client.hget(site.key("checkpoint"), "id") == id_before
    totals = site.totals()
    assert abs(int(totals["updated_at"]) / 1000 - time.time()) < 60
    assert (totals["rejected"], site.codes(), totals["sample_size"]) == (
        "1",
        {"messages_rejected"},
        "20000",
    )
    history = [entry for _, entry in site.client.xrange(site.key("history"))]
    texts = {"algorithm", "ranking_method", "warning", "warning_codes", "watch_warning"}
    for entry in history:
        assert entry.keys() == totals.keys() - texts

    assert probe(port, "/healthz")[0] == probe(port, "/readyz")[0] == 200
    seen = metrics(port)
    assert seen["triest_triangles"] == int(totals["triangles"])
    counts = "active", "events_total", "rejected_total", "lag_messages"
    assert [seen[f"triest_{name}"] for name in counts] == [1, 2000, 1, 0]
    assert max(float(entry["rate"]) for entry in history) > 0
    assert seen["triest_checkpoint_duration_seconds"] > 0
    assert 0 <= seen["triest_checkpoint_age_seconds"] < 60

    site.keep_lease()
    refused = triest.run("reset", "--redis-url", site.url, "--name", site.name, "--yes", expect=1)
    assert "Stop it" in refused.stderr
    worker.stop()
    assert site.group_offsets() == site.saved_offsets()
    assert worker.stdout == ""
    logged = [json.loads(line) for line in worker.stderr.splitlines()]
    assert logged
    (warning,) = (entry["message"] for entry in logged if entry["level"] != "info")
    assert warning.endswith("[messages_rejected]")

    triest.run("reset", "--redis-url", site.url, "--name", site.name, expect=2)
    assert site.totals()
    triest.run("reset", "--redis-url", site.url, "--name", site.name, "--yes")
    assert site.dump() == {}


@pytest.mark.slow
def test_a_missing_server_or_topic_is_named(triest, apache_kafka, redis_server):
    site, nobody = Deployment(triest, apache_kafka, redis_server), f"127.0.0.1:{free_port()}"
    cases = {
        ("--redis-url", f"redis://:hunter2@{nobody}"): f"Redis at {nobody} does not answer",
        ("--topic", "absent"): "has no topic 'absent'",
        ("--dead-letter-topic", "absent"): "has no topic 'absent'",
        ("-X", "sasl.jaas.config=hunter2"): "Set sasl.mechanism, sasl.username",
    }
    workers = [site.spawn(*option) for option in cases]
    for worker, sentence in zip(workers, cases.values(), strict=True):
        worker.wait(expect=1)
        (line,) = worker.stderr.splitlines()
        assert sentence in line
        assert "hunter2" not in line
    assert site.dump() == {}


def test_watched_vertices_are_published_wherever_they_rank(triest, embedded_kafka, redis_server):
    options = "--sample-size", 300, "--seed", 1, "--top", 3
    site, events = Deployment(triest, embedded_kafka, redis_server, 1, options), churn(3000)
    site.send(events)
    sketch, worker = fed(TriestFD(300, seed=1), events), site.spawn()
    site.await_events(worker)
    top = {str(row.vertex): row.triangles for row in sketch.ranking(3)}
    last = str(sketch.ranking(100)[-1].vertex)

    def published(*watched):
        rows = sketch.ranker().rows([*top, *watched])
        return site.detail() == {row.vertex: vars(row) for row in rows}

    assert published()
    site.client.sadd(site.key("watch"), last, "nobody", *top, "x" * 300)
    worker.wait_for(lambda: published(last, "nobody"))
    assert site.top() == top
    assert site.detail()["nobody"]["triangles"] == 0 < site.detail()["nobody"]["high"]
    assert ("not a valid vertex" in site.totals()["watch_warning"], site.warning()) == (True, "")
    site.client.delete(site.key("watch"))
    worker.wait_for(published)
    worker.stop()

    site.run("--ranking", "raw")
    assert site.top() == {str(vertex): count for vertex, count in sketch.top(3)} != top
