"""A checkpoint as one file, which can be restored to any Redis.

Version 1 of the file holds, in this order:

    the line `triest backup 1`
    a line of JSON: {"name", "saved_at": MS, "checkpoint": VERSION, "about", "parts": {PART: SIZE}}
    the bytes of each part
    the SHA-256 of everything before it
"""

import functools
import hashlib
import json
import operator
import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from consumer.runtime.errors import Stop
from consumer.runtime.text import check_name
from consumer.store import checkpoints
from consumer.store.about import About
from consumer.store.connection import Redis
from consumer.store.keys import Keys
from consumer.store.lease import Lease, LeaseLost, wait_until_free

VERSION = 1

_FIRST_LINE = re.compile(rb"triest backup ([0-9]{1,9})\n")
_DIGEST_BYTES = 32
_LEASE_SECONDS = 10
_KEPT = ("checkpoint", "lease", "writer")
# Deletes what was published from the old state, since it does not describe the restored one.
_CLEAR_THE_REST = f"""
redis.call('UNLINK', {", ".join(key for key in Keys._fields if key not in _KEPT)})
redis.call('HDEL', writer, 'alert_note', 'vertices_at')
return redis.call('HSET', writer, 'checkpoint_at', ARGV[2])
"""


class Backup(NamedTuple):
    name: str
    saved_at_ms: int
    about: About
    parts: dict[str, Any]
    events: int

    @classmethod
    def of(cls, name: str, saved_at_ms: int, stored: checkpoints.Stored) -> "Backup":
        """Raises ValueError if a part is damaged."""
        parts = stored.parts()
        _, saved = checkpoints.decode_sketch(parts["sketch"])
        return cls(name, saved_at_ms, stored.about, parts, int(saved.counter("events", int)))

    @classmethod
    def take(cls, server: Redis, name: str) -> "Backup":
        """Read the newest usable checkpoint. This writes nothing, so a worker may be running."""
        saved_at_ms = checkpoints.saved_at_ms(server, name)
        return checkpoints.read_latest(server, name, functools.partial(cls.of, name, saved_at_ms))

    def write(self, path: Path) -> None:
        """The file appears whole or not at all. It holds edges, so only its owner may read it."""
        header = {
            "name": self.name,
            "saved_at": self.saved_at_ms,
            "about": self.about.to_record(),
            "checkpoint": checkpoints.VERSION,
            "parts": {name: len(data) for name, data in self.parts.items()},
        }
        head, digest = f"triest backup {VERSION}\n{json.dumps(header)}\n".encode(), hashlib.sha256()
        try:
            with tempfile.TemporaryDirectory(dir=path.parent, prefix=".triest-") as folder:
                with (draft := Path(folder, "draft")).open("wb") as file:
                    for data in (head, *self.parts.values()):
                        digest.update(data)
                        file.write(data)
                    file.write(digest.digest())
                    file.flush()
                    os.fsync(file.fileno())
                draft.chmod(0o600)
                draft.replace(path)
        except OSError as error:
            raise Stop(f"Cannot write {path} ({error.strerror}). Choose another path.") from None

    @classmethod
    def read(cls, path: Path) -> "Backup":
        try:
            with path.open("rb") as file:
                if not (first := _FIRST_LINE.fullmatch(file.readline(32))):
                    raise Stop(f"{path} is not a backup. Give a file that `triest backup` wrote.")
                data = first[0] + file.read()
        except OSError as error:
            raise Stop(f"Cannot read {path} ({error.strerror}). Check the path.") from None
        try:
            _check_version(path, int(first[1]), VERSION)
            body = memoryview(data)[:-_DIGEST_BYTES]
            if hashlib.sha256(body).digest() != data[-_DIGEST_BYTES:]:
                raise ValueError("it fails its checksum")
            at = data.index(b"\n", first.end()) + 1
            header, parts = json.loads(data[first.end() : at]), {}
            _check_version(path, header["checkpoint"], checkpoints.VERSION)
            for name, size in header["parts"].items():
                parts[name] = functools.partial(operator.getitem, body, slice(at, at + size))
                at += size
            stored = checkpoints.Stored("", header["checkpoint"], header["about"], parts)
            return cls.of(check_name(header["name"]), int(header["saved_at"]), stored)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise Stop(
                f"{path} is damaged or cut short ({error}). Nothing was changed. Use another copy."
            ) from None

    def restore(self, server: Redis, name: str, may_replace: bool) -> None:
        """If this is interrupted, Redis holds either the old checkpoint or this one, whole."""
        lease = Lease(server, name, _LEASE_SECONDS)
        remedy = "Stop it and any standby, then restore."
        with lease.kept(while_live=lambda: True):
            wait_until_free(
                server, name, lambda: lease.acquire() or None, f"Nothing was changed. {remedy}"
            )
            if holds_state(server, name) and not may_replace:
                raise Stop(
                    f"Redis at {server.address} already holds {name!r}. Nothing was changed. Pass "
                    "--yes to replace it, or restore under another --name."
                )
            try:
                checkpoints.CheckpointWriter(lease).write(self.about, self.parts)
                lease.write(_CLEAR_THE_REST, self.saved_at_ms)
            except LeaseLost:
                raise Stop(f"A worker took over {name!r} during the restore. {remedy}") from None


def holds_state(server: Redis, name: str) -> bool:
    keys = Keys.of(name)
    with server.client() as client:
        return bool(client.exists(keys.checkpoint, keys.previous, keys.totals))


def _check_version(path: Path, found: int, known: int) -> None:
    if found > known:
        raise Stop(
            f"{path} is from a later release: expected format version {known}, found {found}. "
            "Nothing was changed. Upgrade triest."
        )
