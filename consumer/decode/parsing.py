"""Parses a batch of messages, each by the quickest parser that fits it."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from consumer.decode import documents, packed, wrappers
from consumer.decode.columns import Column
from consumer.decode.documents import DAMAGE, MSGPACK_STARTS, without_schema
from consumer.runtime.errors import Reject

Parse = Callable[[Any], Any]

_NULL = b"null"  # Kafka Connect writes a tombstone as this too.
_REGISTRY_FRAMES = (b"\x00", b"\x01")
_SCHEMA, _PAYLOAD = b'{"schema":', b',"payload":'
_CLOSING = ord("}")
_MAX_SCHEMA_BYTES = 1 << 18
_EMPTY = Reject(documents.EMPTY)
_NULL_RECORD = Reject("the message is null; send a map or an array")
_JSON_KEYS = (b"{", b"[", b'"')


class Packed(NamedTuple):
    message: bytes


class Typed(msgspec.Struct, gc=False):
    """A payload of Kafka Connect's JSON converter, and the `typed_columns` of its schema."""

    payload: Any
    columns: dict[str, Any]


class _Wrapped(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    schema: msgspec.Raw
    payload: Any


class Parser:
    """`shapes` are tried in order. With `schemas`, Kafka Connect's payloads come as `Typed`."""

    def __init__(self, shapes: Sequence[Any], registry: Any, schemas: bool = False) -> None:
        shapes = list(filter(None, shapes))
        self._registry, self._schemas = registry, schemas
        self._json: list[Parse] = [msgspec.json.Decoder(each).decode for each in (*shapes, dict)]
        self._msgpack: list[Parse] = [
            msgspec.msgpack.Decoder(each).decode for each in (*shapes, dict)
        ]
        self._arrays: list[Parse] = [msgspec.json.Decoder(list).decode, _msgpack_array]

    def parse(self, values: Sequence[bytes | None]) -> list[Any]:
        """For each its document, Packed, a Reject, or None for a tombstone. May raise Retry.

        Only a message that is alone may be over the limit of size.
        """
        if len(values) == 1:
            return [self._first_fit(values[0])[0]]
        if not all(values):  # Tombstones are common, and an exception for each would be slow.
            given = iter(self.parse([*filter(None, values)]))
            return [next(given) if each else None if each is None else _EMPTY for each in values]
        parsed: list[Any] = []
        rest, parse, misfit = iter(values), self._json[0], -1
        while len(parsed) < len(values):
            try:
                parsed.extend(map(parse, rest))
            except DAMAGE:
                document, fitting = self._first_fit(values[len(parsed)])
                if fitting and misfit == len(parsed) - 1:  # One odd message changes nothing.
                    parse = fitting
                misfit = len(parsed)
                parsed.append(document)
        return parsed

    def whole(self, value: bytes) -> Any:
        """All of the document in a message that is not packed. Raises Reject, or Retry."""
        documents.check_size(value, documents.MAX_MESSAGE_BYTES)
        if not value.startswith(_REGISTRY_FRAMES):
            return documents.parse(value)
        if self._registry is None:
            raise Reject(
                "the message begins like a Schema Registry frame; name the registry with "
                "--schema-registry-url"
            )
        return self._registry.read(value)

    def key(self, key: bytes | None) -> Any:
        """Its text, its document, or the number that Java writes; or else a Reject."""
        if not key:
            return None
        if not key[0] and (len(key) == 4 or (len(key) == 8 and self._registry is None)):
            return int.from_bytes(key)
        if not key.startswith((*_JSON_KEYS, *_REGISTRY_FRAMES)):
            try:
                return key.decode()
            except UnicodeDecodeError:
                pass
        return without_schema(self._whole_or_reject(key))

    def keys(self, keys: list[Any]) -> Column:
        """As `key` reads each, but without a call for each if they are all JSON or all text."""
        if keys and all(keys) and max(map(len, keys)) < _MAX_SCHEMA_BYTES:
            starts = set(map(operator.itemgetter(0), keys))
            with contextlib.suppress(*DAMAGE):
                if keys[0].startswith(_SCHEMA):
                    return Column(
                        [each.payload for each in map(_decode_wrapped, keys)], repeats=False
                    )
                if starts <= {*b"{["}:
                    found = Column(list(map(_decode_json, keys)), repeats=False)
                    return (
                        found.changed({dict}, without_schema) if "payload" in found.names else found
                    )
                if starts.isdisjoint(b"".join((*_JSON_KEYS, *_REGISTRY_FRAMES))):
                    return Column(list(map(bytes.decode, keys)), {str}, repeats=False)
        return Column(list(map(self.key, keys)) if any(keys) else [None] * len(keys))

    def _first_fit(self, value: bytes | None) -> tuple[Any, Parse | None]:
        if value is None or value == _NULL:
            return None, None
        if value.startswith(packed.PREFIX):
            return Packed(value), None
        if 0 < len(value) <= documents.MAX_MESSAGE_BYTES:
            for parse in self._candidates(value):
                try:
                    return parse(value), parse
                except DAMAGE:
                    continue
        return self._whole_or_reject(value), None

    def _candidates(self, value: bytes) -> Iterator[Parse]:
        if self._registry is not None and value.startswith(_REGISTRY_FRAMES):
            yield self._framed
        if self._schemas and value.startswith(_SCHEMA):
            yield from self._after_schema(value)
        yield from self._msgpack if value[0] in MSGPACK_STARTS else self._json
        yield from self._arrays
        yield documents.parse_text

    def _after_schema(self, value: bytes) -> Iterator[Parse]:
        """A schema is most of its message, and repeats byte for byte, so it is parsed once."""
        schema = value[len(_SCHEMA) : _MAX_SCHEMA_BYTES].partition(_PAYLOAD)[0]
        try:
            columns = _typed_columns(schema)
        except DAMAGE:
            return
        start = _SCHEMA + schema + _PAYLOAD
        inner = slice(len(start), -1)

        def typed(parse: Parse) -> Parse:
            def parse_payload(value: bytes) -> Typed:
                if not value.startswith(start) or value[-1] != _CLOSING:
                    raise ValueError("another schema")
                return Typed(parse(value[inner]), columns)

            return parse_payload

        yield from map(typed, self._json)

    def _framed(self, value: bytes) -> Any:
        if value[0] >= len(_REGISTRY_FRAMES):
            raise ValueError("no frame")
        try:
            record = self._registry.read(value)
        except Reject as error:
            return Reject(str(error))
        return _NULL_RECORD if record is None else record

    def _whole_or_reject(self, value: bytes) -> Any:
        try:
            record = self.whole(value)
        except Reject as error:
            return Reject(str(error))  # Its traceback would keep all that was parsed alive.
        return _NULL_RECORD if record is None else record


@functools.lru_cache(16)
def _typed_columns(schema: bytes) -> dict[str, Any]:
    return wrappers.typed_columns(_decode_json(schema))


_decode_json = msgspec.json.Decoder().decode
_decode_wrapped = msgspec.json.Decoder(_Wrapped).decode
_decode_array = msgspec.msgpack.Decoder(list).decode


def _msgpack_array(value: bytes) -> Any:
    if bytes.startswith(value, packed.PREFIX):
        raise ValueError("it is packed")
    return _decode_array(value)
