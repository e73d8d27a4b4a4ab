"""What a process does about memory at its start, so that it is not slow, or killed hours later."""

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
    """Call it before any client of Kafka is made. glibc's own setting, if given, is left alone.

    glibc has eight heaps a core, and Kafka's clients have more threads than that. One that fetches
    into the main thread's heap waits on its lock for each message, which costs both a fifth.
    """
    if "MALLOC_ARENA_MAX" not in os.environ and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_ARENA_MAX, _HEAPS)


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
