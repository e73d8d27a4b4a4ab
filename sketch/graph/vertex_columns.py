"""Saved columns that have a row for each vertex, in the order in which a load numbers them.

Such a column is one Zstandard frame: the first field of every row, then the second, and so on.
"""

import sys

import numpy as np

from sketch.compiled.arrays import Array
from sketch.compiled.jit import kernel
from sketch.graph.saved import Saved, damaged

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


@kernel
def first_appearances(numbers: Array, met: Array, order: Array) -> None:
    """Fill `order` with the distinct `numbers`, as they first appear. `met` must be all False."""
    at = 0
    for number in numbers:
        if not met[number]:
            met[number], order[at] = True, number
            at += 1


def pack(records: Array, order: Array) -> Array:
    packer, pieces = zstd.ZstdCompressor(1), []
    for field, kind in _stored_types(records):
        values = records[field][order].astype(kind, copy=False)
        pieces.append(packer.compress(values.view(np.uint8).data))
    return np.frombuffer(b"".join([*pieces, packer.flush()]), np.uint8)


def unpack(saved: Saved, name: str, records: Array) -> bool:
    """Fill `records` from a saved column. Returns False if the column was not saved."""
    if name not in saved.columns:
        return False
    fields, reader = _stored_types(records), zstd.ZstdDecompressor()
    size = len(records) * sum(kind.itemsize for _, kind in fields)
    try:
        data = reader.decompress(saved.column(name, "u1").data, size + 1)
    except zstd.ZstdError:
        raise damaged(f"the column {name} cannot be read") from None
    if len(data) != size or not reader.eof:
        raise damaged(f"expected the column {name} to describe {len(records)} vertices")
    at = 0
    for field, kind in fields:
        records[field] = np.frombuffer(data, kind, len(records), at)
        at += len(records) * kind.itemsize
    return True


def _stored_types(records: Array) -> list[tuple[str, np.dtype]]:
    return [(name, records.dtype[name].newbyteorder("<")) for name in records.dtype.names or ()]
