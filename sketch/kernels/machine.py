"""Hashing, random numbers and single instructions. Values are int64 throughout, and wrap."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from sketch.jit import inline

Array = NDArray[Any]
Record = Any  # One element of a structured array. Compiled code holds it by reference.

# For a narrow or unsigned field: inner functions are compiled for int64 alone.
wide: Any = np.int64

NONE = -1
LANES = 16  # The values that one comparison takes.
_CACHE_LINE = 64


def aligned_zeros(length: int, dtype: np.dtype[Any]) -> Array:
    """Starting on a cache line, so that no record lies across two."""
    spare = np.zeros(length * dtype.itemsize + _CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % _CACHE_LINE :][: length * dtype.itemsize].view(dtype)


def signed(value: int) -> int:
    """The int64 with the low 64 bits of `value`."""
    return (value + 2**63) % 2**64 - 2**63


# The constants of SplitMix64 (Steele, Lea and Flood), with Stafford's 13th mixer.
_STEP = signed(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@inline
def mix(value: Any) -> Any:
    """A bijection in which every bit of the result depends on every bit of `value`."""
    bits = np.uint64(value)
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return np.int64(bits ^ (bits >> np.uint64(31)))


@inline
def high_half(value: int) -> int:
    return (value >> 32) & 0xFFFFFFFF


@inline
def low_half(value: int) -> int:
    return value & 0xFFFFFFFF


@inline
def random_below(counts: Record, limit: int) -> int:
    """A uniform integer in [0, limit), drawn from the generator in `counts.random`."""
    counts.random = np.int64(np.uint64(counts.random) + np.uint64(_STEP))
    fraction = (mix(counts.random) & (2**53 - 1)) * 2.0**-53
    return int(fraction * limit)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        int32 = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, keep_close, is_data = int32(0), int32(3), int32(1)
        builder.call(function, [address, for_reading, keep_close, is_data])

    return types.void(array, index), generate


@intrinsic
def lowest_bit(typing: Any, value: Any) -> Any:
    """The position of the lowest bit that is set. One must be."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.uint64(types.int64), generate


def _comparison(bits: int) -> Any:
    @intrinsic
    def compare(typing: Any, array: Any, index: Any, value: Any) -> Any:
        """Of the LANES values from `array[index]` on, a bit for each that equals `value`."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = ir.VectorType(ir.IntType(bits), LANES)
            data = context.make_array(array)(context, builder, arguments[0]).data
            address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
            wanted, lane = ir.Constant(vector, None), builder.trunc(arguments[2], vector.element)
            for at in range(LANES):
                wanted = builder.insert_element(wanted, lane, ir.IntType(32)(at))
            equal = builder.icmp_unsigned("==", builder.load(address, align=1), wanted)
            return builder.zext(builder.bitcast(equal, ir.IntType(LANES)), ir.IntType(64))

        return types.int64(array, types.int64, types.int64), generate

    return compare


equal_bytes, equal_words = _comparison(8), _comparison(32)
