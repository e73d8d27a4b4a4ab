"""Parses a batch of messages, each by the quickest parser that fits it."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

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
_ENCODED_KEYS = (b"{", b"[", b'"', *_REGISTRY_FRAMES)  # A key with another start is plain text.


class Packed:
    """Stands in for the document of a packed message, which `packed.py` reads."""


class Typed(msgspec.Struct, gc=False):
    """A payload of Kafka Connect's JSON converter, and the `typed_columns` of its schema."""

    payload: Any
    columns: dict[str, Any]


class _Wrapped(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    schema: msgspec.Raw
    payload: Any


class Parser:
    """Tries the `shapes` in order, and then parses a message whole.

    With `schemas`, a message in which Kafka Connect has put its schema is returned as `Typed`.
    """

    def __init__(self, shapes: Sequence[Any], registry: Any, schemas: bool = False) -> None:
        shapes = [*filter(None, shapes), dict]
        self._registry, self._schemas = registry, schemas
        self._json: list[Parse] = [msgspec.json.Decoder(each).decode for each in shapes]
        self._msgpack: list[Parse] = [msgspec.msgpack.Decoder(each).decode for each in shapes]
        self._arrays: list[Parse] = [msgspec.json.Decoder(list).decode, _msgpack_array]

    def parse(self, values: Sequence[bytes | None]) -> list[Any]:
        """For each message: its document, Packed, a Reject, or None for a tombstone.

        Raises Retry while the registry is away. The size is checked only if there is one message,
        so pass a message that is too large on its own.
        """
        if len(values) == 1:
            return [self._first_fit(values[0])[0]]
        if not all(values):  # Tombstones are common, and an exception for each would be slow.
            given = iter(self.parse([*filter(None, values)]))
            return [next(given) if each else None if each is None else _EMPTY for each in values]
        parsed: list[Any] = []
        rest, parse, last_misfit = iter(values), self._json[0], -1
        while len(parsed) < len(values):
            try:
                parsed.extend(map(parse, rest))
            except DAMAGE:
                document, fitting = self._first_fit(values[len(parsed)])
                # Switch parsers after two misfits in a row, and not for one odd message.
                if fitting and last_misfit == len(parsed) - 1:
                    parse = fitting
                last_misfit = len(parsed)
                parsed.append(document)
        return parsed

    def whole(self, value: bytes) -> Any:
        """The document of a message that is not packed, with every field. Raises Reject, Retry."""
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
        """A message's key as text, a document or Java's binary integer; or else a Reject."""
        if not key:
            return None
        if not key[0] and (len(key) == 4 or (len(key) == 8 and self._registry is None)):
            return int.from_bytes(key)
        if not key.startswith(_ENCODED_KEYS):
            try:
                return key.decode()
            except UnicodeDecodeError:
                pass
        return without_schema(self._whole_or_reject(key))

    def keys(self, keys: list[Any]) -> Column:
        """Reads the keys as `key` does, with no call for each if they are all JSON or all text."""
        if keys and all(keys) and max(map(len, keys)) < _MAX_SCHEMA_BYTES:
            starts = set(map(operator.itemgetter(0), keys))
            with contextlib.suppress(*DAMAGE):
                if keys[0].startswith(_SCHEMA):
                    payloads = [each.payload for each in map(_decode_wrapped, keys)]
                    return Column(payloads, repeats=False)
                if starts <= {*b"{["}:
                    found = Column(list(map(_decode_json, keys)), repeats=False)
                    is_wrapped = "payload" in found.names
                    return found.changed({dict}, without_schema) if is_wrapped else found
                if starts.isdisjoint(b"".join(_ENCODED_KEYS)):
                    return Column(list(map(bytes.decode, keys)), {str}, repeats=False)
        return Column(list(map(self.key, keys)) if any(keys) else [None] * len(keys))

    def _first_fit(self, value: bytes | None) -> tuple[Any, Parse | None]:
        """The message's document, and the parser that read it, if that suits other messages."""
        if value is None or value == _NULL:
            return None, None
        if value.startswith(packed.PREFIX):
            return Packed(), None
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
        """Parsers for just the payloads of messages that begin with the same schema as this one.

        A schema is most of its message, and repeats byte for byte, so it is parsed only once.
        """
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
            return Reject(str(error))  # A copy: the traceback would keep the parsed data alive.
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
