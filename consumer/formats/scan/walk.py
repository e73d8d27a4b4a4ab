"""Validates one message, in JSON or msgpack, and collects the values at the wanted paths."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.json_tokens import (
    CLOSED,
    ITEM,
    json_key,
    json_next,
    json_token,
    skip_space,
)
from consumer.formats.scan.msgpack_tokens import msgpack_key, msgpack_token
from consumer.formats.scan.paths import (
    MAX_NODES,
    NOWHERE,
    ROOT,
    Paths,
    child_by_key,
    child_by_position,
)
from consumer.formats.scan.tokens import ABSENT, ARRAY, INVALID, MAP, TEXT, int64, same_bytes
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.jit import inline
from sketch.graph.events import SPAN_MASK, SPAN_SHIFT

MAX_DEPTH = 32
MAX_FIELDS = 256
DECLINED = -1

_FIELD = np.dtype([(name, np.int64) for name in ("slot", "key", "kind", "value")])
_KEY = np.dtype([(name, np.int64) for name in ("parent", "start", "size", "key", "node")])
_LEVEL = np.dtype([(name, np.int64) for name in ("node", "kind", "position", "size")])


class Found(NamedTuple):
    """What `walk` found in the last message. It points into one batch, and serves no other."""

    kinds: Bytes  # By slot, the kind of token, or ABSENT.
    values: NDArray[np.int64]  # By slot.
    fields: NDArray[Any]  # Every value, wanted or not, if there are at most MAX_FIELDS.
    keys: NDArray[Any]  # By field, a key that an earlier message had there, as it was written.
    levels: NDArray[Any]  # The walk's stack of open maps and arrays.

    @classmethod
    def allocate(cls, slots: int = MAX_NODES) -> "Found":
        return cls(
            kinds=np.zeros(slots, np.uint8),
            values=np.zeros(slots, np.int64),
            fields=np.zeros(MAX_FIELDS, _FIELD),
            keys=np.zeros(MAX_FIELDS, _KEY),
            levels=np.zeros(MAX_DEPTH, _LEVEL),
        )


@inline
def kind_at(found: Found, slot: int) -> int:
    return int64(found.kinds[np.uint64(slot)])


@inline
def value_at(found: Found, slot: int) -> int:
    return found.values[np.uint64(slot)]


@inline
def walk(data: Bytes, at: int, end: int, is_json: bool, paths: Paths, found: Found) -> int:
    """Fill `found` from the map or array between `at` and `end`. Returns its number of fields.

    Returns DECLINED if it may be invalid, has two values for one slot, or has a string where a
    path goes on.
    """
    # With a constant in each call, the compiler makes one loop for each encoding.
    if is_json:
        return _walk(data, at, end, True, paths, found)
    return _walk(data, at, end, False, paths, found)


@inline
def _walk(data: Bytes, at: int, end: int, is_json: bool, paths: Paths, found: Found) -> int:
    for slot in range(MAX_NODES):
        found.kinds[np.uint64(slot)] = ABSENT
    count = depth = key = 0
    node = ROOT
    # The map or array being read: its node, its kind, the items read, and in msgpack their total.
    parent, container, position, size = NOWHERE, ABSENT, 0, 0
    while True:
        kind, value, at = json_token(data, at) if is_json else msgpack_token(data, at, end)
        if kind == INVALID or not _record(found, count, paths, node, key, kind, value):
            return DECLINED
        count += 1
        if kind in (MAP, ARRAY):
            if depth == MAX_DEPTH:
                return DECLINED
            level = found.levels[np.uint64(depth)]
            level.node, level.kind, level.position, level.size = parent, container, position, size
            parent, container, position, size = node, kind, 0, value
            depth += 1
        elif depth == 0:
            return DECLINED

        while True:  # Close each map or array that ends here.
            if is_json:
                follows, at = json_next(data, at, container == MAP, position == 0)
            else:
                follows = ITEM if position < size else CLOSED
            if follows == ITEM:
                break
            if follows != CLOSED:
                return DECLINED
            depth -= 1
            if depth == 0:
                return count if (skip_space(data, at) if is_json else at) == end else DECLINED
            level = found.levels[np.uint64(depth)]
            parent, container, position, size = level.node, level.kind, level.position, level.size

        if container == MAP:
            earlier = found.keys[np.uint64(count) % np.uint64(MAX_FIELDS)]
            node, key, at = _key(data, at, end, is_json, paths, parent, earlier)
            if node == DECLINED:
                return DECLINED
        else:
            key, node = 0, child_by_position(paths, parent, position)
        position += 1


@inline
def _key(
    data: Bytes, at: int, end: int, is_json: bool, paths: Paths, parent: int, earlier: Any
) -> tuple[int, int, int]:
    """The node that a key leads to, or DECLINED; the key's span; and the position after it.

    A producer writes its keys in the same order each time, so most are known by one comparison.
    """
    fits = earlier.parent == parent and 0 < earlier.size <= end - at
    if fits and same_bytes(data, at, data, earlier.start, earlier.size):
        return earlier.node, earlier.key, at + earlier.size
    kind, key, after = json_key(data, at) if is_json else msgpack_key(data, at, end)
    if kind != TEXT:
        return DECLINED, key, after
    node = child_by_key(paths, parent, data, key)
    # More bytes than a quote and a colon follow a key that was rewritten to unescape it.
    if after <= (key >> SPAN_SHIFT) + (key & SPAN_MASK) + 2:
        earlier.parent, earlier.start, earlier.size = parent, at, after - at
        earlier.key, earlier.node = key, node
    return node, key, after


@inline
def _record(
    found: Found, count: int, paths: Paths, node: int, key: int, kind: int, value: int
) -> bool:
    """False if the node's slot is filled already, or the plain reader must look inside a string."""
    if kind == TEXT and paths.nodes[np.uint64(node)].is_parent:
        return False
    slot = paths.nodes[np.uint64(node)].slot
    field = found.fields[np.uint64(count) % np.uint64(MAX_FIELDS)]
    field.slot, field.key, field.kind, field.value = slot, key, kind, value
    if slot == NOWHERE:
        return True
    is_first = kind_at(found, slot) == ABSENT
    found.kinds[np.uint64(slot)], found.values[np.uint64(slot)] = kind, value
    return is_first
