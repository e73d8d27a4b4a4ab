"""A sketch as bytes: a header and named columns, versioned and checksummed.

    0        8         10            14       14 + h              size - 4
    | TRIESTSK | version | header size h | header | columns, in order | CRC-32 of all before |

Numbers are little-endian. The header is JSON: `settings`, `counters`, and `columns` as
[name, type, length]. `migration.py` brings earlier versions up to date.
"""

import itertools
import json
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from sketch import migration
from sketch.compiled.arrays import Array
from sketch.graph.saved import Columns, Deferred, Saved, damaged
from sketch.settings import Settings

MAGIC = b"TRIESTSK"
VERSION = 3
_PREFIX = struct.Struct("<8sHI")
_CHECKSUM = struct.Struct("<I")
_TYPES = ("|u1", "<u4", "<i8", "<f4", "<f8")
_MAX_HEADER_BYTES = 16_384


class NewerFormat(ValueError):
    """The bytes are undamaged, but a later release wrote them."""


class Snapshot(NamedTuple):
    """A copy of a sketch's state. It shares no memory with the sketch, so any thread may use it."""

    settings: Settings
    counters: dict[str, Any]
    make_columns: Callable[[], Columns]

    def pieces(self) -> Iterator[Array]:
        """What `to_bytes` gave at the time of the copy, made without blocking other threads."""
        return _pieces(self.settings, self.counters, self.make_columns())


def encode(settings: Settings, saved: Saved) -> bytes:
    return b"".join(piece.data for piece in _pieces(settings, *saved))


def _pieces(settings: Settings, counters: dict[str, Any], columns: Columns) -> Iterator[Array]:
    """The encoded sketch, as a series of byte arrays."""
    layout = [[name, _stored_type(each).str, each.size] for name, each in columns.items()]
    fields = {"settings": asdict(settings), "counters": counters, "columns": layout}
    header = json.dumps(fields, separators=(",", ":")).encode()
    heading = _PREFIX.pack(MAGIC, VERSION, len(header)) + header
    checksum = 0
    for part in itertools.chain([heading], *map(_parts, columns.values())):
        checksum = zlib.crc32(part, checksum)
        yield np.frombuffer(part, np.uint8)
    yield np.frombuffer(_CHECKSUM.pack(checksum), np.uint8)


def _parts(column: Array | Deferred) -> Iterable[Any]:
    if isinstance(column, Deferred):
        return column.pieces()
    return [np.ascontiguousarray(column, _stored_type(column))]


def _stored_type(column: Array | Deferred) -> np.dtype[Any]:
    return column.dtype.newbyteorder("<")


def decode(data: bytes) -> tuple[Settings, Saved]:
    """Check and parse a sketch's bytes. The columns that it returns are views of `data`."""
    view = memoryview(data).cast("B")
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(MAGIC)] != MAGIC:
        raise ValueError(f"these bytes are not a sketch: expected {MAGIC!r} and a header")
    body = view[: -_CHECKSUM.size]
    (expected,), found = _CHECKSUM.unpack(view[-_CHECKSUM.size :]), zlib.crc32(body)
    if found != expected:
        raise damaged(f"expected checksum {expected:08x}, found {found:08x}")
    _, version, header_size = _PREFIX.unpack_from(body)
    if version > VERSION:
        raise NewerFormat(
            f"expected sketch format {VERSION} or older, found {version}; upgrade triest"
        )
    try:
        if version < 1 or header_size > _MAX_HEADER_BYTES:
            raise ValueError(f"version {version}, {header_size} bytes")
        fields, saved = _read(body[_PREFIX.size :], header_size)
        name = fields["algorithm"]
        fields["algorithm"] = migration.RENAMED.get(name, name)
        settings = Settings(**fields)
        if settings.seed is None:
            raise ValueError("no seed")
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise damaged(f"the header cannot be read ({error})") from None
    if version < VERSION:
        saved = migration.upgraded(saved, version, settings, name)
    return settings, saved


def _read(body: memoryview, header_size: int) -> tuple[dict[str, Any], Saved]:
    header = json.loads(bytes(body[:header_size]))
    columns, at = {}, header_size
    for name, kind, length in header["columns"]:
        if kind not in _TYPES or length < 0:
            raise ValueError("a column of unknown shape")
        columns[name] = np.frombuffer(body, kind, length, at)
        at += columns[name].nbytes
    if at != len(body):
        raise ValueError(f"expected {at} bytes, found {len(body)}")
    return header["settings"], Saved(dict(header["counters"]), columns)
