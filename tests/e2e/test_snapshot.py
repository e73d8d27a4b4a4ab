"""A topic that has lost its beginning, and a file that stands in for it."""

import gzip
import itertools
import json
import os
import time

import pytest
from confluent_kafka import Producer

from tests.support.deployment import Deployment, churn, graph_of, triangles

pytestmark = pytest.mark.slow

EVENTS = churn(3000)
START_MS = (int(time.time()) - 7200) * 1000  # The event with the number n comes n seconds later.


def snapshot_at(path, count):
    """Of the graph after so many events, and last modified then."""
    path.write_text("".join(f"{u} {v}\n" for u, v in graph_of(EVENTS[:count]).edges))
    os.utime(path, (START_MS / 1000 + count,) * 2)
    return path


def count_of(site):
    totals = site.totals()
    return int(totals["triangles"]), int(totals["edges"]), totals["exact"] == "1", site.codes()


@pytest.fixture
def site(triest, apache_kafka, redis_server):
    """Its topic has lost the first 1,000 events."""
    site, producer = Deployment(triest, apache_kafka, redis_server), Producer(apache_kafka.config())
    for number, event in enumerate(EVENTS):
        producer.produce(site.topic, json.dumps(event), timestamp=START_MS + 1000 * number)
    assert producer.flush(90) == 0
    site.delete_before(1000)
    return site


def test_it_is_exact_only_if_the_topic_reaches_back_to_the_snapshot(site, tmp_path):
    truth, path = (triangles(EVENTS), graph_of(EVENTS).size(), True, set()), tmp_path / "graph.txt"
    cases = [(1500, (), True), (3000, ("--start", "latest"), True), (900, (), False)]
    cases += [(1500, ("--start", "latest"), False), (1500, ("--snapshot-time", "3h"), False)]
    for site.name, (count, options, is_exact) in zip("abcde", cases, strict=True):
        site.run("--snapshot", snapshot_at(path, count), *options)
        assert count_of(site) == truth if is_exact else site.codes() == {"head_missing"}
        assert count_of(site)[2] == is_exact
    site.name = "a"
    path.unlink()
    site.run("--snapshot", path)  # Only a first start reads it.
    assert count_of(site) == truth
    site.name = "f"
    assert "Cannot open" in site.run("--snapshot", path, expect=1).stderr


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_an_end_while_it_loads_loses_nothing(site, tmp_path, end):
    path = snapshot_at(tmp_path / "graph.txt", 1500)
    with gzip.open(large := tmp_path / "large.gz", "wb", 1) as file:
        file.write(path.read_bytes() + b"".join(b"%d %d\n" % (n, n) for n in range(999)) * 20_000)
    worker = site.spawn("--snapshot", large)
    worker.wait_for_log("Loading the snapshot")
    site.kill(worker) if end == "kill" else worker.stop()
    assert not site.saved()
    site.run("--snapshot", path)
    assert count_of(site) == (triangles(EVENTS), graph_of(EVENTS).size(), True, set())


FOLLOWS = [*itertools.combinations("abcde", 2), ("b", "a")]
NESTED = "--u-field", "actor.name", "--v-field", "target", "--op-field", "type"
TABLE = "".join(
    f"{n},{u},{v},{'on' if n else 'off'}\n" for n, (u, v) in enumerate(["fa", *FOLLOWS])
)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("".join(f"{u} {v}\n" for u, v in FOLLOWS), ()),
        (
            "".join(
                json.dumps({"actor": {"name": u}, "target": v, "type": "follow"}) + "\n"
                for u, v in FOLLOWS
            ),
            (),
        ),
        (
            "n,who,whom,state\n" + TABLE,
            ("--snapshot-options", "--u-field who --v-field whom --where state=on"),
        ),
    ],
    ids=["an edge list", "a dump of the topic", "a table"],
)
def test_a_mutual_follow_survives_one_unfollow(
    triest, embedded_kafka, redis_server, tmp_path, text, options
):
    site = Deployment(triest, embedded_kafka, redis_server, options=NESTED)
    (path := tmp_path / "graph").write_text(text)
    unfollows = [{"type": "unfollow", "actor": {"name": u}, "target": v} for u, v in ("ab", "de")]
    site.kafka.produce(site.topic, list(map(json.dumps, unfollows)))
    site.run("--snapshot", path, *options)
    assert count_of(site) == (7, 9, True, set())


def test_the_topics_filter_applies_to_a_table_that_has_its_field(
    triest, embedded_kafka, redis_server, tmp_path
):
    options = "--u-field", "who", "--v-field", "whom", "--id-field", "n", "--where", "state=on"
    site = Deployment(triest, embedded_kafka, redis_server, options=options)
    (path := tmp_path / "graph.csv").write_text("n,who,whom,state\n" + TABLE)
    site.kafka.produce(site.topic, [json.dumps({"op": "-", "n": 10, "state": "on"})])
    site.run("--snapshot", path)
    assert count_of(site) == (7, 9, True, set())


def test_it_needs_an_algorithm_that_takes_repeats(triest):
    refusal = triest.run("run", "--topic", "t", "--snapshot", "a", "--algorithm", "fd", expect=2)
    assert "needs --algorithm auto or witness" in refusal.stderr
