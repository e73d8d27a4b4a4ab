"""What a worker tells others about itself before it has an estimate or a checkpoint to show."""

import contextlib
import json
import threading
import time
from collections.abc import Callable, Iterator

from consumer.runtime.errors import Retry, Stop
from consumer.store.about import About
from consumer.store.connection import Redis
from consumer.store.keys import Keys
from consumer.store.lease import Lease

_RENEW_SECONDS, _EXPIRY_SECONDS = 1, 10

_ANNOUNCE = "return redis.call('HSET', writer, 'about_token', token, 'about', ARGV[2])"


@contextlib.contextmanager
def starting(server: Redis, name: str, doing: Callable[[], str]) -> Iterator[Callable[[], None]]:
    """Keep `history:starting` up to date until the function that this yields is called.

    The worker's first publication then deletes the key. Writing it needs no lease, since it is not
    part of the worker's state.
    """
    key, since, started = Keys.of(name).starting, time.monotonic(), threading.Event()

    def renew() -> None:
        while not started.is_set():
            note = {"doing": doing(), "seconds": round(time.monotonic() - since)}
            # If Redis fails, the main thread gets the same error and reports it.
            with contextlib.suppress(Retry, Stop), server.client() as client:
                transaction = client.pipeline(transaction=True)
                transaction.hset(key, mapping=note).expire(key, _EXPIRY_SECONDS).execute()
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


def announce_settings(lease: Lease, about: About) -> None:
    """Let standbys compare their settings with this worker's before its first checkpoint."""
    lease.write(_ANNOUNCE, json.dumps(about.to_record()))


def active_settings(lease: Lease) -> About | None:
    """What the worker that holds the lease has announced. None if there is nothing readable."""
    with lease.server.client() as client:
        token, about = client.hmget(lease.keys.writer, "about_token", "about")
        if not about or token != client.get(lease.keys.lease):
            return None
    try:
        return About.from_record(json.loads(about))
    except ValueError:
        return None
