"""Pairs of features that can each give an exact count, and together must not claim a wrong one."""

import itertools
import json
import random
import time

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

from consumer.decode.packed import pack
from sketch.graph.events import Events, Row
from tests.support.deployment import Deployment, triangles
from tests.support.kafka import QUICK_CLEANER, ApacheKafka
from tests.support.relays import Relays
from tests.support.system import wait_for

pytestmark = pytest.mark.slow

MINUTE = 60_000
WITNESS = "--algorithm", "witness"


def ring(size, first=0):
    return list(itertools.combinations(range(first, first + size), 2))


def now_ms():
    return int(time.time() * 1000)


def send(kafka, topic, edges, partitions=1, stamp=0, key=None, **fields):
    """Without `stamp`, a message gets the time of day."""
    producer = Producer(kafka.config(enable_idempotence=True))
    for u, v in edges:
        value = None if fields.get("op") == "tombstone" else json.dumps({"u": u, "v": v, **fields})
        where = {"partition": (u + v) % partitions, "timestamp": stamp}
        producer.produce(topic, value, key and key.format(u=u, v=v), **where)
    assert producer.flush(90) == 0


def outcome(site):
    totals = site.totals()
    return int(totals["triangles"]), totals["exact"] == "1", site.codes() - {"window_idle"}


def delete_all(kafka, topic, partition):
    (answer,) = kafka.admin.delete_records([TopicPartition(topic, partition, -1)]).values()
    answer.result()


@pytest.mark.parametrize("fast_minutes", [30, 24 * 60])
def test_two_events_from_a_fast_clock(triest, embedded_kafka, redis_server, fast_minutes):
    kafka, now = embedded_kafka, now_ms()
    site = Deployment(triest, kafka, redis_server, options=[*WITNESS, "--window", "10m"])

    def send_at(minutes, edges):
        send(kafka, site.topic, edges, stamp=now + minutes * MINUTE)
        site.run()
        return outcome(site)

    assert send_at(0, ring(20)) == (1140, True, set())
    assert send_at(fast_minutes, [(100, 101), (102, 103)])[1:] == (False, {"window_ahead"})
    assert send_at(0, ring(10, first=20)) == (1140 + 120, False, {"edges_ahead"})
    assert send_at(12, ring(20, first=30)) == (1140, True, set())


def test_one_reject_is_a_warning_until_the_window_has_passed_it(
    triest, embedded_kafka, redis_server
):
    kafka, start = embedded_kafka, now_ms() - 60 * MINUTE
    site = Deployment(triest, kafka, redis_server, options=[*WITNESS, "--window", "10m"])
    send(kafka, site.topic, ring(20), stamp=start)
    send(kafka, site.topic, [(1, 2)], stamp=start + MINUTE, op="nonsense")
    send(kafka, site.topic, ring(4, first=20), stamp=start + 9 * MINUTE)
    site.run()
    assert outcome(site) == (1144, False, {"messages_rejected", "deletion_rejected"})
    send(kafka, site.topic, ring(5, first=30), stamp=start + 12 * MINUTE)
    site.run()
    assert (*outcome(site), site.totals()["rejected"]) == (14, True, set(), "1")


def test_partitions_are_added_to_a_relays_input(triest, apache_kafka, redis_server):
    kafka, edges = apache_kafka, ring(20)
    site = Deployment(triest, kafka, redis_server, 2, WITNESS)
    relays = Relays(triest, kafka, 2, to=site.topic)
    producer = Producer(kafka.config())
    for edge in edges:
        producer.produce(relays.topic, json.dumps(edge), partition=1)
    assert producer.flush(90) == 0
    relays.run()
    kafka.admin.create_partitions([NewPartitions(relays.topic, 3)])[relays.topic].result()
    wait_for(lambda: relays.run().stderr.count("partitions 0, 1, 2"))
    kafka.produce(relays.topic, [json.dumps(["-", *edge]) for edge in edges], 2)
    relays.run()
    relays.await_commits()
    # With so little fetched at once, the deletions in partition 0 come before most insertions.
    verdicts = set()
    for site.name in (f"try{number}" for number in range(4)):
        site.run("-X", "max.partition.fetch.bytes=100")
        verdicts.add(outcome(site)[:2])
    assert verdicts == {(0, True)}


def test_a_relays_lasting_warning_reaches_a_worker_that_starts_late(
    triest, apache_kafka, redis_server
):
    kafka, options = apache_kafka, [*WITNESS, "--window", "50events", "--start", "latest"]
    site = Deployment(triest, kafka, redis_server, 1, options)
    relays = Relays(triest, kafka, 1, to=site.topic)
    kafka.produce(relays.topic, [pack(Events.blank(0), "Some are missing.")])
    relays.run()
    relays.await_commits()
    site.run()
    for first in (10, 30):
        send(kafka, relays.topic, ring(12, first))
        relays.run()
        relays.await_commits()
        site.run()
    assert outcome(site)[1:] == (False, {"reported"})


def test_retention_emptied_a_quiet_partition_before_a_late_start(
    triest, apache_kafka, redis_server
):
    kafka, now = apache_kafka, now_ms()
    site = Deployment(triest, kafka, redis_server, 2, [*WITNESS, "--window", "1h", "--start", "1h"])
    send(kafka, site.topic, [(0, 2)], 2, stamp=now - 90 * MINUTE)
    send(kafka, site.topic, [(u, v) for u, v in ring(20) if (u + v) % 2], 2, now - 20 * MINUTE)
    delete_all(kafka, site.topic, 1)
    site.run()
    send(kafka, site.topic, ring(5, first=30))
    site.run()
    assert outcome(site) == (10, False, {"started_late"})


@pytest.mark.parametrize("stamps_too", [False, True])
def test_a_late_start_when_times_are_ahead(triest, embedded_kafka, redis_server, stamps_too):
    kafka, options = embedded_kafka, [*WITNESS, "--window", "10m", "--start", "latest"]
    site, now = Deployment(triest, kafka, redis_server, options=options), now_ms()

    def send_at(minutes, edges):
        at = now + minutes * MINUTE
        send(kafka, site.topic, edges, stamp=at * stamps_too, ts=at)
        site.run()
        return outcome(site)

    send_at(20, ring(20))
    assert send_at(21, ring(3, first=20)) == (1, False, {"started_late"})
    assert send_at(32, ring(4, first=30)) == (4, True, set())


def timed_edges(count):
    draw, start = random.Random(1), now_ms() - 60 * MINUTE
    return [(*draw.sample(range(60), 2), start + 10 * number) for number in range(count)]


def test_a_window_of_events_over_packed_messages_that_lack_their_head(
    triest, apache_kafka, redis_server
):
    site = Deployment(triest, apache_kafka, redis_server, 2, [*WITNESS, "--window", "1000events"])
    edges, producer = timed_edges(1600), Producer(apache_kafka.config())
    for start in range(0, 1600, 100):
        part = edges[start : start + 100]
        message = pack(Events.from_rows(Row(1, u, v) for u, v, _ in part))
        producer.produce(site.topic, message, partition=int(start == 1200), timestamp=part[0][2])
    assert producer.flush(90) == 0
    delete_all(apache_kafka, site.topic, 1)
    worker = site.spawn("--publish-interval", "1ms")
    site.await_events(worker, 1500)
    worker.stop()
    assert outcome(site)[1:] == (False, {"head_missing"})


@pytest.mark.parametrize("outputs", [3, 1])
def test_a_window_of_events_behind_a_relay(triest, apache_kafka, redis_server, outputs):
    options = *WITNESS, "--window", "1000events"
    site = Deployment(triest, apache_kafka, redis_server, outputs, options)
    relays, edges = Relays(triest, apache_kafka, 3, to=site.topic), timed_edges(3000)
    producer = Producer(apache_kafka.config())
    for u, v, at in edges:
        producer.produce(relays.topic, json.dumps([u, v]), partition=(u + v) % 3, timestamp=at)
    assert producer.flush(90) == 0
    relays.run()
    relays.await_commits()
    site.run()
    assert outcome(site) == (triangles(("+", u, v) for u, v, _ in edges[-1000:]), True, set())


COMPACTED = {
    "cleanup.policy": "compact",
    "delete.retention.ms": "300",
    "segment.ms": "50",
    "min.cleanable.dirty.ratio": "0",
}


def compact_until(kafka, topic, key, is_done):
    """The cleaner works only on closed segments, so self-loops keep closing them."""

    def is_compacted():
        send(kafka, topic, [(99, 99)], key=key)
        return is_done(kafka.messages(topic))

    wait_for(is_compacted, interval=0.2)


def test_a_running_worker_lags_past_the_tombstones(triest, redis_server):
    with ApacheKafka(QUICK_CLEANER) as kafka:
        site = Deployment(triest, kafka, redis_server, options=[*WITNESS, "--tombstones", "delete"])
        site.topic = kafka.topic(1, config=COMPACTED)
        send(kafka, site.topic, ring(20), key="{u}|{v}")
        worker = site.spawn("-X", "max.partition.fetch.bytes=100")  # One batch for each fetch.
        site.await_events(worker, 190)
        assert outcome(site) == (1140, True, set())
        worker.freeze()
        # A fetch may be under way. However late it is answered, it gets this and no tombstone.
        send(kafka, site.topic, [(98, 98)], key="{u}|{v}")
        send(kafka, site.topic, ring(20), key="{u}|{v}", op="tombstone")
        compact_until(kafka, site.topic, "{u}|{v}", lambda messages: len(messages) < 10)
        worker.thaw()
        worker.wait_for(lambda: site.saved_offsets() > [380])
        worker.stop()
        assert outcome(site) == (1140, False, {"tombstones_expired"})


@pytest.mark.parametrize(
    ("key", "expected"),
    [("{u}", (0, False, {"topic_compacted"})), ("{u}|{v}", (1140, True, set()))],
)
def test_a_compacted_topic_needs_the_edge_as_its_key(triest, redis_server, key, expected):
    with ApacheKafka(QUICK_CLEANER) as kafka:
        site = Deployment(triest, kafka, redis_server, options=WITNESS)
        site.topic = kafka.topic(1, config=COMPACTED)
        send(kafka, site.topic, ring(20) * 2, key=key)
        compact_until(kafka, site.topic, key, lambda messages: messages[0].offset() > 0)
        if expected[2]:
            assert "keys do not name the edges" in site.run(expect=1).stderr
        site.run(*["--accept-gap"] * bool(expected[2]))
        assert outcome(site) == expected


def test_an_open_transaction_holds_up_only_its_partition(triest, apache_kafka, redis_server):
    site = Deployment(triest, apache_kafka, redis_server, 2, [*WITNESS, "--window", "1h"])
    slow = Producer(apache_kafka.config(transactional_id="slow", transaction_timeout_ms=600_000))
    slow.init_transactions(90)
    slow.begin_transaction()
    for edge in ring(4, first=20):
        slow.produce(site.topic, json.dumps(edge), partition=1)
    slow.flush(90)
    worker = site.spawn()
    worker.wait_for(lambda: site.totals().get("lag") == "6")
    send(apache_kafka, site.topic, ring(20))
    worker.wait_for(lambda: outcome(site) == (1140, False, {"open_transaction"}))
    slow.commit_transaction(90)
    worker.wait_for(lambda: outcome(site) == (1144, True, set()))
