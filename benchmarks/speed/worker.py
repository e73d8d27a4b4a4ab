"""The real worker, from an Apache Kafka topic to Redis, with its default intervals."""

import statistics
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from confluent_kafka import Producer

from benchmarks import data
from benchmarks.speed.common import Run, heading, medians, output, row, seconds
from benchmarks.speed.messages import MORE_SHAPES, SHAPES, Shape
from consumer.kafka.config import KafkaConfig
from consumer.kafka.keys import edge_keys, edge_partitions
from consumer.kafka.producer import EventProducer
from sketch.graph.events import Events
from tests.consumer.decode.mock_registry import Registry, url
from tests.support.cli import Triest
from tests.support.kafka import ApacheKafka
from tests.support.redis_server import RedisServer

PARTITIONS = 4
PACKED_LAPS = 5
QUIX_MESSAGES = 500_000
PACKED = "packed"
_PRODUCER_BATCH = 20_000


class Servers:
    def __init__(self, kafka: ApacheKafka, redis: RedisServer, triest: Triest) -> None:
        self.kafka, self.redis, self.triest = kafka, redis, triest

    def single_topic(self, events: Events, shape: Shape) -> tuple[str, int]:
        """A topic with a message for each event, and its number of messages with the tombstones."""
        topic, producer, messages = self.kafka.topic(PARTITIONS), Producer(self.kafka.config()), 0
        for start in range(0, events.size, _PRODUCER_BATCH):
            part = events.take(slice(start, start + _PRODUCER_BATCH))
            places = zip(edge_keys(part), edge_partitions(part, PARTITIONS).tolist(), strict=True)
            rows = zip(part.op.data, part.u.data, part.v.data, places, strict=True)
            for number, (op, u, v, (edge_key, partition)) in enumerate(rows, start):
                for key, value in shape.messages(number, op, u, v):
                    producer.produce(topic, value, key or edge_key, partition)
                    messages += 1
            producer.flush()
        return topic, messages

    def packed_topic(self, batches: Iterable[Events]) -> str:
        topic = self.kafka.topic(PARTITIONS)
        producer = EventProducer(KafkaConfig(self.kafka.brokers), topic, packed=True)
        for events in batches:
            producer.send(events)
        producer.flush()
        return topic

    def spawn(self, topic: str, name: str, *options: object, checkout: Path | None = None) -> Any:
        """A worker of this checkout, or of another."""
        servers = ("--brokers", self.kafka.brokers, "--redis-url", self.redis.url)
        arguments = ("run", *servers, "--topic", topic, "--name", name, *options)
        env = {"PYTHONPATH": str(checkout)} if checkout else None
        return self.triest.spawn(*arguments, env=env, cwd=checkout)

    def events(self, name: str) -> int:
        return int(self.redis.client.hget(f"triest:{{{name}}}:global", "events") or 0)

    def drain(
        self,
        topic: str,
        count: int,
        options: tuple[str, ...],
        sample_size: int,
        checkout: Path | None = None,
        filters: tuple[str, ...] = (),
    ) -> float:
        """Seconds an event, from a worker's first publication to its last and its checkpoint."""
        name = uuid.uuid4().hex
        options += ("--sample-size", str(sample_size), "--exit-at-end")
        options += () if checkout else filters
        self.spawn(topic, name, *options, checkout=checkout).wait()
        first, *_, last = self.redis.client.xrange(f"triest:{{{name}}}:history")
        self.redis.client.flushall()
        if int(last[1]["events"]) != count:
            sys.exit(f"The worker took {last[1]['events']} events of {count}.")
        elapsed = (int(last[1]["updated_at"]) - int(first[1]["updated_at"])) / 1000
        return elapsed / (count - int(first[1]["events"]))

    def peer(self, python: object, program: str, topic: str, messages: int, events: int) -> float:
        """Seconds an event, for another program that reads `messages` of the topic."""
        arguments = ("-m", f"benchmarks.speed.{program}", self.kafka.brokers, topic, messages)
        return float(output(python, *arguments)) / events

    def delete_topics(self) -> None:
        topics = [name for name in self.kafka.admin.list_topics().topics if name[0] != "_"]
        for deletion in self.kafka.admin.delete_topics(topics).values():
            deletion.result()


@contextmanager
def real_servers() -> Iterator[Servers]:
    with ApacheKafka(tuned=False) as kafka, RedisServer() as redis, Triest() as triest:
        yield Servers(kafka, redis, triest)


def worker(run: Run) -> None:
    events = data.stream(run.folder, "large-churn").take(slice(run.events))
    columns = ["Bare loop", *(f"M = {size:,}" for size in run.sample_sizes)]
    if run.baseline:
        columns += [f"Baseline, M = {run.sample_sizes[-1]:,}", "Against it"]
    heading("large-churn: events a second", "Messages", "Events", *columns)
    with real_servers() as servers:
        for name in run.shapes or (*SHAPES, PACKED):
            (_packed if name == PACKED else partial(_single, name))(run, servers, events)
            servers.delete_topics()


def _single(name: str, run: Run, servers: Servers, events: Events) -> None:
    shape = (SHAPES | MORE_SHAPES)[name]
    events = events.take(slice((shape.max_events or events.size) // shape.events))
    topic, messages = servers.single_topic(events, shape)
    count = events.size * shape.events
    peers = {"bare": partial(servers.peer, sys.executable, "bare_loop", topic, messages, count)}
    if run.peers_python and name == "json":
        few = min(QUIX_MESSAGES, messages)
        peers["quix"] = partial(servers.peer, run.peers_python, "quix_app", topic, few, few)
    with Registry() as registry:
        options = shape.options()
        if shape.schema:
            (registry.add_protobuf if isinstance(shape.schema, str) else registry.add)(shape.schema)
            options += ("--schema-registry-url", url(registry.server_port))
        drain = partial(servers.drain, topic, count, options, filters=shape.filters())
        _compare(run, shape.title, count, peers, drain)


def _packed(run: Run, servers: Servers, events: Events) -> None:
    """The bare loop reads the same events as single messages."""
    singles, count = servers.single_topic(events, SHAPES["msgpack"])
    # Each lap is the same graph on vertices of its own, so the stream stays clean.
    topic = servers.packed_topic(
        events._replace(u=events.u + (lap << 17), v=events.v + (lap << 17))
        for lap in range(PACKED_LAPS)
    )
    peers = {"bare": partial(servers.peer, sys.executable, "bare_loop", singles, count, count)}
    total = PACKED_LAPS * count
    _compare(run, "Packed", total, peers, partial(servers.drain, topic, total, ()))


def _compare(
    run: Run,
    title: str,
    count: int,
    peers: dict[str, Callable[[], float]],
    drain: Callable[..., float],
) -> None:
    """Print a row for each peer, with the worker's speed as a multiple of that peer's."""
    workers = {str(size): partial(drain, size) for size in run.sample_sizes}
    earlier = {"baseline": partial(drain, run.sample_sizes[-1], run.baseline)}
    each = medians(peers | workers | (earlier if run.baseline else {}), run.repeats)
    for peer in peers:
        cells = [
            f"{1 / each[name]:,.0f} ({each[peer] / each[name]:.2f}×)"
            for name in each
            if name not in peers
        ]
        if run.baseline:
            cells.append(f"{each['baseline'] / each[str(run.sample_sizes[-1])]:.2f}×")
        name = title if peer == "bare" else "The same, against Quix"
        row(name, f"{count:,}", f"{1 / each[peer]:,.0f}", *cells)


def delay(_: Run) -> None:
    heading("From an event to Redis, ms", "`--publish-interval`", "Median", "Longest of 40")
    with real_servers() as servers:
        for interval in (1, 0.1):
            topic = servers.kafka.topic(PARTITIONS)
            process = servers.spawn(topic, topic, "--publish-interval", interval)
            producer, waits = Producer(servers.kafka.config()), []
            for sent, pause in enumerate(np.random.default_rng(1).random(41), start=1):
                time.sleep(pause * interval)
                producer.produce(topic, msgpack.packb(["+", 0, sent]))
                waits.append(seconds(_await_event, servers, topic, sent))
            process.stop()
            del waits[0]  # It waited for the worker to start.
            row(f"{interval} s", *(f"{f(waits) * 1000:.0f}" for f in (statistics.median, max)))


def _await_event(servers: Servers, name: str, count: int) -> None:
    for _ in range(60_000):
        if servers.events(name) == count:
            return
        time.sleep(0.001)
    sys.exit("An event never reached Redis.")
