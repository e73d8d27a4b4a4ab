"""The types and the allocation of the arrays that kernels work on."""

import contextlib
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Record = Any  # One element of a structured array. Compiled code holds it by reference.

# Casts a narrow or unsigned field to int64, the type in which kernels compute.
wide: Any = np.int64

NONE = -1
_CACHE_LINE = 64
_LARGE_BYTES = 1 << 18
# Huge pages save a tenth of the time, but waste memory while little of an array is in use. So the
# start of each array keeps small pages.
_SMALL_PAGE_BYTES = 4 << 20
_MOST_GROWTH = 16  # A nearly empty sample is a poor guide to the size of a full one.


def zeros(length: int, dtype: DTypeLike) -> Array:
    """An array of zeros that starts on a cache line, so that no record lies across two lines.

    A large array takes memory only where it is written. `np.zeros` does not promise that: it may
    reuse freed memory, and then writes zeros to all of it.
    """
    size = length * np.dtype(dtype).itemsize
    if size < _LARGE_BYTES:
        spare = np.zeros(size + _CACHE_LINE, np.uint8)
        return spare[-spare.ctypes.data % _CACHE_LINE :][:size].view(dtype)
    try:
        pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"cannot allocate {size:,} bytes: {error.strerror}") from None
    if size > _SMALL_PAGE_BYTES:
        with contextlib.suppress(AttributeError, OSError):  # Only Linux has them, and not always.
            pages.madvise(mmap.MADV_HUGEPAGE, _SMALL_PAGE_BYTES)
    return np.frombuffer(pages, dtype)


def enlarged(array: Array, needed: int) -> Array:
    """`array` if it is long enough, or else a copy of at least twice the length."""
    if needed <= len(array):
        return array
    larger = zeros(max(needed, 2 * len(array)), array.dtype)
    larger[: len(array)] = array
    return larger


def moved(array: Array, needed: int) -> Array:
    """Like `enlarged`, but frees the old array's pages while copying, so never read it again."""
    pages = getattr(array.base, "obj", array.base)
    if not (isinstance(pages, mmap.mmap) and hasattr(pages, "madvise")):
        return enlarged(array, needed)
    larger = zeros(max(needed, 2 * len(array)), array.dtype)
    source, target = array.view(np.uint8), larger.view(np.uint8)[: array.nbytes]
    for start in range(0, array.nbytes, _SMALL_PAGE_BYTES):
        step = slice(start, start + _SMALL_PAGE_BYTES)
        target[step] = source[step]
        pages.madvise(mmap.MADV_DONTNEED, start, _SMALL_PAGE_BYTES)
    return larger


class Scratch:
    """Named buffers for copies of arrays. A copy is overwritten when its name is used again.

    Reusing a buffer avoids new pages, which in a virtual machine can cost ten times the copying.
    """

    makes_copies = True

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}
        # How many times larger the copies may become. That room takes no memory until it is used.
        self.growth = 1

    def array(self, name: str, length: int, dtype: np.dtype[Any]) -> Array:
        size = length * dtype.itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers[name] = zeros((1 + min(self.growth, _MOST_GROWTH)) * size, np.uint8)
        return self._buffers[name][:size].view(dtype)

    def copy(self, name: str, source: Array) -> Array:
        target = self.array(name, len(source), source.dtype)
        # Records are copied as plain bytes, because NumPy would copy them field by field.
        plain = f"V{source.itemsize}" if source.dtype.names else source.dtype
        target.view(plain)[:] = source.view(plain)
        return target


class InPlace(Scratch):
    """Makes no copies, for a caller that finishes with the arrays before they change."""

    makes_copies = False

    def copy(self, name: str, source: Array) -> Array:
        return source
