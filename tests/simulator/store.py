"""Redis in memory: its hashes, and what the worker's scripts do to them.

There is one worker at a time, so it always holds the lease. Tests on real servers check the Lua.
"""

import collections
import contextlib
import copy

from consumer.store import checkpoints, holder, publisher
from consumer.store.keys import Keys
from tests.simulator.log import now_ms


def _bytes(value):
    return bytes(value) if isinstance(value, bytes | memoryview) else str(value).encode()


class Store:
    """It stands in for `Redis`, its client and a `Lease`. `published` gets each `global`."""

    held, disturbed = True, True

    def __init__(self, name, published):
        self.keys, self.server = Keys.of(name), self
        self._hashes = collections.defaultdict(dict)
        self._published = published

    def backup(self):
        return copy.deepcopy(self._hashes)

    def restore(self, backup):
        self._hashes = copy.deepcopy(backup)

    def client(self):
        return contextlib.nullcontext(self)

    def exists(self, *keys):
        return sum(bool(self._hashes[key]) for key in keys)

    def hexists(self, key, field):
        return field in self._hashes[key]

    def hget(self, key, field):
        return self._hashes[key].get(field)

    def hmget(self, key, fields):
        return [self.hget(key, field) for field in fields]

    def hgetall(self, key):
        return {field.encode(): value for field, value in self._hashes[key].items()}

    def xrevrange(self, key, count):
        return []

    def sscan_iter(self, key, count):
        return iter(())

    def acquire(self):
        return True

    def release(self):
        pass

    def write(self, script, *arguments):
        hashes, keys = self._hashes, self.keys
        if script is checkpoints._DISCARD:
            hashes[keys.draft] = {}
        elif script is checkpoints._PUT:
            hashes[keys.draft][arguments[0]] = _bytes(arguments[1])
        elif script is publisher._PUBLISH:
            cells = arguments[11:][: 2 * (arguments[3] + arguments[4])]
            self._published(dict(zip(cells[::2], cells[1::2], strict=True)))
        elif script is not holder._ANNOUNCE:
            if script is checkpoints._SWITCH:
                id_, _, _, manifest, checksum = map(_bytes, arguments)
                hashes[keys.draft] |= {"id": id_, "manifest": manifest, "checksum": checksum}
                hashes[keys.previous] = hashes[keys.checkpoint]
                hashes[keys.checkpoint] = hashes.pop(keys.draft)
            else:
                assert script is checkpoints._CONFIRM
            hashes[keys.writer]["checkpoint_at"] = _bytes(now_ms())
        return 1
