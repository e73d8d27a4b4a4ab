"""Backlogs and messages that are small on the wire and large in memory."""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from confluent_kafka import Producer

from consumer.decode.packed import MAX_PACKED_BYTES, pack
from consumer.relay.loop import RELAY_MEMORY_BYTES
from consumer.worker.memory import most_bytes
from sketch import Witness
from sketch.graph.events import Events
from sketch.settings import Settings
from tests.support.clusters import KafkaCluster
from tests.support.deployment import Deployment
from tests.support.kafka import ApacheKafka
from tests.support.relays import Relays

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")]


def peak_bytes(process):
    """Until it ends."""
    peak = 0
    while process.returncode is None:
        try:
            status = Path(f"/proc/{process.pid}/status").read_text()
        except OSError:
            break
        peak = max([peak, *(int(kb) << 10 for kb in re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(0.02)
    process.wait()
    print(f"{process.arguments[0]}: {peak >> 20} MiB")
    return peak


@pytest.mark.parametrize(
    ("server", "count"),
    [(ApacheKafka, 400_000), pytest.param(KafkaCluster, 3_000_000, marks=pytest.mark.long)],
)
def test_a_backlog_that_compresses_well(triest, redis_server, server, count):
    with server() as kafka:
        site = Deployment(triest, kafka, redis_server, partitions=12)
        site.fork = False
        producer = Producer(kafka.config(compression_type="zstd", linger_ms=100))
        for n in range(count):
            event = json.dumps({"u": n, "v": n + 1, "note": "x" * 2000})
            producer.produce(site.topic, event, partition=n // 400 % 12)
            if n % 48_000 == 0:
                producer.flush(90)
        assert producer.flush(90) == 0
        bound = most_bytes(Settings("fd", 20_000), has_dead_letters=False)
        assert peak_bytes(site.spawn("--exit-at-end")) < bound
        assert int(site.totals()["events"]) == count
        relays = Relays(triest, kafka, 1)
        relays.topic, relays.fork = site.topic, False
        assert peak_bytes(relays.spawn("--exit-at-end")) < RELAY_MEMORY_BYTES


def test_the_largest_packed_messages_under_a_window_and_through_a_kill(triest, redis_server):
    count, draw = (MAX_PACKED_BYTES - 200) // 2, np.random.default_rng(1)
    now = int(time.time() * 1000)
    halves = []
    for partition in range(2):  # The first has the later time, so it must wait for the second.
        u, v = draw.integers(128, size=(2, count)) + 128 * partition
        halves.append(Events.blank(count, time=now - partition)._replace(u=u, v=v))
    with ApacheKafka({"message.max.bytes": 17 << 20}) as kafka:
        options = "--algorithm", "witness", "--window", "1h", "--sample-size", 200, "--seed", 1
        site = Deployment(triest, kafka, redis_server, 2, options)
        producer = Producer(kafka.config(message_max_bytes=17 << 20))
        for partition, events in enumerate(halves):
            producer.produce(site.topic, pack(events), partition=partition)
        assert producer.flush(90) == 0

        worker = site.spawn("--checkpoint-interval", "1ms")
        worker.wait_for(lambda: site.saved().get("partial"))
        site.kill(worker)
        site.fork = False
        bound = most_bytes(Settings("witness", 200), has_dead_letters=False)
        assert peak_bytes(site.spawn("--exit-at-end")) < bound
        sketch = Witness(200, 1, window_ms=3_600_000)
        for events in reversed(halves):
            sketch.apply(events)
        site.assert_same_as(sketch)

        relays = Relays(triest, kafka, 1)
        relays.topic, relays.fork = site.topic, False
        relay = relays.spawn("--exit-at-end")
        assert peak_bytes(relay) < RELAY_MEMORY_BYTES
        assert f"Stopped after {2 * count:,} events" in relay.stderr


@pytest.mark.long
def test_a_backlog_of_packed_messages_on_many_merged_partitions(triest, redis_server, apache_kafka):
    partitions, count, draw = 24, 450_000, np.random.default_rng(1)
    options = "--algorithm", "witness", "--window", "1h", "--sample-size", 200
    site = Deployment(triest, apache_kafka, redis_server, partitions, options)
    site.fork, now = False, int(time.time() * 1000)
    for partition in range(partitions):  # Each must wait for all those after it.
        u = draw.integers(256, size=count)
        events = Events.blank(count, time=now - partition)._replace(u=u, v=u ^ 1)
        apache_kafka.produce(site.topic, [pack(events)], partition)
    bound = most_bytes(Settings("witness", 200), has_dead_letters=False)
    assert peak_bytes(site.spawn("--exit-at-end")) < bound
    assert int(site.totals()["events"]) == partitions * count
