"""glibc's heaps, as `malloc_stats` lists them."""

import os
import platform
import subprocess
import sys

import pytest

THREADS = 100
PROGRAM = f"""
import ctypes, threading
from consumer.runtime.memory import give_threads_their_own_heaps

give_threads_their_own_heaps()
together = threading.Barrier({THREADS} + 1)
for _ in range({THREADS}):
    threading.Thread(target=lambda: (bytearray(10_000), together.wait())).start()
together.wait()
ctypes.CDLL(None).malloc_stats()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Other allocators have no arenas.")
@pytest.mark.parametrize(("given", "heaps"), [({}, THREADS + 1), ({"MALLOC_ARENA_MAX": "3"}, 3)])
def test_each_thread_has_a_heap_unless_the_user_limits_them(given, heaps):
    env = {key: value for key, value in os.environ.items() if key != "MALLOC_ARENA_MAX"} | given
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=env, capture_output=True, text=True)
    assert done.stderr.count("Arena ") == heaps
