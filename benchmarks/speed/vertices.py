"""`--publish-vertices`: how fresh its rows are, and what it costs Redis and a backlog."""

import time
import uuid

import numpy as np

from benchmarks import data
from benchmarks.speed.common import Run, heading, named, peak_bytes, row
from benchmarks.speed.messages import SHAPES
from benchmarks.speed.worker import Servers, real_servers
from consumer.kafka.config import KafkaConfig
from consumer.kafka.producer import EventProducer
from sketch.graph.events import DELETE, Events

RATE, SECONDS, SENDS_A_SECOND = 10_000, 40, 10
OPTION = "--publish-vertices"


def vertices(run: Run) -> None:
    edges = data.graph(run.folder, "dblp")
    edges = edges.take(np.random.default_rng(1).permutation(edges.size))
    with real_servers() as servers:
        columns = "Vertices", "M", "Rows", "Oldest, s", "Longest Redis call, ms"
        columns += "Redis, MiB", "Worker, MiB"
        heading(f"dblp, changing at {RATE:,} events a second", *columns)
        for title, events in ("Integers", edges), ("Names", named(edges)):
            for size in 2_000_000, 500_000:
                row(title, f"{size:,}", *_follow(servers, events, size))
        _backlog(run, servers, edges)


def _follow(servers: Servers, edges: Events, size: int) -> list[str]:
    """Count the graph, then delete and insert its edges at a steady rate."""
    topic, name, client = servers.packed_topic([edges]), uuid.uuid4().hex, servers.redis.client
    key = f"triest:{{{name}}}:"
    client.config_set("slowlog-log-slower-than", 1000)
    client.config_set("slowlog-max-len", 1_000_000)
    client.slowlog_reset()
    process = servers.spawn(topic, name, "--sample-size", size, OPTION)
    process.wait_for(lambda: servers.events(name) == edges.size)
    process.wait_for(lambda: int(client.hget(key + "global", "vertices_at")))
    producer = EventProducer(KafkaConfig(servers.kafka.brokers), topic, packed=False)
    count, start, oldest_ms = RATE // SENDS_A_SECOND // 2, time.monotonic(), 0.0
    for turn in range(SECONDS * SENDS_A_SECOND):
        leaving = edges.take(slice((turn + 10) * count, (turn + 11) * count))
        producer.send(leaving._replace(op=np.full_like(leaving.op, DELETE)))
        producer.send(edges.take(slice(turn * count, (turn + 1) * count)))
        time.sleep(max(start + (turn + 1) / SENDS_A_SECOND - time.monotonic(), 0))
        at_ms, lag = map(int, client.hmget(key + "global", "vertices_at", "lag"))
        oldest_ms = max(oldest_ms, (time.time() + lag / RATE) * 1000 - at_ms)
    producer.flush()
    longest = max(call["duration"] for call in client.slowlog_get(1_000_000)) / 1000
    held, stored = client.hlen(key + "top:all"), client.memory_usage(key + "top:all")
    peak = peak_bytes(process.pid)
    process.stop()
    client.flushall()
    sizes = stored >> 20, peak >> 20
    return [f"{held:,}", f"{oldest_ms / 1000:.1f}", f"{longest:.0f}", *map(str, sizes)]


def _backlog(run: Run, servers: Servers, edges: Events) -> None:
    columns = "Stream", "Events", "M", "Events a second", "With rows", "With their last update"
    heading("A backlog of JSON messages", *columns)
    streams = {"large-churn": data.stream(run.folder, "large-churn"), "dblp": edges}
    for title, events in streams.items():
        topic, _ = servers.single_topic(events, SHAPES["json"])
        for size in run.sample_sizes:
            rounds = [
                [_drain(servers, topic, events.size, size, *options) for options in ((), (OPTION,))]
                for _ in range(run.repeats)
            ]
            plain, with_rows = np.median(rounds, axis=0)
            ratios = (f"{ratio:.2f}×" for ratio in plain / with_rows)
            row(title, f"{events.size:,}", f"{size:,}", f"{events.size / plain[0]:,.0f}", *ratios)
        servers.delete_topics()


def _drain(servers: Servers, topic: str, count: int, size: int, *options: str) -> list[float]:
    """Seconds from a worker's first publication to the first with every event, and to its last."""
    servers.spawn(topic, topic, "--sample-size", size, "--exit-at-end", *options).wait()
    history = [entry for _, entry in servers.redis.client.xrange(f"triest:{{{topic}}}:history")]
    servers.redis.client.flushall()
    counted = next(entry for entry in history if int(entry["events"]) == count)
    start, *ends = (int(entry["updated_at"]) for entry in (history[0], counted, history[-1]))
    return [(end - start) / 1000 for end in ends]
