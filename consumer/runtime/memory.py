"""Checks at the start that a process has enough memory, so that it is not killed hours later."""

import contextlib
import os
from pathlib import Path

from consumer.runtime.errors import Stop
from consumer.runtime.logs import log

BASE_BYTES = 250 << 20  # Python, numba and Kafka's client, on a quiet stream.

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """The container's, or else the machine's."""
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            limit = min(limit, int(Path(path).read_text()))
    return limit


def check_memory(what: str, least: int, most: int, remedy: str) -> None:
    """Raises Stop below `least` bytes, and logs a warning below `most`."""
    limit = memory_limit()
    sizes = f"it may need {most >> 20:,} MiB, and the limit is {limit >> 20:,} MiB"
    if least > limit:
        raise Stop(f"{what} does not fit in memory: {sizes}. Nothing was changed. {remedy}")
    if most > limit:
        log.warning("%s may run out of memory on a backlog: %s. %s", what, sizes, remedy)
