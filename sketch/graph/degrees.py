"""Held degrees: each vertex counts the events that touch it, for as long as it is in the sample.

This is sample and hold (Estan and Varghese, 2002). A vertex's degree is what it has `seen`, plus
the edges that it had before it entered, of which `unseen` is the expected number. A heavy vertex
enters early, so its error is about one over the sampling rate, however large its degree.

No sampling decision reads these counts.
"""

import sys

import numpy as np

from sketch.graph.arrays import Array, Record
from sketch.graph.intrinsics import prefetch
from sketch.graph.jit import inline, kernel
from sketch.graph.saved import Saved, damaged
from sketch.graph.storage import Graph, record_of

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

UNSEEN_UNIT = 1 / 16  # Of an edge.
_MOST = 2**31 - 1
_AHEAD = 32
_FIELDS = ("seen", "unseen")


@inline
def unseen_at(stride: float) -> int:
    """For a vertex that enters while one edge in `stride` is sampled."""
    return int(min(max(stride - 1, 0.0) / UNSEEN_UNIT, _MOST))


@inline
def count_event(graph: Graph, pair: Record, sign: int) -> None:
    """Call it before the edge is stored: a vertex that enters with an edge has seen that one."""
    for number in pair.u, pair.v:
        vertex = record_of(graph, number)
        vertex.seen = min(max(vertex.seen + sign, -_MOST), _MOST)


def save(records: Array, held: int, numbers: Array) -> dict[str, Array]:
    """`numbers` lists all `held` vertices, once or more, in the order in which they are loaded."""
    counts = np.empty((len(_FIELDS), held), np.int32)
    done = np.zeros(len(records), np.bool_)
    _gather(records, numbers.astype(np.int32, copy=False), done, counts)
    packed = zstd.compress(
        counts.astype("<i4", copy=False).data.cast("B") if counts.size else b"", 1
    )
    return {"held": np.frombuffer(packed, np.uint8)}


def load(graph: Graph, saved: Saved, stride: float) -> None:
    """Into a graph that has just been rebuilt. Without the column, start from sampled degrees."""
    held = graph.vertices[: graph.counts[0]["vertices_touched"]]
    if "held" not in saved.columns:
        held["seen"] = held["sampled"]
        held["unseen"] = np.minimum(held["sampled"] * (stride - 1) / UNSEEN_UNIT, _MOST)
        return
    size, reader = 4 * len(_FIELDS) * len(held), zstd.ZstdDecompressor()
    try:
        data = reader.decompress(saved.column("held", "u1").data, size + 1)
    except zstd.ZstdError:
        raise damaged("the held degrees cannot be read") from None
    if len(data) != size or not reader.eof:
        raise damaged(f"expected the held degrees of {len(held)} vertices")
    held["seen"], held["unseen"] = np.frombuffer(data, "<i4").reshape(len(_FIELDS), -1)
    if (held["unseen"] < 0).any():
        raise damaged("a held degree is out of range")


@kernel
def _gather(records: Array, numbers: Array, done: Array, counts: Array) -> None:
    at = 0
    for index, number in enumerate(numbers):
        prefetch(records, int(numbers[min(index + _AHEAD, len(numbers) - 1)]))
        if not done[number]:
            vertex, done[number] = records[number], True
            counts[0, at], counts[1, at] = vertex.seen, vertex.unseen
            at += 1
