"""Turns the lines of a table into Arrow columns.

pyarrow splits the plain rows many at a time. Comments and unusual rows are split one by one.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumer.decode.fields import DELETE_VERTEX, shown
from consumer.files import cells, split_blocks
from consumer.files.arrow_column import as_integers, may_begin_with
from consumer.files.columns import Columns
from consumer.files.layout import Layout, Row
from consumer.files.settings import SPACE, FileSettings
from consumer.files.split_lines import Record, records_in
from consumer.files.table import Batch
from consumer.runtime.errors import Reject

_BLANK_STARTS = [each.encode()[0] for each in cells.BLANKS]
_SIGN_STARTS = [each.encode()[0] for each in cells.SIGNS]
_MISSING_NUMBERS = "-", "?", "nil", "inf", "-inf"


class TextRows:
    """Until `_cleaned` numbers them, a batch's `lines` are indices into its block."""

    def __init__(self, layout: Layout, columns: Columns, settings: FileSettings) -> None:
        self._layout, self._columns, self._settings = layout, columns, settings
        self._width = len(columns.names)
        self._most_cells = max([self._width, *map(len, layout.rows)]) + 1
        self._has_signs = "op" not in columns.parts
        self._is_numbered = columns.is_numbered()
        self._missing = {at: self._missing_words(at) for at in {*columns.roots.values()}}

    def batches(self, blocks: Iterable[bytes]) -> Iterator[Batch]:
        """A batch for each block. The blocks must begin with the first line of the file."""
        line, unfinished = 1, b""
        for block in blocks:
            if (skipped := self._layout.skipped_lines + 1 - line) > 0:
                *above, block = block.split(b"\n", skipped)
                line += len(above)
            can_split = split_blocks.can_split(block, self._layout.separator)
            block, unfinished = unfinished + block, b""
            if can_split and (batch := self._split_block(block)):
                taken = len(batch.lines)
            else:
                batch, taken, unfinished = self._split_mixed(block, can_split, is_last=False)
            yield self._cleaned(batch, line)
            line += taken
        if unfinished:
            yield self._cleaned(self._split_mixed(unfinished, False, is_last=True)[0], line)

    def _split_block(self, block: bytes) -> Batch | None:
        """Split all lines at once.

        Returns None unless each line is one row of the table's width, and all or none have a sign.
        """
        if not (columns := split_blocks.split(block, self._layout.separator, self._most_cells)):
            return None
        signs, first = None, columns[0]
        if may_begin_with(first, [*_BLANK_STARTS, *_SIGN_STARTS, *split_blocks.COMMENT_STARTS]):
            first = pc.utf8_trim(first, cells.BLANKS)
            is_marked = may_begin_with(first, split_blocks.COMMENT_STARTS)
            if is_marked and self._settings.may_have_comments:
                return None
            if self._has_signs and (signed := pc.is_in(first, pa.array(cells.SIGNS)).true_count):
                if signed < len(first):
                    return None
                signs, columns = first, columns[1:]
        columns, spare = columns[: self._width], columns[self._width :]
        if len(columns) < self._width or any(pc.not_equal(each, "").true_count for each in spare):
            return None
        return Batch(np.arange(len(first)), dict(enumerate(columns)), signs)

    def _split_mixed(
        self, block: bytes, can_split: bool, is_last: bool
    ) -> tuple[Batch, int, bytes]:
        """Split each group of equally wide lines at once, and the other lines one by one.

        Also returns the number of lines that were read, and the text of the remaining ones. Those
        begin a quoted cell, which the next block may finish.
        """
        lines, parts = block.decode().split("\n")[:-1], []
        is_left = np.ones(len(lines), bool)
        if can_split:
            for indices, text in split_blocks.lines_by_width(block, self._layout.separator):
                if part := self._split_block(text):
                    parts.append(part._replace(lines=indices))
                    is_left[indices] = False
        records, taken = self._records(lines, np.flatnonzero(is_left).tolist(), is_last)
        batch = _joined([*parts, self._rows_of_records(records)])
        # A line inside a quoted cell may have looked like a row, and is dropped here.
        is_start = np.arange(len(lines)) < taken
        for record in records:
            if record.stop > record.start + 1:
                is_start[record.start + 1 : record.stop] = False
        order = np.argsort(batch.lines, kind="stable")
        batch = _take(batch, order[is_start[batch.lines[order]]])
        return batch, taken, "\n".join([*lines[taken:], ""]).encode()

    def _records(
        self, lines: list[str], starts: list[int], is_last: bool
    ) -> tuple[list[Record], int]:
        """The records at `starts`, up to one that the next block may finish.

        Also returns the index of that unfinished record, or else the number of lines.
        """
        records: list[Record] = []
        separator, comments = self._layout.separator, self._settings.may_have_comments
        for record in records_in(lines, separator, comments, starts):
            if record.is_unfinished and not is_last:
                return records, record.start
            records.append(record)
        return records, len(lines)

    def _rows_of_records(self, records: list[Record]) -> Batch:
        starts, rows, signs, bad = [], [], [], []
        for record in records:
            row = record.cells
            sign = row.pop(0) if self._is_signed(row) else None
            try:
                if self._is_row(record, sign):
                    starts.append(record.start)
                    rows.append(row + [""] * (self._width - len(row)))
                    signs.append(sign)
            except Reject as error:
                bad.append((record.start, str(error)))
        columns = list(zip(*rows, strict=False))[: self._width] or [()] * self._width
        arrays = {at: pa.array(each, pa.string()) for at, each in enumerate(columns)}
        return Batch(np.array(starts, np.int64), arrays, pa.array(signs, pa.string()), bad)

    def _is_signed(self, row: Row) -> bool:
        """Whether the row begins with a sign. In a row such as `-,-,kg`, a dash is no sign."""
        is_blank = len(row) == self._width and row[1] in ("-", "")
        return self._has_signs and bool(row) and row[0] in cells.SIGNS and not is_blank

    def _is_row(self, record: Record, sign: str | None) -> bool:
        """Returns False for a comment, and raises Reject for a bad line. May repair the cells."""
        row, parts = record.cells, self._columns.parts
        if record.fault:
            raise Reject(record.fault)
        if record.is_comment:
            self._check_comment(row)
            return False
        if len(row) == 1 and self._layout.separator == "\t" and self._is_numbered:
            row[:] = row[0].split()  # An editor has turned this line's tabs into spaces.
        if len(row) < self._width:
            self._check_short(row, sign or "".join(row[parts.get("op", 0) :][:1]))
        elif any(row[self._width :]) and not self._may_be_longer(row):
            raise self._wrong_width(row, "quote any name that contains one")
        return True

    def _check_comment(self, row: Row) -> None:
        """Reject a comment that could also be an edge whose first vertex is a hashtag."""
        if self._settings.comments or self._is_numbered:
            return
        if len(row) == self._width and row[0][1:2].isalnum():
            raise Reject(
                f"{shown(row[0])} may be a vertex or begin a comment; "
                "pass --no-comments or --comments"
            )

    def _check_short(self, row: Row, operation: str) -> None:
        """Any row may lack its last cells, but only a deletion by vertex or id may lack an end."""
        fields, (u, v) = self._settings.fields, self._columns.ends
        if operation.lower() == DELETE_VERTEX:
            if self._layout.separator == SPACE and len(row) == self._width - 1:
                row.insert(v, "")  # Spaces cannot mark an empty cell.
        elif len(row) <= max(u, v) and not (fields.id_paths or fields.delete_vertex_where):
            raise self._wrong_width(row, "write both ends of the edge")

    def _may_be_longer(self, row: Row) -> bool:
        """Without a header, a row may add a weight, a time or networkx's attributes."""
        if self._layout.header:
            return False
        rest = [*filter(None, row[max(self._columns.ends) + 1 :])]
        are_values = all(map(cells.is_number, rest)) or rest[0].startswith("{")
        return are_values or self._is_numbered or self._settings.names_ends

    def _wrong_width(self, row: Row, remedy: str) -> Reject:
        separator = self._layout.separator
        gap = {SPACE: "spaces", "\t": "tabs"}.get(separator, repr(separator))
        return Reject(
            f"{shown(separator.join(row))} has {len(row)} field(s) separated by {gap}, "
            f"where {self._width} are expected; {remedy}, or set --delimiter"
        )

    def _cleaned(self, batch: Batch, first_line: int) -> Batch:
        """Type the used columns, drop empty rows and repeated headers, and number the lines."""
        texts, header = batch.columns, self._layout.header
        columns = texts | {at: _typed(texts[at], missing) for at, missing in self._missing.items()}
        u = columns[self._columns.parts["u"]]
        is_dropped = np.zeros(len(u), bool)
        if u.null_count:
            is_dropped |= _rows_with(texts, dict.fromkeys(texts, ""))
        if header and (u.null_count or u.type == pa.string()):
            is_dropped |= _rows_with(texts, {at: header[at] for at in self._columns.ends})
        if is_dropped.any():
            return self._cleaned(_take(batch, np.flatnonzero(~is_dropped)), first_line)
        bad = [(first_line + at, reason) for at, reason in batch.bad]
        return Batch(first_line + batch.lines, columns, batch.signs, bad)

    def _missing_words(self, at: int) -> pa.Array:
        """The cells that mean "no value" in the column at this position."""
        columns, words = self._columns, [""]
        if not self._settings.verbatim:
            is_end = at in columns.ends
            first = columns.vertices() if is_end else cells.column(columns.rows, at)
            words += cells.missing_words(first)
            if is_end and self._is_numbered:
                words += _MISSING_NUMBERS
        return pa.array(words)


def _take(batch: Batch, indices: NDArray[np.intp]) -> Batch:
    columns = {at: each.take(indices) for at, each in batch.columns.items()}
    signs = None if batch.signs is None else batch.signs.take(indices)
    return Batch(batch.lines[indices], columns, signs, batch.bad)


def _joined(parts: list[Batch]) -> Batch:
    lines = np.concatenate([part.lines for part in parts])
    columns = {at: pa.concat_arrays([p.columns[at] for p in parts]) for at in parts[0].columns}
    signs = [pa.nulls(len(p.lines), pa.string()) if p.signs is None else p.signs for p in parts]
    return Batch(lines, columns, pa.concat_arrays(signs), [each for p in parts for each in p.bad])


def _typed(texts: pa.Array, missing: pa.Array) -> pa.Array:
    """Trim the cells and turn missing ones into nulls. If all are integers, convert them."""
    if (integers := as_integers(texts)) is not None:
        return integers
    texts = pc.utf8_trim(texts, cells.BLANKS)
    if (is_missing := pc.is_in(texts, missing)).true_count:
        texts = pc.if_else(is_missing, None, texts)
    return texts if (integers := as_integers(texts)) is None else integers


def _rows_with(columns: dict[int, pa.Array], wanted: dict[int, str]) -> NDArray[np.bool_]:
    """Which rows have the `wanted` text in each of these columns, after trimming."""
    found = np.ones(len(columns[0]), bool)
    for at, cell in wanted.items():
        if cell and not may_begin_with(columns[at], [*_BLANK_STARTS, cell.encode()[0]]):
            return np.zeros(len(found), bool)
        found &= pc.equal(pc.utf8_trim(columns[at], cells.BLANKS), cell).to_numpy(False)
    return found
