"""Turns Avro schemas into the steps with which compiled code rewrites their messages as msgpack."""

from collections.abc import Callable, Mapping
from typing import Any

import msgpack
import numpy as np
from fastavro.read import LOGICAL_READERS

from consumer.formats import wrappers
from consumer.formats.scan import avro
from consumer.formats.scan.avro import MAX_SIZE, AvroPrograms
from consumer.formats.scan.prefixes import Prefixes
from consumer.formats.scan.times import EARLIEST_SECOND, LATEST_SECOND
from sketch.compiled.intrinsics import LANES

_MAX_STEPS = 20_000  # Of one schema. A named type is repeated wherever it is used.
_MAX_DEPTH = 32
_MAX_NAME_CHARACTERS = 256
_MAX_DECIMAL_BYTES = 64
_MAX_DECIMAL_DIGITS = 1000
_UUID_CHARACTERS = 36
_INTEGER_BITS = {"int": 32, "long": 64}
_FLOAT_BYTES = {"float": 4, "double": 8}
_UNITS = {
    "int-date": "d",
    "long-timestamp-millis": "ms",
    "long-timestamp-micros": "us",
    "long-local-timestamp-millis": "ms",
    "long-local-timestamp-micros": "us",
}
_NANOSECONDS = {"d": 86_400 * 10**9, "ms": 10**6, "us": 1000, "ns": 1}
_ARRAY16, _MAP16 = b"\xdc", b"\xde"
_UNUSABLE = msgpack.packb(0.5, use_single_float=True)


class _Unsupported(Exception):
    """Messages of this schema are left to the plain reader."""


def avro_programs(schemas: Mapping[bytes, Any]) -> AvroPrograms:
    """`schemas` holds, by the frame that names it, each schema as fastavro has parsed it."""
    builder, first_steps = _Builder(), {}
    for frame, schema in schemas.items():
        if (first := builder.add_schema(schema)) is not None:
            first_steps[frame] = first
    return AvroPrograms(
        frames=Prefixes.of(list(first_steps)),
        first_steps=np.array(list(first_steps.values()), np.int64),
        steps=np.array([(*step, 0, 0, 0) for step in builder.steps], avro.STEP),
        constants=np.frombuffer(bytes(builder.constants) + bytes(LANES), np.uint8),
    )


class _Builder:
    def __init__(self) -> None:
        self.steps: list[list[int]] = []  # Each is an action, low, high and target.
        self.constants = bytearray()
        self._first = 0
        self._named: dict[str, Any] = {}

    def add_schema(self, schema: Any) -> int | None:
        """The index of its first step, or None if it is not supported."""
        self._first, self._named, constants = len(self.steps), {}, len(self.constants)
        try:
            self._add(schema, 0)
            self._step(avro.DONE)
        except _Unsupported:
            del self.steps[self._first :], self.constants[constants:]
            return None
        return self._first

    def _add(self, schema: Any, depth: int) -> None:
        if depth > _MAX_DEPTH:  # As every recursive schema is.
            raise _Unsupported
        if isinstance(schema, list):
            self._add_choice(schema, lambda option: self._add(option, depth + 1))
            return
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        kind = schema["type"]
        if kind in ("record", "enum", "fixed"):
            self._named[schema["name"]] = schema
        if (logical := f"{kind}-{schema.get('logicalType')}") in LOGICAL_READERS:
            self._add_logical(schema, logical)
        elif kind in _INTEGER_BITS and (unit := wrappers.time_unit(schema, "connect.name")):
            self._add_time(unit)
        elif kind == "record":
            self._write(msgpack.Packer().pack_map_header(len(schema["fields"])))
            for field in schema["fields"]:
                self._write_text(field["name"])
                self._add(field["type"], depth + 1)
        elif kind in ("array", "map"):
            self._add_collection(schema, depth)
        else:
            self._add_scalar(schema)

    def _add_scalar(self, schema: Any) -> None:
        match kind := schema["type"]:
            case "null":
                self._write(msgpack.packb(None))
            case "boolean":
                self._step(avro.BOOLEAN)
            case "int" | "long":
                bound = 2 ** (_INTEGER_BITS[kind] - 1)
                self._step(avro.INTEGER, -bound, bound - 1)
            case "string":
                self._step(avro.STRING, 0, MAX_SIZE)
            case "enum":
                self._add_choice(schema["symbols"], self._write_text)
            case "float" | "double":
                self._skip(avro.SKIP, _FLOAT_BYTES[kind])
            case "fixed" if _is_between(schema["size"], 0, MAX_SIZE):
                self._skip(avro.SKIP, schema["size"])
            case "bytes":
                self._skip(avro.SKIP_BYTES, MAX_SIZE)
            case _:
                raise _Unsupported

    def _add_logical(self, schema: Any, logical: str) -> None:
        """Only values that are sure to be converted may pass."""
        if unit := _UNITS.get(logical):
            self._add_time(unit)
        elif logical == "string-uuid":
            self._step(avro.UUID, _UUID_CHARACTERS, _UUID_CHARACTERS)
        elif logical == "bytes-decimal" and _is_plain_decimal(schema):
            self._skip(avro.SKIP_BYTES, _MAX_DECIMAL_BYTES)
        elif logical == "fixed-decimal" and _is_plain_decimal(schema):
            self._add_scalar(schema)
        else:
            raise _Unsupported

    def _add_time(self, unit: str) -> None:
        low, high = (s * 10**9 // _NANOSECONDS[unit] for s in (EARLIEST_SECOND, LATEST_SECOND))
        self._step(avro.TIME, max(low, -(2**63)), min(high, 2**63 - 1), _NANOSECONDS[unit])

    def _add_choice(self, options: list[Any], add: Callable[[Any], None]) -> None:
        """A union or an enum: a number, which picks one of a table of jumps."""
        self._step(avro.BRANCH, 0, len(options) - 1)
        entries, exits = [self._step(avro.JUMP) for _ in options], []
        for entry, option in zip(entries, options, strict=True):
            self._point_here(entry)
            add(option)
            exits.append(self._step(avro.JUMP))
        for jump in exits:
            self._point_here(jump)

    def _add_collection(self, schema: Any, depth: int) -> None:
        is_map = schema["type"] == "map"
        self._write(_MAP16 if is_map else _ARRAY16)
        self._step(avro.OPEN)
        block, item = self._step(avro.BLOCK, 0, MAX_SIZE), self._step(avro.ITEM)
        if is_map:
            self._add("string", depth)
        self._add(schema["values" if is_map else "items"], depth + 1)
        self._step(avro.JUMP, target=item)
        self._point_here(block)

    def _skip(self, action: int, size: int) -> None:
        self._step(action, 0, size)
        self._write(_UNUSABLE)

    def _write_text(self, text: Any) -> None:
        if not (isinstance(text, str) and text.isprintable() and len(text) <= _MAX_NAME_CHARACTERS):
            raise _Unsupported
        self._write(msgpack.packb(text))

    def _write(self, constant: bytes) -> None:
        self._step(avro.WRITE, len(self.constants), len(self.constants) + len(constant))
        self.constants += constant

    def _step(self, action: int, low: int = 0, high: int = 0, target: int = 0) -> int:
        if len(self.steps) - self._first >= _MAX_STEPS:
            raise _Unsupported
        self.steps.append([action, low, high, target])
        return len(self.steps) - 1

    def _point_here(self, step: int) -> None:
        """Make the next step to be added the target of `step`."""
        self.steps[step][-1] = len(self.steps)


def _is_plain_decimal(schema: Any) -> bool:
    return (
        _is_between(schema.get("precision"), 1, _MAX_DECIMAL_DIGITS)
        and _is_between(schema.get("scale", 0), 0, _MAX_DECIMAL_DIGITS)
        and _is_between(schema.get("size", 0), 0, _MAX_DECIMAL_BYTES)
    )


def _is_between(value: Any, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high
