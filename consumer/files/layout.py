"""Reads ahead until a file's layout is plain to see, and picks the parser for it."""

import itertools
import re
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from consumer.files import cells, foreign
from consumer.files.head import Head, Line, cells_of, read_head
from consumer.files.parsed import Parser
from consumer.files.settings import FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.files.table import TableParser
from consumer.runtime.errors import Reject

HEAD_LINES = 50
# How long a live pipe's first line waits for the others.
PATIENCE_S = 1.0

_COMMENTS_KEPT = 3
_MAX_HEAD_BYTES = 4 * MAX_LINE_BYTES
# Narrow enough to leave names such as {3F2504E0} and [2001:db8::1] to tables.
_JSON_START = re.compile(r"""\{\s*(["'}]|$)|\[\s*(["\[{\]]|$|-?[0-9]+\s*,)""")


class Layout(NamedTuple):
    """`held` is what was read ahead, from the line numbered `first_line` on."""

    parser: Parser
    first_line: int
    held: bytes


def find_layout(
    blocks: Iterator[bytes],
    is_quiet: Callable[[float], bool],
    settings: FileSettings,
    warn: Callable[[str], None],
) -> Layout | None:
    """None if the file has no line of content. Raises Reject for the whole file."""
    ahead = _LookAhead(settings)
    deadline = None

    def has_paused() -> bool:
        nonlocal deadline
        deadline = deadline or time.monotonic() + PATIENCE_S
        return is_quiet(max(deadline - time.monotonic(), 0))

    def more() -> Iterator[bytes]:
        while not has_paused() and (block := next(blocks, None)) is not None:
            yield block

    for block in blocks:
        ahead.add(block)
        if ahead.is_enough or (ahead.lines and has_paused() and ahead.shows_an_edge()):
            break
    return ahead.layout(warn, more()) if ahead.lines else None


def documents_in(text: bytes, settings: FileSettings) -> list[Any]:
    """Each line as JSON, or as a map of its cells, whether or not its columns can be chosen."""
    ahead = _LookAhead(settings)
    ahead.add(text)
    lines = text.decode(errors="surrogateescape").split("\n")
    if not ahead.lines or ahead.is_json:
        from consumer.files.json_lines import record_in

        return list(filter(None, map(record_in, lines)))
    head = ahead.head(lambda _said_later: None)
    rows = (
        cells_of(line, head.delimiter)
        for line in lines[head.first_line - 1 :]
        if settings.comments is False or not cells.is_comment(line)
    )
    names = [
        name if name and (head.header or []).count(name) == 1 else "" for name in head.header or ()
    ]
    return [
        {
            name or str(at): cell
            for at, (name, cell) in enumerate(itertools.zip_longest(names, row), 1)
        }
        for row in rows
        if row
    ]


class _LookAhead:
    """The blocks read so far, their first lines of content, and the comments above those."""

    def __init__(self, settings: FileSettings) -> None:
        self.lines: list[Line] = []
        self._comments: list[Line] = []
        self._settings = settings
        self._held = bytearray()
        self._start = self._number = 0

    @property
    def is_enough(self) -> bool:
        too_long = any(len(line.text) > MAX_LINE_BYTES for line in self.lines[-1:])
        return len(self.lines) >= HEAD_LINES or self._start >= _MAX_HEAD_BYTES or too_long

    @property
    def is_json(self) -> bool:
        looks_so = _JSON_START.match(self.lines[0].text.strip(cells.BLANKS))
        return self._settings.format != "auto" or bool(looks_so and not self._settings.delimiter)

    def head(self, warn: Callable[[str], None]) -> Head:
        foreign.refuse_textual([line.text for line in self.lines])
        return read_head(self.lines, self._comments, self._settings, warn)

    def add(self, block: bytes) -> None:
        self._held += block
        foreign.refuse_binary(bytes(self._held[:2000]))
        while self._start < len(self._held) and not self.is_enough:
            end = self._held.index(b"\n", self._start)
            self._number += 1
            text = self._held[self._start : end].decode(errors="surrogateescape")
            self._start = end + 1
            if self._settings.comments is not False and cells.is_comment(text):
                if not self.lines:  # Only the first and the last few say anything of the layout.
                    self._comments.append(Line(self._number, text))
                    del self._comments[1:-_COMMENTS_KEPT]
            elif text.strip(cells.BLANKS):
                self.lines.append(Line(self._number, text))
        if self.is_enough and not self.lines:
            raise Reject(
                f"its first {self._start:,} bytes hold no edge; remove them, or pass --no-comments"
            )

    def shows_an_edge(self) -> bool:
        """Whether these few lines can be read as they stand, and are more than a heading."""
        try:
            parser, first_line, held = self.layout(lambda _said_later: None)
        except Reject:
            return False
        return parser.read(held, first_line).events.size > 0

    def layout(self, warn: Callable[[str], None], more: Iterable[bytes] = ()) -> Layout:
        """It takes from `more` only if the data must settle the choice of columns."""
        lines, settings, held = self.lines, self._settings, bytes(self._held)
        parser: Parser
        if self.is_json:
            from consumer.files.json_lines import JsonParser  # Only JSON pays for these imports.

            first_line = 1
            parser = JsonParser(lines, itertools.chain([held], more), settings, warn)
        else:
            head = self.head(warn)
            first_line, held = head.first_line, held.split(b"\n", head.first_line - 1)[-1]
            parser = TableParser(head, itertools.chain([held], more), settings, warn)
        return Layout(parser, first_line, parser.ends.sample.text())
