"""The types and the allocation of the arrays that kernels work on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Record = Any  # One element of a structured array. Compiled code holds it by reference.

# For a narrow or unsigned field: inner functions are compiled for int64 alone.
wide: Any = np.int64

NONE = -1
_CACHE_LINE = 64


def aligned_zeros(length: int, dtype: np.dtype[Any]) -> Array:
    """Starting on a cache line, so that no record lies across two."""
    spare = np.zeros(length * dtype.itemsize + _CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % _CACHE_LINE :][: length * dtype.itemsize].view(dtype)


def enlarged(array: Array, needed: int) -> Array:
    """`array` if it is long enough, or else a copy of at least twice the length."""
    if needed <= len(array):
        return array
    larger = np.zeros(max(needed, 2 * len(array)), array.dtype)
    larger[: len(array)] = array
    return larger


def copied(records: Array) -> Array:
    """NumPy copies records field by field, which takes several times as long."""
    return records.view(np.uint8).copy().view(records.dtype)
