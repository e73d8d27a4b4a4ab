"""Splits a whole block of lines into columns with pyarrow. This is the fast way to read a table."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from consumer.files.arrow_column import may_begin_with
from consumer.files.cells import COMMENT_MARKS
from consumer.files.settings import SPACE
from consumer.files.source import MAX_LINE_BYTES

COMMENT_STARTS = [mark.encode()[0] for mark in COMMENT_MARKS]

_MOST_GROUPS = 3


def can_split(block: bytes, separator: str) -> bool:
    """pyarrow needs a one-byte separator, and would not notice a first line that is too long."""
    return separator.isascii() and 0 <= block.find(b"\n") <= MAX_LINE_BYTES


def split(block: bytes, separator: str, most_columns: int) -> list[pa.Array] | None:
    """The block's columns, or None if the cells might differ from those of `split_lines`.

    The cells are not trimmed.
    """
    block, has_quotes = _with_single_spaces(block, separator), b'"' in block
    if separator == SPACE and (b"#" in block or b"\t" in block):
        return None
    names = [f"f{at}" for at in range(most_columns)]
    try:
        # An empty line is added. It becomes an extra row, unless a quote is still open.
        table = csv.read_csv(
            pa.BufferReader(block + b"\n"),
            csv.ReadOptions(use_threads=False, block_size=1 << 24, autogenerate_column_names=True),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_columns > most_columns:
        return None
    columns = [each.chunk(0)[:-1] for each in table.columns]
    return None if has_quotes and not _are_plainly_quoted(block, separator, columns) else columns


def lines_by_width(block: bytes, separator: str) -> Iterator[tuple[NDArray[np.intp], bytes]]:
    """Group the lines by their number of cells, so that `split` can take each group.

    Yields the indices and the text of the lines in each of the largest groups. Lines that may be
    comments, or may have an open quote, are left out.
    """
    text = np.frombuffer(_with_single_spaces(block, separator), np.uint8)
    stops = np.flatnonzero(text == ord("\n")) + 1
    starts = np.append(0, stops[:-1])

    def in_each_line(places: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.diff(places.searchsorted(stops), prepend=0)

    quotes, gaps = (np.flatnonzero(text == ord(mark)) for mark in ('"', separator))
    is_odd = (in_each_line(quotes) % 2 == 1) | np.isin(text[starts], COMMENT_STARTS)
    if separator == SPACE and b"#" in block:
        is_odd |= in_each_line(np.flatnonzero(text == ord("#"))) > 0
    if len(quotes):  # A separator after an odd number of quotes in its line is inside a cell.
        own_starts = starts.repeat(in_each_line(gaps))
        gaps = gaps[(quotes.searchsorted(gaps) - quotes.searchsorted(own_starts)) % 2 == 0]
    widths = np.where(is_odd, 0, in_each_line(gaps))
    counts = np.bincount(widths)[1:]
    for width in np.argsort(-counts)[: min(_MOST_GROUPS, np.count_nonzero(counts))] + 1:
        has_width = widths == width
        yield np.flatnonzero(has_width), text[has_width.repeat(stops - starts)].tobytes()


def _are_plainly_quoted(block: bytes, separator: str, columns: list[pa.Array]) -> bool:
    """Whether no cell spans lines, and no quote follows spaces. pyarrow would keep such a quote."""
    if len(columns[0]) != np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")):
        return False
    if separator == SPACE:
        return not any(pc.equal(each, "").true_count for each in columns)
    padded = (each for each in columns if may_begin_with(each, b" "))
    return not any(pc.match_substring_regex(each, '^ +"').true_count for each in padded)


def _with_single_spaces(block: bytes, separator: str) -> bytes:
    """Leave one space between cells, and none at either end of a line.

    A block with quotes is left as it is, since the spaces may be inside a name.
    """
    if separator != SPACE or b'"' in block:
        return block
    text = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    is_space, is_break = text == ord(" "), text == ord("\n")
    if (is_spare := is_space & np.append(True, (is_space | is_break)[:-1])).any():
        text, is_space, is_break = text[~is_spare], is_space[~is_spare], is_break[~is_spare]
    if (is_last := is_space & np.append(is_break[1:], False)).any():
        text = text[~is_last]
    return text.tobytes()
