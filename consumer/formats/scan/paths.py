"""The wanted paths as a tree that compiled code can follow, with the meaning of `field_at`.

Each node is one step of a path, and names the slot that receives the value found there.
"""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.tokens import int64, same_bytes
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.intrinsics import LANES
from sketch.compiled.jit import inline
from sketch.graph.events import SPAN_MASK, SPAN_SHIFT

# As a node, any place that no path leads to. As a slot, one that is never filled.
NOWHERE = 0
ROOT = 1
MAX_NODES = 128

# A node's children are kept in linked lists, by the length of their keys.
_LISTS = 32
_NODE = np.dtype([(name, np.int64) for name in ("slot", "key", "position", "next", "is_parent")])
_POSITION = re.compile(r"0|[1-9][0-9]{0,8}")
_MAX_PATH_CHARACTERS = 200


class Paths(NamedTuple):
    nodes: NDArray[Any]
    children: NDArray[np.int32]  # By node and list, the first child.
    keys: Bytes  # A node's `key` is a span of these.


class UnusualPath(Exception):
    """The paths are very long; or one has a star, is Kafka's or writes a position as 01."""


class PathTree:
    """Builds `Paths`."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[int, str], int] = {}  # By parent and step.
        self._slots = [NOWHERE, ROOT]  # By node.

    def add(self, path: str | None, parent: int = ROOT) -> int:
        """The slot for a dotted path, which starts at the value in the slot `parent`."""
        if path is None:
            return NOWHERE
        nodes, steps = [parent], path.split(".")
        are_plain = all(map(_POSITION.fullmatch, filter(str.isdecimal, steps))) and "*" not in steps
        if len(path) > _MAX_PATH_CHARACTERS or path.startswith("kafka:") or not are_plain:
            raise UnusualPath(path)
        for step in steps:
            nodes.append(self._child(nodes[-1], step))
        # Several steps may be a single key. A message with two such forms fills a slot twice.
        for first, last in itertools.combinations(range(len(nodes)), 2):
            self._slots[self._child(nodes[first], ".".join(steps[first:last]))] = nodes[last]
        return nodes[-1]

    def paths(self) -> Paths:
        nodes = np.zeros(len(self._slots), _NODE)
        nodes["slot"] = self._slots
        children = np.zeros((len(nodes), _LISTS), np.int32)
        keys = b""
        # The paths that were added first end up first in their lists.
        for (parent, step), node in reversed(self._nodes.items()):
            key = step.encode(errors="surrogatepass")
            nodes["key"][node] = len(keys) << SPAN_SHIFT | len(key)
            nodes["position"][node] = int(step) if _POSITION.fullmatch(step) else -1
            nodes["next"][node] = children[parent, len(key) % _LISTS]
            children[parent, len(key) % _LISTS] = node
            nodes["is_parent"][parent] = 1
            keys += key
        nodes["is_parent"] = nodes["is_parent"][self._slots]
        return Paths(nodes, children[self._slots], np.frombuffer(keys + bytes(LANES), np.uint8))

    def _child(self, parent: int, step: str) -> int:
        if (parent, step) not in self._nodes:
            if len(self._slots) == MAX_NODES:
                raise UnusualPath(step)
            self._nodes[parent, step] = len(self._slots)
            self._slots.append(len(self._slots))
        return self._nodes[parent, step]


@inline
def child_by_key(paths: Paths, parent: int, data: Bytes, key: int) -> int:
    length = key & SPAN_MASK
    node = int64(paths.children[np.uint64(parent), np.uint64(length % _LISTS)])
    while node != NOWHERE:
        child = paths.nodes[np.uint64(node)]
        if child.key & SPAN_MASK == length and same_bytes(
            data, key >> SPAN_SHIFT, paths.keys, child.key >> SPAN_SHIFT, length
        ):
            break
        node = child.next
    return node


@inline
def child_by_position(paths: Paths, parent: int, position: int) -> int:
    digits, bound = 1, 10
    while bound <= position:
        digits, bound = digits + 1, bound * 10
    node = int64(paths.children[np.uint64(parent), np.uint64(digits)])
    while node != NOWHERE and paths.nodes[np.uint64(node)].position != position:
        node = paths.nodes[np.uint64(node)].next
    return node
