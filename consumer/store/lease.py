"""One worker of a name writes at a time, and Redis itself enforces it.

The lease is a key that expires and holds a token unique to its process. Every write is a script
that first compares the two, so a worker that lost the lease unawares changes nothing.
"""

import contextlib
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import msgpack

from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log
from consumer.store.connection import Redis
from consumer.store.keys import Keys

Value = TypeVar("Value")

# Every script gets all the keys of the name, as variables named after the fields of `Keys`.
_PRELUDE = f"local {', '.join(Keys._fields)} = unpack(KEYS)\nlocal token = ARGV[1]\n"

_FENCE = "if redis.call('GET', lease) ~= token then return false end\n"

# `writer` outlives the lease. It tells a worker that regains the lease if another wrote meanwhile.
_HELPERS = """
local function sign()
  if redis.call('HGET', writer, 'token') ~= token then
    redis.call('HSET', writer, 'token', token, 'publication', 0, 'reject', 0, 'alert', 0)
  end
end
local function now()
  local time = redis.call('TIME')
  return time[1] .. string.format('%03d', math.floor(time[2] / 1000))
end
"""

# A draft that was broken off may be what fills Redis, and would keep everyone from the lease.
_ACQUIRE = """
local holder, last = redis.call('GET', lease), redis.call('HGET', writer, 'token')
if holder == token or not (holder or (ARGV[3] == 'patient' and not last)) then
  if not holder and redis.call('EXISTS', draft) == 1 then redis.call('DEL', draft) end
  redis.call('SET', lease, token, 'PX', ARGV[2])
  holder = token
end
return {holder or '', last or ''}
"""

KEEPS_VANISHING = (
    "The lease was lost again before a checkpoint could be written. A full Redis evicts it unless "
    "its maxmemory-policy is noeviction: set that, and raise maxmemory. If Redis has room, raise "
    "--lease."
)


class LeaseLost(Exception):
    """Redis refused a write, since this worker does not hold the lease."""


class Lease:
    def __init__(self, server: Redis, name: str, seconds: float) -> None:
        self.server = server
        self.keys = Keys.of(name)
        self.held = False
        self.holder = ""
        self.disturbed = True
        # Expiry and the standby's next look both fit within `seconds`.
        self.poll_seconds = min(0.2, seconds / 10)
        self._seconds = seconds
        self._expiry_ms = max(1, round((seconds - self.poll_seconds) * 1000))
        self._token = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(8)}"
        self._predecessor = ""
        self._vacant_since: float | None = None

    def acquire(self) -> bool:
        """Try once. On success, `disturbed` says if another worker wrote since this one held it."""
        # If Redis lost its data under another worker, the only copy of the state is in that
        # worker's memory. So give it the length of a lease to come back.
        vacant_seconds = time.monotonic() - (self._vacant_since or time.monotonic())
        patient = bool(self.holder) and vacant_seconds < self._seconds
        reply = self._run(_ACQUIRE, self._expiry_ms, "patient" if patient else "")
        holder, last = (part.decode(errors="replace") for part in reply)
        self.held = holder == self._token
        self._vacant_since = None if holder else self._vacant_since or time.monotonic()
        if self.held:
            self.disturbed = last not in ("", self._token, self._predecessor)
            self._predecessor = last if self.disturbed else self._predecessor
        self.holder = "" if self.held else holder.rpartition(":")[0] or holder or self.holder
        return self.held

    def write(self, script: str, *arguments: Any) -> Any:
        """Run Lua, whose arguments start at ARGV[2], if the lease is held. It must give a value."""
        reply = self._run(_FENCE + _HELPERS + script, *arguments)
        if reply is None:
            raise LeaseLost
        return reply

    @contextlib.contextmanager
    def kept(self, while_live: Callable[[], bool]) -> Iterator[None]:
        """Renew from a thread whenever it is held, and release at the end of the block.

        A slow step thus keeps the lease, and a loop that is no longer live gives it up.
        """
        ended = threading.Event()

        def renew() -> None:
            while not ended.wait(self._seconds / 5):
                if self.held and while_live():
                    try:
                        self.write("return redis.call('PEXPIRE', lease, ARGV[2])", self._expiry_ms)
                    except LeaseLost:
                        self.held = False
                    except (Retry, Stop):
                        pass  # The loop's next write meets the same trouble, and reports it.

        thread = threading.Thread(target=renew, name="lease", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            self.release()
            thread.join()

    def release(self) -> None:
        if self.held:
            self.held = False
            with contextlib.suppress(LeaseLost, Retry, Stop):  # Then it expires by itself.
                self.write("return redis.call('DEL', lease)")

    def _run(self, script: str, *arguments: Any) -> Any:
        with self.server.client() as client:
            return client.eval(
                _PRELUDE + script, len(self.keys), *self.keys, self._token, *arguments
            )


def packed(value: Any) -> bytes:
    """One argument for a script's `cmsgpack.unpack`. Many would be slow, and may be refused."""
    return msgpack.packb(value, use_bin_type=False)


def once_vacant(
    server: Redis, name: str, attempt: Callable[[], Value | None], remedy: str
) -> Value:
    """Repeat `attempt`, which gives None while another holds the lease.

    The lease of a worker that was killed is waited out. One that is renewed has a live worker.
    """
    key, left_before_ms = Keys.of(name).lease, None
    while (result := attempt()) is None:
        with server.client() as client:
            token, left_ms = client.get(key) or b"", client.pttl(key)
        holder = token.decode(errors="replace").rpartition(":")[0]
        if left_before_ms is None:
            log.info("%s holds the lease. Waiting to see if it is still running.", holder)
        elif left_ms > left_before_ms or left_ms == -1:
            raise Stop(
                f"A worker ({holder}) is running as {name!r}, and would write its state again. "
                + remedy
            )
        left_before_ms = left_ms
        time.sleep(0.02)
    return result
