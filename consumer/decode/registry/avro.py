"""Makes a reader for a registry's Avro schema, with the schemas that it refers to."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

from fastavro.repository import AbstractSchemaRepository
from fastavro.schema import SchemaParseException, load_schema, parse_schema

from consumer.decode.registry.avro_values import AvroValues

_OWN_NAME = "$root"


def avro_reader(schema: Any, fetch: Callable[[Any], Any], start: int) -> Callable[[bytes], Any]:
    """`fetch` gives the registry's `Schema` for a reference. Values begin at the byte `start`."""
    named = [*_referenced(schema, fetch), (_OWN_NAME, _declaration(schema))]
    return AvroValues(load_schema(_OWN_NAME, repo=_Repository(dict(named))), start).decode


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
    declaration = json.loads(schema.schema_str, object_hook=_without_invalid_decimal)
    return {"type": declaration} if isinstance(declaration, str) else declaration


def _without_invalid_decimal(part: dict[str, Any]) -> dict[str, Any]:
    """By the specification, an invalid decimal is read as its plain type. fastavro refuses it."""
    if part.get("logicalType") == "decimal":
        with contextlib.suppress(SchemaParseException):
            if part.get("type") in ("bytes", "fixed") and parse_schema(part):
                return part
        del part["logicalType"]
    return part
