"""Splits lines into cells one at a time. This is slower than `split_blocks`, but takes any line."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from consumer.files.cells import BLANKS, is_comment
from consumer.files.settings import SPACE
from consumer.files.source import MAX_LINE_BYTES

MAX_RECORD_LINES = 1000
OPEN_QUOTE = "it opens a quote that is never closed"
TOO_LONG = f"it is longer than {MAX_LINE_BYTES:,} bytes; write one edge per line"

_GAP = re.compile(r" +")

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


class Record(NamedTuple):
    """One row of a table, a comment or a bad line. It covers `lines[start:stop]`.

    Its cells are trimmed. `is_unfinished` means that a quote is still open at the last of the
    lines.
    """

    start: int
    stop: int
    cells: list[str]
    fault: str = ""
    is_comment: bool = False
    is_unfinished: bool = False


def records_in(
    lines: Sequence[str], separator: str, comments: bool, starts: Iterable[int] | None = None
) -> Iterator[Record]:
    """The records that are not empty. With `starts`, only those that begin at those indices."""
    stop = 0
    for at in range(len(lines)) if starts is None else starts:
        if at < stop:
            continue
        line = lines[at]
        if len(line) > MAX_LINE_BYTES // 4 and len(line.encode()) > MAX_LINE_BYTES:
            record = Record(at, at + 1, [], TOO_LONG)
        elif comments and is_comment(line):
            record = Record(at, at + 1, cells_of(line, separator) or [], is_comment=True)
        elif (cells := cells_of(line, separator)) is not None:
            record = Record(at, at + 1, cells)
        elif separator == SPACE:
            record = Record(at, at + 1, [], OPEN_QUOTE)
        else:
            record = _over_lines(lines, at, separator)
        if record.fault or record.is_comment or any(record.cells):
            yield record
        stop = record.stop


def cells_of(line: str, separator: str) -> list[str] | None:
    """Returns None if the line ends inside quotes.

    In a line that spaces separate, a # that stands alone after the ends begins a comment.
    """
    if separator == SPACE:
        line = line.replace("\t", SPACE).strip(SPACE)
    if '"' in line:
        reader = csv.reader([line, ""], delimiter=separator, skipinitialspace=True)
        cells = next(reader)
        if reader.line_num > 1:
            return None
    else:
        cells = _GAP.split(line) if separator == SPACE else line.split(separator)
    if separator == SPACE and "#" in cells[2:]:
        del cells[cells.index("#", 2) :]
    return [cell.strip(BLANKS) for cell in cells]


def _over_lines(lines: Sequence[str], start: int, separator: str) -> Record:
    """Read a record with a quoted cell that spans lines.

    The quoting must be strictly correct, or a stray quote would swallow all lines up to the next
    one.
    """
    stop = min(start + MAX_RECORD_LINES, len(lines))
    own = (lines[at] + "\n" for at in range(start, stop))
    reader = csv.reader(own, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = [cell.strip(BLANKS) for cell in next(reader)]
    except csv.Error:
        is_short = sum(map(len, lines[start : start + reader.line_num])) < MAX_LINE_BYTES
        is_unfinished = is_short and start + reader.line_num == len(lines)
        return Record(start, start + 1, [], OPEN_QUOTE, is_unfinished=is_unfinished)
    return Record(start, start + reader.line_num, cells)
