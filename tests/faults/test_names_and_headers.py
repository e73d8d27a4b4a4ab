"""The memory of long vertex names, and of what comes beside a message's value."""

import json
import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from confluent_kafka import Producer

from consumer.decode.packed import pack
from consumer.kafka.position import Position
from consumer.relay.loop import RELAY_MEMORY_BYTES
from consumer.store.checkpoints import CheckpointWriter, load
from consumer.store.connection import Redis
from consumer.store.lease import Lease
from consumer.worker import saving
from consumer.worker.memory import most_bytes
from consumer.worker.state import State
from sketch import TriestFD
from sketch.compiled.arrays import Scratch
from sketch.graph.events import SPAN_SHIFT, U_TEXT, V_TEXT, Events
from sketch.settings import Settings
from tests.support.checkpoints import record
from tests.support.deployment import LONG_LEASE, QUICK, Deployment
from tests.support.relays import Relays

reads_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def named_edges(first, count, length):
    """No two of them meet."""
    text = "".join(f"{n:x>{length}}" for n in range(2 * first, 2 * (first + count)))
    spans = np.arange(2 * count) * length << SPAN_SHIFT | length
    events = Events.blank(count, text.encode())
    events.u[:], events.v[:], events.form[:] = spans[::2], spans[1::2], U_TEXT | V_TEXT
    return events


def peak_mib(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) >> 10
    print(f"{process.arguments[0]}: {peak} MiB")
    return peak


def test_a_checkpoint_is_written_without_another_copy_of_the_names(redis_server):
    count, length = 40_000, 250
    sketch, server = TriestFD(count, seed=1), Redis(redis_server.url)
    for first in range(0, count, 1000):  # So that the room for names grows several times.
        sketch.apply(named_edges(first, 1000, length))
    expected, lease = sketch.to_bytes(), Lease(server, "a", 600)
    assert bytes(named_edges(0, count, length).text) in expected
    assert lease.acquire()
    encode = saving.copy_parts(State(sketch, Position("a")), Scratch())
    about = record()
    tracemalloc.start()
    try:
        CheckpointWriter(lease).write(about, encode())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < count * length  # Half of the names.
    assert load(server, "a", lambda stored: stored.part("sketch")).value == expected


@pytest.mark.slow
def test_a_worker_warns_of_names_that_will_not_fit(triest, embedded_kafka, redis_server, tmp_path):
    limit = tmp_path / "memory.max"
    limit.write_text(str(most_bytes(Settings("fd", 20_000), False, False) + (4 << 20)))
    (tmp_path / "sitecustomize.py").write_text(
        f"from consumer.runtime import memory\nmemory._CGROUP_LIMITS = [{str(limit)!r}]\n"
    )
    env = {"PYTHONPATH": f"{tmp_path}:{Path(__file__).parents[2]}"}
    site = Deployment(triest, embedded_kafka, redis_server)
    embedded_kafka.produce(site.topic, [pack(named_edges(at, 1000, 200)) for at in (0, 1000, 2000)])
    servers = "--brokers", embedded_kafka.brokers, "--redis-url", site.url, "--topic", site.topic

    triest.run("run", *servers, "--exit-at-end", "--sample-size", 20_000, env=env)
    assert site.codes() == {"memory_short"}
    assert site.totals()["exact"] == "1"
    (advice,) = re.findall(r"--sample-size \d+ --resize", site.warning())
    assert int(advice.split()[1]) > 3000
    triest.run("run", *servers, "--exit-at-end", *advice.split(), env=env)
    assert site.codes() == set()


@reads_proc
@pytest.mark.long
@pytest.mark.parametrize(("length", "most_mib"), [(66, 920), (200, 1600)])
def test_a_full_sample_of_long_names(triest, apache_kafka, redis_server, length, most_mib):
    options = "--sample-size", 1_000_000, "--publish-interval", 1, "--checkpoint-interval", 2
    site, count = Deployment(triest, apache_kafka, redis_server, options=options), 1_200_000
    site.fork = False
    messages = [pack(named_edges(first, 2000, length)) for first in range(0, count, 2000)]
    apache_kafka.produce(site.topic, messages)
    peaks = []
    for _ in "first start", "restart":
        site.client.delete(site.key("global"))
        worker = site.spawn()
        site.await_events(worker, count)
        saved_at = int(site.totals()["updated_at"])
        worker.wait_for(lambda at=saved_at: int(site.totals()["checkpoint_at"]) > at)
        worker.wait_for(lambda: sum(site.saved_offsets()) == len(messages))
        peaks.append(peak_mib(worker))
        worker.stop()
    assert max(peaks) < most_mib


# Holds up the worker's loop, as a slow Redis would, until Kafka's client has filled its queue or
# fetched everything. It does so after the first batch, and again after a tenth of the messages.
_HOLD_THE_LOOP = """
import ctypes, sys, time
from consumer.kafka import librdkafka
from consumer.kafka.batch_consumer import BatchConsumer
from consumer.kafka.reader import TopicReader

init, advance = BatchConsumer.__init__, TopicReader.advance
holds_at = [1, {count} // 10]

def remember_limit(self, settings):
    self.limit = settings["queued.min.messages"]
    init(self, settings)

def advance_and_hold(self):
    advance(self)
    client, offset = self._consumer, self._position.offsets[0]
    if client and holds_at and offset >= holds_at[0]:
        del holds_at[0]
        full = min(client.limit, {count} - offset - len(client._fetched[0]))
        while librdkafka._library.rd_kafka_queue_length(ctypes.c_void_p(client._queues[0])) < full:
            time.sleep(0.01)
        print("Held with", full, "messages queued.", file=sys.stderr, flush=True)

BatchConsumer.__init__, TopicReader.advance = remember_limit, advance_and_hold
"""


@reads_proc
@pytest.mark.long
@pytest.mark.parametrize(("size", "count"), [(10_000, 120_000), (100_000, 12_000)])
def test_a_held_backlog_with_large_headers(
    triest, apache_kafka, redis_server, tmp_path, size, count
):
    site = Deployment(triest, apache_kafka, redis_server)
    producer = Producer(apache_kafka.config(compression_type="lz4", linger_ms=20))
    for n in range(count):
        producer.produce(site.topic, json.dumps([n, n + 1]), headers={"trace": b"x" * size})
        if n % 1000 == 0:
            producer.flush(90)
    assert producer.flush(90) == 0

    (tmp_path / "sitecustomize.py").write_text(_HOLD_THE_LOOP.format(count=count))
    env = {"PYTHONPATH": f"{tmp_path}:{Path(__file__).parents[2]}"}
    servers = "--brokers", apache_kafka.brokers, "--redis-url", site.url, "--topic", site.topic
    worker = triest.spawn("run", *servers, *QUICK, *LONG_LEASE, env=env)
    site.await_events(worker, count)
    assert len(re.findall(r"Held with [1-9]", worker.stderr)) == 2
    assert int(site.totals()["events"]) == count
    worker_peak = peak_mib(worker)
    worker.stop()

    relays = Relays(triest, apache_kafka, 1)
    relays.topic, relays.fork = site.topic, False
    relay = relays.spawn()
    rows, _ = relays.await_events(count)
    assert sum(map(len, rows.values())) == count
    assert peak_mib(relay) < RELAY_MEMORY_BYTES >> 20
    assert worker_peak < most_bytes(Settings("fd", 20_000), False, False) >> 20
