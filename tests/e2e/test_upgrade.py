"""docs/upgrading.md, with the release itself, taken from this repository's history."""

import json
import subprocess
from itertools import combinations
from pathlib import Path

import pytest

from sketch.algorithms import ALGORITHMS
from sketch.catalog import build
from sketch.settings import Settings
from tests.support.deployment import LONG_LEASE, Deployment, churn, fed
from tests.support.relays import Relays
from tests.support.system import program, unavailable

pytestmark = pytest.mark.long


def checkout(commit, folder):
    command = [program("git"), "-C", Path(__file__).parents[2], "archive", commit]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        unavailable(f"this checkout lacks the commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"cwd": folder, "env": {"PYTHONPATH": str(folder)}}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return checkout("3c66924", tmp_path_factory.mktemp("release"))


def events_for(algorithm):
    events = churn(3000)
    if ALGORITHMS[algorithm].deletions:
        return events
    return list(dict.fromkeys(("+", u, v) for _, u, v in events))[:1200]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_standby_takes_over_from_the_release_and_hands_back(
    triest, apache_kafka, redis_server, release, algorithm
):
    options = "--algorithm", algorithm, "--sample-size", 300, "--seed", 1, "--ranking", "raw"
    site, events = Deployment(triest, apache_kafka, redis_server, 1, options), events_for(algorithm)
    servers = "--brokers", apache_kafka.brokers, "--redis-url", site.url, "--topic", site.topic
    twin, third = build(Settings(algorithm, 300, 1)), len(events) // 3

    def old():
        return triest.spawn("run", *servers, *options[:-2], *LONG_LEASE, **release)

    def count(worker, part, is_new):
        site.send(part)
        site.await_events(worker)
        assert float(site.totals()["triangles"]) == fed(twin, part).estimate().triangles
        assert ("warning_codes" in site.totals()) == is_new

    count(first := old(), events[:third], is_new=False)
    (second := site.spawn("--groups")).wait_for_log("On standby")
    first.stop()
    count(second, events[third : 2 * third], is_new=True)
    (back := old()).wait_for_log("On standby")
    second.stop()
    count(back, events[2 * third :], is_new=False)


def test_a_resized_and_restored_checkpoint_and_a_relays_offsets_roll_back(
    triest, apache_kafka, redis_server, release, tmp_path
):
    site, events = Deployment(triest, apache_kafka, redis_server), churn(900)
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
    triest, apache_kafka, redis_server, tmp_path
):
    options = "--algorithm", "witness", "--window", "1h", "--groups", "--sample-size", 20_000
    site, old = (
        Deployment(triest, apache_kafka, redis_server, 1, options),
        checkout("5ee8ab4", tmp_path),
    )
    servers = "--brokers", apache_kafka.brokers, "--redis-url", site.url, "--topic", site.topic
    for number, how in enumerate([old, {}, old, {}]):
        site.send([("+", *pair) for pair in combinations(range(20 * number, 20 * number + 9), 2)])
        triest.run("run", *servers, *options, "--exit-at-end", **how)
        entries = [entry for _, entry in site.client.xrange(site.key("history:alerts"))]
        ids = [json.loads(entry["detail"])["id"] for entry in entries if entry["kind"] == "group"]
        assert ids == list(range(1, number + 2))
        site.assert_exact()
