"""A short list of byte strings that a message may begin with."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.tokens import same_bytes
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.intrinsics import LANES
from sketch.compiled.jit import inline

NO_PREFIX = -1


class Prefixes(NamedTuple):
    """Each lies in `text`, from one bound to the next."""

    text: Bytes
    bounds: NDArray[np.int64]

    @classmethod
    def of(cls, prefixes: Sequence[bytes]) -> "Prefixes":
        text = np.frombuffer(b"".join(prefixes) + bytes(LANES), np.uint8)
        return cls(text, np.array([0, *accumulate(map(len, prefixes))], np.int64))


@inline
def find_prefix(prefixes: Prefixes, data: Bytes, start: int, end: int) -> tuple[int, int]:
    """The index of the prefix that a longer message begins with, and the position after it."""
    for index in range(len(prefixes.bounds) - 1):
        at, length = prefixes.bounds[index], prefixes.bounds[index + 1] - prefixes.bounds[index]
        if length < end - start and same_bytes(data, start, prefixes.text, at, length):
            return index, start + length
    return NO_PREFIX, start
