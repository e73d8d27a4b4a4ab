"""Opens a file, decompresses it, and gives its text as blocks of whole lines in UTF-8."""

import codecs
import contextlib
import io
import itertools
import math
import os
import re
import select
import stat
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from charset_normalizer import from_bytes
from xopen import xopen

from consumer.runtime.errors import Reject, Stop

# It is called with the amount that has been read, and the total if that is known.
Progress = Callable[[int, int | None], None]

BLOCK_BYTES = MAX_LINE_BYTES = 1 << 20
# After a pipe's first line, wait this long for more, since more lines show the layout better.
FIRST_WAIT_SECONDS = 1.0

# UNDECODED replaces bytes that cannot be decoded. The usual U+FFFD would not do, since a file may
# really hold it. MARK_UNDECODED is the name of the error handler that writes UNDECODED.
UNDECODED, MARK_UNDECODED = "\ufdd0", "triest-undecoded"

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# These bytes suggest UTF-8 or another alphabet, although cp1252 would decode them.
_NOT_WESTERN = re.compile(rb"\xc3[\x80-\xbf]|[\x80-\xff]{3}")
_ZIP = b"PK\x03\x04"
_ZIP_CLUTTER = re.compile(r"__MACOSX/.*|(.*/)?(\.DS_Store|Thumbs\.db|)")


def _mark_undecoded(error: Any) -> tuple[str, int]:
    return UNDECODED, error.end


codecs.register_error(MARK_UNDECODED, _mark_undecoded)


class FileSource(contextlib.ExitStack):
    """The decompressed bytes of a file, or of standard input if `path` is `-`. It is read once.

    `head` is the first chunk. `is_live` is true for an uncompressed pipe, whose writer may be slow.
    """

    def __init__(
        self, path: str | Path, encoding: str | None = None, progress: Progress | None = None
    ) -> None:
        super().__init__()
        self.name = display_name(path)
        self.progress, self._path, self._given_encoding = progress, path, encoding

    def __enter__(self) -> "FileSource":
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self._file = self._open()
            self._size = _size(self._file)
            with self._reporting_damage():
                self._stream: Any = xopen(self._file, "rb", threads=0)
            self.is_live = self._size is None and self._stream is self._file
            self.head = self._read(FIRST_WAIT_SECONDS)
            if self.head.startswith(_ZIP):
                with self._reporting_damage():
                    self._stream = self.enter_context(_only_member(self.seekable()))
                self.is_live = False
                self.head = self._read()
            on_failure.pop_all()
        return self

    @cached_property
    def encoding(self) -> str:
        """The encoding that a byte-order mark shows, else the given one, else the best fit."""
        head = self.head
        if len(head) == BLOCK_BYTES and 0 not in head:  # The head may end inside a UTF-8 character.
            head = head.rstrip(bytes(range(0x80, 0x100)))
        # Take the first that fits: the library's own ranking takes some UTF-8 for cp1252.
        fitting = from_bytes(head, cp_isolation=_ENCODINGS, threshold=math.inf)
        found = min(fitting, key=lambda each: _ENCODINGS.index(each.encoding), default=None)
        if found and (found.bom or not self._given_encoding):
            return found.encoding
        return self._given_encoding or "utf_8"

    def text(self) -> Iterator[bytes]:
        """The text in UTF-8, with LF for every line end. A chunk may end within a line."""
        name = "utf_8_sig" if codecs.lookup(self.encoding).name == "utf-8" else self.encoding
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(name)(MARK_UNDECODED), True
        )
        try:
            for chunk in itertools.chain([self.head], iter(self._read, b""), [b""]):
                if name == "cp1252" and not self._given_encoding:
                    # cp1252 has no 0x81, so this is marked as UNDECODED.
                    chunk = _NOT_WESTERN.sub(b"\x81", chunk)
                if text := decoder.decode(chunk, final=not chunk):
                    yield text.encode(errors="replace")
        except UnicodeError as error:
            raise Reject(f"it is not {self.encoding} ({error}); check --encoding") from None

    def seekable(self) -> IO[bytes]:
        """The bytes as a real file, since Parquet and zip keep their index at the end."""
        file = self._file
        if self._size is None or self._stream is not file:
            file = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.write(self.head)
            file.writelines(iter(self._read, b""))
        file.seek(0)
        return file

    def _open(self) -> IO[bytes]:
        if self._path == "-":
            if sys.stdin is None:
                raise Stop("Standard input is closed. Pipe a file in, or give its path.")
            return sys.stdin.buffer
        try:
            # Open it by descriptor, or xopen would choose the compression by the file's name.
            return self.enter_context(os.fdopen(os.open(self._path, os.O_RDONLY), "rb"))
        except OSError as error:
            raise Stop(f"Cannot open {self.name}: {error.strerror}. Check the path.") from None

    def _read(self, wait_seconds: float = 0) -> bytes:
        """The next chunk. From a live pipe it is only what has arrived, so no line is held back."""
        with self._reporting_damage():
            chunk = (self._stream.read1 if self.is_live else self._stream.read)(BLOCK_BYTES)
            deadline = time.monotonic() + wait_seconds
            while self.is_live and 0 < len(chunk) < BLOCK_BYTES and self._has_more(deadline):
                if not (more := self._stream.read1(BLOCK_BYTES - len(chunk))):
                    break
                chunk += more
        if self.progress:
            self.progress(self._file.tell() if self._size else 0, self._size)
        return chunk

    def _has_more(self, deadline: float) -> bool:
        try:
            return bool(select.select([self._file], [], [], max(deadline - time.monotonic(), 0))[0])
        except (OSError, ValueError):  # The file has no descriptor that `select` can watch.
            return True

    @contextlib.contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (MemoryError, Reject, Stop):
            raise
        except Exception as error:  # Each decompressor has errors of its own.
            raise Stop(
                f"{self.name} is damaged or cut short ({error}). Download or create it again."
            ) from None


def blocks_of(text: Iterable[bytes]) -> Iterator[bytes]:
    """Regroup text into blocks of whole lines.

    A line over MAX_LINE_BYTES is yielded at once, without its rest, since it may never end. Such a
    line is always the first of its block.
    """
    partial, skipping = b"", False
    for chunk in text:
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


def display_name(path: str | Path) -> str:
    return "standard input" if path == "-" else str(path)


def _size(file: IO[bytes]) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def _only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not _ZIP_CLUTTER.fullmatch(name)]
    if len(names) != 1:
        raise Reject(
            f"it is a zip archive of {len(names)} files, or a spreadsheet; pipe in one member with "
            "unzip -p FILE MEMBER, or save the sheet as CSV"
        )
    try:
        return archive.open(names[0])
    except RuntimeError:
        raise Reject("it is encrypted, or packed in a rare way; unpack it") from None
