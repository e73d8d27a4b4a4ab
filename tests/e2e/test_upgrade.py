"""What each release stored opens, and carries on. See tests/fixtures/releases."""

import json
import re
import zlib
from contextlib import closing

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from sketch import TriestFD, Witness
from tests.support import releases
from tests.support.deployment import LONG_LEASE, Deployment, churn, fed, graph_of, triangles
from tests.support.record_release import checkout
from tests.support.relays import Relays
from tests.support.releases import CASES, FIRST, FORMATS, NAME, PARTITIONS, RELEASES, SECOND

WINDOW = CASES["window"]
SOURCES = [
    *((release, "redis") for release in (*RELEASES, *FORMATS)),
    *((release, "backup") for release in (*RELEASES, *FORMATS) if release != FIRST),
]


def without_topic_ids(text):
    """A topic that a test makes cannot have the id of the one that the release read."""
    return re.sub(r'"(topic_id|to_id)": "[^"]*"', r'"\1": ""', text)


@pytest.fixture
def upgraded(triest, embedded_kafka, redis_server, tmp_path):
    """Puts a case's state in Redis, and its whole stream in a topic."""

    def prepare(release, name, source="redis"):
        case, stored = CASES[name], releases.load(release, name)[source]
        site = Deployment(triest, embedded_kafka, redis_server, PARTITIONS, case.options)
        site.name, site.topic, site.sent = NAME, embedded_kafka.topic(name=name), case.events
        releases.send(embedded_kafka, name, case.messages)
        if source == "redis":
            releases.put_in_redis(redis_server.connect(), stored)
        else:
            (tmp_path / "backup").write_bytes(stored)
            triest.run("restore", tmp_path / "backup", "--redis-url", site.url)
        manifest = without_topic_ids(site.client.hget(site.key("checkpoint"), "manifest"))
        fields = {"manifest": manifest, "checksum": zlib.crc32(manifest.encode())}
        site.client.hset(site.key("checkpoint"), mapping=fields)
        return site

    return prepare


def carry_on(site, *options):
    log = site.run(*options).stderr
    assert re.search(r"from the checkpoint at [1-9]", log)
    assert "checkpoint_damaged" not in site.codes()
    assert int(site.totals()["events"]) == len(site.sent)
    return log


@pytest.mark.parametrize("release", RELEASES)
def test_a_full_sample_of_fd_ends_as_if_never_stopped(upgraded, release):
    site = upgraded(release, "fd")
    carry_on(site)
    twin, totals = fed(TriestFD(200, 1), site.sent).estimate(), site.totals()
    assert (float(totals["triangles"]), totals["algorithm"]) == (twin.triangles, "fd")
    assert twin.low < triangles(site.sent) < twin.high
    assert site.codes() == set()


@pytest.mark.parametrize("release", RELEASES)
def test_a_full_sample_of_fd_hands_over_when_told_to(upgraded, release):
    site = upgraded(release, "fd")
    assert "checkpoint of fd is handed over to witness" in carry_on(site, "--algorithm", "witness")
    totals = site.totals()
    assert (totals["algorithm"], site.codes()) == ("witness", set())
    assert float(totals["low"]) < triangles(site.sent) < float(totals["high"])


@pytest.mark.parametrize("release", RELEASES)
def test_a_sample_that_fd_has_biased_asks_for_a_recount(upgraded, release):
    site = upgraded(release, "fd-repeats")
    carry_on(site)
    assert (site.totals()["algorithm"], site.codes()) == ("witness", {"dirty_stream"})
    assert "needs a recount" in site.warning()


@pytest.mark.parametrize(
    ("release", "source"), [*((release, "redis") for release in RELEASES), (SECOND, "backup")]
)
def test_witness_carry_becomes_witness(upgraded, release, source):
    site = upgraded(release, "witness-carry", source)
    carry_on(site)
    totals = site.totals()
    assert totals["algorithm"] == site.saved()["algorithm"] == "witness"
    assert float(totals["triangles"]) == fed(Witness(200, 1), site.sent).estimate().triangles
    assert float(totals["low"]) < triangles(site.sent) < float(totals["high"])


@pytest.mark.parametrize(("release", "source"), SOURCES)
def test_waiting_events_are_counted_and_each_ring_alerts_once(upgraded, release, source):
    site = upgraded(release, "window", source)
    assert site.saved()["waiting"] >= 40
    carry_on(site, "--groups")
    start = WINDOW.messages[-1].time - releases.WINDOW_MS
    recent = [message.event for message in WINDOW.messages if message.time > start]
    found = [int(site.totals()[field]) for field in ("triangles", "edges", "exact", "lag")]
    assert found == [triangles(recent), graph_of(recent).size(), 1, 0]
    entries = [entry for _, entry in site.client.xrange(site.key("history:alerts"))]
    groups = [json.loads(entry["detail"]) for entry in entries if entry["kind"] == "group"]
    rings = {group["members"][0][0]: group["id"] for group in groups}
    assert (len(groups), sorted(rings), sorted(rings.values())) == (2, ["a", "b"], [1, 2])


@pytest.mark.parametrize(("release", "source"), [s for s in SOURCES if s[0] not in FORMATS[1:]])
def test_lasting_warnings_last(upgraded, release, source):
    site = upgraded(release, "warnings", source)
    carry_on(site)
    site.assert_exact(claimed=False)
    assert site.codes() == {"head_missing", "messages_rejected", "carried_over"}
    assert "The first 10 messages" in site.warning()
    assert "'action' looks like an operation" in site.warning()
    assert (site.totals()["rejected"], "not an event" in repr(site.dump())) == ("1", False)
    saved = site.saved()
    assert (set(saved["doubts"]), saved["unplaced_warnings"]) == (site.codes(), {})


def test_earlier_alerts_are_listed_with_the_streams_time(upgraded, triest):
    site = upgraded(SECOND, "window")
    carry_on(site, "--groups")
    alerts = json.loads(triest.run("status", "--redis-url", site.url, "--json").stdout)["alerts"]
    assert (alerts[-1]["id"], alerts[-1]["time"], alerts[-1]["seen"]) == (1, 1_700_003_230_000, 1)


def test_status_asks_for_an_upgrade_of_a_worker_whose_output_it_cannot_read(upgraded, triest):
    site = upgraded(FIRST, "fd")
    refusal = triest.run("status", "--redis-url", site.url, expect=1).stderr
    assert "If an older worker has this name, upgrade it" in refusal


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_relay_goes_on_from_its_offsets_and_packed_messages(
    triest, apache_kafka, redis_server, release
):
    case, stored = CASES["relay"], releases.load(release, "relay")
    site = Deployment(triest, apache_kafka, redis_server, PARTITIONS, case.options)
    relays = Relays(triest, apache_kafka, PARTITIONS, to=site.topic)
    releases.send(apache_kafka, relays.topic, case.messages)
    producer = Producer(apache_kafka.config(enable_idempotence=True))
    for partition, value, headers in stored["packed"]:
        producer.produce(site.topic, value, partition=partition, headers=dict(headers))
    assert producer.flush(90) == 0
    places = [
        TopicPartition(relays.topic, partition, offset, without_topic_ids(note))
        for partition, offset, note in stored["offsets"]
    ]
    with closing(Consumer(apache_kafka.config(group_id=NAME))) as group:
        group.commit(offsets=places, asynchronous=False)

    relays.run("--group", NAME)
    relays.await_commits()
    site.run()
    site.sent = case.events
    site.assert_exact(claimed=False)
    assert "'action' looks like an operation" in site.warning()


@pytest.mark.slow
@pytest.mark.parametrize(
    "release", [*(pytest.param(old, marks=pytest.mark.long) for old in RELEASES[:-1]), RELEASES[-1]]
)
def test_a_standby_takes_over_from_a_running_release_which_then_needs_its_backup(
    triest, apache_kafka, redis_server, tmp_path, release
):
    options, events = ("--algorithm", "fd", "--sample-size", 2000), churn(2000)
    site = Deployment(triest, apache_kafka, redis_server, 1, options)
    servers = "--brokers", apache_kafka.brokers, "--redis-url", site.url, "--topic", site.topic
    command = "run", *servers, *options, *LONG_LEASE, "--checkpoint-interval", 0.3
    old_code = checkout(release, tmp_path)
    if release == RELEASES[-1]:  # CI runs this case, and compiling the release would take a minute.
        old_code["env"]["NUMBA_DISABLE_JIT"] = "1"
    site.send(events[:1000])
    site.await_events(old := triest.spawn(*command, **old_code))
    old.wait_for(site.saved)
    backup = tmp_path / "backup", "--redis-url", site.url
    if release != FIRST:
        triest.run("backup", *backup, **old_code)
    (new := site.spawn()).wait_for_log("On standby")
    old.stop()
    site.send(events[1000:])
    site.await_events(new)
    new.stop()
    assert "from the checkpoint at 1,000 events" in new.stderr
    site.assert_exact()

    before = site.dump()
    assert "from a later release" in triest.run(*command, expect=1, **old_code).stderr
    assert site.dump() == before
    if release != FIRST:
        triest.run("restore", *backup, "--yes", **old_code)
        triest.run(*command, "--exit-at-end", **old_code)
        site.assert_exact()
