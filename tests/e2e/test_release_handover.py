"""Workers and relays of the latest release run, are stopped, and today's carry on from them."""

import itertools
import json
import re

import pytest

from sketch import TriestBase, TriestFD, TriestImpr, Witness
from tests.support import releases
from tests.support.deployment import LONG_LEASE, Deployment, churn, fed, graph_of, triangles
from tests.support.record_release import checkout
from tests.support.relays import Relays
from tests.support.releases import CASES, PARTITIONS, RELEASES

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]

SAMPLED = "--sample-size", 200, "--seed", 1
DELETING, GROWING = CASES["fd"].events, CASES["witness-carry"].events


@pytest.fixture(scope="module")
def old_code(tmp_path_factory):
    return checkout(RELEASES[-1], tmp_path_factory.mktemp("release"))


@pytest.fixture
def old_worker(triest, old_code):
    """Runs the release's worker until it has published so many events, and stops it."""

    def run(site, events, *options):
        servers = "--brokers", site.kafka.brokers, "--redis-url", site.url, "--topic", site.topic
        worker = triest.spawn("run", *servers, *LONG_LEASE, *options, **old_code)
        site.await_events(worker, events)
        worker.stop()

    return run


def carry_on(site, events, *options):
    assert re.search(rf"from the checkpoint at {events:,} events", site.run(*options).stderr)
    assert site.codes() == set()


def debezium(events):
    """Each insertion is a new row with an id, and each deletion has the whole old row."""
    rows, messages = {}, []
    for number, (op, u, v) in enumerate(events):
        if op == "+":
            rows[u, v] = {"id": number, "u": u, "v": v}
            change = {"op": "c", "before": None, "after": rows[u, v]}
        else:
            change = {"op": "d", "before": rows.pop((u, v)), "after": None}
        messages.append(json.dumps(change | {"source": {"table": "follows"}}))
    return messages


@pytest.mark.parametrize(
    ("old", "new", "twin", "events"),
    [
        ("fd", "fd", TriestFD, DELETING),
        ("fd", "auto", TriestFD, DELETING),
        ("base", "base", TriestBase, GROWING),
        ("impr", "impr", TriestImpr, GROWING),
        ("witness", "witness", Witness, DELETING),
        ("witness-carry", "witness", Witness, GROWING),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_full_sample_ends_as_if_never_stopped(
    triest, apache_kafka, redis_server, old_worker, old, new, twin, events
):
    site = Deployment(triest, apache_kafka, redis_server, 1, SAMPLED)
    site.send(events[:600])
    old_worker(site, 600, "--algorithm", old, *SAMPLED)
    site.send(events[600:])
    carry_on(site, 600, "--algorithm", new)
    expected, totals = fed(twin(200, 1), events).estimate(), site.totals()
    assert float(totals["triangles"]) == pytest.approx(expected.triangles, rel=1e-12)
    assert (int(totals["events"]), totals["exact"]) == (len(events), "0")


def test_a_window_keeps_its_edges_and_a_known_group_does_not_alert_again(
    triest, apache_kafka, redis_server, old_worker
):
    case = CASES["window"]
    site = Deployment(triest, apache_kafka, redis_server, PARTITIONS, (*case.options, "--groups"))

    def alerted_rings():
        entries = [entry for _, entry in site.client.xrange(site.key("history:alerts"))]
        groups = [json.loads(entry["detail"]) for entry in entries if entry["kind"] == "group"]
        return [(group["id"], group["members"][0][0]) for group in groups]

    releases.send(apache_kafka, site.topic, case.messages[: case.held])
    old_worker(site, case.held, *case.options, "--groups")
    assert alerted_rings() == [(1, "a")]
    releases.send(apache_kafka, site.topic, case.messages[case.held :])
    carry_on(site, case.held)
    assert alerted_rings() == [(1, "a"), (2, "b")]
    start = case.messages[-1].time - releases.WINDOW_MS
    recent = [message.event for message in case.messages if message.time > start]
    found = [int(site.totals()[field]) for field in ("triangles", "edges", "exact")]
    assert found == [triangles(recent), graph_of(recent).size(), 1]


@pytest.mark.parametrize("algorithm", ["fd", "witness"])
def test_a_change_stream_deletes_the_rows_that_were_stored_without_ids(
    triest, apache_kafka, redis_server, old_worker, algorithm
):
    options = "--format", "debezium", "--sample-size", 2000
    site = Deployment(triest, apache_kafka, redis_server, 1, options)
    site.sent = churn(2000)
    messages = debezium(site.sent)
    apache_kafka.produce(site.topic, messages[:1000])
    old_worker(site, 1000, *options, "--algorithm", algorithm)
    apache_kafka.produce(site.topic, messages[1000:])
    carry_on(site, 1000)
    site.assert_exact()


@pytest.mark.parametrize("form", ["auto", "debezium"])
def test_the_worker_and_then_its_relay_are_replaced(
    triest, apache_kafka, redis_server, old_code, old_worker, form
):
    site = Deployment(triest, apache_kafka, redis_server, PARTITIONS)
    relays, options = Relays(triest, apache_kafka, PARTITIONS, site.topic), ("--format", form)
    site.sent = churn(3000)
    plain = [json.dumps(event) for event in site.sent]
    messages = zip(site.sent, debezium(site.sent) if form == "debezium" else plain, strict=True)

    def send(count):
        chosen = list(itertools.islice(messages, count))
        for partition in range(PARTITIONS):
            values = [value for (_, u, v), value in chosen if (u + v) % PARTITIONS == partition]
            apache_kafka.produce(relays.topic, values, partition)

    topics = "--brokers", apache_kafka.brokers, "--topic", relays.topic, "--to", site.topic
    old_relay = triest.spawn("relay", *topics, *options, **old_code)
    send(1000)
    old_worker(site, 1000, "--sample-size", 20_000)

    worker = site.spawn()
    send(1000)
    site.await_events(worker, 2000)
    old_relay.stop()
    new_relay = relays.spawn(*options)
    send(1000)
    site.await_events(worker)
    new_relay.stop()
    worker.stop()
    assert "from the checkpoint at 1,000 events" in worker.stderr
    site.assert_exact()
