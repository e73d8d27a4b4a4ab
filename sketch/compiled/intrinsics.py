"""Machine instructions that numba lacks, each with a Python version for the interpreter."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketch.compiled.arrays import Array
from sketch.compiled.jit import compiled_as

LANES = 16  # The values in one SIMD vector, which `equal_bytes` and `equal_words` compare at once.
WIDE_LANES = 32  # The same for `shared_words`.
_ROUND = 8  # `shared_words` unrolls its loop this far, and repeats the last value to fill it.


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        int32 = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, keep_close, is_data = int32(0), int32(3), int32(1)
        builder.call(function, [address, for_reading, keep_close, is_data])

    return types.void(array, index), generate


@compiled_as(_prefetch)
def prefetch(array: Array, index: int) -> None:
    """Start loading `array[index]` into the cache. The index may lie outside the array."""


@intrinsic
def _lowest_bit(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.uint64(types.int64), generate


@compiled_as(_lowest_bit)
def lowest_bit(value: int) -> Any:
    """The position of the lowest bit that is set in `value`, which must not be 0."""
    return np.uint64(int(value & -value).bit_length() - 1)


def _load(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1)


def _in_every_lane(builder: Any, vector: Any, value: Any) -> Any:
    """Generates a `vector` of copies of the low bits of `value`."""
    lanes, lane = ir.Constant(vector, None), builder.trunc(value, vector.element)
    for at in range(vector.count):
        lanes = builder.insert_element(lanes, lane, ir.IntType(32)(at))
    return lanes


def _equal_lanes(builder: Any, lanes: Any, value: Any) -> Any:
    return builder.icmp_unsigned("==", lanes, _in_every_lane(builder, lanes.type, value))


def _lesser(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.icmp_unsigned("<", one, other), one, other)


def _as_bits(builder: Any, flags: Any) -> Any:
    """Generates an int64 with a bit for each lane."""
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), ir.IntType(64))


def _comparison(bits: int) -> Any:
    @intrinsic
    def compare(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            lanes = _load(builder, data, arguments[1], ir.VectorType(ir.IntType(bits), LANES))
            return _as_bits(builder, _equal_lanes(builder, lanes, arguments[2]))

        return types.int64(array, types.int64, types.int64), generate

    @compiled_as(compare)
    def equal(array: Array, index: int, value: int) -> int:
        """A bit mask of which of the LANES values from `array[index]` on equal `value`."""
        lanes = np.asarray(array)[int(index) :].view(f"u{bits // 8}")
        return sum(1 << lane for lane in range(LANES) if lanes[lane] == value)

    return equal


equal_bytes, equal_words = _comparison(8), _comparison(32)


@intrinsic
def _shared_words(typing: Any, array: Any, index: Any, start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(32), WIDE_LANES)
        lanes = _load(builder, data, arguments[1], vector)
        # Each lane keeps its least difference from any value, which is 0 after a match.
        least = cgutils.alloca_once_value(builder, ir.Constant(vector, [-1] * WIDE_LANES))
        start, stop = arguments[2], builder.add(arguments[2], arguments[3])
        last = builder.sub(stop, stop.type(1))
        with cgutils.for_range_slice(builder, start, stop, stop.type(_ROUND)) as (first, _):
            for step in range(_ROUND):
                at = _lesser(builder, builder.add(first, stop.type(step)), last)
                values = _in_every_lane(builder, vector, builder.load(builder.gep(data, [at])))
                difference = builder.xor(lanes, values)
                builder.store(_lesser(builder, builder.load(least), difference), least)
        return _as_bits(builder, _equal_lanes(builder, builder.load(least), stop.type(0)))

    return types.int64(array, types.int64, types.int64, types.int64), generate


@compiled_as(_shared_words)
def shared_words(array: Array, index: int, start: int, count: int) -> int:
    """A bit mask of which of the WIDE_LANES values at `index` occur in the `count` at `start`."""
    values = np.asarray(array)
    among = values[int(start) :][: int(count)].tolist()
    return sum(1 << lane for lane in range(WIDE_LANES) if values[int(index) + lane] in among)
