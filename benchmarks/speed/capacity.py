"""What a worker and its Redis need for a backlog that outgrows the sample by a fifth."""

import contextlib
import time
import uuid

import numpy as np

from benchmarks.speed.common import Run, heading, peak_bytes, power_law, row
from benchmarks.speed.worker import Servers, real_servers


def capacity(run: Run) -> None:
    columns = "Events", "Seconds", "Worker, GiB", "Redis, GiB", "Longest pause, s", "It ends at"
    heading("A backlog of packed power-law edges", "Sketch", "M", *columns)
    with real_servers() as servers:
        for size in run.sample_sizes:
            topic = servers.packed_topic(power_law(count := size * 6 // 5))
            for algorithm in ("fd", "witness"):
                options = "--algorithm", algorithm, "--sample-size", size
                row(algorithm, f"{size:,}", f"{count:,}", *_read(servers, topic, count, options))
                servers.redis.client.flushall()


def _read(servers: Servers, topic: str, count: int, options: tuple[object, ...]) -> list[str]:
    """The peaks include the last checkpoint. A pause is between publications, while it reads."""
    name, client = uuid.uuid4().hex, servers.redis.client
    worker = servers.spawn(topic, name, *options, "--exit-at-end")
    worker_bytes = redis_bytes = 0
    while worker.returncode is None:
        with contextlib.suppress(IndexError):  # It has just ended.
            worker_bytes = peak_bytes(worker.pid)
        redis_bytes = max(redis_bytes, client.info("memory")["used_memory"])
        time.sleep(0.2)
    worker.wait()
    history = client.xrange(f"triest:{{{name}}}:history")
    events = np.array([int(fields["events"]) for _, fields in history])
    seconds = np.array([int(id_.partition("-")[0]) for id_, _ in history]) / 1000
    gaps = np.diff(seconds[: events.searchsorted(count) + 1])
    return [
        f"{gaps.sum():.0f}",
        f"{worker_bytes / 2**30:.1f}",
        f"{redis_bytes / 2**30:.1f}",
        f"{gaps.max():.1f}",
        f"{events[gaps.argmax() + 1]:,}",
    ]
