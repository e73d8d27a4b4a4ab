"""docs/upgrading.md, with the releases themselves, taken from this repository's history."""

import json
import subprocess
from itertools import combinations
from pathlib import Path

import pytest

from sketch.algorithms import ALGORITHMS, SUPERSEDED
from sketch.catalog import build
from sketch.settings import Settings
from tests.support.deployment import LONG_LEASE, Deployment, churn, fed
from tests.support.relays import Relays
from tests.support.system import program, unavailable

pytestmark = pytest.mark.long

FIRST, LAST = "3c66924", "5ee8ab4"


def checkout(commit, folder):
    command = [program("git"), "-C", Path(__file__).parents[2], "archive", commit]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        unavailable(f"this checkout lacks the commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"cwd": folder, "env": {"PYTHONPATH": str(folder)}}


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    return {commit: checkout(commit, tmp_path_factory.mktemp(commit)) for commit in (FIRST, LAST)}


def events_for(algorithm):
    events = churn(3000)
    if ALGORITHMS[algorithm].deletions:
        return events
    return list(dict.fromkeys(("+", u, v) for _, u, v in events))[:1200]


def options_for(algorithm):
    return "--algorithm", algorithm, "--sample-size", 300, "--seed", 1


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("commit", [FIRST, LAST])
def test_a_standby_takes_over_from_a_release_and_hands_back(
    triest, apache_kafka, redis_server, releases, commit, algorithm
):
    options, events = options_for(algorithm), events_for(algorithm)
    site = Deployment(triest, apache_kafka, redis_server, 1, options)
    servers = "--brokers", apache_kafka.brokers, "--redis-url", site.url, "--topic", site.topic
    twin, third = build(Settings(algorithm, 300, 1)), len(events) // 3

    def old():
        return triest.spawn("run", *servers, *options, *LONG_LEASE, **releases[commit])

    def count(worker, part, is_new):
        site.send(part)
        site.await_events(worker)
        assert float(site.totals()["triangles"]) == fed(twin, part).estimate().triangles
        assert ("skipped" in site.totals()) == is_new

    count(first := old(), events[:third], is_new=False)
    (second := site.spawn("--groups")).wait_for_log("On standby")
    first.stop()
    count(second, events[third : 2 * third], is_new=True)
    (back := old()).wait_for_log("On standby")
    second.stop()
    count(back, events[2 * third :], is_new=False)


@pytest.mark.parametrize(
    ("saved", "resumed"), [*((name, name) for name in ALGORITHMS), *SUPERSEDED.items()]
)
def test_a_backup_of_the_last_release_restores(
    triest, apache_kafka, redis_server, releases, tmp_path, saved, resumed
):
    site, events = Deployment(triest, apache_kafka, redis_server, 1), events_for(saved)
    redis, half = ("--redis-url", site.url), len(events) // 2
    kafka = "--brokers", apache_kafka.brokers, "--topic", site.topic, "--exit-at-end"
    site.send(events[:half])
    triest.run("run", *kafka, *redis, *options_for(saved), **releases[LAST])
    triest.run("backup", tmp_path / "backup", *redis, **releases[LAST])
    site.client.flushall()
    triest.run("restore", tmp_path / "backup", *redis)
    site.send(events[half:])
    log = triest.run("run", *kafka, *redis, *options_for(resumed)).stderr
    assert f"from the checkpoint at {half:,} events" in log
    twin = fed(build(Settings(resumed, 300, 1)), events)
    assert float(site.totals()["triangles"]) == twin.estimate().triangles


def test_a_resized_and_restored_checkpoint_and_a_relays_offsets_roll_back(
    triest, apache_kafka, redis_server, releases, tmp_path
):
    site, events = Deployment(triest, apache_kafka, redis_server), churn(900)
    release = releases[FIRST]
    relays = Relays(triest, apache_kafka, 1, to=site.topic)
    topics = "--brokers", apache_kafka.brokers, "--exit-at-end", "--topic"

    def relay(part, old):
        apache_kafka.produce(relays.topic, [f'["{op}",{u},{v}]' for op, u, v in part])
        site.sent += part
        triest.run("relay", *topics, relays.topic, "--to", relays.to, **(release if old else {}))
        relays.await_commits()

    relay(events[:300], old=True)
    site.run("--sample-size", 1000)
    relay(events[300:600], old=False)
    site.run("--sample-size", 2000, "--resize")
    triest.run("backup", tmp_path / "backup", "--redis-url", site.url)
    triest.run("restore", tmp_path / "backup", "--redis-url", site.url, "--yes")
    relay(events[600:], old=True)
    triest.run(
        "run", *topics, site.topic, "--redis-url", site.url, "--sample-size", 2000, **release
    )
    site.assert_exact()


def test_known_groups_alert_neither_after_an_upgrade_nor_after_a_rollback(
    triest, apache_kafka, redis_server, releases
):
    options = "--algorithm", "witness", "--window", "1h", "--groups", "--sample-size", 20_000
    site, old = Deployment(triest, apache_kafka, redis_server, 1, options), releases[LAST]
    servers = "--brokers", apache_kafka.brokers, "--redis-url", site.url, "--topic", site.topic
    for number, how in enumerate([old, {}, old, {}]):
        site.send([("+", *pair) for pair in combinations(range(20 * number, 20 * number + 9), 2)])
        triest.run("run", *servers, *options, "--exit-at-end", **how)
        entries = [entry for _, entry in site.client.xrange(site.key("history:alerts"))]
        ids = [json.loads(entry["detail"])["id"] for entry in entries if entry["kind"] == "group"]
        assert ids == list(range(1, number + 2))
        site.assert_exact()
