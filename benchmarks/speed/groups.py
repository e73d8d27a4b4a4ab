"""How soon a planted ring raises its alert, and what looking for groups costs the worker."""

import json
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from benchmarks.accuracy.rings import background
from benchmarks.rings import FOUND_F1, Ring, f1
from benchmarks.speed.common import TRIEST, Run, heading, medians, output, row, seconds
from benchmarks.speed.messages import SHAPES
from benchmarks.speed.worker import PARTITIONS, Servers, real_servers
from consumer.alerts.rules import AlertRules
from consumer.alerts.watch import AlertWatch
from sketch.catalog import Witness, compile_kernels
from sketch.graph.events import Events
from tests.support.system import wait_for

WINDOW, RINGS, EVENTS_A_SECOND = 100_000, 20, 2000
PATIENCE_SECONDS, CHANGE = 10, 100


def alerts(run: Run) -> None:
    columns = f"Named in an alert, of {RINGS}", "Median, s", "Longest, s"
    heading("From a ring's last edge to its alert", "Window of 100,000", *columns)
    with real_servers() as servers:
        for name in ("mathoverflow", "wosn"):
            waits = _waits(servers, background(run.folder, name))
            row(name, len(waits), *(f"{pick(waits):.1f}" for pick in (statistics.median, max)))


def _waits(servers: Servers, stream: Events) -> list[float]:
    """The stream goes on at a steady rate, and each ring is mixed into about a second of it.

    The members are vertices of that second, so several are often among the busiest.
    """
    topic, draw = servers.packed_topic([stream.take(slice(WINDOW))]), np.random.default_rng(1)
    options = "--algorithm", "witness", "--window", f"{WINDOW}events", "--groups"
    process, producer = servers.spawn(topic, topic, *options), Producer(servers.kafka.config())
    process.wait_for(lambda: servers.events(topic) == WINDOW)
    at, waits = WINDOW, []

    def send(events: Events) -> None:
        for number, (_, u, v, *_) in enumerate(events.rows(), start=1):
            producer.produce(topic, json.dumps(["+", u, v]), partition=(u + v) % PARTITIONS)
            if number % 100 == 0:
                producer.flush()
                time.sleep(100 / EVENTS_A_SECOND)

    def announced(members: set[int]) -> bool:
        entries = servers.redis.client.xrevrange(f"triest:{{{topic}}}:history:alerts", count=5)
        groups = (json.loads(entry["detail"]).get("members", ()) for _, entry in entries)
        return any(f1(group, members) >= FOUND_F1 for group in groups)

    for _ in range(RINGS):
        size = EVENTS_A_SECOND + draw.integers(EVENTS_A_SECOND)
        events, members = Ring(30, 0.6).plant(stream.take(slice(at, at := at + size)), draw)
        send(events)
        producer.flush()
        start = time.monotonic()
        while not announced(members) and time.monotonic() < start + PATIENCE_SECONDS:
            send(stream.take(slice(at, at := at + 100)))
        if announced(members):
            waits.append(time.monotonic() - start)
    process.stop()
    return waits


def steps(run: Run) -> None:
    """The file is in time order, so that a short window takes a step every few events."""
    events, columns = background(run.folder, "mathoverflow"), ("Without, s", "--alerts, s", "Ratio")
    heading("`triest count` on mathoverflow, as a whole process", "Window", *columns)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sorted.txt")
        np.savetxt(path, np.column_stack([events.u, events.v, events.time // 1000]), "%d")
        for window in ("1h", "6h", "1d"):
            command = *TRIEST, "count", path, "--window", window
            trials = {
                flag: partial(seconds, output, *command, *flag.split()) for flag in ("", "--alerts")
            }
            trials["--alerts"]()  # Fills numba's cache.
            without, with_alerts = medians(trials, run.repeats).values()
            row(window, f"{without:.1f}", f"{with_alerts:.1f}", f"{with_alerts / without:.1f}")


def groups(run: Run) -> None:
    wosn, dblp = (background(run.folder, name) for name in ("wosn", "dblp"))
    columns = "Edges", "Alerts", "Whole graph, s", f"After {CHANGE} edges, s", "After a ring, s"
    heading("One search for groups", "Held graph", *columns)
    for name, edges in (
        ("wosn, first half", wosn.take(slice(400_000))),
        ("wosn", wosn),
        ("dblp", dblp),
    ):
        row(name, *_searches(edges))

    heading(
        "A backlog of wosn, window of 400,000", "Messages", "Without, events/s", "With", "Share"
    )
    options = "--algorithm", "witness", "--window", "400000events"
    with real_servers() as servers:
        json_topic, _ = servers.single_topic(wosn, SHAPES["json"])
        for name, topic in ("JSON", json_topic), ("Packed", servers.packed_topic([wosn])):
            trials = {
                flag: partial(_backlog, servers, topic, *options, *flag.split())
                for flag in ("", "--groups")
            }
            without, with_groups = (
                wosn.size / took for took in medians(trials, run.repeats).values()
            )
            row(name, f"{without:,.0f}", f"{with_groups:,.0f}", f"{with_groups / without:.0%}")


def _searches(edges: Events) -> list[str]:
    """All that a look takes: the copy, the search, and matching its groups with the known ones."""
    sketch, now = Witness(1_100_000, 1), 0.0
    compile_kernels(sketch.settings, groups=True)
    sketch.apply(edges.take(slice(-CHANGE)))
    watch, times = AlertWatch(sketch, AlertRules(), timer=lambda: now), []
    u, v = np.random.default_rng(1).choice(edges.u, 30)[np.array(np.triu_indices(30, 1))]
    for change in (
        Events.blank(0),
        edges.take(slice(-CHANGE, None)),
        Events.blank(len(u))._replace(u=u, v=v),
    ):
        sketch.apply(change)
        times.append(f"{seconds(watch.look, True):.2f}")
    return [f"{edges.size:,}", f"{len(watch.decider.alerts):,}", *times]


def _backlog(servers: Servers, topic: str, *options: str) -> float:
    """Seconds from the worker's taking the lease until it has stopped, at the topic's end."""
    process = servers.spawn(topic, topic, *options, "--exit-at-end")
    wait_for(lambda: "Counting" in process.stderr, timeout=300, interval=0.005)
    took = seconds(wait_for, lambda: "Stopped after" in process.stderr, None, 300, 0.005)
    process.wait()
    servers.redis.client.flushall()
    return took
