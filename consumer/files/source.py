"""From a file's bytes to blocks of whole lines, whatever its compression and encoding.

A block is UTF-8, and each of its lines ends in one line feed. Bytes that the file's encoding
cannot explain stay invalid, so that only the lines whose vertices hold them are bad.
"""

import codecs
import contextlib
import dataclasses
import importlib
import io
import itertools
import os
import re
import select
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from consumer.files import containers
from consumer.files.settings import FileSettings
from consumer.runtime.errors import Stop

BLOCK_BYTES = 1 << 18
MAX_LINE_BYTES = 1 << 20

_SNIFF_BYTES = 12
_MAX_LAYERS = 2  # A download is sometimes compressed once more on its way.
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_COMPRESSIONS = (
    (rb"\x1f\x8b", "gzip"),
    (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "bz2"),
    (rb"\xfd7zXZ\x00", "lzma"),
    (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _ZSTD),
)
# Marks first. Without one, zero bytes show where the ASCII of wide text lies.
_ENCODINGS = (
    (rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-32"),
    (rb"\xff\xfe|\xfe\xff", "utf-16"),
    (rb"\xef\xbb\xbf", "utf-8-sig"),
    (rb"([\t-~]\0){4}", "utf-16-le"),
    (rb"(\0[\t-~]){4}", "utf-16-be"),
)
_INVALID = "triest-invalid"


def _mark_invalid(error: Any) -> tuple[str, int]:
    return "\udcff", error.end


codecs.register_error(_INVALID, _mark_invalid)


class FileSource:
    """An open file, or standard input if `path` is `-`.

    Parquet and the formats of graph programs come as JSON Lines. Once a block has been read,
    `settings` are those with which to read the lines.
    """

    def __init__(self, path: str | Path, settings: FileSettings) -> None:
        self.name = display_name(path)
        self.settings = settings
        self._closing = contextlib.ExitStack()
        if path == "-" and sys.stdin is None:
            raise Stop("Standard input is closed. Pipe a file in, or give its path.")
        try:
            opened = sys.stdin.buffer if path == "-" else Path(path).open("rb")  # noqa: SIM115
        except OSError as error:
            raise Stop(f"Cannot open {self.name}: {error.strerror}. Check the path.") from None
        if path != "-":
            self._closing.enter_context(opened)
        self.size = _size(opened)
        self._opened, self._file = opened, _Sniffed(opened)
        self._live = opened if self.size is None else None

    def __enter__(self) -> "FileSource":
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    @property
    def position(self) -> int:
        """Bytes of the file itself that have been read, to compare with `size`."""
        return self._file.consumed if self.size is None else self._opened.tell()

    def is_quiet(self, seconds: float) -> bool:
        """Whether this is a pipe of plain text that brings nothing new in that time."""
        if self._live is None:
            return False
        try:
            return not select.select([self._live], [], [], seconds)[0]
        except (OSError, ValueError):  # It has no descriptor, or none that this system can watch.
            return False

    def blocks(self) -> Iterator[bytes]:
        """A line above MAX_LINE_BYTES comes as soon as it passes that length, without its rest."""
        partial = b""
        after_return = skipping = False
        for chunk in self._chunks():
            if after_return and chunk.startswith(b"\n"):
                chunk = chunk[1:]
            after_return = chunk.endswith(b"\r")
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if skipping:
                skipping, chunk = b"\n" not in chunk, chunk.partition(b"\n")[2]
            if whole := chunk.rfind(b"\n") + 1:
                yield partial + chunk[:whole]
                partial = b""
            if len(partial := partial + chunk[whole:]) > MAX_LINE_BYTES:
                yield partial + b"\n"
                partial, skipping = b"", True
        if partial:
            yield partial + b"\n"

    def _chunks(self) -> Iterator[bytes]:
        """The content as UTF-8, in pieces that are never empty."""
        damage: tuple[type[Exception], ...] = (OSError, EOFError, zlib.error, zipfile.BadZipFile)
        try:
            stream = self._file
            for _ in range(_MAX_LAYERS):
                if stream.head().startswith(containers.ZIP):
                    member = containers.only_member(self._seekable(stream))
                    stream = _Sniffed(self._closing.enter_context(member))
                elif name := _match(_COMPRESSIONS, stream.head()):
                    self._live = None  # The decompressor may hold lines that the pipe lacks.
                    module = importlib.import_module(name)
                    damage += tuple(
                        getattr(module, e) for e in ("LZMAError", "ZstdError") if hasattr(module, e)
                    )
                    unpacked = module.open(io.BufferedReader(stream, BLOCK_BYTES))
                    stream = _Sniffed(self._closing.enter_context(unpacked))
            if containers.PARQUET.match(stream.head()):
                self.settings = dataclasses.replace(self.settings, header=True)
                yield from containers.parquet_lines(self._seekable(stream), self.settings.fields)
                return
            encoding = _match(_ENCODINGS, stream.head()) or self.settings.encoding or "utf-8"
            # A pipe yields what it has, so that a slow writer's lines are not held back.
            chunks = iter(lambda: stream.take(BLOCK_BYTES, wait=self.size is not None), b"")
            if encoding != "utf-8":
                texts = codecs.iterdecode(chunks, encoding, _INVALID)
                chunks = (text.encode(errors="surrogatepass") for text in texts)
            if not (first := next(chunks, b"")):
                return
            chunks = itertools.chain([first], chunks)
            if kind := containers.graph_kind(first, self.settings):
                self.settings = containers.for_graphs(self.settings)
                chunks = containers.graph_lines(kind, b"".join(chunks), encoding != "utf-8")
            yield from chunks
        except UnicodeError as error:
            raise Stop(f"{self.name} is not {encoding}: {error}. Check --encoding.") from None
        except damage as error:
            raise Stop(
                f"{self.name} is damaged or cut short ({error}). Download or create it again."
            ) from None

    def _seekable(self, stream: "_Sniffed") -> Any:
        """An archive has its index at its end, so a pipe is first copied to a file."""
        self._live, file = None, self._opened
        if stream is not self._file or self.size is None:
            file = self._closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, file)
        file.seek(0)
        return file


def display_name(path: str | Path) -> str:
    return "standard input" if path == "-" else str(path)


def _match(signatures: tuple[tuple[bytes, str], ...], head: bytes) -> str | None:
    return next((name for pattern, name in signatures if re.match(pattern, head)), None)


def _size(file: BinaryIO) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


class _Sniffed(io.RawIOBase):
    """A stream whose first bytes can be looked at and then read, even if it is a pipe."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._held = b""
        self.consumed = 0

    def head(self) -> bytes:
        # A whole line is enough: a live pipe may have no more for a while.
        while len(self._held) < _SNIFF_BYTES and not self._held.endswith(b"\n"):
            if not (data := self._stream.read1(BLOCK_BYTES)):
                break
            self._held += data
        return self._held

    def take(self, size: int, wait: bool = False) -> bytes:
        data, self._held = self._held[:size], self._held[size:]
        data = data or (self._stream.read if wait else self._stream.read1)(size)
        self.consumed += len(data)
        return data

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.take(len(buffer))
        buffer[: len(data)] = data
        return len(data)
