"""Runs the producers in docs/sources.md as they stand there."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from consumer.kafka.keys import edge_keys, edge_partitions
from sketch.graph.events import Events
from tests.support import kafka_jars
from tests.support.decoding import decode
from tests.support.system import program

PAGE = Path(__file__).parents[2] / "docs" / "sources.md"
CODECS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
PARTITIONS = 7

pytestmark = pytest.mark.slow


def example(language):
    """All the page's blocks in that language, as one program."""
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE.read_text(), re.M | re.S))


def stored_codecs(kafka):
    """The codec of each batch in the broker's log files, from the batch's attributes."""
    found = set()
    for path in kafka.folder.glob("data/edges-*/*.log"):
        log = path.read_bytes()
        while log:
            found.add(log[22] & 7)
            log = log[12 + int.from_bytes(log[8:12]) :]
    return found


def test_python_java_and_kcat_feed_one_count(apache_kafka, redis_server, triest, tmp_path):
    def run(*command):
        environment = os.environ | {"BROKERS": apache_kafka.brokers}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()[-2000:]

    program("kcat")
    apache_kafka.topic(PARTITIONS, "edges")
    (tmp_path / "Edges.java").write_text(example("java"))
    *java, jars = kafka_jars.java("-XX:TieredStopAtLevel=1")
    run(program("javac"), "-J-XX:TieredStopAtLevel=1", "-proc:none", "-cp", jars, "Edges.java")
    run(sys.executable, "-c", example("python"))
    for codec in CODECS:
        run(*java, f"{jars}{os.pathsep}.", f"-Dcompression={codec}", "Edges")
    run("sh", "-ec", example("sh"))

    servers = "--brokers", apache_kafka.brokers, "--redis-url", redis_server.url
    triest.run("run", *servers, "--topic", "edges", "--exit-at-end")
    found = json.loads(triest.run("status", *servers[2:], "--name", "edges", "--json").stdout)
    counts = {name: found[name] for name in ("events", "rejected", "edges", "triangles")}
    assert counts == {"events": 3 + 4 * 3 + 4, "rejected": 0, "edges": 6, "triangles": 2}

    if (apache_kafka.folder / "data").exists():  # A container's files are out of reach.
        assert stored_codecs(apache_kafka) >= set(CODECS.values())
    messages = [message for message in apache_kafka.messages("edges") if message.key()]
    assert len(messages) == 4 * 3 + 2  # Those of Java, and of the second kcat example.
    events = Events.from_rows(decode([message.value() for message in messages]).rows)
    assert [message.key() for message in messages] == edge_keys(events)
    assert [m.partition() for m in messages] == edge_partitions(events, PARTITIONS).tolist()
