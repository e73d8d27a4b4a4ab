"""How soon a planted ring raises its alert, and what looking for groups costs the worker."""

import json
import statistics
import time

import numpy as np
from confluent_kafka import Producer

from benchmarks.accuracy.rings import background
from benchmarks.rings import FOUND_F1, Ring, f1
from benchmarks.speed.common import Run, heading, row, seconds
from benchmarks.speed.worker import PARTITIONS, Servers, real_servers
from consumer.runtime.report import GROUPS
from sketch.catalog import Witness
from sketch.graph.events import Events
from tests.support.deployment import metrics
from tests.support.system import free_port, wait_for

WINDOW, RINGS, EVENTS_A_SECOND = 100_000, 20, 2000
WATCH_SECONDS, PATIENCE_SECONDS = 40, 10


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


def groups(run: Run) -> None:
    columns = "Edges", "Copy, ms", "Search, s", "Share of a core", "Longest wait, s"
    heading("Looking for groups", "Held graph", *columns)
    pairs = np.array(np.triu_indices(2000, 1))
    mathoverflow, wosn = (background(run.folder, name) for name in ("mathoverflow", "wosn"))
    graphs = {
        "100,000 events of mathoverflow": (mathoverflow.u[-WINDOW:], mathoverflow.v[-WINDOW:]),
        "All of wosn": (wosn.u, wosn.v),
        "A clique of 1,414": np.triu_indices(1414, 1),
        "2,000 vertices, half of all pairs": pairs[
            :, np.random.default_rng(1).random(pairs.shape[1]) < 0.5
        ],
    }
    with real_servers() as servers:
        for name, (u, v) in graphs.items():
            events = Events.blank(len(u))._replace(u=np.array(u), v=np.array(v))
            sketch = Witness(1_100_000, 1)
            sketch.apply(events)
            search = sketch.group_search()
            times = seconds(sketch.group_search) * 1000, seconds(search.groups, GROUPS)
            edges = f"{sketch.estimate().edges:,}"
            row(
                name,
                edges,
                f"{times[0]:.0f}",
                f"{times[1]:.2f}",
                *_under_a_trickle(servers, events),
            )


def _under_a_trickle(servers: Servers, events: Events) -> list[str]:
    """The CPU time that --groups adds, and the longest time between two publications with it."""
    topic, shares = servers.packed_topic([events]), []
    producer, sent = Producer(servers.kafka.config()), events.size
    for flag in ([], ["--groups"]):
        port, options = free_port(), ("--algorithm", "witness", "--sample-size", 1_100_000, *flag)
        process = servers.spawn(topic, topic, *options, "--http-port", port)
        wait_for(lambda port=port: metrics(port).get("triest_lag_messages") == 0, timeout=300)
        since, used = (
            servers.redis.client.time()[0] * 1000,
            metrics(port)["process_cpu_seconds_total"],
        )
        for _ in range(5 * WATCH_SECONDS):
            producer.produce(topic, json.dumps(["+", -1, -(sent := sent + 1)]))
            time.sleep(0.2)
        shares.append((metrics(port)["process_cpu_seconds_total"] - used) / WATCH_SECONDS)
        entries = servers.redis.client.xrange(f"triest:{{{topic}}}:history", since)
        process.stop()
    gaps = np.diff([int(entry["updated_at"]) for _, entry in entries]) / 1000
    return [f"{shares[1] - shares[0]:.0%}", f"{gaps.max():.1f}"]
