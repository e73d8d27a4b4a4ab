"""What checkpoints and publications cost a worker whose sample is full."""

import statistics
import time
import uuid

import msgpack

from benchmarks.speed.common import Run, heading, power_law, row
from benchmarks.speed.worker import Servers, real_servers
from tests.support.deployment import metrics, probe
from tests.support.system import free_port


def checkpoints(_: Run) -> None:
    columns = (
        "Bytes an edge",
        "Checkpoint, s",
        "Restore, s",
        "Publish, ms",
        "Share",
        "Lease, liveness",
    )
    heading("A full sample of power-law edges", "Sketch", "M", *columns)
    with real_servers() as servers:
        for size in (10**6, 10**7):
            topic = servers.packed_topic(power_law(3 * size))
            for algorithm in ("fd", "witness"):
                row(algorithm, f"{size:,}", *_full_sample(servers, topic, algorithm, size))


def _full_sample(servers: Servers, topic: str, algorithm: str, size: int) -> list[str]:
    """Fill a sample, restore it in a second worker, and watch that one save it under a trickle."""
    name, port = uuid.uuid4().hex, free_port()
    options = ("--algorithm", algorithm, "--sample-size", size)
    servers.spawn(topic, name, *options, "--exit-at-end").wait()
    process = servers.spawn(topic, name, *options, "--http-port", port)
    process.wait_for(lambda: probe(port, "/healthz")[0] == 200)
    samples, owners, alive = [], [], True
    for _ in range(200):
        servers.kafka.produce(topic, [msgpack.packb(["+", uuid.uuid4().int >> 66, 0])])
        samples.append(metrics(port))
        if owners or samples[-1].get("triest_active"):
            owners.append(servers.redis.client.get(f"triest:{{{name}}}:lease"))
        alive &= probe(port, "/healthz")[0] == 200
        time.sleep(0.25)
    process.stop()
    servers.redis.client.flushall()

    def typical(metric: str) -> float:
        return statistics.median({sample.get(f"triest_{metric}") for sample in samples} - {None})

    checkpoint, publish = (
        typical("checkpoint_duration_seconds"),
        typical("publish_duration_seconds"),
    )
    return [
        f"{typical('checkpoint_bytes') / size:.1f}",
        f"{checkpoint:.2f}",
        f"{typical('restore_duration_seconds'):.1f}",
        f"{publish * 1000:.0f}",
        f"{checkpoint / 10 + publish:.1%}",
        "held" if alive and all(owners) and len(set(owners)) == 1 else "LOST",
    ]
