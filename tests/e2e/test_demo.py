import contextlib
import itertools
import json
import os
import random
import re
import shlex
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import networkx as nx
import psutil
import pytest
import redis

from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from consumer.demo.social import social_stream
from sketch.graph.events import INSERT
from tests.support.system import start_child, wait_for


def printed(demo, pattern):
    return demo.wait_for(lambda: re.search(pattern, demo.stdout, re.MULTILINE))


def children_once_playing(demo):
    printed(demo, " events; ")
    children = psutil.Process(demo.pid).children(recursive=True)
    assert sum("run" in child.cmdline() for child in children) == 2
    return children


def still_running(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(runs, processes))


def triangles(graph):
    return sum(nx.triangles(graph).values()) // 3


def test_the_generated_stream_is_estimated_beside_its_true_count(triest, tmp_path):
    # Settings meant for a real worker must not reach those of the demo.
    stray = {"TRIEST_KAFKA_CONFIG": str(tmp_path / "absent")}
    demo = triest.spawn("demo", "--seed", 5, "--duration", 3, cwd=tmp_path, env=stray)
    children = children_once_playing(demo)
    demo.wait()
    assert not still_running(children)
    assert "\x1b" not in demo.stdout
    assert re.search(r"events; triangles .*; dense group: ", demo.stdout)

    def figure(pattern):
        return int(printed(demo, pattern + r" +([\d,]+)")[1].replace(",", ""))

    graph = nx.Graph()
    rows = (row for step in social_stream(5) for row in step.rows)
    for row in itertools.islice(rows, figure("^Events")):
        (graph.add_edge if row.op == INSERT else graph.remove_edge)(row.u, row.v)
    assert figure("^Exact count") == triangles(graph) > 0
    assert figure("^Estimate +(?:about)?") == pytest.approx(triangles(graph), rel=0.3)
    estimate, low, _, high, truth, vertex = demo.stdout.splitlines()[-1].split()
    assert sorted([high, estimate, low], key=lambda cell: int(cell.replace(",", ""))) == [
        low,
        estimate,
        high,
    ]
    assert int(truth) == nx.triangles(graph, vertex)


@pytest.mark.slow
def test_it_starts_from_a_folder_whose_files_are_named_like_its_packages(tmp_path):
    for name in ("consumer.py", "sketch.py"):
        (tmp_path / name).write_text("raise SystemExit('This is a file of the user.')")
    # Like the `triest` that pip installs, this does not search the current folder for modules.
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path[0] = {root!r}; from consumer.cli.main import main; main()"
    command = [sys.executable, "-c", code, "demo", "--duration", "0.1"]
    env = os.environ | {"PYTHONPATH": ""}
    demo = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert demo.returncode == 0, demo.stderr
    assert "Exact count" in demo.stdout


@pytest.mark.slow
def test_a_file_beyond_the_brokers_retention_arrives_whole_and_the_addresses_work(triest, tmp_path):
    chance = random.Random(1)
    names = [chance.randbytes(120).hex() for _ in range(3000)]
    graph = nx.relabel_nodes(nx.gnm_random_graph(3000, 14_000, seed=1), dict(enumerate(names)))
    nx.write_edgelist(graph, tmp_path / "edges.txt", data=False)
    assert (tmp_path / "edges.txt").stat().st_size > 6 * 2**20
    demo = triest.spawn("demo", tmp_path / "edges.txt", "--sample-size", 20_000)
    children = children_once_playing(demo)
    printed(demo, f"has ended.*: 14,000 events; .*exact count {triangles(graph)};")

    publish = shlex.split(printed(demo, r"^Publish .*\| triest (.*)")[1])
    triest.run(*publish, input="ann bo\nbo cy\ncy ann\n")
    printed(demo, f"14,003 events; .*exact count {triangles(graph) + 1};")
    status = shlex.split(printed(demo, "^Read +triest (.*)")[1])
    assert json.loads(triest.run(*status, "--json").stdout)["triangles"] == triangles(graph) + 1
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"<title>triest" in direct.open(printed(demo, r"^Dashboard +(\S+)")[1]).read()

    demo.stop()
    assert not still_running(children)


@pytest.mark.slow
def test_ctrl_c_which_reaches_every_process_is_a_clean_end(triest):
    demo = triest.spawn("demo", "--algorithm", "fd", "--multigraph")
    children = children_once_playing(demo)
    demo.send_signal(signal.SIGINT)
    for child in still_running(children):
        with contextlib.suppress(psutil.NoSuchProcess):
            child.send_signal(signal.SIGINT)
    demo.wait()
    assert not still_running(children)
    assert "Error" not in demo.stderr


@pytest.mark.slow
def test_a_worker_that_dies_ends_the_demo_and_all_it_started(triest):
    demo = triest.spawn("demo", "--window", "5000events")
    children = children_once_playing(demo)
    next(child for child in children if "run" in child.cmdline()).kill()
    demo.wait(expect=1)
    assert "worker ended" in demo.stderr
    assert not still_running(children)


@pytest.mark.slow
def test_workers_start_in_turn_and_nothing_outlives_a_demo_that_is_killed(triest):
    demo = triest.spawn("demo")
    with redis.from_url(printed(demo, r"^Redis +(\S+)")[1]) as client:

        def first_has_published():
            """Until then it may be compiling, and a second worker would do that work again."""
            started = psutil.Process(demo.pid).children()
            published = client.exists("triest:{demo}:global")
            with contextlib.suppress(psutil.NoSuchProcess):
                assert published or not any("--name=demo-exact" in p.cmdline() for p in started)
            return published

        demo.wait_for(first_has_published)
    children = children_once_playing(demo)
    demo.kill()
    wait_for(lambda: not still_running(children), lambda: still_running(children))


def test_a_file_that_the_algorithm_refuses_is_reported_before_anything_starts(triest, tmp_path):
    (tmp_path / "events.txt").write_text("+ 1 2\n- 1 2\n")
    refused = triest.run("demo", tmp_path / "events.txt", "--algorithm", "base", expect=1)
    assert "line 2" in refused.stderr.lower()
    assert not refused.stdout


def test_the_feed_publishes_the_stream_to_a_broker_until_stopped(embedded_kafka):
    topic = embedded_kafka.topic()
    command = [sys.executable, "-m", "consumer.demo.feed", "--seed", 5]
    feed = start_child(
        command, env=os.environ | {"TRIEST_BROKERS": embedded_kafka.brokers, "TRIEST_TOPIC": topic}
    )
    try:
        wait_for(lambda: feed.poll() is not None or embedded_kafka.messages(topic))
        feed.terminate()
        assert feed.wait(60) == 0
    finally:
        feed.kill()
    sent = (
        Decoder(FormatSettings()).decode([m.value() for m in embedded_kafka.messages(topic)]).events
    )
    rows = (row for step in social_stream(5) for row in step.rows)
    assert sent.size
    assert sorted(sent.rows()) == sorted(itertools.islice(rows, sent.size))
