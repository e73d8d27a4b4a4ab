"""The real worker, from an Apache Kafka topic to Redis, with its default intervals."""

import statistics
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import msgpack
import numpy as np
import orjson
from confluent_kafka import Producer

from benchmarks import data
from benchmarks.speed.common import Run, heading, medians, output, row, seconds
from consumer.kafka.config import KafkaConfig
from consumer.kafka.keys import edge_keys, edge_partitions
from consumer.kafka.producer import EventProducer
from sketch.graph.events import INSERT, Events
from tests.support.cli import Triest
from tests.support.kafka import ApacheKafka
from tests.support.redis_server import RedisServer

PARTITIONS = 4
PACKED_LAPS = 5
QUIX_MESSAGES = 500_000
SHAPES: dict[str, tuple[Callable[[Any], bytes], Callable[[int], object]]] = {
    "msgpack, integers": (msgpack.packb, int),
    "JSON, integers": (orjson.dumps, int),
    "msgpack, strings": (msgpack.packb, "user-{}".format),
    "JSON, strings": (orjson.dumps, "user-{}".format),
}


class Servers:
    def __init__(self, kafka: ApacheKafka, redis: RedisServer, triest: Triest) -> None:
        self.kafka, self.redis, self.triest = kafka, redis, triest

    def single_topic(self, events: Events, shape: str) -> str:
        (encode, vertex), topic = SHAPES[shape], self.kafka.topic(PARTITIONS)
        producer = Producer(self.kafka.config())
        for start in range(0, events.size, 50_000):
            part = events.take(slice(start, start + 50_000))
            places = zip(edge_keys(part), edge_partitions(part, PARTITIONS).tolist(), strict=True)
            for (op, u, v, *_), place in zip(part.rows(), places, strict=True):
                event = {"op": "+" if op == INSERT else "-", "u": vertex(u), "v": vertex(v)}
                producer.produce(topic, encode(event), *place)
            producer.flush()
        return topic

    def packed_topic(self, batches: Iterable[Events]) -> str:
        topic = self.kafka.topic(PARTITIONS)
        producer = EventProducer(KafkaConfig(self.kafka.brokers), topic, packed=True)
        for events in batches:
            producer.send(events)
        producer.flush()
        return topic

    def spawn(self, topic: str, name: str, *options: object) -> Any:
        servers = ("--brokers", self.kafka.brokers, "--redis-url", self.redis.url)
        return self.triest.spawn("run", *servers, "--topic", topic, "--name", name, *options)

    def events(self, name: str) -> int:
        return int(self.redis.client.hget(f"triest:{{{name}}}:global", "events") or 0)

    def drain(self, topic: str, count: int, sample_size: int, *options: object) -> float:
        """Seconds from a worker's first publication to its last, the final checkpoint included."""
        name = uuid.uuid4().hex
        self.spawn(topic, name, "--sample-size", sample_size, "--exit-at-end", *options).wait()
        first, *_, last = self.redis.client.xrange(f"triest:{{{name}}}:history")
        self.redis.client.flushall()
        if int(last[1]["events"]) != count:
            sys.exit(f"The worker took {last[1]['events']} events of {count}.")
        elapsed = (int(last[1]["updated_at"]) - int(first[1]["updated_at"])) / 1000
        return elapsed / (count - int(first[1]["events"]))

    def peer(self, python: object, program: str, topic: str, count: int) -> float:
        arguments = ("-m", f"benchmarks.speed.{program}", self.kafka.brokers, topic, count)
        return float(output(python, *arguments)) / count


@contextmanager
def real_servers() -> Iterator[Servers]:
    with ApacheKafka(tuned=False) as kafka, RedisServer() as redis, Triest() as triest:
        yield Servers(kafka, redis, triest)


def worker(run: Run) -> None:
    events = data.stream(run.folder, "large-churn")
    heading("large-churn: events a second", "Messages", "Bare loop", "M = 40,000", "M = 10^6")
    # Each lap is the same graph on vertices of its own, so the stream stays clean.
    laps = (
        events._replace(u=events.u + (lap << 17), v=events.v + (lap << 17))
        for lap in range(PACKED_LAPS)
    )
    with real_servers() as servers:
        topics = {shape: servers.single_topic(events, shape) for shape in SHAPES}
        inputs = {shape: (topic, topic, events.size) for shape, topic in topics.items()}
        packed = servers.packed_topic(laps)
        inputs["packed"] = (topics["msgpack, integers"], packed, PACKED_LAPS * events.size)
        for shape, (bare_topic, topic, count) in inputs.items():
            trials = {
                "bare": partial(servers.peer, sys.executable, "bare_loop", bare_topic, events.size),
                "small": partial(servers.drain, topic, count, 40_000),
                "default": partial(servers.drain, topic, count, 10**6),
            }
            if run.peers_python and shape == "JSON, integers":
                quix = (run.peers_python, "quix_app", topic, QUIX_MESSAGES)
                trials["quix"] = partial(servers.peer, *quix)
            each = medians(trials, run.repeats)
            for name in ("bare", "quix") if "quix" in each else ("bare",):
                ratios = (
                    f"{1 / each[m]:,.0f} ({each[name] / each[m]:.2f}×)" for m in list(each)[1:3]
                )
                row(
                    shape if name == "bare" else "The same, against Quix",
                    f"{1 / each[name]:,.0f}",
                    *ratios,
                )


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
