"""Tells readers that a worker is starting, from before it has anything else to publish."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from consumer.runtime.errors import Retry, Stop
from consumer.store.connection import Redis
from consumer.store.keys import Keys

_RENEW_SECONDS, _EXPIRY_SECONDS = 1, 10


@contextlib.contextmanager
def announced(server: Redis, name: str, doing: Callable[[], str]) -> Iterator[Callable[[], None]]:
    """Keep the note fresh until the function that this yields is called.

    A publication then removes it. It needs no lease, since it is no part of the state.
    """
    key, since, started = Keys.of(name).starting, time.monotonic(), threading.Event()

    def renew() -> None:
        while not started.is_set():
            note = {"doing": doing(), "seconds": round(time.monotonic() - since)}
            # The start itself meets any trouble with Redis, and reports it.
            with contextlib.suppress(Retry, Stop), server.client() as client:
                both = client.pipeline(transaction=True)
                both.hset(key, mapping=note).expire(key, _EXPIRY_SECONDS).execute()
            started.wait(_RENEW_SECONDS)

    def end() -> None:
        started.set()
        thread.join()

    thread = threading.Thread(target=renew, name="starting", daemon=True)
    thread.start()
    try:
        yield end
    finally:
        if not started.is_set():
            end()
            with contextlib.suppress(Retry, Stop), server.client() as client:
                client.delete(key)
