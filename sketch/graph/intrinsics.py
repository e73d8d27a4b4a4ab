"""Single machine instructions, each beside the Python that does the same with the JIT off."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketch.graph.arrays import Array
from sketch.graph.jit import compiled_as

LANES = 16  # The values that one comparison takes.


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


def _comparison(bits: int) -> Any:
    @intrinsic
    def compare(typing: Any, array: Any, index: Any, value: Any) -> Any:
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

    @compiled_as(compare)
    def equal(array: Array, index: int, value: int) -> int:
        """Of the LANES values from `array[index]` on, a bit for each that equals `value`."""
        lanes = np.asarray(array)[int(index) :].view(f"u{bits // 8}")
        return sum(1 << lane for lane in range(LANES) if lanes[lane] == value)

    return equal


equal_bytes, equal_words = _comparison(8), _comparison(32)
