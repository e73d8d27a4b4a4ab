"""A broker whose log is no longer the one that was read."""

import json

import pytest
from confluent_kafka import Producer

from tests.support.deployment import Deployment, churn, triangles
from tests.support.kafka import SHORT_SESSION, ApacheKafka
from tests.support.relays import Relays

pytestmark = pytest.mark.slow

EVENTS = churn(900)
OTHERS = [(op, u + 100, v + 100) for op, u, v in churn(600)]


@pytest.fixture
def site(triest, redis_server):
    """A worker reads the topic, and so does a relay for a second worker, `site.behind`."""
    with ApacheKafka(SHORT_SESSION, local=True) as kafka:
        site = Deployment(triest, kafka, redis_server)
        site.behind = Deployment(triest, kafka, redis_server)
        site.relays = Relays(triest, kafka, 1, to=site.behind.topic)
        site.relays.topic = site.topic
        yield site


def segment(site):
    (path,) = (site.kafka.folder / "data" / f"{site.topic}-0").glob("*.log")
    return path


def accept(site, code):
    site.run("--accept-gap")
    site.relays.run("--accept-gap")
    site.relays.await_commits()
    site.behind.run()
    for each in (site, site.behind):
        assert (each.totals()["exact"], each.codes()) == ("0", {code})
        yield each.totals()


@pytest.mark.parametrize("transactional", [pytest.param(False, marks=pytest.mark.long), True])
def test_a_log_that_was_truncated_and_has_grown_again(site, transactional):
    site.send(EVENTS[:600])
    kept = segment(site).read_bytes()
    if transactional:  # The last offset that is read is then a marker's.
        producer = Producer(site.kafka.config(transactional_id="test"))
        producer.init_transactions(90)
        producer.begin_transaction()
        site.send(EVENTS[600:], producer)
        producer.commit_transaction(90)
    else:
        site.kafka.restart()  # Which starts a new epoch.
        site.send(EVENTS[600:])
    site.run()
    site.relays.run()
    site.kafka.stop(kill=True)
    segment(site).write_bytes(kept)
    site.kafka.start()
    site.send(OTHERS)  # So the saved offset exists again.

    for _ in range(2):
        for command in (site, site.relays):
            assert "dropped messages that were already read" in command.run(expect=1).stderr
    assert site.totals()["exact"] == "0"
    for totals in accept(site, "log_truncated"):
        assert (int(totals["triangles"]), totals["events"]) == (triangles(site.sent), "1500")


def test_a_damaged_segment_is_not_counted(site):
    for values in (EVENTS, [["+", 777, 778]], OTHERS):
        site.kafka.produce(site.topic, map(json.dumps, values))
    with segment(site).open("r+b") as file:
        file.seek(file.read().index(b"777, 778"))
        file.write(b"666")

    for command in (site, site.relays):
        assert "fail their checksum" in command.run(expect=1).stderr
    for totals in accept(site, "log_damaged"):
        assert (int(totals["triangles"]), totals["events"]) == (triangles(EVENTS + OTHERS), "1500")


def test_a_batch_that_is_too_large_to_unpack_can_be_passed_over(site):
    site.kafka.produce(site.topic, map(json.dumps, EVENTS))
    sizes = {"message_max_bytes": 3 * 10**8, "batch_size": 3 * 10**8, "linger_ms": 5000}
    producer = Producer(site.kafka.config(compression_type="zstd", **sizes))
    for value in (*[b"[777, 778]"] * 5, b" " * 110_000_000):
        producer.produce(site.topic, value, partition=0)
    assert producer.flush(90) == 0
    site.kafka.produce(site.topic, map(json.dumps, OTHERS))

    for command in (site, site.relays):
        assert "cannot be unpacked" in command.run(expect=1).stderr
    for totals in accept(site, "batch_too_large"):
        assert (int(totals["triangles"]), totals["events"]) == (triangles(EVENTS + OTHERS), "1500")
