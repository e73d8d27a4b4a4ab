import json
import os
import pty
import select
import signal
import socket
import sys

import pytest

from consumer.store.announcements import starting
from consumer.store.connection import Redis
from tests.support.published import HOSTILE_NAMES, add_detail, publish
from tests.support.system import free_port, start_child, wait_for

HOSTILE_TOP = {name: 100 - rank for rank, name in enumerate(HOSTILE_NAMES)}


@pytest.fixture
def status(triest, redis_server):
    return lambda *more, **how: triest.run("status", "--redis-url", redis_server.url, *more, **how)


def test_text_shows_the_estimate_and_names_as_text_without_numba(status, redis_server):
    publish(redis_server.client, "a", HOSTILE_TOP, warning="mind\x1b[0m this")
    shown = status(env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "about 1,234 (95% interval: 1,200 to 1,290)" in shown.stdout
    assert "mind\\x1b[0m this" in shown.stdout
    rows = [line.split(None, 3)[::3] for line in shown.stdout.splitlines()[-len(HOSTILE_TOP) :]]
    assert rows == [[str(count), HOSTILE_NAMES[name]] for name, count in HOSTILE_TOP.items()]
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "redis" in imported
    assert not imported & {"numba", "confluent_kafka"}


@pytest.mark.parametrize(("high", "edges"), [(1234, "5,000"), (1290, "about 5,000")])
def test_edges_are_an_estimate_only_if_the_sample_lacks_some(status, redis_server, high, edges):
    publish(redis_server.client, "a", algorithm="witness", low=1234, high=high, warning="Rejects.")
    assert f"Edges         {edges}\n" in status().stdout


def test_json_is_typed_and_whole(status, redis_server):
    top = {"042": 3.5, "9223372036854775807": 2, "\x1b": 1} | {f"v{n}": 0.5 for n in range(20)}
    publish(redis_server.client, "a", top, exact=1, warning="404", future="field")
    result = json.loads(status("--json").stdout)
    assert result["top"][:3] == [["042", 3.5], [2**63 - 1, 2], ["\x1b", 1]]
    assert len(result["top"]) == 23
    assert result["exact"] is True
    assert (result["edges"], result["warning"], result["future"]) == (5000, "404", "field")


def test_rows_have_intervals_and_a_vertex_without_a_row_is_refused(status, redis_server):
    client = redis_server.client
    publish(client, "a", {"7": 900})
    add_detail(client, "a", {"7": (900, 500, 1400, 80, 0.25), "e\x1bve": (3, 0, 40, 9, 0.1)})
    top, watched = (table.splitlines()[1].split() for table in status().stdout.split("\n\n")[1:])
    assert top == ["900", "500", "to", "1,400", "80", "0.250", "7"]
    assert watched == ["3", "0", "to", "40", "9", "0.100", "e\\x1bve"]
    result = json.loads(status("--json").stdout)
    row = {"vertex": 7, "triangles": 900, "low": 500, "high": 1400, "degree": 80}
    assert result["ranking"] == [row | {"clustering": 0.25}]
    assert [row["vertex"] for row in result["watched"]] == ["e\x1bve"]

    client.hdel("triest:{a}:top:detail", "7")
    assert "lacks a vertex of the top list" in status(expect=1).stderr


def test_only_a_wide_interval_brings_advice(status, redis_server):
    fields = {"counted": 3, "suggested_sample_size": 48_000}
    publish(redis_server.client, "narrow", **fields)
    publish(redis_server.client, "wide", low=300, high=4000, **fields)
    assert "--sample-size" not in status("--name", "narrow").stdout
    advice = "3 sampled triangles. --sample-size 48000 would give roughly ±5%"
    assert advice in status("--name", "wide").stdout


def test_a_stale_estimate_is_called_so(status, redis_server):
    publish(redis_server.client, "a", age_ms=600_000)
    publish(redis_server.client, "b", age_ms=600_000, publish_interval_ms=3_600_000)
    assert "stale: 10 min old" in status("--name", "a").stdout
    assert "stale" in status("--name", "a", "--json").stderr
    assert "stale" not in status("--name", "b").stdout


def test_each_failure_names_its_remedy(status, triest, redis_server):
    assert "triest run" in status(expect=1).stderr
    publish(redis_server.client, "first")
    publish(redis_server.client, "second", triangles="nan")
    assert "first, second" in status(expect=2).stderr
    assert "it holds first, second" in status("--name", "third", expect=1).stderr
    assert "no worker of this release wrote" in status("--name", "second", expect=1).stderr
    address = f"127.0.0.1:{free_port()}"
    away = triest.run("status", "--redis-url", f"redis://:hunter2@{address}", expect=1).stderr
    assert address in away
    assert "hunter2" not in away


def test_watching_waits_for_a_worker_and_outlasts_redis(triest, redis_server):
    watch = triest.spawn("status", "--redis-url", redis_server.url, "--watch", "--json")
    watch.wait_for_log("holds no estimate")
    publish(redis_server.client, "a", triangles=1)
    watch.wait_for(lambda: watch.stdout)
    redis_server.stop()
    watch.wait_for_log("does not answer")
    redis_server.start()
    publish(redis_server.client, "a", triangles=2)
    watch.wait_for(lambda: '"triangles": 2' in watch.stdout)
    watch.stop()
    counts = [json.loads(line)["triangles"] for line in watch.stdout.splitlines()]
    assert (counts[0], counts[-1]) == (1, 2)


def test_watching_on_a_terminal_redraws_and_keeps_names_as_text(redis_server):
    publish(redis_server.client, "a", HOSTILE_TOP)
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "consumer", "status", "--redis-url", redis_server.url]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "40"}
    watch = start_child([*command, "--watch"], stdout=theirs, env=env)
    screen = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 65536))
        return text.encode() in screen

    try:
        wait_for(lambda: all(map(shows, HOSTILE_NAMES.values())), lambda: bytes(screen))
        publish(redis_server.client, "a", triangles=4321, exact=1)
        wait_for(lambda: shows("4,321 (exact)"), lambda: bytes(screen))
        watch.send_signal(signal.SIGINT)
        wait_for(lambda: shows("\x1b[?25h"), "the cursor to be shown again")
        assert watch.wait(60) == 0
    finally:
        watch.kill()
        os.close(ours)
        os.close(theirs)
    assert b"\x1b[2K" in screen
    assert b"\x1b]0;" not in screen


def test_a_worker_that_is_starting_is_not_taken_for_a_missing_one(status, redis_server):
    with starting(Redis(redis_server.url), "a", lambda: "compiling"):
        wait_for(lambda: redis_server.client.keys())
        for options in (), ("--name", "a"):
            assert "The worker a is starting: compiling" in status(*options, expect=1).stderr
        publish(redis_server.client, "a", age_ms=60_000)
        assert "old. The worker a is starting" in status().stdout
    assert "Check that the worker is running" in status().stdout


def test_a_real_worker_says_that_it_is_starting(status, triest, redis_server):
    with socket.create_server(("127.0.0.1", 0)) as mute_broker:
        options = "--brokers", f"127.0.0.1:{mute_broker.getsockname()[1]}", "--topic", "edges"
        triest.spawn("run", *options, "--redis-url", redis_server.url, fork=True)
        wait_for(lambda: redis_server.client.keys())
        assert "The worker edges is starting: connecting" in status(expect=1).stderr
