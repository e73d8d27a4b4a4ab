"""Avro messages, under schemas that are known only once the registry has given them."""

import io
import json
from collections.abc import Callable, Iterator
from typing import Any

from fastavro import schemaless_reader
from fastavro.repository import AbstractSchemaRepository
from fastavro.schema import load_schema

from consumer.runtime.errors import Reject

# fastavro recurses on the C stack, and each level of such a schema may take only one byte.
MAX_RECURSIVE_BYTES = 512

_OWN_NAME = "$root"


class AvroReader:
    """`schema` is a registry's `Schema`, and `fetch` gives that of each of its references."""

    def __init__(self, schema: Any, fetch: Callable[[Any], Any], frame_bytes: int) -> None:
        named = [*_referenced(schema, fetch), (_OWN_NAME, _declaration(schema))]
        self._is_recursive = any(_contains_itself(declaration) for _, declaration in named)
        self.schema = load_schema(_OWN_NAME, repo=_Repository(dict(named)))
        self._frame_bytes = frame_bytes

    def __call__(self, value: bytes) -> Any:
        if self._is_recursive and len(value) > MAX_RECURSIVE_BYTES:
            raise Reject(
                f"the message's schema is recursive and it has over {MAX_RECURSIVE_BYTES} bytes, "
                "so it may be nested too deeply; send flatter events"
            )
        payload = io.BytesIO(value[self._frame_bytes :])
        record = schemaless_reader(payload, self.schema, None)
        # Almost any bytes are valid Avro under some schema, but the wrong one seldom uses them all.
        if payload.read(1):
            raise ValueError("bytes follow the record")
        return record


class _Repository(AbstractSchemaRepository):
    def __init__(self, declarations: dict[str, Any]) -> None:
        self._declarations = declarations

    def load(self, name: str) -> Any:
        return self._declarations[name]


def _referenced(schema: Any, fetch: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """Each schema that `schema` depends on, under the name of its reference and under its own."""
    for reference in schema.references or ():
        other = fetch(reference)
        yield from _referenced(other, fetch)
        declaration = _declaration(other)
        yield reference.name, declaration
        if isinstance(declaration, dict) and (name := declaration.get("name")):
            namespace = declaration.get("namespace")
            yield f"{namespace}.{name}" if namespace and "." not in name else name, declaration


def _declaration(schema: Any) -> Any:
    declaration = json.loads(schema.schema_str)
    return {"type": declaration} if isinstance(declaration, str) else declaration


def _contains_itself(avro: Any, enclosing: frozenset[str] = frozenset()) -> bool:
    if isinstance(avro, str):
        return avro.rpartition(".")[2] in enclosing
    if isinstance(avro, list):
        return any(_contains_itself(item, enclosing) for item in avro)
    if not isinstance(avro, dict):
        return False
    if "fields" in avro:
        enclosing |= {avro["name"].rpartition(".")[2]}
    inner = [avro.get(key) for key in ("type", "fields", "items", "values")]
    return _contains_itself(inner, enclosing)
