"""Keeps the server answering, even with many idle connections or with Redis hanging."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from waitress.channel import HTTPChannel

from consumer.runtime.errors import Retry
from consumer.store.connection import Redis

MOST_CONNECTIONS = 100
MOST_READS = 4
# waitress stops accepting at its own limit, which counts its own sockets too, so ours is lower.
SERVER_SETTINGS = {"connection_limit": MOST_CONNECTIONS + 10, "threads": 2 * MOST_READS}

_UNANSWERED_SECONDS = 1


def connection(server: Any, *arguments: Any, **options: Any) -> Any:
    """Makes room for a new connection by closing the one that has been idle longest."""
    others = server.active_channels.values()
    if len(others) >= MOST_CONNECTIONS:
        min(others, key=lambda each: (bool(each.requests), each.last_activity)).handle_close()
    return HTTPChannel(server, *arguments, **options)


class Reads:
    """Lets only some threads read from Redis at once, so that others can still serve the page.

    A request waits for a free slot while Redis is answering, and otherwise fails at once.
    """

    def __init__(self, server: Redis) -> None:
        self._server = server
        self._slots = threading.Semaphore(MOST_READS)

    @contextlib.contextmanager
    def slot(self) -> Iterator[None]:
        wait_seconds = 0.0
        while not self._slots.acquire(timeout=wait_seconds):
            if self._server.unanswered_seconds() > _UNANSWERED_SECONDS:
                raise Retry(
                    f"Redis at {self._server.address} does not answer. Check that it is running."
                )
            wait_seconds = 0.05
        try:
            yield
        finally:
            self._slots.release()
