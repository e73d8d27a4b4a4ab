"""Limits how long a worker that was told to stop waits for Redis.

On its way out, a worker makes several requests from several threads, and each has a timeout of its
own. So a separate thread enforces the limit by ending the process, which is as safe as any crash.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator

from consumer.runtime.logs import log
from consumer.runtime.signals import StopFlag
from consumer.store.connection import Redis

FINISH_SECONDS = 15

_LOOK_SECONDS = 0.1
_PATIENCE_SECONDS = FINISH_SECONDS - 1  # This leaves a second for the process to end.


def not_saved(cause: object) -> str:
    return (
        f"The last state was not saved. {cause} Nothing is lost: the next start reads on from the "
        "checkpoint before."
    )


@contextlib.contextmanager
def bounded_stop(stop: StopFlag, server: Redis) -> Iterator[None]:
    """End the process if Redis stays silent. A slow last checkpoint is left to finish."""
    ended = threading.Event()

    def watch() -> None:
        running_at = time.monotonic()
        while not ended.wait(_LOOK_SECONDS):
            if not stop.is_set:
                running_at = time.monotonic()
            elif (
                min(time.monotonic() - running_at, server.unanswered_seconds()) > _PATIENCE_SECONDS
            ):
                cause = f"Redis at {server.address} does not answer. Check that it is running."
                log.error("%s", not_saved(cause))
                os._exit(1)

    threading.Thread(target=watch, name="stopping", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
