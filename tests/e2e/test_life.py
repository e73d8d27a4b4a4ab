"""Joining a topic that exists, and living with it: start, resize, backup, restore, tombstones."""

import json
import time
from datetime import UTC, datetime

import pytest
from confluent_kafka import Producer

from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from consumer.kafka.batch import Batch
from consumer.kafka.compaction import Compaction
from consumer.kafka.config import KafkaConfig
from consumer.kafka.watcher import TopicWatcher
from sketch import TriestFD, Witness
from tests.support.deployment import Deployment, churn, fed
from tests.support.redis_server import RedisServer
from tests.support.relays import Relays
from tests.support.system import wait_for

HOUR_MS = 3_600_000
CLIQUE = [("+", u, v) for u in range(100, 112) for v in range(u + 1, 112)]


def send_at(kafka, topic, events, at_ms, partitions=1):
    producer = Producer(kafka.config())
    for op, u, v in events:
        producer.produce(
            topic, json.dumps([op, u, v]), partition=(u + v) % partitions, timestamp=at_ms
        )
    assert producer.flush(90) == 0


def now_ms():
    return int(time.time() * 1000)


@pytest.mark.slow
def test_start_from_a_time_resize_back_up_and_restore_on_another_redis(
    triest, apache_kafka, redis_server, tmp_path
):
    site = Deployment(triest, apache_kafka, redis_server, options=["--seed", 1])
    events, since = churn(3000), now_ms() - HOUR_MS
    send_at(apache_kafka, site.topic, CLIQUE, since - 1)
    send_at(apache_kafka, site.topic, events[:400], since)
    start = "--start", datetime.fromtimestamp(since / 1000, UTC).isoformat()
    site.run(*start, "--sample-size", 400)
    site.sent = events[:400]
    site.assert_exact(claimed=False)
    assert site.codes() == {"started_late"}
    assert (
        f"Counting since {time.strftime('%Y-%m-%d %H:%M:%S', time.gmtime(since // 1000))}"
        in site.warning()
    )

    # It grows while it holds the whole graph. Only a first start reads --start.
    site.send(events[400:1000])
    assert "pass --resize" in site.run("--sample-size", 2000, expect=1).stderr
    site.run("--start", "latest", "--sample-size", 2000, "--resize")
    site.assert_exact(claimed=False)

    twin = fed(fed(TriestFD(400, 1), events[:400]).resized(2000), events[400:1000]).resized(300)
    site.send(events[1000:2000])
    worker = site.spawn("--sample-size", 300, "--resize")
    worker.wait_for(lambda: site.saved_offsets() == [len(CLIQUE) + 2000])
    site.await_events(worker)
    site.assert_same_as(fed(twin, events[1000:2000]))
    assert "another --name" in site.run("--sample-size", 301, "--resize", expect=1).stderr

    file, here = tmp_path / "backup", ("--redis-url", site.url)
    assert "after 2,000 events" in triest.run("backup", file, *here, fork=False).stdout
    site.keep_lease()
    assert "is running" in triest.run("restore", file, *here, "--yes", expect=1).stderr
    worker.stop()
    before = site.dump()
    assert "--yes" in triest.run("restore", file, *here, expect=1).stderr
    assert site.dump() == before

    with RedisServer(source="embedded") as other:  # Valkey, of another version.
        site.redis, site.url = other, other.url
        triest.run("restore", file, "--redis-url", other.url, fork=False)
        site.send(events[2000:])
        site.run("--sample-size", 300)
        site.assert_same_as(fed(twin, events[2000:]))
        assert site.codes() == {"started_late"}

        # Over a later state, it leaves nothing of that state behind.
        triest.run("restore", file, "--redis-url", other.url, "--yes")
        assert {key.partition("}:")[2] for key in other.client.scan_iter()} == {
            "checkpoint",
            "writer",
        }
        site.run("--sample-size", 300)
        site.assert_same_as(twin)


@pytest.mark.parametrize(("start", "exact"), [("150m", True), ("90m", False)])
@pytest.mark.slow
def test_a_late_start_is_exact_once_the_window_has_moved_past_it(
    triest, apache_kafka, redis_server, start, exact
):
    options = "--algorithm", "witness", "--window", "2h", "--start", start
    site, now = Deployment(triest, apache_kafka, redis_server, 3, options), now_ms()
    send_at(apache_kafka, site.topic, churn(100), now - 3 * HOUR_MS, 3)
    send_at(apache_kafka, site.topic, CLIQUE, now, 3)
    site.run()
    site.sent = CLIQUE
    site.assert_exact(claimed=exact)
    assert site.codes() == ({"started_late"} if not exact else set())


@pytest.mark.slow
def test_latest_is_fixed_at_the_first_start_and_skips_nothing_of_an_empty_topic(
    triest, apache_kafka, redis_server
):
    site = Deployment(triest, apache_kafka, redis_server, 2, ["--start", "latest"])
    site.run()
    site.send(churn(50))
    site.run()
    site.assert_exact()

    site.name, site.sent = "later", []
    worker = site.spawn("--checkpoint-interval", "1h")
    worker.wait_for(site.saved_offsets)
    site.kill(worker)
    site.send(CLIQUE)
    site.run()
    site.assert_exact(claimed=False)


@pytest.mark.slow
def test_a_relay_starts_late_and_its_worker_says_so(triest, apache_kafka, redis_server):
    site = Deployment(triest, apache_kafka, redis_server, 2)
    relays, site.sent = Relays(triest, apache_kafka, 2, to=site.topic), CLIQUE
    send_at(apache_kafka, relays.topic, churn(100), now_ms() - 2 * HOUR_MS, 2)
    send_at(apache_kafka, relays.topic, CLIQUE[:30], now_ms(), 2)
    relays.run("--start", "1h")
    send_at(apache_kafka, relays.topic, CLIQUE[30:], now_ms() - 2 * HOUR_MS, 2)
    relays.run("--start", "1h")
    relays.await_commits()
    site.run()
    site.assert_exact(claimed=False)
    assert site.codes() == {"started_late"}


@pytest.mark.parametrize("through_a_relay", [False, True])
@pytest.mark.slow
def test_tombstones_delete_and_a_long_absence_is_a_warning(
    triest, apache_kafka, redis_server, through_a_relay
):
    site = Deployment(triest, apache_kafka, redis_server, options=["--algorithm", "witness"])
    config = {"cleanup.policy": "compact", "delete.retention.ms": "1000"}
    relays, topic = (
        Relays(triest, apache_kafka, 1, to=site.topic),
        apache_kafka.topic(1, config=config),
    )
    relays.topic, producer = topic, Producer(apache_kafka.config())

    def count(events, age_ms=0):
        for op, u, v in events:
            value = json.dumps({"u": u, "v": v}) if op == "+" else None
            producer.produce(topic, value, f"{u}|{v}", timestamp=now_ms() - age_ms)
        assert producer.flush(90) == 0
        site.sent += events
        if through_a_relay:
            log = relays.run("--tombstones", "delete").stderr
            relays.await_commits()
            site.run()
        else:
            log = site.run("--tombstones", "delete", "--topic", topic).stderr
        assert "is compacted" not in log
        return time.monotonic()

    left = count(churn(600))
    site.assert_exact()
    wait_for(lambda: time.monotonic() > left + 1)
    count(CLIQUE, age_ms=4000)
    site.assert_exact(claimed=False)
    assert site.codes() == {"tombstones_expired"}


def test_an_absence_matters_only_if_old_messages_are_unread(apache_kafka):
    config = {"cleanup.policy": "compact,delete", "delete.retention.ms": str(HOUR_MS)}
    topic, producer, now = (
        apache_kafka.topic(1, config=config),
        Producer(apache_kafka.config()),
        now_ms(),
    )
    for hours in (3, 2, 0):
        producer.produce(topic, None, "1|2", timestamp=now - hours * HOUR_MS)
    assert producer.flush(90) == 0
    with TopicWatcher(KafkaConfig(apache_kafka.brokers), topic) as watcher:

        def warns(offset, away_ms):
            decoder = Decoder(FormatSettings(tombstones_delete=True))
            compaction = Compaction(watcher, decoder, now - away_ms)
            return bool(compaction.warnings({0: offset}, False, Batch([]), decoder.decode([])))

        assert [warns(offset, 3 * HOUR_MS) for offset in (1, 2, 3)] == [True, False, False]
        assert not warns(1, HOUR_MS // 2)


def test_witness_grows_in_a_worker(triest, embedded_kafka, redis_server):
    options = "--algorithm", "witness", "--seed", 1
    site = Deployment(triest, embedded_kafka, redis_server, options=options)
    events = churn(3000)
    site.send(events[:1500])
    site.run("--sample-size", 200)
    site.send(events[1500:])
    assert "Resized the sample from 200 to 600" in site.run("--sample-size", 600, "--resize").stderr
    site.assert_same_as(fed(fed(Witness(200, 1), events[:1500]).resized(600), events[1500:]))
