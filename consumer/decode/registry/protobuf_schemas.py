"""Compiles a registry's Protobuf schema, and the schemas that it imports."""

import base64
import binascii
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from consumer.runtime.errors import Reject, Stop

# A registry may spell a map's entry out as a message, with an option that protoc refuses. That
# option is replaced by a reserved name, which marks the message for the reader.
SPELLED_MAP = "triest_map_entry"

_COMPILE_SECONDS = 30
_IMPORT = re.compile(r"""import\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
# Files that a schema may import without a reference, and the packages that hold them compiled.
_BUILT_IN = re.compile(r"(google/protobuf|google/type|confluent|confluent/type)/([a-z_]+)\.proto")
_CONFLUENT = "confluent_kafka.schema_registry."
_OWN_NAME = "triest-schema.proto"
_MAP_ENTRY = re.compile(r"option\s+map_entry\s*=\s*true\s*;")
_META, _META_OPTION = "confluent/meta.proto", re.compile(r"\(\.?confluent\.\w+_meta\)")
_CONVERTER = re.compile(r"connect\.(name|type|version)|ConnectDefault|message Envelope\b")
_MARKS_NULLS = re.compile(r"\boptional |wrappers")


class ProtobufSchema:
    """`fetch` gives the registry's `Schema` for a reference.

    `files` has each compiled file after those that it imports. The last is `own`, the schema's.
    """

    def __init__(self, schema: Any, fetch: Callable[[Any], Any]) -> None:
        self._fetch = fetch
        self.files: dict[str, Any] = {}
        self._add(_OWN_NAME, schema)
        self.own, text = self.files[_OWN_NAME], schema.schema_str
        self.is_text = _serialized(text) is None
        # Kafka Connect's converter leaves out a NULL as it does a 0, unless it is told to mark it.
        self.hides_nulls = bool(_CONVERTER.search(text)) and not _MARKS_NULLS.search(text)

    def _add(self, name: str, schema: Any) -> None:
        for reference in schema.references or ():
            if reference.name not in self.files:
                self._add(reference.name, self._fetch(reference))
        file, text = _serialized(schema.schema_str), _as_protoc_wants(schema.schema_str)
        for imported in file.dependency if file else _IMPORT.findall(text):
            self._add_built_in(imported)
        self.files[name] = file = file or self._compile(text)
        file.name = name

    def _add_built_in(self, name: str) -> None:
        if name in self.files or not (found := _BUILT_IN.fullmatch(name)):
            return
        package = found[1].replace("/", ".")
        if package.startswith("confluent"):
            package = _CONFLUENT + package
        try:
            compiled = importlib.import_module(f"{package}.{found[2]}_pb2").DESCRIPTOR
        except ImportError:  # Before 2.16, confluent-kafka's package `type` was called `types`.
            compiled = importlib.import_module(f"{package}s.{found[2]}_pb2").DESCRIPTOR
        file = FileDescriptorProto.FromString(compiled.serialized_pb)
        for imported in file.dependency:
            self._add_built_in(imported)
        file.name, self.files[name] = name, file

    def _compile(self, text: str) -> Any:
        """Runs protoc in its own process, in a folder with no other file that could be imported."""
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--descriptor_set_in=in"]
        command += ["--descriptor_set_out=out", "source.proto"]
        try:
            with tempfile.TemporaryDirectory() as folder:
                known = FileDescriptorSet(file=self.files.values())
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


def _as_protoc_wants(text: str) -> str:
    """Confluent's registry prints a map's entries as a message, and may leave out an import."""
    text = _MAP_ENTRY.sub(f'reserved "{SPELLED_MAP}";', text)
    lacks_import = _META_OPTION.search(text) and _META not in _IMPORT.findall(text)
    return f'{text}\nimport "{_META}";' if lacks_import else text
