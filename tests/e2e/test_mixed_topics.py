"""A topic that holds more than edges, on real servers: previewed, filtered, and relayed."""

import json
import shlex

import pytest
from confluent_kafka import Producer

from tests.support.deployment import Deployment, churn
from tests.support.relays import Relays

pytestmark = pytest.mark.slow

EVENTS = churn(600)
OPTIONS = shlex.split(
    "--u-field kafka:key --v-field target --op-field kafka:headers.type --where kind=follow "
    "--insert-words Created --delete-words Deleted --normalize trim"
)


@pytest.fixture
def site(triest, apache_kafka, redis_server):
    return Deployment(triest, apache_kafka, redis_server, partitions=3)


def send(site, events, kinds=("follow", "block")):
    producer = Producer(site.kafka.config(enable_idempotence=True))
    for op, u, v in events:
        for kind in kinds:
            value = json.dumps({"kind": kind, "target": f"{v:<4}" if kind == "follow" else "99"})
            headers = {"type": "Created" if op == "+" else "Deleted"}
            producer.produce(site.topic, value, str(u), (u + v) % 3, headers=headers)
    assert producer.flush(90) == 0
    site.sent += events * ("follow" in kinds)


def test_a_worker_filters_and_counts_what_it_skipped_through_restarts(site):
    send(site, EVENTS[:50], kinds=["block"])
    site.run(*OPTIONS)
    assert (site.totals()["skipped"], site.codes()) == ("50", {"all_skipped"})
    send(site, EVENTS)
    site.run(*OPTIONS)
    site.assert_exact()
    assert (site.totals()["skipped"], site.totals()["rejected"], site.codes()) == (
        "650",
        "0",
        set(),
    )

    send(site, EVENTS[:1], kinds=["like"])
    site.run(*OPTIONS, "--where", "kind=follow,like", "--accept-new-options")
    assert (site.totals()["exact"], site.codes()) == ("0", {"filter_changed"})


def test_a_relay_filters_and_the_worker_reports_what_it_skipped(triest, site):
    behind = Deployment(triest, site.kafka, site.redis, partitions=3)
    relays = Relays(triest, site.kafka, 1, to=behind.topic)
    relays.topic = site.topic
    send(site, EVENTS)
    relays.run(*OPTIONS)
    relays.await_commits()
    behind.sent = site.sent
    behind.run()
    behind.assert_exact()
    assert (behind.totals()["skipped"], behind.codes()) == ("600", set())


def test_a_relay_without_a_filter_reports_the_heartbeats_that_it_skipped(triest, site):
    relays = Relays(triest, site.kafka, 1, to=site.topic)
    site.kafka.produce(relays.topic, [json.dumps({"ts_ms": 1_700_000_000_000})] * 3)
    relays.run("--format", "debezium")
    relays.await_commits()
    site.run()
    assert (site.totals()["skipped"], site.totals()["rejected"]) == ("3", "0")


def test_a_preview_samples_every_partition_and_commits_nothing(triest, site):
    def preview(*options):
        servers = "--brokers", site.kafka.brokers, "--topic", site.topic
        return json.loads(triest.run("preview", *servers, "--json", *options).stdout)

    assert preview()["messages"] == 0
    send(site, EVENTS)
    found = preview(*OPTIONS, "-X", "client.id=s3cret")
    deletes = sum(op == "-" for op, _, _ in EVENTS)
    counts = [found[key] for key in ("partitions", "inserts", "deletes", "skipped", "rejected")]
    assert counts == [3, 600 - deletes, deletes, 600, 0]
    assert found["fields"][0]["values"] == {"follow": 600, "block": 600}
    assert [each["path"] for each in found["keys"] + found["headers"]] == [
        "kafka:key",
        "kafka:headers.type",
    ]
    assert "s3cret" not in found["command"]
    site.run(*shlex.split(found["command"])[2:])
    site.assert_exact()

    site.kafka.produce(site.topic, [b"[1, 2]"] * 30_000 + [b'{"newest": 1}'])
    found = preview()
    assert found["messages"] < 10_000
    assert {"kind", "newest"} < {each["path"] for each in found["fields"]}
    groups = site.kafka.admin.list_consumer_groups().result().valid
    assert [group.group_id for group in groups] == [f"triest-{site.name}"]
