"""Rewrites Avro messages as msgpack, so that the scanners can read them.

Each schema is a list of steps, which `avro_steps` makes. Floats, bytes and decimals are all
rewritten as one float, so a scanner passes over them, and declines a message that needs them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.batch import PADDING_BYTES, Messages, copy_bytes
from consumer.formats.scan.prefixes import NO_PREFIX, Prefixes, find_prefix
from consumer.formats.scan.tokens import byte, int64, uint64
from sketch.compiled.byte_intrinsics import Bytes, reverse_bytes, store_word
from sketch.compiled.jit import inline, kernel

# The actions of steps. Those from INTEGER on first read a number, from `low` to `high`.
DONE = 0
WRITE = 1  # Write the constant bytes from `low` to `high`.
JUMP = 2  # Go to the step `target`.
SKIP = 3  # Pass over `high` bytes.
BOOLEAN = 4
OPEN = 5  # Make room for the size of an array or a map. A BLOCK follows.
ITEM = 6  # Go on if the BLOCK before it has another item, and otherwise back to that step.
INTEGER = 7
TIME = 8  # The number counts units of `target` nanoseconds.
BRANCH = 9  # Pass over that many steps.
BLOCK = 10  # That many items follow. If none do, write the size and go to the step `target`.
SKIP_BYTES = 11
STRING = 12
UUID = 13  # A string, which must be written as Python would write that UUID.

_STEP_FIELDS = ("action", "low", "high", "target")
_BLOCK_STATE = ("header", "items", "items_left")
STEP = np.dtype([(name, np.int64) for name in (*_STEP_FIELDS, *_BLOCK_STATE)])

MAX_SIZE = 0xFFFF  # Of a string, an array or a map.
_MAX_GROWTH = 12  # Of a batch, as the names of the fields are added.
_MAX_WRITTEN = 1 << 17  # Of a message, which keeps it within the plain reader's limit on values.
_FAILED = -1
_FALSE, _INT64, _STR16 = 0xC2, 0xD3, 0xDA
_TIMESTAMP = int.from_bytes(b"\xc7\x0c\xff", "little")  # Nanoseconds and seconds follow.
_DASH, _ZERO, _NINE, _A, _F = b"-09af"
_UUID_DASHES = (8, 13, 18, 23)


class AvroPrograms(NamedTuple):
    frames: Prefixes
    first_steps: NDArray[np.int64]  # By frame.
    steps: NDArray[Any]
    constants: Bytes


def rewrite_avro(messages: Messages, programs: AvroPrograms) -> Messages:
    """A message stays as it is if its schema is unknown, it may be invalid, or there is no room."""
    size = len(messages.data)
    data = np.empty(_MAX_GROWTH * size + 2 * MAX_SIZE, np.uint8)
    data[:size] = messages.data
    size = _rewrite_all(messages._replace(data=data), programs, size)
    return messages._replace(data=data[: size + PADDING_BYTES])


@kernel
def _rewrite_all(messages: Messages, programs: AvroPrograms, spare: int) -> int:
    """Write into `data` from `spare` on. Returns where they end."""
    data = messages.data
    for index in range(len(messages.starts)):
        start, end = messages.starts[index], messages.ends[index]
        if start < 0:
            continue
        schema, start = find_prefix(programs.frames, data, start, end)
        if schema == NO_PREFIX:
            continue
        written = _rewrite(data, start, end, programs, programs.first_steps[schema], spare)
        if written != _FAILED:
            messages.starts[index], messages.ends[index], data[written] = spare, written, 0
            spare = written + 1
    return spare


@inline
def _rewrite(data: Bytes, at: int, end: int, programs: AvroPrograms, index: int, out: int) -> int:
    """Run the steps from `index` on. Returns the position after what they wrote, or _FAILED."""
    # One step writes at most MAX_SIZE bytes and a header, and the scanners read ahead.
    last = min(len(data) - MAX_SIZE - 2 * PADDING_BYTES, out + _MAX_WRITTEN)
    while 0 <= at <= end and out < last:
        step = programs.steps[uint64(index)]
        index += 1
        action, number = step.action, 0
        if action >= INTEGER:
            number, at = _varint(data, at)
            if not (0 <= at <= end and step.low <= number <= step.high):
                break
        if action == WRITE:
            out = copy_bytes(programs.constants, step.low, step.high - step.low, data, out)
        elif action == BRANCH:
            index += number
        elif action == JUMP:
            index = step.target
        elif action == INTEGER:
            data[out] = _INT64
            out = _write_integer(data, out + 1, number, 8)
        elif action in (STRING, UUID):
            if at + number > end or (action == UUID and not _is_uuid(data, at, number)):
                break
            data[out] = _STR16
            out = copy_bytes(data, at, number, data, _write_integer(data, out + 1, number, 2))
            at += number
        elif action == DONE:
            return out if at == end else _FAILED
        elif action == TIME:
            is_fine = step.target < 1000
            out = _write_timestamp(
                data, out, number // 1000 if is_fine else number * (step.target // 1000)
            )
        elif action == BOOLEAN:
            data[out] = _FALSE + (byte(data, at) != 0)
            at, out = at + 1, out + 1
        elif action in (SKIP, SKIP_BYTES):
            at += step.high if action == SKIP else number
        elif action == OPEN:
            block = programs.steps[index]
            block.header, block.items = out, 0
            out += 2
        elif action == BLOCK:
            step.items, step.items_left = step.items + number, number
            if step.items > MAX_SIZE:
                break
            if number == 0:
                data[step.header], data[step.header + 1] = step.items >> 8, step.items & 0xFF
                index = step.target
        else:  # ITEM
            block = programs.steps[index - 2]
            block.items_left -= 1
            if block.items_left < 0:
                index -= 2
    return _FAILED


@inline
def _varint(data: Bytes, at: int) -> tuple[int, int]:
    """A number in zigzag form, and the position after it or _FAILED."""
    bits = shift = 0
    while byte(data, at) >= 0x80 and shift < 63:
        bits |= (byte(data, at) & 0x7F) << shift
        at, shift = at + 1, shift + 7
    if shift == 63 and byte(data, at) > 1:
        return 0, _FAILED
    bits |= byte(data, at) << shift
    return int64(uint64(bits) >> uint64(1)) ^ -(bits & 1), at + 1


@inline
def _write_integer(data: Bytes, at: int, value: int, size: int) -> int:
    """Most significant byte first. It overwrites eight bytes, whatever the size."""
    store_word(data, at, reverse_bytes(value << 64 - 8 * size))
    return at + size


@inline
def _write_timestamp(data: Bytes, at: int, microseconds: int) -> int:
    store_word(data, at, _TIMESTAMP)
    at = _write_integer(data, at + 3, microseconds % 10**6 * 1000, 4)
    return _write_integer(data, at, microseconds // 10**6, 8)


@inline
def _is_uuid(data: Bytes, start: int, length: int) -> bool:
    for offset in range(length):
        char = byte(data, start + offset)
        is_hexadecimal = _ZERO <= char <= _NINE or _A <= char <= _F
        if not (char == _DASH if offset in _UUID_DASHES else is_hexadecimal):
            return False
    return True
