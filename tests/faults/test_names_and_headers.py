"""The memory of long vertex names, and of what comes beside a message's value."""

import json
import re
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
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
from tests.support.deployment import Deployment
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


def until_idle(process):
    """Until its memory has stopped growing."""
    before = 0
    while (now := psutil.Process(process.pid).memory_info().rss) > before + (1 << 20):
        before = now
        time.sleep(2)


@reads_proc
@pytest.mark.long
@pytest.mark.parametrize(("size", "count"), [(10_000, 120_000), (100_000, 12_000)])
def test_a_held_backlog_with_large_headers(triest, apache_kafka, redis_server, size, count):
    site = Deployment(triest, apache_kafka, redis_server)
    site.fork, site.url = False, site.url + "?socket_timeout=60"
    producer = Producer(apache_kafka.config(compression_type="lz4", linger_ms=20))
    for n in range(count):
        producer.produce(site.topic, json.dumps([n, n + 1]), headers={"trace": b"x" * size})
        if n % 1000 == 0:
            producer.flush(90)
    assert producer.flush(90) == 0

    worker = site.spawn("--publish-interval", "10ms")
    worker.wait_for(lambda: int(site.totals().get("events", 0)))
    redis_server.freeze()  # The loop waits for it, and Kafka's client fetches on.
    until_idle(worker)
    redis_server.thaw()
    site.await_events(worker, count)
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
