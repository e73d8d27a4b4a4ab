"""A hash for each end of each event, which is the same for the same vertex."""

import numpy as np

from sketch.compiled.arrays import Array
from sketch.compiled.hashing import mix
from sketch.compiled.jit import inline, kernel
from sketch.graph import names
from sketch.graph.events import U_TEXT, V_TEXT, Events


def vertex_hashes(events: Events) -> Array:
    """An array of two rows: the hashes of `u`, and those of `v`."""
    hashes = np.empty((2, events.size), np.int64)
    _hash_ends(events, hashes)
    return hashes


@kernel
def _hash_ends(events: Events, hashes: Array) -> None:
    for at in range(len(events.op)):
        u, v = end_keys(events, at, 0)
        hashes[0, at], hashes[1, at] = mix(u), mix(v)


@inline
def end_keys(events: Events, at: int, seed: int) -> tuple[int, int]:
    """Each end of one event as an integer: itself, or a hash of its name."""
    u, v = events.u[at], events.v[at]
    if events.form[at] & U_TEXT:
        u = names.identify(events.text, u, seed)[0]
    if events.form[at] & V_TEXT:
        v = names.identify(events.text, v, seed)[0]
    return u, v
