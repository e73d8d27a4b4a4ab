"""Refuses a sample that cannot fit, which would otherwise be killed some hours into the stream."""

import contextlib
import os
from pathlib import Path

from consumer.runtime.errors import Stop
from sketch.catalog import memory_bytes
from sketch.settings import Settings

# Python, numba, and Kafka's queue; then two copies of a checkpoint while it is made or loaded.
BASE_BYTES = 250 << 20
CHECKPOINT_BYTES_AN_EDGE = 2 * 26

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(settings: Settings) -> None:
    needed = BASE_BYTES + memory_bytes(settings) + CHECKPOINT_BYTES_AN_EDGE * settings.sample_size
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            limit = min(limit, int(Path(path).read_text()))
    if needed > limit:
        raise Stop(
            f"--sample-size {settings.sample_size} does not fit in memory: expected "
            f"{needed >> 20:,} MiB, found {limit >> 20:,} MiB. Nothing was changed. "
            "Lower it, or give the worker more memory."
        )
