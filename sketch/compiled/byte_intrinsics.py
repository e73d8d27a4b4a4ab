"""Reading several bytes at once, each beside the Python that does the same with the JIT off.

None checks its bounds: a buffer must extend LANES bytes past the last position that is used.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sketch.compiled.intrinsics import LANES, as_bits, in_every_lane
from sketch.compiled.jit import compiled_as

Bytes = NDArray[np.uint8]

WORD_BYTES = 8


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """Of the first argument at the index in the second, as a pointer to `kind`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


@intrinsic
def _load_word(typing: Any, data: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, ir.IntType(64))
        return builder.load(address, align=1)

    return types.int64(data, types.int64), generate


@compiled_as(_load_word)
def load_word(data: Bytes, at: int) -> Any:
    """The eight bytes from `at` on, with the first as the least significant."""
    return np.asarray(data)[at : at + WORD_BYTES].view("<i8")[0]


@intrinsic
def _store_word(typing: Any, data: Any, at: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(64))
        builder.store(arguments[2], address, align=1)

    return types.void(data, types.int64, types.int64), generate


@compiled_as(_store_word)
def store_word(data: Bytes, at: int, word: int) -> None:
    np.asarray(data)[at : at + WORD_BYTES].view("<i8")[0] = word


@intrinsic
def _reverse_bytes(typing: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bswap(arguments[0])

    return types.int64(types.int64), generate


@compiled_as(_reverse_bytes)
def reverse_bytes(word: int) -> Any:
    return np.int64(word).byteswap()


@intrinsic
def _bytes_between(typing: Any, data: Any, at: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), LANES)
        loaded = builder.load(_address(context, builder, signature, arguments, vector), align=1)
        lowest, highest = (in_every_lane(builder, vector, each) for each in arguments[2:])
        inside = builder.icmp_unsigned(
            "<=", builder.sub(loaded, lowest), builder.sub(highest, lowest)
        )
        return as_bits(builder, inside)

    return types.int64(data, types.int64, types.int64, types.int64), generate


@compiled_as(_bytes_between)
def bytes_between(data: Bytes, at: int, low: int, high: int) -> int:
    """Of the LANES bytes from `at` on, a bit for each that is from `low` to `high`."""
    lanes = np.asarray(data)[at : at + LANES].tobytes()
    return sum(1 << lane for lane in range(LANES) if low <= lanes[lane] <= high)
