"""Runs of decimal digits."""

from consumer.formats.scan.tokens import int64, leading, uint64
from sketch.compiled.byte_intrinsics import WORD_BYTES, Bytes, bytes_between, load_word
from sketch.compiled.intrinsics import LANES
from sketch.compiled.jit import inline

_ZERO, _NINE = b"09"


@inline
def count_digits(data: Bytes, at: int) -> int:
    """The number of digits from `at` on. It stops counting at 32."""
    count = leading(bytes_between(data, at, _ZERO, _NINE))
    if count == LANES:
        count += leading(bytes_between(data, at + LANES, _ZERO, _NINE))
    return count


@inline
def read_digits(data: Bytes, at: int, count: int) -> int:
    """The value of one or more digits, wrapped to a signed 64-bit integer."""
    first = (count - 1) % WORD_BYTES + 1
    value = _value_of_eight(load_word(data, at) << 8 * (WORD_BYTES - first))
    while first < count:
        value = value * uint64(10**WORD_BYTES) + _value_of_eight(load_word(data, at + first))
        first += WORD_BYTES
    return int64(value)


@inline
def _value_of_eight(word: int) -> int:
    """Each multiplication joins neighbours: into numbers of two digits, then four, then eight.

    They are unsigned because they overflow, which the compiler assumes that signed ones never do.
    """
    pairs = uint64(word & 0x0F0F0F0F0F0F0F0F) * uint64(10 << 8 | 1) >> uint64(8)
    fours = (pairs & uint64(0x00FF00FF00FF00FF)) * uint64(100 << 16 | 1) >> uint64(16)
    return (fours & uint64(0x0000FFFF0000FFFF)) * uint64(10_000 << 32 | 1) >> uint64(32)
