"""A file of text lines, which is either JSON Lines or a table."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from consumer.files import cells, unsupported
from consumer.files.columns import name_of
from consumer.files.interfaces import Parser
from consumer.files.layout import HEAD_ROWS, find_layout
from consumer.files.settings import FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.files.split_lines import records_in
from consumer.files.text_parser import TextParser
from consumer.runtime.errors import Reject

_MAX_HEAD_BYTES, _MAX_START_BYTES = 4 * MAX_LINE_BYTES, 16 * MAX_LINE_BYTES
# This must not match a table that begins with a name such as {3F2504E0} or [2001:db8::1].
_JSON_START = re.compile(r"""\{\s*(["'}]|$)|\[\s*(["\[{\]]|$|-?[0-9]+\s*,)""")


class Text:
    """The `Content` of a text file. `is_cut` means that the blocks are only the file's start."""

    unit = "line"

    def __init__(
        self, blocks: Iterable[bytes], is_live: bool = False, is_cut: bool = False
    ) -> None:
        self.size = 0
        self._blocks, self._is_live, self._is_cut = blocks, is_live, is_cut
        self._vertices = 0

    def parser(self, settings: FileSettings) -> Parser | None:
        blocks = iter(self._blocks)
        ahead, lines = self._read_ahead(blocks, settings)
        if not (content := _first_content(lines, settings)):
            return None
        blocks = itertools.chain(ahead, blocks)
        if _is_json(content, settings):
            from consumer.files.json_lines import JsonParser  # This import is slow.

            return JsonParser(content, blocks, settings)
        unsupported.refuse_textual(content)
        layout = find_layout(lines, settings)
        self._vertices = layout.vertices or 0
        if self._is_cut and layout.entries:
            layout = layout._replace(entries=None)
        return TextParser(layout, blocks, settings)

    def vertices(self) -> Collection[Any]:
        return range(1, self._vertices + 1)

    def start(self, lines: int) -> "Text":
        text = b""
        for block in self._blocks:
            text += block
            if len(text) > _MAX_START_BYTES or text.count(b"\n") >= lines:
                break
        rest = text.split(b"\n", lines)[-1]
        start = Text([text := text[: len(text) - len(rest)]], is_cut=text.count(b"\n") >= lines)
        start.size = text.count(b"\n")
        return start

    def documents(self, settings: FileSettings) -> list[Any]:
        lines = self._lines()
        if not (content := _first_content(lines, settings)) or _is_json(content, settings):
            from consumer.files.json_lines import record_in

            return list(filter(None, map(record_in, lines)))
        unsupported.refuse_textual(content)
        layout = find_layout(lines, settings)
        lines = lines[layout.skipped_lines :]
        records = records_in(lines, layout.separator, settings.may_have_comments)
        rows = [each.cells for each in records if each.cells and not each.is_comment]
        names = [name_of(layout.header, at) for at in range(max(map(len, rows), default=0))]
        return [dict(zip(names, row, strict=False)) for row in rows]

    def text_at(self, line: int) -> str:
        return self._lines()[line - 1]

    def _lines(self) -> list[str]:
        return b"".join(self._blocks).decode().split("\n")[:-1]

    def _read_ahead(
        self, blocks: Iterator[bytes], settings: FileSettings
    ) -> tuple[list[bytes], list[str]]:
        """Read enough blocks to show the layout. Returns them, and their lines.

        A live pipe is read only until it shows one edge, since more may be long in coming.
        """
        ahead, lines = [], []
        for block in blocks:
            ahead.append(block)
            lines += block.decode().split("\n")[:-1]
            content, size = _first_content(lines, settings), sum(map(len, ahead))
            if not content and size >= _MAX_HEAD_BYTES:
                raise Reject(
                    f"its first {size:,} bytes hold no edge; remove them, or pass --no-comments"
                )
            is_enough = len(content) == HEAD_ROWS or size >= _MAX_HEAD_BYTES
            if is_enough or (
                self._is_live and content and _shows_an_edge(lines, content, settings)
            ):
                break
        return ahead, lines


def _first_content(lines: list[str], settings: FileSettings) -> list[str]:
    """The first lines that are neither blank nor comments."""
    filled = (line for line in lines if line.strip(cells.BLANKS))
    content = (
        line for line in filled if not (settings.may_have_comments and cells.is_comment(line))
    )
    return list(itertools.islice(content, HEAD_ROWS))


def _is_json(content: list[str], settings: FileSettings) -> bool:
    looks_so = _JSON_START.match(content[0].strip(cells.BLANKS))
    return settings.format != "auto" or bool(looks_so and not settings.delimiter)


def _shows_an_edge(lines: list[str], content: list[str], settings: FileSettings) -> bool:
    if _is_json(content, settings):
        return True
    try:
        return any(len(row) > 1 for row in find_layout(lines, settings).rows)
    except Reject:
        return False
