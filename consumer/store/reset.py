"""Deletes a name's keys, unless a worker is running under that name."""

from consumer.store.connection import Redis
from consumer.store.keys import Keys
from consumer.store.lease import wait_until_free

# This does not take the lease as other writes do, so that it also works when Redis is full.
_FORGET = f"""
if redis.call('EXISTS', KEYS[{Keys._fields.index("lease") + 1}]) == 1 then return false end
return redis.call('UNLINK', unpack(KEYS))
"""


def forget(server: Redis, name: str) -> int:
    """Delete all the name's keys in one step, and return how many there were."""
    keys = Keys.of(name)

    def attempt() -> int | None:
        with server.client() as client:
            return client.eval(_FORGET, len(keys), *keys)

    return wait_until_free(
        server, name, attempt, "Nothing was deleted. Stop it and any standby, then reset."
    )
