"""Checkpoints in Redis.

A checkpoint is too large for one write. So it goes in chunks to a draft, and then one atomic step
makes the draft current. The checkpoint before it is kept, in case the current one gets damaged.

Each of `checkpoint`, `checkpoint:previous` and `checkpoint:draft` is a hash:

    id          random; it also names the chunks, so that a reader never mixes two checkpoints
    manifest    JSON: {"version", "id", "parts": {PART: [bytes, CRC-32]}, "about": `About`}
    checksum    CRC-32 of `manifest`, in decimal
    ID:PART:N   the Nth MiB of a part

Every version of the format must keep `manifest`, its "version" and `checksum`, so that a worker can
tell a later release's checkpoint from a damaged one.
"""

import contextlib
import functools
import json
import secrets
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from redis.exceptions import ResponseError

from consumer import migration
from consumer.runtime.errors import Retry, Stop
from consumer.store.about import About
from consumer.store.connection import OutOfMemory, Redis
from consumer.store.keys import Keys
from consumer.store.lease import Lease

if TYPE_CHECKING:
    from sketch.base import Sketch
    from sketch.graph.saved import Saved
    from sketch.settings import Settings

Value = TypeVar("Value")

VERSION = 4
CHUNK_BYTES = 1 << 20
_OTHER_FIELDS = 3  # Besides the chunks: `id`, `manifest` and `checksum`.

_DISCARD = "return redis.call('UNLINK', draft)"
_PUT = "return redis.call('HSET', draft, ARGV[2], ARGV[3])"

# Makes the draft current, if it has all its chunks. The current checkpoint becomes the previous one
# only if this worker wrote or loaded it. Any other may be damaged, and must not replace a good one.
_SWITCH = """
local id, good_id, chunks, manifest, checksum = unpack(ARGV, 2)
if redis.call('HLEN', draft) ~= tonumber(chunks) then return 0 end
redis.call('HSET', draft, 'id', id, 'manifest', manifest, 'checksum', checksum)
if redis.pcall('HGET', checkpoint, 'id') == good_id then
  redis.call('UNLINK', previous)
  redis.call('RENAME', checkpoint, previous)
end
redis.call('RENAME', draft, checkpoint)
sign()
redis.call('HSET', writer, 'checkpoint_at', now())
return 1
"""

_CONFIRM = """
if redis.pcall('HGET', checkpoint, 'id') ~= ARGV[2] then return 0 end
if redis.call('HLEN', checkpoint) ~= tonumber(ARGV[3]) then return 0 end
sign()
redis.call('HSET', writer, 'checkpoint_at', now())
return 1
"""


class CheckpointWriter:
    """`good_id` is the id of the checkpoint that the worker has loaded, if any."""

    def __init__(self, lease: Lease, good_id: str = "") -> None:
        self._lease = lease
        self._good_id = good_id
        self._fields = 0

    def write(self, about: About, parts: Mapping[str, Any]) -> int:
        """Each part is a buffer, or an iterator of buffers. Returns their total size in bytes.

        If this raises Retry, Redis holds either the old checkpoint or this one, whole.
        """
        id_ = secrets.token_hex(8)
        self._lease.write(_DISCARD)
        try:
            sums = {name: self._put(id_, name, data) for name, data in parts.items()}
            chunks = sum(_chunk_count(size) for size, _ in sums.values())
            manifest = json.dumps(
                {"version": VERSION, "id": id_, "parts": sums, "about": about.to_record()}
            )
            checksum = zlib.crc32(manifest.encode())
            if not self._lease.write(_SWITCH, id_, self._good_id, chunks, manifest, checksum):
                raise Retry(
                    "Redis lost a checkpoint while it was being written. "
                    "Set its maxmemory-policy to noeviction."
                )
        except OutOfMemory:
            with contextlib.suppress(Retry):  # Make room for the estimate and its warning.
                self._lease.write(_DISCARD)
            raise
        self._good_id, self._fields = id_, chunks + _OTHER_FIELDS
        return sum(size for size, _ in sums.values())

    def confirm(self) -> bool:
        """Mark the last checkpoint as still up to date. Returns False if Redis has lost it."""
        return bool(self._lease.write(_CONFIRM, self._good_id, self._fields))

    def _put(self, id_: str, part: str, data: Any) -> tuple[int, int]:
        """Write a part to the draft. Returns the part's size and checksum."""
        size = checksum = 0
        for number, chunk in enumerate(_in_chunks(data if isinstance(data, Iterator) else [data])):
            self._lease.write(_PUT, _field(id_, part, number), chunk)
            size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
        return size, checksum


class Stored:
    """A checkpoint of any version, migrated to the current one. Parts are fetched on demand."""

    def __init__(self, id_: str, version: int, about: Any, parts: migration.Parts) -> None:
        self.id = id_
        about, self._parts = migration.checkpoint(version, about, parts)
        self.about = About.from_record(about)

    def part(self, name: str) -> Any:
        """Returns a buffer. Raises ValueError if the part is damaged."""
        return self._parts[name]()

    def parts(self) -> dict[str, Any]:
        return {name: self.part(name) for name in self._parts}


def decode_sketch(data: Any) -> "tuple[Settings, Saved]":
    from sketch import codec

    try:
        return codec.decode(data)
    except codec.NewerFormat as error:
        raise Stop(f"The checkpoint is from a later release: {error}") from None


class Loaded(NamedTuple, Generic[Value]):
    value: Value
    id: str
    damage: str  # If this is the previous checkpoint, what was wrong with the current one.


def load(server: Redis, name: str, read: Callable[[Stored], Value]) -> Loaded[Value] | None:
    """Call `read` on the current checkpoint, or on the previous one if that raises ValueError.

    Returns None if the name has never had a checkpoint, and raises Stop if neither is usable.
    """
    keys = Keys.of(name)
    with server.client() as client:
        # `checkpoint_at` shows that there was a checkpoint, even if Redis has since evicted it.
        saved = client.hexists(keys.writer, "checkpoint_at")
        if not (saved or client.exists(keys.checkpoint, keys.previous)):
            return None
    faults: list[str] = []
    for key in (keys.checkpoint, keys.previous):
        try:
            stored = _open(server, keys, key)
            return Loaded(read(stored), stored.id, "".join(faults))
        except ValueError as error:
            faults.append(str(error).rstrip("."))
        except (KeyError, TypeError, AttributeError):
            faults.append("its manifest is malformed")
    raise Stop(
        f"No checkpoint of {name!r} is usable (the current one: {faults[0]}; the previous one: "
        f"{faults[1]}). Nothing was changed. Use `triest restore`, or count the topic "
        f"from scratch after `triest reset --name {name}`."
    )


def read_latest(server: Redis, name: str, read: Callable[[Stored], Value]) -> Value:
    """Like `load`, for a program that reads while a worker may be writing."""
    try:
        loaded = load(server, name, read)
    except Stop:  # The worker may have replaced both checkpoints while they were being read.
        loaded = load(server, name, read)
    if loaded is None:
        raise Stop(f"{name!r} has no checkpoint yet. Check --name, or wait for the worker's first.")
    return loaded.value


def latest_sketch(server: Redis, name: str) -> "Sketch":
    from sketch.catalog import Sketch

    def read(stored: Stored) -> Sketch:
        return Sketch.restored(*decode_sketch(stored.part("sketch")))

    return read_latest(server, name, read)


def saved_at_ms(server: Redis, name: str) -> int:
    """When the checkpoint was last known to be up to date, or 0 if that was not recorded."""
    (text,) = _get(server, Keys.of(name).writer, "checkpoint_at")
    return int(text) if text and text.isdigit() else 0


def _open(server: Redis, keys: Keys, key: str) -> Stored:
    text, checksum = _get(server, key, "manifest", "checksum")
    if text is None:
        raise ValueError("it is missing")
    if checksum != b"%d" % zlib.crc32(text):
        raise ValueError("its manifest fails the checksum")
    manifest = json.loads(text)
    if manifest["version"] > VERSION:
        raise Stop(
            f"The checkpoint is from a later release: expected format version {VERSION}, found "
            f"{manifest['version']}. Nothing was changed. Upgrade triest, or use another --name."
        )
    id_ = manifest["id"]
    parts = {
        name: functools.partial(_fetch, server, keys, id_, name, *size_and_checksum)
        for name, size_and_checksum in manifest["parts"].items()
    }
    return Stored(id_, manifest["version"], manifest["about"], parts)


def _fetch(server: Redis, keys: Keys, id_: str, part: str, size: int, checksum: int) -> bytearray:
    data = bytearray()
    for number in range(_chunk_count(size)):
        field = _field(id_, part, number)
        # A running worker may rename the checkpoint from current to previous between two chunks.
        chunk = _get(server, keys.checkpoint, field)[0] or _get(server, keys.previous, field)[0]
        if not chunk:
            raise ValueError(f"its chunk {field} is missing")
        data += chunk
    if len(data) != size or zlib.crc32(data) != checksum:
        raise ValueError(f"its {part} fails the checksum")
    return data


def _field(id_: str, part: str, number: int) -> str:
    return f"{id_}:{part}:{number}"


def _chunk_count(size: int) -> int:
    return -(-size // CHUNK_BYTES)


def _in_chunks(pieces: Iterable[Any]) -> Iterator[memoryview]:
    """Regroup buffers of any sizes into chunks of `CHUNK_BYTES`. The last may be shorter."""
    chunk = bytearray()
    for piece in pieces:
        rest = memoryview(piece)
        while rest:
            room = CHUNK_BYTES - len(chunk)
            chunk += rest[:room]
            rest = rest[room:]
            if len(chunk) == CHUNK_BYTES:
                yield memoryview(chunk)
                chunk = bytearray()
    if chunk:
        yield memoryview(chunk)


def _get(server: Redis, key: str, *fields: str) -> list[bytes | None]:
    """HMGET, for which a key of another type counts as missing."""
    with server.client() as client:
        try:
            return client.hmget(key, fields)
        except ResponseError as error:
            if not str(error).startswith("WRONGTYPE"):
                raise
            return [None] * len(fields)
