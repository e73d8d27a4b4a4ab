"""The lease, which lets only one worker of a name write at a time.

The lease is a key that expires, and that holds a token unique to the worker's process. Every write
is a Lua script that first checks the token. So a worker that has lost the lease changes nothing,
even if it does not know yet.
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

# `sign` records in the hash `writer` who wrote last, and restarts the publisher's numbering for a
# new writer. That hash does not expire, so a worker that regains the lease can tell from it whether
# another wrote meanwhile. `now` is Redis's time in milliseconds.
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

# Returns the tokens of the holder and of the last writer. A 'patient' worker does not take a free
# lease if Redis has lost its data. An unfinished checkpoint is deleted first: it may have filled
# Redis, and then no worker could set the lease.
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
        self.holder = ""  # The host and process of the other worker that was last seen to hold it.
        self.disturbed = True  # Whether another worker has written since this one last held it.
        # A takeover must come within `seconds`, so the lease expires one poll sooner than that.
        self.poll_seconds = min(0.2, seconds / 10)
        self._seconds = seconds
        self._expiry_ms = max(1, round((seconds - self.poll_seconds) * 1000))
        self._token = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(8)}"
        self._predecessor = ""  # The token of the worker whose state this one has loaded.
        self._vacant_since: float | None = None

    def acquire(self) -> bool:
        """Try once to take the lease. On success, this also sets `disturbed`."""
        # If Redis has lost its data while another worker was active, the only copy of the state is
        # in that worker's memory. So a standby gives it the length of a lease to come back.
        vacant_seconds = time.monotonic() - (self._vacant_since or time.monotonic())
        patient = bool(self.holder) and vacant_seconds < self._seconds
        reply = self._run(_ACQUIRE, self._expiry_ms, "patient" if patient else "")
        holder, last = (part.decode(errors="replace") for part in reply)
        self.held = holder == self._token
        self._vacant_since = None if holder else self._vacant_since or time.monotonic()
        if self.held:
            self.holder = ""
            self.disturbed = last not in ("", self._token, self._predecessor)
            if self.disturbed:
                self._predecessor = last
        elif holder:
            self.holder = _process_of(holder)
        return self.held

    def write(self, script: str, *arguments: Any) -> Any:
        """Run a Lua script if this worker holds the lease, and raise LeaseLost if not.

        The script finds `arguments` from ARGV[2] on. It must not return nil or false.
        """
        reply = self._run(_FENCE + _HELPERS + script, *arguments)
        if reply is None:
            raise LeaseLost
        return reply

    @contextlib.contextmanager
    def kept(self, while_live: Callable[[], bool]) -> Iterator[None]:
        """Renew the lease from a thread whenever it is held, and release it after the block.

        A worker thus keeps the lease through a slow step. One that hangs lets it expire, because
        `while_live` then returns False.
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
                        pass  # The main thread's next write gets the same error, and reports it.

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
    """Pack a script's data into one argument. Thousands would be slow, and may be refused."""
    return msgpack.packb(value, use_bin_type=False)


def wait_until_free(
    server: Redis, name: str, attempt: Callable[[], Value | None], remedy: str
) -> Value:
    """Repeat `attempt` until it returns a value. It returns None while a worker holds the lease.

    This waits for the lease of a dead worker to expire. If the lease is renewed meanwhile, its
    worker is alive, and this raises Stop with the `remedy`.
    """
    key, left_before_ms = Keys.of(name).lease, None
    while (result := attempt()) is None:
        with server.client() as client:
            token, left_ms = client.get(key) or b"", client.pttl(key)
        holder = _process_of(token.decode(errors="replace"))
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


def _process_of(token: str) -> str:
    """HOST:PID, without the token's random end."""
    return token.rpartition(":")[0] or token
