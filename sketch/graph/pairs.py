"""The lookahead: the next few events, with the local numbers of their ends and edges.

The graph keeps those numbers up to date as it changes, so an event needs no search when it is
applied. To find the pairs that a change affects, the graph compares their tags.
"""

from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array, wide
from sketch.compiled.intrinsics import LANES, equal_words
from sketch.compiled.jit import inline

LOOKAHEAD = 32
assert LOOKAHEAD <= 64 and LOOKAHEAD % LANES == 0, "a set of pairs is the bits of one integer"
U, V, EDGE = range(0, 3 * LOOKAHEAD, LOOKAHEAD)  # Where the tags of each part begin.

PAIR = np.dtype(
    [
        *((field, "i8") for field in ("u", "v", "edge")),  # NONE for one that is not stored.
        *((field, "i8") for field in ("u_key", "u_name", "v_key", "v_name", "hash", "op")),
    ],
    align=True,
)


class Pairs(NamedTuple):
    records: Array
    tags: Array  # The tags of unused pairs are 0, which no vertex or edge has.


def allocate() -> Pairs:
    return Pairs(np.zeros(LOOKAHEAD, PAIR), np.zeros(3 * LOOKAHEAD, np.uint32))


@inline
def tagged(pairs: Pairs, part: int, tag: int) -> int:
    """A bit for each pair whose U, V or EDGE has this tag."""
    bits = 0
    for first in range(0, LOOKAHEAD, LANES):
        bits |= wide(equal_words(pairs.tags, part + first, tag)) << first
    return bits
