"""Fetches the schema that a message names, and keeps a reader for each schema."""

import logging
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry.json_schema import JSONDeserializer

from consumer.decode import documents
from consumer.decode.registry.avro import avro_reader
from consumer.runtime.errors import Reject, Retry, Stop
from consumer.runtime.extras import needs_extra

_FRAME_BYTES = (5, 17)  # After the byte 0 comes a four-byte id; after 1, a GUID.
_SCHEMA_NOT_FOUND = 40403
_NO_SUCH_ROUTE = (400, 404, 405, 422, 501)
_MAX_PLAUSIBLE_ID = 1 << 20
_MAX_SCHEMAS = 1000
# The caller retries, and keeps its lease and probes alive between the tries.
_DEFAULTS = {"timeout": 3.0, "max.retries": 0}
_NUMERIC_OPTION = re.compile(r"timeout|.*\.(capacity|retries|ms|sec)")


class Registry:
    """`options` configure the registry's client. `paths` are the fields that will be read."""

    def __init__(self, options: Mapping[str, str], paths: Collection[str]) -> None:
        self._client, self._paths = _open_client(options), paths
        self._readers: dict[bytes, Callable[[bytes], Any]] = {}
        self._refusals: dict[bytes, str] = {}
        # JSON is not validated: its producer has done that, and we check the fields that we use.
        self._json = JSONDeserializer(
            None,
            schema_registry_client=self._client,
            conf={"subject.name.strategy": lambda *_: None, "validate": False},
            json_decode=documents.parse,
        )

    def read(self, value: bytes) -> Any:
        """The record in a message that starts with the byte 0 or 1."""
        frame = value[: _FRAME_BYTES[value[0]]]
        if len(frame) == len(value):
            raise Reject("the message is too short for a Schema Registry frame; check its producer")
        try:
            return (self._readers.get(frame) or self._new_reader(frame))(value)
        except (Reject, Retry, Stop):
            raise
        except Exception as error:  # The libraries raise every kind on damaged input.
            raise Reject(
                f"the message does not match its schema ({type(error).__name__}); "
                "check that its producer uses this registry"
            ) from None

    def new_batch(self) -> None:
        """Forgets which schemas were refused, since a missing one may be registered by now."""
        self._refusals.clear()

    def _new_reader(self, frame: bytes) -> Callable[[bytes], Any]:
        if frame in self._refusals:
            raise Reject(self._refusals[frame])
        if len(self._readers) >= _MAX_SCHEMAS:
            self._readers.clear()
        try:
            return self._readers.setdefault(frame, self._choose_reader(frame))
        except Reject as error:
            self._refusals[frame] = str(error)
            raise

    def _choose_reader(self, frame: bytes) -> Callable[[bytes], Any]:
        if frame[0] == 1:
            schema = self._client.get_schema_by_guid(str(UUID(bytes=frame[1:])))
        elif (number := int.from_bytes(frame[1:], signed=True)) >= 0:
            schema = self._client.get_schema(number)
        else:
            raise Reject("the message's schema id is negative; check its producer")
        if _is_encrypted(schema):
            raise Reject("the message's schema has encryption rules; send edges without them")
        if schema.schema_type == "JSON":
            return self._json
        if schema.schema_type == "PROTOBUF":
            with needs_extra("registry", "Protobuf"):
                from consumer.decode.registry.protobuf import ProtobufReader
            return ProtobufReader(schema, self._referenced, len(frame), self._paths)
        if schema.schema_type not in (None, "AVRO"):
            raise Reject(f"the message is {schema.schema_type}; send Avro, Protobuf or JSON Schema")
        return avro_reader(schema, self._referenced, len(frame))

    def _referenced(self, reference: Any) -> Any:
        return self._client.get_version(reference.subject, reference.version, True).schema


class _Client(SchemaRegistryClient):
    """Sorts every failed request into retry, reject or stop, the deserializer's own included."""

    address = ""

    def get_schema(self, *arguments: Any, **options: Any) -> Any:
        return self._ask(super().get_schema, *arguments, **options)

    def get_schema_by_guid(self, *arguments: Any, **options: Any) -> Any:
        # Many registries lack this route, and any junk that begins with the byte 1 leads here.
        return self._ask(super().get_schema_by_guid, *arguments, optional=True, **options)

    def get_version(self, *arguments: Any, **options: Any) -> Any:
        return self._ask(super().get_version, *arguments, **options)

    def _ask(
        self, request: Callable[..., Any], *arguments: Any, optional: bool = False, **options: Any
    ) -> Any:
        registry = f"the schema registry at {self.address}"
        try:
            return request(*arguments, **options)
        except SchemaRegistryError as error:
            status = error.http_status_code
            unknown = status == 404 and error.error_code == _SCHEMA_NOT_FOUND
            if unknown or (optional and status in _NO_SUCH_ROUTE):
                # A GUID or a large id may really be a user's data, so it is not quoted.
                is_plausible = type(arguments[0]) is int and arguments[0] < _MAX_PLAUSIBLE_ID
                which = arguments[0] if is_plausible else "that the message names"
                raise Reject(
                    f"{registry} has no schema {which}; check that the producer uses it"
                ) from None
            if status >= 500 or status in (408, 429):
                raise Retry(f"{registry} answered {status}; check that it is healthy") from None
            remedy = "the credentials in" if status in (401, 403) else "the address in"
            raise Stop(
                f"{registry} answered {status}; check {remedy} --schema-registry-url"
            ) from None
        except Exception as error:  # From the network, TLS, or a proxy's answer that is not JSON.
            cause = "its certificate is not trusted" if "CERTIFICATE" in str(error) else None
            raise Retry(
                f"{registry} cannot be reached ({cause or type(error).__name__}); "
                "check that it is up, and --schema-registry-url"
            ) from None


def _open_client(options: Mapping[str, str]) -> _Client:
    # The HTTP library logs each request's URL, password and all.
    for name in ("httpx", "httpx2"):
        logging.getLogger(name).setLevel(logging.WARNING)
    config: dict[str, Any] = _DEFAULTS | dict(options)
    for key in filter(_NUMERIC_OPTION.fullmatch, options):
        try:
            config[key] = float(options[key])
        except ValueError:
            raise Stop(f"--schema-registry-option {key} must be a number") from None
    try:
        client = _Client(config)
    except (ValueError, TypeError, OSError) as error:
        raise Stop(f"--schema-registry-option cannot be used: {error}") from None
    client.address = re.sub(r"//[^/]*@", "//", options["url"])
    return client


def _is_encrypted(schema: Schema) -> bool:
    """Each encryption of one vertex would be read as a different vertex."""
    rules = schema.rule_set
    listed = [*(rules.domain_rules or ()), *(rules.encoding_rules or ())] if rules else []
    return any((rule.type or "").startswith("ENCRYPT") for rule in listed)
