"""The Grafana dashboard and docs/redis.md, on the Redis of a real worker."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import networkx as nx
import pytest
import redis
import yaml
from confluent_kafka import Producer

from consumer.dashboard import views
from consumer.dashboard.alerts import Choice, find, list_alerts
from consumer.demo.servers import embedded_kafka
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.cli import Triest
from tests.support.published import publish
from tests.support.redis_server import RedisServer
from tests.support.system import free_port, program, wait_for

ROOT = Path(__file__).parents[2]
GRAFANA = ROOT / "deploy/grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards/triest.json").read_text())
MANUAL = (ROOT / "docs/redis.md").read_text()
WATCH, EXAMPLES, VIEWER, CHECKPOINT_GRANT = re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL)
LOGIN = {"username": "viewer", "password": "choose-a-password"}
GRAPH = nx.relabel_nodes(nx.karate_club_graph(), {0: "ann"})


def run_block(block, server, *options):
    """What each command of a block in the manual prints."""
    client = [program("redis-cli"), "-e", "-h", "127.0.0.1", "-p", str(server.port), *options]
    commands = (shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines())
    return [
        subprocess.run(client + words[1:], capture_output=True, text=True, check=True).stdout
        for words in commands
        if words
    ]


def viewer_url(server):
    return server.url.replace("//", "//{username}:{password}@".format(**LOGIN))


def raise_alerts(triest, brokers, server):
    """One of each kind, under the name `ring`."""

    def send(edges):
        for edge in edges:
            producer.produce("ring", json.dumps(["+", *edge]), partition=0)
        assert producer.flush(60) == 0

    producer = Producer({"bootstrap.servers": brokers})
    send([(0, 100)])
    options = "--topic", "ring", "--publish-interval", 0.1, "--sample-size", 1000
    worker = triest.spawn(
        "run", "--brokers", brokers, "--redis-url", server.url, *options, fork=True
    )
    worker.wait_for(lambda: server.client.hget("triest:{ring}:global", "events") == "1")
    send(nx.complete_graph(15).edges)
    worker.wait_for(lambda: server.client.xlen("triest:{ring}:history:alerts") == 1)
    worker.stop()
    triest.run(*worker.arguments, "--groups", "--exit-at-end")
    assert server.client.xlen("triest:{ring}:history:alerts") == 2


@pytest.fixture(scope="module")
def server():
    with RedisServer() as server, embedded_kafka("edges") as brokers, Triest() as triest:
        producer = Producer({"bootstrap.servers": brokers})
        for value in [*(json.dumps(["+", u, v]) for u, v in GRAPH.edges), "not an event"]:
            producer.produce("edges", value, partition=0)
        assert producer.flush(60) == 0
        run_block(WATCH, server)
        for name, more in (
            ("edges", ["--publish-vertices", "--normalize", "trim"]),
            ("small", ["--sample-size", 40, "--window", "1d", "--groups"]),
        ):
            triest.run(
                *("run", "--brokers", brokers, "--topic", "edges", "--redis-url", server.url),
                *("--name", name, "--algorithm", "witness", "--seed", 1, "--exit-at-end", *more),
                fork=True,
            )
        raise_alerts(triest, brokers, server)
        run_block(VIEWER, server)
        yield server


def query_as_the_plugin(client, target, name):
    """The columns that redis-datasource 2.2.0 makes of a target, by name."""
    assert target["type"] == "command"
    assert not target.get("query"), "this would run in place of the command"
    command, key = target["command"], target["keyName"].replace("${name}", name)
    if command == "hmget":
        fields = shlex.split(target["field"])
        return {f: [v] for f, v in zip(fields, client.hmget(key, fields), strict=True)}
    if command == "hgetall":
        return {field: [value] for field, value in client.hgetall(key).items()}
    assert command in ("xrange", "xrevrange")
    bounds = {"min": target.get("start", "-"), "max": target.get("end", "+")}
    entries = getattr(client, command)(key, count=target.get("count"), **bounds)
    fields = {field for _, entry in entries for field in entry}
    columns = {field: [entry.get(field) for _, entry in entries] for field in fields}
    return columns | {"$time": [entry_id.partition("-")[0] for entry_id, _ in entries]}


@pytest.mark.parametrize("panel", DASHBOARD["panels"], ids=lambda panel: panel["title"])
def test_each_grafana_panel_gets_the_fields_it_uses(server, panel):
    (target,) = panel["targets"]
    of_a_ring = target["keyName"].endswith((":alerts", ":groups"))
    client = server.connect(decode_responses=True, **LOGIN)
    columns = query_as_the_plugin(client, target, "ring" if of_a_ring else "edges")
    if of_a_ring:
        texts = columns.get("detail") or [cell for (cell,) in columns.values()]
        extracted = {field for text in texts for field in json.loads(text)}
        assert set(panel["transformations"][-1]["options"]["include"]["names"]) < {
            *columns,
            *extracted,
        }
        return
    if target["command"] == "hgetall":
        rows = {vertex: json.loads(cell) for vertex, (cell,) in columns.items()}
        truth = {str(v): count for v, count in nx.triangles(GRAPH).items() if count or v == 9}
        assert {vertex: row["triangles"] for vertex, row in rows.items()} == truth
        renamed = panel["transformations"][-1]["options"]["renameByName"]
        assert all(list(row) == list(renamed) for row in rows.values())
        assert {o["matcher"]["options"] for o in panel["fieldConfig"]["overrides"]} < {
            *renamed.values()
        }
        return
    used = set(shlex.split(target.get("field", "")))
    for step in panel.get("transformations", []):
        used.update(step["options"]["include"]["names"])
    assert used
    for override in panel["fieldConfig"]["overrides"]:
        properties = {entry["id"]: entry["value"] for entry in override["properties"]}
        assert override["matcher"]["options"] in used
        assert properties.get("custom.fillBelowTo") in (None, *used)
    for field in used:
        assert columns[field]
        assert None not in columns[field]
        if field not in ("warning", "reason"):
            assert min(map(float, columns[field])) >= 0


def test_grafana_finds_the_names_and_its_data_source(server):
    source, name = DASHBOARD["templating"]["list"]
    client = server.connect(decode_responses=True, **LOGIN)
    cursor, keys = client.execute_command(*shlex.split(name["query"]))
    matches = (re.search(name["regex"].strip("/"), text) for text in (str(cursor), *keys))
    assert {match[1] for match in matches if match} == {"edges", "small", "ring"}
    provisioning = yaml.safe_load((GRAFANA / "provisioning/datasources/redis.yaml").read_text())
    assert [entry["type"] for entry in provisioning["datasources"]] == [source["query"]]
    used = {item["datasource"]["uid"] for item in (name, *DASHBOARD["panels"])}
    assert used == {"${" + source["name"] + "}"}


def test_the_manual_lists_every_key_and_field(server):
    named = set(re.findall(r"`([a-z_:]+)`", MANUAL))
    keys = {key.partition("}:")[2] for key in server.client.scan_iter()}
    assert {key for key in keys if not key.startswith("checkpoint:")} <= named
    table = MANUAL.partition("## The fields")[2].partition("## Groups")[0]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE))
    fields = {*server.client.hkeys("triest:{small}:global")}
    assert set(re.findall(r"\w+", cells)) == fields | {
        *server.client.hkeys("triest:{edges}:global")
    }


def test_the_examples_work_for_the_read_only_user(server):
    login = ("--user", LOGIN["username"], "--pass", LOGIN["password"])
    totals, top, one, details, row, history, _, rejects, names = run_block(EXAMPLES, server, *login)
    assert "jump" in run_block(EXAMPLES.replace("{edges}", "{ring}"), server, *login)[6]
    assert totals.split()[:3] == ["45"] * 3
    assert top.split()[:2] == ["ann", "18"]
    assert one.strip() == "18"
    assert json.loads(details)["degree"] == GRAPH.degree["ann"]
    assert row == details
    assert "triangles\n45\n" in history
    assert "no map or array" in rejects
    assert "triest:{edges}:global" in names.split()


def test_the_read_only_user_sees_estimates_and_nothing_else(server, triest):
    state = views.state(reader := ResultsReader(Redis(viewer_url(server))), "edges", 3_600_000)
    assert (state["top"][0]["vertex"], "no map or array" in state["rejects"][0]["reason"]) == (
        "ann",
        True,
    )
    assert views.history(reader, "edges", 3_600_000)["points"][-1]["triangles"] == 45
    assert len(list_alerts(reader, "ring", "7")) == 2
    assert find(reader, "ring", Choice("largest", "1"))["size"] == 15
    server.client.set("private", "x")
    for command in (
        "HSET triest:{edges}:global triangles 0",
        "DEL triest:{edges}:top",
        "XTRIM triest:{edges}:history MAXLEN 0",
        "HGETALL triest:{edges}:checkpoint",
        "HGETALL private",
        "EVAL return 0",
        "FLUSHALL",
    ):
        with pytest.raises(redis.exceptions.NoPermissionError):
            server.connect(**LOGIN).execute_command(*command.split())

    status = ("status", "--redis-url", viewer_url(server), "--name", "edges")
    assert "45 (not exact" in triest.run(*status).stdout
    status += "--vertex", "ann"
    assert "18 (not exact" in triest.run(*status).stdout
    assert "Grant it" in triest.run(*status, "--neighbours", expect=1).stderr
    without_rows = ["small" if word == "edges" else word for word in status]
    assert "--publish-vertices" in triest.run(*without_rows, expect=1).stderr
    run_block(CHECKPOINT_GRANT, server)
    assert "Shared triangles" in triest.run(*status, "--neighbours").stdout


def test_the_read_only_user_can_read_a_cluster():
    cluster = ("--cluster-enabled", "yes", "--cluster-port", free_port())
    with RedisServer(*cluster, "--cluster-announce-ip", "127.0.0.1", local=True) as server:
        server.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        wait_for(lambda: server.client.cluster("INFO")["cluster_state"] == "ok")
        publish(server.client, "edges", {"ann": 3})
        run_block(VIEWER, server)
        reader = ResultsReader(Redis(viewer_url(server)))
        assert reader.names() == ["edges"]
        assert views.state(reader, "edges", 1000)["top"][0]["vertex"] == "ann"


def test_status_tells_a_vertex_from_the_checkpoint(server, triest):
    def vertex(name, *more):
        options = "--redis-url", server.url, "--name", name, "--vertex", *more
        return triest.run("status", *options)

    found = json.loads(vertex("edges", 33, "--json", "--neighbours").stdout)
    truth = (33, nx.triangles(GRAPH, 33), GRAPH.degree[33], pytest.approx(nx.clustering(GRAPH, 33)))
    assert (found["vertex"], found["triangles"], found["degree"], found["clustering"]) == truth
    absent = vertex("edges", "no\x1bbody", "--neighbours").stdout
    assert "no\\x1bbody" in absent
    assert "no edge in the graph" in absent
    sampled = vertex("small", "ann").stdout
    assert re.search(r"about \d+ \(from \d+ sampled triangles?\)", sampled)
    assert "95% interval" in sampled
    assert "too few" in sampled
