"""Protobuf messages, under schemas that are known only once the registry has given them."""

import base64
import binascii
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from consumer.runtime.errors import Reject, Stop

_COMPILE_SECONDS = 30
_IMPORT = re.compile(r"""import\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
# Files that a schema may import without a reference, and the packages that hold them compiled.
_BUILT_IN = re.compile(r"(google/protobuf|google/type|confluent|confluent/type)/([a-z_]+)\.proto")
_CONFLUENT = "confluent_kafka.schema_registry."
_OWN_NAME = "triest-schema.proto"
_WRAPPERS = "google/protobuf/wrappers.proto"


class ProtobufReader:
    """`schema` is a registry's `Schema`, and `fetch` gives that of each of its references."""

    def __init__(self, schema: Any, fetch: Callable[[Any], Any], frame_bytes: int) -> None:
        self._fetch, self._frame_bytes = fetch, frame_bytes
        self._files: dict[str, Any] = {}  # Each comes after those that it imports.
        self._add(_OWN_NAME, schema)
        self._pool = descriptor_pool.DescriptorPool()
        for file in self._files.values():
            self._pool.Add(file)

    def __call__(self, value: bytes) -> dict[str, Any]:
        # After the frame comes the place of the message's type in the file: a count, then indices.
        count, at = _zigzag(value, self._frame_bytes)
        file = self._files[_OWN_NAME]
        types, name = file.message_type, file.package
        for _ in range(count or 1):
            index, at = _zigzag(value, at) if count else (0, at)
            types, name = types[index].nested_type, f"{name}.{types[index].name}"
        kind = message_factory.GetMessageClass(self._pool.FindMessageTypeByName(name.lstrip(".")))
        return _plain(kind.FromString(value[at:]))

    def _add(self, name: str, schema: Any) -> None:
        for reference in schema.references or ():
            if reference.name not in self._files:
                self._add(reference.name, self._fetch(reference))
        file = _serialized(schema.schema_str)
        for imported in file.dependency if file else _IMPORT.findall(schema.schema_str):
            self._add_built_in(imported)
        self._files[name] = file = file or self._compile(schema.schema_str)
        file.name = name

    def _add_built_in(self, name: str) -> None:
        if name in self._files or not (found := _BUILT_IN.fullmatch(name)):
            return
        package = _CONFLUENT * name.startswith("confluent") + found[1].replace("/", ".")
        compiled = importlib.import_module(f"{package}.{found[2]}_pb2").DESCRIPTOR
        file = FileDescriptorProto.FromString(compiled.serialized_pb)
        for imported in file.dependency:
            self._add_built_in(imported)
        file.name, self._files[name] = name, file

    def _compile(self, text: str) -> Any:
        """In a process of its own, in a folder that holds nothing else for a schema to import."""
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--descriptor_set_in=in"]
        command += ["--descriptor_set_out=out", "source.proto"]
        try:
            with tempfile.TemporaryDirectory() as folder:
                known = FileDescriptorSet(file=self._files.values())
                Path(folder, "in").write_bytes(known.SerializeToString())
                Path(folder, "source.proto").write_text(text, encoding="utf-8")
                done = subprocess.run(
                    command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS
                )
                if b"source.proto" in done.stderr and done.returncode:
                    cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
                    raise Reject(
                        f"the message's Protobuf schema does not compile ({cause}); fix it"
                    )
                return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
        except (OSError, subprocess.TimeoutExpired) as error:
            raise Stop(
                f"A Protobuf schema could not be compiled ({type(error).__name__}). That needs a "
                "writable temporary folder, and the extra `registry` of this release."
            ) from None


def _serialized(text: str) -> Any:
    """Some clients register the compiled file in base64, and some registries give that back."""
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError, DecodeError):
        return None


def _zigzag(value: bytes, at: int) -> tuple[int, int]:
    """A number that is not negative, and where it ends."""
    number = 0
    for place, byte in enumerate(value[at : at + 3]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80 and not number & 1:
            return number >> 1, at + place + 1
    raise ValueError("no index")


def _plain(message: Any) -> Any:
    """A map of the fields that are set. A plain number always is, since 0 is sent as nothing."""
    kind = message.DESCRIPTOR
    if kind.full_name == "google.protobuf.Timestamp":
        return datetime.fromtimestamp(message.seconds, UTC).replace(
            microsecond=message.nanos // 1000
        )
    if kind.file.name == _WRAPPERS:
        return message.value
    record: dict[str, Any] = {}
    for field in kind.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            item = field.message_type.fields_by_name["value"]
            record[field.name] = {key: _value(item, value[key]) for key in value}
        elif field.is_repeated:
            record[field.name] = [_value(field, item) for item in value]
        elif message.HasField(field.name) if field.has_presence else value not in ("", b""):
            record[field.name] = _value(field, value)
    return record


def _value(field: Any, value: Any) -> Any:
    if field.enum_type and (named := field.enum_type.values_by_number.get(value)):
        return named.name
    return _plain(value) if field.message_type else value
