"""Follows, a table's rows and closed accounts, made from a real graph, from Kafka to Redis."""

import json

import networkx as nx
import pytest
from confluent_kafka import Producer

from benchmarks.accuracy import dirty
from sketch.graph.events import INSERT, WHOLE_VERTEX
from tests.support.deployment import Deployment

SOURCE = {"connector": "postgresql", "table": "answers", "ts_ms": 1_714_564_800_000}


def follow(row):
    value = {"op": "follow" if row.op == INSERT else "unfollow", "u": row.u, "v": row.v}
    return [(str(row.u), value)]


def change(row):
    """Under PostgreSQL's default replica identity, a deleted row has only its key."""
    key, columns = json.dumps({"id": row.label}), {"id": row.label, "from": row.u, "to": row.v}
    if row.op == INSERT:
        return [(key, {"op": "c", "before": None, "after": columns, "source": SOURCE})]
    return [(key, {"op": "d", "before": columns, "after": None, "source": SOURCE}), (key, None)]


def account(row):
    closes = row.form & WHOLE_VERTEX
    return [(None, {"op": "delete-vertex", "u": row.u} if closes else {"u": row.u, "v": row.v})]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "write", "partitions", "options"),
    [
        ("follows", follow, 4, ()),
        ("rows", change, 4, ("--format", "debezium", "--u-field", "from", "--v-field", "to")),
        ("closed accounts", account, 1, ()),
    ],
)
def test_it_is_exact_if_it_fits_and_within_its_interval_if_not(
    data_folder, triest, apache_kafka, redis_server, name, write, partitions, options
):
    events = dirty.stream(data_folder, name)
    graph = nx.Graph(row[1:3] for row in dirty.final_graph(events).rows() if row.u != row.v)
    truth = sum(nx.triangles(graph).values()) // 3
    site = Deployment(triest, apache_kafka, redis_server, partitions, (*options, "--seed", 1))
    producer = Producer(apache_kafka.config(**{"queue.buffering.max.messages": 0}))
    for key, value in (message for row in events.rows() for message in write(row)):
        producer.produce(site.topic, value and json.dumps(value), key)
    assert producer.flush(180) == 0

    site.run("--sample-size", 1_000_000)
    totals = site.totals()
    found = [totals[field] for field in ("triangles", "edges", "exact", "warning")]
    assert found == [str(truth), str(graph.size()), "1", ""]
    for size in 100_000, graph.size() // 10:
        site.name = f"sampled-{size}"
        site.run("--sample-size", size)
        low, high = (float(site.totals()[bound]) for bound in ("low", "high"))
        print(f"{name}: {truth:,} triangles; at M = {size:,}, {low:,.0f} to {high:,.0f}")
        assert low <= truth <= high
        assert (site.totals()["exact"], site.warning()) == ("0", "")
