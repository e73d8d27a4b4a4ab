"""Decodes an Avro value with a bounded amount of work.

fastavro's reader has no such bound: 13 bytes can claim 2^40 nulls, and a record that must contain
itself overflows its stack. It also refuses a whole row for one date that Python cannot hold.
"""

import struct
from collections.abc import Callable
from typing import Any

from fastavro.read import LOGICAL_READERS

from consumer.formats import wrappers
from consumer.formats.documents import MAX_VALUES, too_many_values
from consumer.runtime.errors import Reject

_FLOATS = {"float": struct.Struct("<f"), "double": struct.Struct("<d")}
_CONVERSION_COST = 4  # In plain values.


class _Input:
    __slots__ = ("at", "budget", "data")

    def __init__(self, data: bytes, at: int) -> None:
        self.data, self.at, self.budget = data, at, MAX_VALUES

    def spend(self, values: int) -> None:
        self.budget -= values
        if self.budget < 0:
            raise too_many_values()

    def long(self) -> int:
        data, at = self.data, self.at
        bits = byte = data[at]
        if byte >= 0x80:
            bits, shift = byte & 0x7F, 0
            while byte >= 0x80:
                at, shift = at + 1, shift + 7
                bits |= ((byte := data[at]) & 0x7F) << shift
                if shift == 63 and byte > 1:
                    raise ValueError("a number is too long")
        self.at = at + 1
        return bits >> 1 ^ -(bits & 1)

    def index(self) -> int:
        if (number := self.long()) < 0:
            raise ValueError("an index is negative")
        return number

    def take(self, size: int) -> bytes:
        start, self.at = self.at, self.at + size
        if not start <= self.at <= len(self.data):
            raise ValueError("the message is cut short")
        return self.data[start : self.at]


_Read = Callable[[_Input], Any]
_PRIMITIVES: dict[str, _Read] = {
    "null": lambda _: None,
    "boolean": lambda source: source.take(1) != b"\0",
    "int": _Input.long,
    "long": _Input.long,
    "bytes": lambda source: source.take(source.long()),
    "string": lambda source: source.take(source.long()).decode(),
}


class AvroValues:
    """`schema` is as fastavro has parsed it."""

    def __init__(self, schema: Any) -> None:
        self._named: dict[str, _Read] = {}
        self._read = self._reader(schema)

    def decode(self, data: bytes, start: int) -> Any:
        """Raises Reject if it is too large; and ValueError or IndexError if it is malformed."""
        source = _Input(data, start)
        try:
            value = self._read(source)
        except RecursionError:
            raise Reject("the message is nested too deeply; send flatter events") from None
        # Almost any bytes are valid Avro under some schema, but the wrong one seldom uses them all.
        if source.at < len(data):
            raise ValueError("bytes follow the record")
        return value

    def _reader(self, schema: Any) -> _Read:
        if isinstance(schema, list):
            options = list(map(self._reader, schema))
            return lambda source: options[source.index()](source)
        schema = {"type": schema} if isinstance(schema, str) else schema
        read = _converted(self._bare_reader(schema), schema)
        if schema["type"] in ("record", "error", "enum", "fixed"):
            self._named[schema["name"]] = read
        return read

    def _bare_reader(self, schema: dict[str, Any]) -> _Read:
        match kind := schema["type"]:
            case "record" | "error":
                return _record([(f["name"], self._reader(f["type"])) for f in schema["fields"]])
            case "array":
                return _items(self._reader(schema["items"]))
            case "map":
                value, key = self._reader(schema["values"]), _PRIMITIVES["string"]
                pairs = _items(lambda source: (key(source), value(source)))
                return lambda source: dict(pairs(source))
            case "enum":
                return lambda source: schema["symbols"][source.index()]
            case "fixed":
                return lambda source: source.take(schema["size"])
            case "float" | "double":
                return lambda source: _FLOATS[kind].unpack(source.take(_FLOATS[kind].size))[0]
        return _PRIMITIVES.get(kind) or (lambda source: self._named[kind](source))


def _record(fields: list[tuple[str, _Read]]) -> _Read:
    def read(source: _Input) -> dict[str, Any]:
        source.spend(len(fields))
        return {name: field(source) for name, field in fields}

    return read


def _items(item: _Read) -> _Read:
    def read(source: _Input) -> list[Any]:
        items: list[Any] = []
        while count := source.long():
            if count < 0:  # The block's size follows.
                source.long()
            source.spend(abs(count))
            items += [item(source) for _ in range(abs(count))]
        return items

    return read


def _converted(read: _Read, schema: dict[str, Any]) -> _Read:
    """A value that does not fit its logical type stays as it is, as the specification says."""
    convert: Any = LOGICAL_READERS.get(f"{schema['type']}-{schema.get('logicalType')}")
    if not convert:
        unit = schema["type"] in ("int", "long") and wrappers.time_unit(schema, "connect.name")
        return (lambda source: wrappers.Ticks(read(source), unit)) if unit else read

    def read_logical(source: _Input) -> Any:
        value = read(source)
        source.spend(_CONVERSION_COST)
        try:
            is_large = isinstance(value, bytes) and len(value) > wrappers.MAX_DECIMAL_BYTES
            return value if is_large else convert(value, schema, None)
        except (ArithmeticError, ValueError, TypeError, KeyError):
            return value

    return read_logical
