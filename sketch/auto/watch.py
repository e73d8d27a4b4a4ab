"""About 4,000 live edges, chosen by hash, in which TRIÈST-FD's assumption can be checked.

The sample shows repeats of its own edges, but a deletion that misses it may or may not be of a live
edge. The watch holds every live edge whose tag is below its threshold, so for those it can tell.
The threshold falls when a bucket is full, and a place with a tag above it counts as free.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array, Record
from sketch.compiled.hashing import high_half
from sketch.compiled.jit import subroutine
from sketch.graph.events import DIRECTED
from sketch.graph.saved import Columns, Saved, damaged
from sketch.graph.storage import vertex_tag
from sketch.witness import control

_BUCKETS, _PLACES = 256, 32
_FREE = -1
# The threshold is even, because the tags of a pair's two directions differ in the last bit.
_HIGHEST = control.TAG_RANGE - 2
_DIRECTION = 1 << 32
BLIND = 0  # The threshold of a watch that has missed the start of the stream.

COUNTS = np.dtype([("threshold", "i8"), ("form", "i8")])  # The form of all edges: DIRECTED or 0.
# `key` is the pair's hash, with the tag of the control sample as its high half.
EDGE = np.dtype([("key", "i8"), ("u", "u4"), ("v", "u4")])


class Watch(NamedTuple):
    counts: Array
    edges: Array


def allocate() -> Watch:
    edges = np.zeros((_BUCKETS, _PLACES), EDGE)
    edges["key"] = _FREE
    return Watch(np.array([(_HIGHEST, 0)], COUNTS), edges)


@subroutine
def admits(watch: Watch, seed: int, pair: Record, inserting: bool, either_way: bool) -> bool:
    """Take an event with a tag below the threshold, unless it would change no edge."""
    counts, bucket = watch.counts[0], watch.edges[pair.hash & (_BUCKETS - 1)]
    tag = control.pair_tag(pair.hash, pair.u_key, pair.v_key, counts.form)
    key, last = pair.hash ^ (tag ^ high_half(pair.hash)) * _DIRECTION, bucket[0]
    for place in range(_PLACES):
        edge = bucket[place]
        if edge.key | _DIRECTION == key | _DIRECTION:
            if inserting or (edge.key != key and not either_way):
                return False
            edge.key = _FREE
            return True
        if high_half(edge.key) > high_half(last.key):
            last = edge
    if inserting:
        counts.threshold = min(counts.threshold, max(high_half(last.key), tag) & ~1)
        if tag < counts.threshold:
            last.key = key
            last.u, last.v = vertex_tag(seed, pair.u_key), vertex_tag(seed, pair.v_key)
    return inserting


def _held(watch: Watch) -> Array:
    """Copies, with the smallest tag first."""
    edges = watch.edges[_tags(watch.edges) < watch.counts[0]["threshold"]]
    return edges[np.argsort(edges["key"].view(np.uint64))]


def _tags(edges: Array) -> Array:
    return edges["key"] >> 32 & (control.TAG_RANGE - 1)


def as_control(watch: Watch) -> control.ControlSample:
    """What Witness's control sample would hold. After a blind watch, it starts with later edges."""
    made, edges = control.allocate(), _held(watch)
    if len(edges) > control.SIZE:
        made.counts["threshold"], edges = _tags(edges)[control.SIZE], edges[: control.SIZE]
    elif watch.counts[0]["threshold"] != BLIND:
        made.counts["threshold"] = watch.counts["threshold"]
    made.counts["size"] = made.counts["peak"] = len(edges)
    places = made.edges[: len(edges)]
    places["tag"], places["u"], places["v"] = _tags(edges), edges["u"], edges["v"]
    return made


def save(watch: Watch) -> tuple[dict[str, int], Columns]:
    edges = _held(watch)
    counters = {f"watch_{name}": int(watch.counts[0][name]) for name in COUNTS.names or ()}
    return counters, {f"watch_{name}": edges[name] for name in EDGE.names or ()}


def load(saved: Saved) -> Watch:
    watch, keys = allocate(), saved.column("watch_key", "<i8")
    watch.counts["threshold"] = saved.counter("watch_threshold", int, 0, _HIGHEST) & ~1
    watch.counts["form"] = saved.counter("watch_form", int) & DIRECTED
    order = np.argsort(keys % _BUCKETS)
    buckets = keys[order] % _BUCKETS
    places = np.arange(len(keys)) - np.searchsorted(buckets, buckets)
    if places.max(initial=0) >= _PLACES:
        raise damaged("it watches too many edges")
    for name in EDGE.names or ():
        column = saved.column(f"watch_{name}", EDGE[name].str, len(keys))
        watch.edges[name][buckets, places] = column[order]
    return watch
