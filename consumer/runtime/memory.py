"""Sets up and checks memory at the start, so that a process is not killed hours later."""

import contextlib
import ctypes
import os
from pathlib import Path

from consumer.runtime.errors import Stop
from consumer.runtime.logs import log

BASE_BYTES = 250 << 20  # Python, numba and Kafka's client, on a quiet stream.

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_M_ARENA_MAX, _HEAPS = -8, 256


def give_threads_their_own_heaps() -> None:
    """Call this before any Kafka client is made. It does nothing if MALLOC_ARENA_MAX is set.

    glibc has eight heaps for each core, and Kafka's clients have more threads than that. A thread
    that fetches into the main thread's heap waits for its lock at each message, which slows both
    threads by a fifth.
    """
    if "MALLOC_ARENA_MAX" not in os.environ and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_ARENA_MAX, _HEAPS)


def memory_limit() -> int:
    """The container's memory limit in bytes, or else the machine's memory."""
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            limit = min(limit, int(Path(path).read_text()))
    return limit


def check_memory(what: str, least: int, most: int, remedy: str) -> None:
    """Raises Stop if the limit is below `least` bytes, and logs a warning if below `most`."""
    limit = memory_limit()
    sizes = f"it may need {most >> 20:,} MiB, and the limit is {limit >> 20:,} MiB"
    if least > limit:
        raise Stop(f"{what} does not fit in memory: {sizes}. Nothing was changed. {remedy}")
    if most > limit:
        log.warning("%s may run out of memory on a backlog: %s. %s", what, sizes, remedy)
