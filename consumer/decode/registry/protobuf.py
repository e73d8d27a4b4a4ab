"""Reads Protobuf messages as plain maps, with a bounded amount of work."""

import contextlib
import copy
from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from typing import Any

from google.protobuf import message_factory
from google.protobuf.descriptor_pool import DescriptorPool

from consumer.decode.documents import MAX_VALUES, too_many_values
from consumer.decode.registry.protobuf_schemas import SPELLED_MAP, ProtobufSchema
from consumer.decode.where import Unset

# A larger message is parsed with a lean schema, without the lists and maps that no path names.
_SMALL_BYTES = 4096
# The parser reserves room for every field of a list's item, even if the item is only two bytes.
_MAX_PARSED_FIELDS = 16_000_000
_WRAPPERS = "google/protobuf/wrappers.proto"


class ProtobufReader:
    """`fetch` gives the registry's `Schema` for a reference. `paths` are the fields to be read."""

    def __init__(
        self, schema: Any, fetch: Callable[[Any], Any], frame_bytes: int, paths: Collection[str]
    ) -> None:
        self._schema, self._frame_bytes = ProtobufSchema(schema, fetch), frame_bytes
        self._pool, self._lean_pool = DescriptorPool(), DescriptorPool()
        self._maps: set[str] = set()  # The names of the types that are entries of a map.
        self._budget = 0
        steps = {step for path in paths for step in path.split(".")}
        sizes, listed = {}, set()
        for file in self._schema.files.values():
            self._pool.Add(file)
            lean = copy.deepcopy(file)
            for name, kind in _types(lean.message_type, lean.package):
                if kind.options.map_entry or SPELLED_MAP in kind.reserved_name:
                    self._maps.add(name)
                if not file.name.startswith(("google/", "confluent/")):
                    lists = [field for field in kind.field if field.label == field.LABEL_REPEATED]
                    listed |= {field.type_name[1:] for field in lists if field.name in steps}
                    for unused in (field for field in lists if field.name not in steps):
                        kind.field.remove(unused)
                sizes[name] = len(kind.field)
            self._lean_pool.Add(lean)
        self._item_fields = max((sizes.get(name, 1) for name in listed), default=0)

    def __call__(self, value: bytes) -> Any:
        # After the frame comes the place of the message's type in the file: a count, then indices.
        count, at = _zigzag(value, self._frame_bytes)
        types, name = self._schema.own.message_type, self._schema.own.package
        for _ in range(count or 1):
            index, at = _zigzag(value, at) if count else (0, at)
            kind = self._type_at(types, index)
            types, name = kind.nested_type, f"{name}.{kind.name}"
        if len(value) // 2 * self._item_fields > _MAX_PARSED_FIELDS:
            raise too_many_values()
        pool = self._pool if len(value) <= _SMALL_BYTES else self._lean_pool
        made = message_factory.GetMessageClass(pool.FindMessageTypeByName(name.lstrip(".")))
        self._budget = MAX_VALUES
        return self._plain(made.FromString(value[at:]))

    def _type_at(self, types: Any, index: int) -> Any:
        """The indices from Java's client skip the hidden type of a map<>. Python's do not."""
        visible = [kind for kind in types if not kind.options.map_entry]
        counts_visible = self._schema.is_text or types[index].options.map_entry
        return visible[index] if counts_visible and index < len(visible) else types[index]

    def _plain(self, message: Any) -> Any:
        """A map of the fields that are set. A plain number always counts as set: 0 is not sent."""
        kind = message.DESCRIPTOR
        self._spend(3 * len(kind.fields) + 3)
        if kind.full_name == "google.protobuf.Timestamp":
            with contextlib.suppress(ValueError, OverflowError, OSError):
                moment = datetime.fromtimestamp(message.seconds, UTC)
                return moment.replace(microsecond=message.nanos // 1000)
        if kind.file.name == _WRAPPERS:
            return message.value
        record: dict[str, Any] = {}
        for field in kind.fields:
            value = getattr(message, field.name)
            if field.is_repeated:
                record[field.name] = self._collection(field, value)
            elif field.has_presence:
                if message.HasField(field.name) or field.has_default_value:
                    record[field.name] = self._value(field, value)
            elif self._schema.hides_nulls and type(value) is int and not (value or field.enum_type):
                record[field.name] = Unset()
            elif value not in ("", b""):
                record[field.name] = self._value(field, value)
        return record

    def _collection(self, field: Any, items: Any) -> Any:
        self._spend(len(items))
        if not (field.message_type and field.message_type.full_name in self._maps):
            return [self._value(field, item) for item in items]
        is_spelled = not field.message_type.GetOptions().map_entry
        pairs = ((item.key, item.value) for item in items) if is_spelled else items.items()
        return {k: self._value(field.message_type.fields_by_name["value"], v) for k, v in pairs}

    def _value(self, field: Any, value: Any) -> Any:
        if field.enum_type and (named := field.enum_type.values_by_number.get(value)):
            return named.name
        return self._plain(value) if field.message_type else value

    def _spend(self, values: int) -> None:
        self._budget -= values
        if self._budget < 0:
            raise too_many_values()


def _types(kinds: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """The full name and the descriptor of each message type, however deeply it is nested."""
    for kind in kinds:
        name = f"{prefix}.{kind.name}".lstrip(".")
        yield name, kind
        yield from _types(kind.nested_type, name)


def _zigzag(value: bytes, at: int) -> tuple[int, int]:
    """A zigzag varint of at most three bytes that is not negative, and the position after it."""
    number = 0
    for place, byte in enumerate(value[at : at + 3]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80 and not number & 1:
            return number >> 1, at + place + 1
    raise ValueError("no index")
