"""Forgets a name, unless a worker is running under it."""

import time

from consumer.runtime.errors import Stop
from consumer.runtime.logs import log
from consumer.store.connection import Redis
from consumer.store.keys import Keys

# Gives the number of keys deleted, or the holder of the lease and the milliseconds left to it.
_FORGET = f"""
local lease = KEYS[{Keys._fields.index("lease") + 1}]
local left = redis.call('PTTL', lease)
if left >= 0 then return {{redis.call('GET', lease), left}} end
return redis.call('UNLINK', unpack(KEYS))
"""


def forget(server: Redis, name: str) -> int:
    """Delete all the name's keys in one step, and return how many there were.

    The lease of a worker that was killed is waited out. One that is renewed has a live worker.
    """
    keys = Keys.of(name)
    left_before_ms = None
    while True:
        with server.client() as client:
            reply = client.eval(_FORGET, len(keys), *keys)
        if isinstance(reply, int):
            return reply
        holder, left_ms = reply[0].decode(errors="replace").rpartition(":")[0], reply[1]
        if left_before_ms is None:
            log.info("%s holds the lease. Waiting to see if it is still running.", holder)
        elif left_ms > left_before_ms:
            raise Stop(
                f"A worker ({holder}) is running as {name!r}, and would write its state again. "
                "Nothing was deleted. Stop it and any standby, then reset."
            )
        left_before_ms = left_ms
        time.sleep(0.02)
