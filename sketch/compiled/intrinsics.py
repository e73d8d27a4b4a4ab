"""Machine instructions that numba lacks, each beside the same in Python, for the JIT off."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketch.compiled.arrays import Array
from sketch.compiled.jit import compiled_as

LANES = 16  # The values that one comparison takes.
WIDE_LANES = 32  # Those that `shared_words` takes.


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
    """The position of the lowest bit that is set. One must be."""
    return np.uint64(int(value & -value).bit_length() - 1)


def _load(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1)


def in_every_lane(builder: Any, vector: Any, value: Any) -> Any:
    """Generates a `vector` of copies of the low bits of `value`."""
    lanes, lane = ir.Constant(vector, None), builder.trunc(value, vector.element)
    for at in range(vector.count):
        lanes = builder.insert_element(lanes, lane, ir.IntType(32)(at))
    return lanes


def _equal_lanes(builder: Any, lanes: Any, value: Any) -> Any:
    return builder.icmp_unsigned("==", lanes, in_every_lane(builder, lanes.type, value))


def as_bits(builder: Any, flags: Any) -> Any:
    """Generates an int64 with a bit for each lane."""
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), ir.IntType(64))


def _comparison(bits: int) -> Any:
    @intrinsic
    def compare(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            lanes = _load(builder, data, arguments[1], ir.VectorType(ir.IntType(bits), LANES))
            return as_bits(builder, _equal_lanes(builder, lanes, arguments[2]))

        return types.int64(array, types.int64, types.int64), generate

    @compiled_as(compare)
    def equal(array: Array, index: int, value: int) -> int:
        """Of the LANES values from `array[index]` on, a bit for each that equals `value`."""
        lanes = np.asarray(array)[int(index) :].view(f"u{bits // 8}")
        return sum(1 << lane for lane in range(LANES) if lanes[lane] == value)

    return equal


equal_bytes, equal_words = _comparison(8), _comparison(32)


@intrinsic
def _shared_words(typing: Any, array: Any, index: Any, start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(32), WIDE_LANES)
        lanes, none = _load(builder, data, arguments[1], vector), ir.Constant(vector, None)
        # Counting down by one for each match keeps the lanes whole, in their registers.
        matches = cgutils.alloca_once_value(builder, none)
        with cgutils.for_range(builder, arguments[3]) as loop:
            value = builder.load(builder.gep(data, [builder.add(arguments[2], loop.index)]))
            equal = builder.sext(_equal_lanes(builder, lanes, value), vector)
            builder.store(builder.add(builder.load(matches), equal), matches)
        return as_bits(builder, builder.icmp_signed("<", builder.load(matches), none))

    return types.int64(array, types.int64, types.int64, types.int64), generate


@compiled_as(_shared_words)
def shared_words(array: Array, index: int, start: int, count: int) -> int:
    """Of WIDE_LANES values from `index` on, a bit for each that is among `count` from `start`."""
    values = np.asarray(array)
    among = values[int(start) :][: int(count)].tolist()
    return sum(1 << lane for lane in range(WIDE_LANES) if values[int(index) + lane] in among)
