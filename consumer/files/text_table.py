"""The lines of a table as Arrow columns.

pyarrow splits a block whose lines are all plain rows. Any other goes record by record.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from consumer.files import cells
from consumer.files.arrow_column import as_integers, may_begin_with
from consumer.files.columns import Columns
from consumer.files.layout import Layout, Row
from consumer.files.records import Record, records_in
from consumer.files.settings import SPACE, FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.files.table import Batch
from consumer.formats.fields import DELETE_VERTEX, shown
from consumer.runtime.errors import Reject

_COMMENT_STARTS = {mark.encode()[0] for mark in cells.COMMENT_MARKS}
_SPECIAL_STARTS = _COMMENT_STARTS | {each.encode()[0] for each in (*cells.SIGNS, *cells.BLANKS)}
_MISSING_NUMBERS = "-", "?", "nil", "inf", "-inf"


class TextRows:
    def __init__(self, layout: Layout, columns: Columns, settings: FileSettings) -> None:
        self._layout, self._columns, self._settings = layout, columns, settings
        self._width = len(columns.names)
        self._has_signs = "op" not in columns.parts
        self._is_numbered = cells.are_numbered(columns.vertices())
        self._missing = {at: self._missing_words(at) for at in {*columns.roots.values()}}

    def batches(self, blocks: Iterable[bytes]) -> Iterator[Batch]:
        """`blocks` begin with the first line of the file."""
        line, held = 1, b""  # `held` is a record that the last block left open.
        for block in blocks:
            if (skipped := self._layout.skipped_lines + 1 - line) > 0:
                *above, block = block.split(b"\n", skipped)
                line += len(above)
            if not held and (batch := self._at_once(block, line)):
                line += len(batch.lines)
            else:
                lines = (held + block).decode().split("\n")[:-1]
                batch, taken = self._one_by_one(lines, line, is_last=False)
                line, held = line + taken, "\n".join([*lines[taken:], ""]).encode()
            yield batch
        if held:
            yield self._one_by_one(held.decode().split("\n")[:-1], line, is_last=True)[0]

    def _at_once(self, block: bytes, line: int) -> Batch | None:
        """None unless each line is one row of the table's width, and all or none have a sign."""
        if not (columns := _split(block, self._layout.separator, self._width + 1)):
            return None
        signs, first = None, columns[0]
        if may_begin_with(first, _SPECIAL_STARTS):
            first = pc.utf8_trim(first, cells.BLANKS)
            if self._settings.comments is not False and may_begin_with(first, _COMMENT_STARTS):
                return None
            if self._has_signs and (signed := pc.is_in(first, pa.array(cells.SIGNS)).true_count):
                if signed < len(first):
                    return None
                signs, columns = first, columns[1:]
        if len(columns) != self._width:
            return None
        batch = self._batch(np.arange(line, line + len(first)), columns, signs, [])
        # An empty row has no first end, and a header that comes again has its name there.
        u = batch.columns[at := self._columns.parts["u"]]
        heading = pa.array(self._layout.header[at : at + 1], pa.string())
        if u.null_count or (u.type == pa.string() and pc.is_in(u, heading).true_count):
            return None
        return batch

    def _one_by_one(self, lines: list[str], line: int, is_last: bool) -> tuple[Batch, int]:
        """Also returns the number of lines that it took."""
        numbers, rows, signs, bad, taken = [], [], [], [], len(lines)
        comments = self._settings.comments is not False
        for record in records_in(lines, self._layout.separator, comments):
            if record.may_go_on and not is_last:
                taken = record.start
                break
            row = record.cells
            sign = row.pop(0) if self._is_signed(row) else None
            try:
                if self._is_row(record, sign):
                    numbers.append(line + record.start)
                    rows.append(row + [""] * (self._width - len(row)))
                    signs.append(sign or "+")
            except Reject as error:
                bad.append((line + record.start, str(error)))
        columns = list(zip(*rows, strict=False))[: self._width] or [()] * self._width
        arrays = [pa.array(each, pa.string()) for each in (*columns, signs)]
        return self._batch(np.array(numbers, np.int64), arrays[:-1], arrays[-1], bad), taken

    def _is_signed(self, row: Row) -> bool:
        """A dash also stands for no value, as in a row of units."""
        is_blank = len(row) == self._width and row[1] in ("-", "")
        return self._has_signs and bool(row) and row[0] in cells.SIGNS and not is_blank

    def _is_row(self, record: Record, sign: str | None) -> bool:
        """False for a comment, and for a header that comes again. Raises Reject."""
        row, header, parts = record.cells, self._layout.header, self._columns.parts
        if record.fault:
            raise Reject(record.fault)
        if record.is_comment:
            self._check_comment(row)
            return False
        u, v = parts["u"], parts["v"]
        if len(row) == 1 and self._layout.separator == "\t" and self._is_numbered:
            row[:] = row[0].split()  # An editor has turned this line's tabs into spaces.
        if len(row) < self._width:
            self._mend_short(row, sign or "".join(row[parts.get("op", 0) :][:1]))
        elif any(row[self._width :]) and not self._may_be_longer(row):
            raise self._misshapen(row, "quote any name that contains one")
        return not (header and row[u : u + 1] == [header[u]] and row[v : v + 1] == [header[v]])

    def _check_comment(self, row: Row) -> None:
        """A hashtag begins as a comment does."""
        if self._settings.comments or self._is_numbered:
            return
        if len(row) == self._width and row[0][1:2].isalnum():
            raise Reject(
                f"{shown(row[0])} may be a vertex or begin a comment; "
                "pass --no-comments or --comments"
            )

    def _mend_short(self, row: Row, operation: str) -> None:
        """A deletion may lack an end, and any row its last cells."""
        fields, (u, v) = self._settings.fields, self._columns.ends
        if operation.lower() == DELETE_VERTEX:
            if self._layout.separator == SPACE and len(row) == self._width - 1:
                row.insert(v, "")  # Spaces cannot show an empty cell.
        elif len(row) <= max(u, v) and not (fields.id_paths or fields.delete_vertex_where):
            raise self._misshapen(row, "write both ends of the edge")

    def _may_be_longer(self, row: Row) -> bool:
        """Without a header, a row may add a weight, a time or networkx's attributes."""
        if self._layout.header:
            return False
        rest = [*filter(None, row[max(self._columns.ends) + 1 :])]
        are_values = all(map(cells.is_number, rest)) or rest[0].startswith("{")
        return are_values or self._is_numbered or self._settings.names_ends

    def _misshapen(self, row: Row, remedy: str) -> Reject:
        separator = self._layout.separator
        gap = {SPACE: "spaces", "\t": "tabs"}.get(separator, repr(separator))
        return Reject(
            f"{shown(separator.join(row))} has {len(row)} field(s) separated by {gap}, "
            f"where {self._width} are expected; {remedy}, or set --delimiter"
        )

    def _batch(
        self, lines: np.ndarray, texts: list[pa.Array], signs: pa.Array, bad: list[tuple[int, str]]
    ) -> Batch:
        columns = dict(enumerate(texts))
        columns |= {at: _typed(texts[at], missing) for at, missing in self._missing.items()}
        return Batch(lines, columns, signs if self._has_signs else None, bad)

    def _missing_words(self, at: int) -> pa.Array:
        columns, words = self._columns, [""]
        if not self._settings.verbatim:
            is_end = at in columns.ends
            own = columns.vertices() if is_end else cells.column(columns.rows, at)
            words += cells.missing_words(own)
            words += _MISSING_NUMBERS if is_end and self._is_numbered else ()
        return pa.array(words)


def _typed(texts: pa.Array, missing: pa.Array) -> pa.Array:
    """Trimmed, with nulls, and as integers if they all are."""
    if (integers := as_integers(texts)) is not None:
        return integers
    texts = pc.utf8_trim(texts, cells.BLANKS)
    if (is_missing := pc.is_in(texts, missing)).true_count:
        texts = pc.if_else(is_missing, None, texts)
    return texts if (integers := as_integers(texts)) is None else integers


def _split(block: bytes, separator: str, most_columns: int) -> list[pa.Array] | None:
    """None unless each line is one record, and all have one width."""
    if not block or not separator.isascii() or block.find(b"\n") > MAX_LINE_BYTES:
        return None
    has_quotes = b'"' in block
    if separator == SPACE:
        if b"#" in block or (has_quotes and b"\t" in block):
            return None
        block = block if has_quotes else _with_single_spaces(block)
    names = [f"f{at}" for at in range(most_columns)]
    try:
        # The empty line makes a row of its own, unless a quote is still open.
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


def _are_plainly_quoted(block: bytes, separator: str, columns: list[pa.Array]) -> bool:
    """Whether no cell spans lines, and no quote follows spare spaces: pyarrow would keep that."""
    if len(columns[0]) != np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")):
        return False
    if separator == SPACE:
        return not any(pc.equal(each, "").true_count for each in columns)
    padded = (each for each in columns if may_begin_with(each, b" "))
    return not any(pc.match_substring_regex(each, '^ +"').true_count for each in padded)


def _with_single_spaces(block: bytes) -> bytes:
    """Between cells, and none at either end of a line."""
    text = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    is_space, is_break = text == ord(" "), text == ord("\n")
    if (is_spare := is_space & np.append(True, (is_space | is_break)[:-1])).any():
        text, is_space, is_break = text[~is_spare], is_space[~is_spare], is_break[~is_spare]
    if (is_last := is_space & np.append(is_break[1:], False)).any():
        text = text[~is_last]
    return text.tobytes()
