"""When each event of a partition takes its turn in the merge, though some of their times are wrong.

The longest sequence of times that never falls is taken to be right. Every other event goes with
the one after it, so a stray time neither holds up its partition nor hurries it.
"""

import numpy as np
from numpy.typing import NDArray

from sketch.compiled.arrays import Array
from sketch.compiled.jit import kernel


def turns_of(times: NDArray[np.int64]) -> NDArray[np.int64]:
    turns = np.empty_like(times)
    _follow_longest(times, np.empty_like(times), np.empty_like(times), turns)
    return turns


def compile_turns() -> None:
    turns_of(np.zeros(1, np.int64))


@kernel
def _follow_longest(times: Array, lasts: Array, ranks: Array, turns: Array) -> None:
    """`lasts[n]` is the least time that can end a sequence of n + 1, and `ranks` each event's n."""
    length = 0
    for at in range(len(times)):
        low, high = (length if length and lasts[length - 1] <= times[at] else 0), length
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if lasts[middle] <= times[at] else (low, middle)
        lasts[low], ranks[at], length = times[at], low, max(length, low + 1)
    turn = lasts[length - 1] if length else 0
    for at in range(len(times) - 1, -1, -1):
        if ranks[at] == length - 1:
            length, turn = length - 1, times[at]
        turns[at] = turn
