"""What checkpoints and publications cost a worker whose sample is full."""

import statistics
import time
import uuid
from pathlib import Path
from typing import Any

import msgpack

from benchmarks.speed.common import Run, heading, power_law, row
from benchmarks.speed.worker import Servers, real_servers
from tests.support.deployment import metrics, probe
from tests.support.system import free_port


def checkpoints(run: Run) -> None:
    columns = "Bytes an edge", "Checkpoint, s", "Reading stops, s", "Share of time", "Restore, s"
    columns += "Publish, ms", "Lease, liveness"
    heading("A full sample of power-law edges", "Sketch", "M", *columns)
    with real_servers() as servers:
        for size in run.sample_sizes:
            topic = servers.packed_topic(power_law(2 * size))
            for algorithm in ("fd", "witness"):
                name, options = uuid.uuid4().hex, ("--algorithm", algorithm, "--sample-size", size)
                servers.spawn(topic, name, *options, "--exit-at-end").wait()
                row(algorithm, f"{size:,}", *_watch(servers, topic, name, options, None))
                if run.baseline:
                    row(
                        "Baseline",
                        f"{size:,}",
                        *_watch(servers, topic, name, options, run.baseline),
                    )
                servers.redis.client.flushall()


def _watch(
    servers: Servers, topic: str, name: str, options: tuple[Any, ...], checkout: Path | None
) -> list[str]:
    """Restore a full sample in another worker, and watch that one save it under a trickle."""
    port, size = free_port(), options[-1]
    process = servers.spawn(topic, name, *options, "--http-port", port, checkout=checkout)
    process.wait_for(lambda: probe(port, "/healthz")[0] == 200)
    samples, owners, alive = [], [], True
    while len(owners) < 140:
        servers.kafka.produce(topic, [msgpack.packb(["+", uuid.uuid4().int >> 66, 0])])
        samples.append(metrics(port))
        if owners or samples[-1].get("triest_active"):
            owners.append(servers.redis.client.get(f"triest:{{{name}}}:lease"))
        alive &= probe(port, "/healthz")[0] == 200
        time.sleep(0.25)
    process.stop()

    def typical(metric: str) -> float:
        return statistics.median({sample.get(f"triest_{metric}") for sample in samples} - {None})

    whole = typical("checkpoint_duration_seconds")
    pause = typical("checkpoint_pause_seconds")
    return [
        f"{typical('checkpoint_bytes') / size:.1f}",
        f"{whole:.2f}",
        f"{pause:.3f}",
        f"{pause / 10:.1%}",
        f"{typical('restore_duration_seconds'):.1f}",
        f"{typical('publish_duration_seconds') * 1000:.0f}",
        "held" if alive and all(owners) and len(set(owners)) == 1 else "LOST",
    ]
