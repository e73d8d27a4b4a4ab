"""Keeps the server answering within its bounds: neither visitors nor Redis can take all of it."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from waitress.channel import HTTPChannel

from consumer.runtime.errors import Retry
from consumer.store.connection import Redis

MOST_CONNECTIONS = 100
MOST_READS = 4
# At its own limit waitress would stop accepting, and it counts its own sockets too.
SERVER_SETTINGS = {"connection_limit": MOST_CONNECTIONS + 10, "threads": 2 * MOST_READS}

_SILENT_SECONDS = 1


def connection(server: Any, *arguments: Any, **options: Any) -> Any:
    """Makes room for a new connection by closing the one that has been idle longest."""
    others = server.active_channels.values()
    if len(others) >= MOST_CONNECTIONS:
        min(others, key=lambda each: (bool(each.requests), each.last_activity)).handle_close()
    return HTTPChannel(server, *arguments, **options)


class Reads:
    """Only some of the threads may wait for Redis. The rest wait for those while it answers."""

    def __init__(self, server: Redis) -> None:
        self._server = server
        self._turns = threading.Semaphore(MOST_READS)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        patience = 0.0
        while not self._turns.acquire(timeout=patience):
            if self._server.silence.seconds() > _SILENT_SECONDS:
                raise Retry(
                    f"Redis at {self._server.address} does not answer. Check that it is running."
                )
            patience = 0.05
        try:
            yield
        finally:
            self._turns.release()
