"""Redis in memory: its hashes, its lease, and what the worker's scripts do to them.

Tests on real servers check the Lua.
"""

import collections
import contextlib
import copy
import json

import msgpack

from consumer.store import announcements, checkpoints, publisher
from consumer.store.keys import Keys
from consumer.store.lease import LeaseLost

LEASE_SECONDS = 10


def _bytes(value):
    return bytes(value) if isinstance(value, bytes | memoryview) else str(value).encode()


def _paired(cells, read):
    return dict(zip(cells[::2], map(read, cells[1::2]), strict=True))


class Store:
    """It stands in for `Redis` and its client. `published` gets each `global`."""

    def __init__(self, name, clock, published):
        self.keys, self.alerts = Keys.of(name), []
        self.holder, self.last_holder, self.expires_at = None, None, 0
        self.clock = clock
        self._hashes = collections.defaultdict(dict)
        self._published = published

    @property
    def checkpoint_id(self):
        return self._hashes[self.keys.checkpoint].get("id")

    def backup(self):
        return copy.deepcopy((self._hashes, self.alerts))

    def restore(self, backup):
        self._hashes, self.alerts = copy.deepcopy(backup)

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

    def run(self, script, arguments):
        hashes, keys = self._hashes, self.keys
        if script is checkpoints._DISCARD:
            hashes[keys.draft] = {}
        elif script is checkpoints._PUT:
            hashes[keys.draft][arguments[0]] = _bytes(arguments[1])
        elif script is publisher._PUBLISH:
            return self._publish(*arguments)
        elif script is not announcements._ANNOUNCE:
            if script is checkpoints._SWITCH:
                id_, _, _, manifest, checksum = map(_bytes, arguments)
                hashes[keys.draft] |= {"id": id_, "manifest": manifest, "checksum": checksum}
                hashes[keys.previous] = hashes[keys.checkpoint]
                hashes[keys.checkpoint] = hashes.pop(keys.draft)
            else:
                assert script is checkpoints._CONFIRM
            hashes[keys.writer]["checkpoint_at"] = _bytes(self.clock.now_ms())
        return 1

    def _publish(self, packed):
        new, hashes, keys = msgpack.unpackb(packed), self._hashes, self.keys
        hashes[keys.writer]["alert_note"] = _bytes(new["alert_note"])
        hashes[keys.top_groups] = _paired(new["groups"], _bytes)
        changes = {id_: _bytes(row) for id_, row in new["known_groups"].items()}
        known = hashes[keys.group_history] | changes
        hashes[keys.group_history] = {id_: row for id_, row in known.items() if row}
        self.alerts += [(kind, json.loads(detail)) for _, kind, detail in new["alerts"]]
        self._published(_paired(new["numbers"], json.loads) | _paired(new["texts"], str))
        return len(hashes[keys.group_history])


class Lease:
    """One worker's. It runs out only if that worker has missed its turn."""

    def __init__(self, store):
        self.server, self.keys = store, store.keys
        self.held, self.disturbed, self.holder = False, True, "another"

    def acquire(self):
        store = self.server
        if store.holder in (None, self) or store.expires_at < store.clock.monotonic():
            self.disturbed = store.last_holder is not self
            store.holder = store.last_holder = self
            self.renew()
        self.held = store.holder is self
        return self.held

    def renew(self):
        if self.server.holder is self:
            self.server.expires_at = self.server.clock.monotonic() + LEASE_SECONDS

    def release(self):
        self.held = False
        if self.server.holder is self:
            self.server.holder = None

    def write(self, script, *arguments):
        if self.server.holder is not self:
            raise LeaseLost
        return self.server.run(script, arguments)
