"""A sketch as bytes: a header and named columns, versioned and checksummed.

    0        8         10            14       14 + h              size - 4
    | TRIESTSK | version | header size h | header | columns, in order | CRC-32 of all before |

Numbers are little-endian. The header is JSON: `settings`, `counters`, and `columns` as
[name, type, length]. A reader skips the columns that it does not know, so an optional one such as
`held` needs no new version.

Version 2 adds fields to Witness alone, so the other sketches are still written as version 1.
"""

import json
import struct
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from sketch.graph.arrays import Array
from sketch.graph.saved import Saved, damaged
from sketch.settings import Settings

MAGIC = b"TRIESTSK"
VERSION = 2
_PREFIX = struct.Struct("<8sHI")
_CHECKSUM = struct.Struct("<I")
_TYPES = ("|u1", "<u4", "<i8", "<f4", "<f8")
_MAX_HEADER_BYTES = 4096


class NewerFormat(ValueError):
    """The bytes are sound, but a later release wrote them."""


def encode(settings: Settings, saved: Saved) -> bytes:
    return b"".join(piece.data for piece in pieces(settings, saved))


def pieces(settings: Settings, saved: Saved) -> list[Array]:
    """The bytes, in arrays that are yet to be joined."""
    columns = {
        name: np.ascontiguousarray(column, column.dtype.newbyteorder("<"))
        for name, column in saved.columns.items()
    }
    layout = [[name, column.dtype.str, len(column)] for name, column in columns.items()]
    fields = {"settings": asdict(settings), "counters": saved.counters, "columns": layout}
    header = json.dumps(fields, separators=(",", ":")).encode()
    parts: list[Any] = [_PREFIX.pack(MAGIC, saved.version, len(header)), header, *columns.values()]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return [np.frombuffer(part, np.uint8) for part in (*parts, _CHECKSUM.pack(checksum))]


def decode(data: bytes) -> tuple[Settings, Saved]:
    """The columns are views of `data`."""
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
        return _read(body[_PREFIX.size :], header_size, version)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise damaged(f"the header cannot be read ({error})") from None


def _read(body: memoryview, header_size: int, version: int) -> tuple[Settings, Saved]:
    header = json.loads(bytes(body[:header_size]))
    settings = Settings(**header["settings"])
    if settings.seed is None:
        raise ValueError("no seed")
    columns, at = {}, header_size
    for name, kind, length in header["columns"]:
        if kind not in _TYPES or length < 0:
            raise ValueError("a column of unknown shape")
        columns[name] = np.frombuffer(body, kind, length, at)
        at += columns[name].nbytes
    if at != len(body):
        raise ValueError(f"expected {at} bytes, found {len(body)}")
    return settings, Saved(dict(header["counters"]), columns, version)
