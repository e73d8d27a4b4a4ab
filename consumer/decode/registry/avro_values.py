"""Decodes an Avro value with a bounded amount of work.

fastavro's reader has no such bound: 13 bytes can claim 2^40 nulls, and a record that must contain
itself overflows its stack. It also refuses a whole row for one date that Python cannot hold.
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

from fastavro.read import LOGICAL_READERS

from consumer.decode import wrappers
from consumer.decode.documents import MAX_VALUES, TOO_DEEP, too_many_values
from consumer.runtime.errors import Reject

_CONVERSION_COST = 4  # Converting a logical type costs as much as reading this many plain values.

# Takes a message and a position, and returns the value there and the position after it.
_Read = Callable[[bytes, int], tuple[Any, int]]


def _long(data: bytes, at: int) -> tuple[int, int]:
    """Reads a zigzag varint. It adds and multiplies, which Python does faster than it shifts."""
    bits = data[at]
    if bits >= 128:
        bits, scale, at = bits - 128, 128, at + 1
        while (byte := data[at]) >= 128 and scale < 2**63:
            bits, scale, at = bits + (byte - 128) * scale, scale * 128, at + 1
        if (bits := bits + byte * scale) >= 2**64:
            raise ValueError("a number is too long")
    return ~(bits >> 1) if bits & 1 else bits >> 1, at + 1


def _bytes(data: bytes, at: int, size: int | None = None, is_text: bool = False) -> tuple[Any, int]:
    """Without a `size`, the size is read from the message first."""
    if size is None:
        size, at = _long(data, at)
    if len(value := data[at : at + size]) != size:
        raise ValueError("the message is cut short")
    return value.decode() if is_text else value, at + size


def _then(read: _Read, change: Callable[[Any], Any]) -> _Read:
    def read_and_change(data: bytes, at: int) -> tuple[Any, int]:
        value, at = read(data, at)
        return change(value), at

    return read_and_change


def _constant(value: Any) -> _Read:
    return lambda _, at: (value, at)


def _one_of(options: list[_Read]) -> _Read:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        index, at = _long(data, at)
        if index < 0:
            raise ValueError("an index is negative")
        return options[index](data, at)

    return read


_PRIMITIVES: dict[str, _Read] = {
    "null": _constant(None),
    "boolean": _then(partial(_bytes, size=1), any),
    "int": _long,
    "long": _long,
    "float": _then(partial(_bytes, size=4), lambda value: struct.unpack("<f", value)[0]),
    "double": _then(partial(_bytes, size=8), lambda value: struct.unpack("<d", value)[0]),
    "bytes": _bytes,
    "string": lambda data, at: _bytes(data, at, None, True),
}


class AvroValues:
    """`schema` has been parsed by fastavro. A message's value begins at the byte `start`."""

    def __init__(self, schema: Any, start: int) -> None:
        self._named: dict[str, _Read] = {}
        self._read, self._start, self._budget = self._reader(schema), start, 0

    def decode(self, data: bytes) -> Any:
        """Raises Reject for a value that is too large, or ValueError or IndexError if malformed."""
        self._budget = MAX_VALUES
        try:
            value, at = self._read(data, self._start)
        except RecursionError:
            raise Reject(TOO_DEEP) from None
        # Almost any bytes are valid Avro under some schema, but the wrong one seldom uses them all.
        if at < len(data):
            raise ValueError("bytes follow the record")
        return value

    def _spend(self, values: int) -> None:
        self._budget -= values
        if self._budget < 0:
            raise too_many_values()

    def _reader(self, schema: Any) -> _Read:
        if isinstance(schema, list):
            return _one_of(list(map(self._reader, schema)))
        schema = {"type": schema} if isinstance(schema, str) else schema
        read = self._converted(self._bare_reader(schema), schema)
        if schema["type"] in ("record", "error", "enum", "fixed"):
            self._named[schema["name"]] = read
        return read

    def _bare_reader(self, schema: dict[str, Any]) -> _Read:
        match kind := schema["type"]:
            case "record" | "error":
                fields = [(each["name"], self._reader(each["type"])) for each in schema["fields"]]
                return self._record(fields)
            case "array":
                return self._items(self._reader(schema["items"]))
            case "map":
                return _then(self._items(_keyed(self._reader(schema["values"]))), dict)
            case "enum":
                return _one_of(list(map(_constant, schema["symbols"])))
            case "fixed":
                return partial(_bytes, size=schema["size"])
        return _PRIMITIVES.get(kind) or (lambda data, at: self._named[kind](data, at))

    def _record(self, fields: list[tuple[str, _Read]]) -> _Read:
        def read(data: bytes, at: int) -> tuple[dict[str, Any], int]:
            self._spend(len(fields))
            record = {}
            for name, field in fields:
                record[name], at = field(data, at)
            return record, at

        return read

    def _items(self, item: _Read) -> _Read:
        def read(data: bytes, at: int) -> tuple[list[Any], int]:
            items: list[Any] = []
            while True:
                count, at = _long(data, at)
                if not count:
                    return items, at
                if count < 0:  # A negative count is followed by the block's size in bytes.
                    _, at = _long(data, at)
                self._spend(abs(count))
                for _ in range(abs(count)):
                    value, at = item(data, at)
                    items.append(value)

        return read

    def _converted(self, read: _Read, schema: dict[str, Any]) -> _Read:
        """A value that does not fit its logical type stays as it is, as the specification says."""
        convert: Any = LOGICAL_READERS.get(f"{schema['type']}-{schema.get('logicalType')}")
        if not convert:
            unit = schema["type"] in ("int", "long") and wrappers.time_unit(schema, "connect.name")
            return _then(read, partial(wrappers.Ticks, unit=unit)) if unit else read

        def logical(value: Any) -> Any:
            self._spend(_CONVERSION_COST)
            try:
                is_large = isinstance(value, bytes) and len(value) > wrappers.MAX_DECIMAL_BYTES
                return value if is_large else convert(value, schema, None)
            except (ArithmeticError, ValueError, TypeError, KeyError):
                return value

        return _then(read, logical)


def _keyed(read: _Read) -> _Read:
    def read_pair(data: bytes, at: int) -> tuple[tuple[str, Any], int]:
        key, at = _bytes(data, at, is_text=True)
        value, at = read(data, at)
        return (key, value), at

    return read_pair
