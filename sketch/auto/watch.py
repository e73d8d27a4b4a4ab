"""The watch: about 4,000 live edges, chosen by hash, on which FD's assumption is checked.

FD's sample reveals repeats of its own edges. But when a deletion misses the sample, FD cannot tell
whether the edge was live. The watch holds every live edge whose tag is below a threshold, so it can
tell for those. The threshold falls when a bucket is full, and a place whose tag is no longer below
the threshold counts as free.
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
BLIND = 0  # The threshold of a watch that holds nothing, because it missed the start of the stream.

# `form` is DIRECTED or 0, and is the same for all edges.
COUNTS = np.dtype([("threshold", "i8"), ("form", "i8")])
# `key` is the pair's hash, with its high half replaced by the pair's tag in the control sample.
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
    """Apply an event whose tag is below the threshold.

    Returns False, and changes nothing, if the event inserts a live pair or deletes an absent edge.
    """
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
    """Copies of the watched edges, with the smallest tag first."""
    edges = watch.edges[_tags(watch.edges) < watch.counts[0]["threshold"]]
    return edges[np.argsort(edges["key"].view(np.uint64))]


def _tags(edges: Array) -> Array:
    return edges["key"] >> 32 & (control.TAG_RANGE - 1)


def as_control(watch: Watch) -> control.ControlSample:
    """The control sample that Witness would have had if it had run from the start.

    A BLIND watch gives an empty one, which fills with later edges.
    """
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
