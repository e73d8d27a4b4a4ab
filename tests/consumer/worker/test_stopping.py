import subprocess
import sys
from pathlib import Path

PROGRAM = """
import sys, threading
from consumer.runtime.signals import StopFlag
from consumer.store.connection import Redis
from consumer.worker import stopping

stopping._PATIENCE_SECONDS = stopping._LOOK_SECONDS
stop, server = StopFlag(), Redis(sys.argv[1])
looks, silent_seconds = threading.Semaphore(0), server.unanswered_seconds

def counted_look():
    looks.release()
    return silent_seconds()

server.unanswered_seconds = counted_look
with stopping.bounded_stop(stop, server):
    stop.set()
    # The second look comes after the patience has run out, and the third shows that it did nothing.
    for _ in range(3):
        looks.acquire()
    print("Slow work is left alone.", flush=True)
    with server.client() as client:
        client.ping()
"""


def test_a_stopping_process_ends_only_when_redis_keeps_it_waiting(redis_server):
    command = [sys.executable, "-c", PROGRAM, redis_server.url + "?socket_timeout=600"]
    redis_server.freeze()
    try:
        ended = subprocess.run(
            command, capture_output=True, text=True, timeout=60, cwd=Path(__file__).parents[3]
        )
    finally:
        redis_server.thaw()
    assert (ended.returncode, ended.stdout) == (1, "Slow work is left alone.\n")
    assert "The last state was not saved" in ended.stderr
