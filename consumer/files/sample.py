"""A table's first tens of thousands of rows, and how far two columns hold the same vertices."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from consumer.files import cells, headings
from consumer.files.source import MAX_LINE_BYTES
from consumer.formats.fields import shown

_LINES, _BYTES = 20_000, 8 * MAX_LINE_BYTES
FAR_MORE = 3  # Times the score.

_MOST_COLUMNS = 40
_ROWS_FOR_KIND = 200

Pair = tuple[int, int]


class Overlap(NamedTuple):
    """The numbers of distinct values in two columns, leaving out rows in which they are equal."""

    left: int
    right: int
    shared: int

    @classmethod
    def of(cls, left: set, right: set, scale: int = 1) -> "Overlap":
        return cls(len(left) * scale, len(right) * scale, len(left & right) * scale)

    @property
    def values(self) -> int:
        return self.left + self.right - self.shared

    @property
    def is_slight(self) -> bool:
        return 100 * self.shared <= min(self.left, self.right)

    @property
    def score(self) -> float:
        """High if the shared values are many, and a large part of all.

        Two columns of small counts have only the second, and a time beside an id only the first.
        """
        return self.shared**2 / max(self.values, 1)


class ColumnSample:
    """It takes the first of `blocks`, and more on `fill`. Lines are split only when asked for.

    Without a header, the first column is number `first`.
    """

    def __init__(
        self,
        header: Sequence[str],
        split: Callable[[str], list[str]],
        blocks: Iterator[bytes],
        first: int = 1,
    ) -> None:
        self.header = header
        self._split, self._first = split, first
        self._text = bytearray()
        self._lines = 0
        self._rows: list[list[str]] | None = None
        self._columns: dict[int, list[str]] = {}
        self._blocks = blocks
        self.add(next(blocks))

    @property
    def is_full(self) -> bool:
        return self._lines >= _LINES or len(self._text) >= _BYTES

    def add(self, block: bytes) -> None:
        if not self.is_full:
            self._text += block
            self._lines += block.count(b"\n")
            self._rows, self._columns = None, {}

    def fill(self) -> None:
        while not self.is_full and (block := next(self._blocks, None)) is not None:
            self.add(block)

    def text(self) -> bytes:
        return bytes(self._text)

    def name(self, at: int) -> str:
        """As an option would give it."""
        name = self.header[at] if at < len(self.header) else ""
        return name if name and self.header.count(name) == 1 else str(at + self._first)

    def unnamed(self, columns: Sequence[int]) -> list[int]:
        """Those that the header does not name as a weight, a time or the like."""
        return [
            at for at in columns if not (self.header and headings.is_attribute(self.header[at]))
        ]

    def shown(self, pair: Pair) -> str:
        given = map(self.name, pair)
        return " and ".join(name if name.isdecimal() else shown(name) for name in given)

    def column(self, at: int) -> Sequence[str]:
        """A cell for each row, which is empty where the row has none."""
        if self._rows is None:
            lines = self._text.decode(errors="surrogateescape").split("\n", _LINES)[:-1]
            self._rows = list(filter(None, map(self._split, lines)))
        if at not in self._columns:
            self._columns[at] = [row[at] if at < len(row) else "" for row in self._rows]
        return self._columns[at]

    def first_cells(self, at: int) -> list[str]:
        """Enough to tell their kind."""
        return list(itertools.islice(filter(None, self.column(at)), _ROWS_FOR_KIND))

    def counts_rows(self, at: int) -> bool:
        """Row numbers meet numbered vertices by chance."""
        return cells.are_row_numbers(self.first_cells(at))

    def holds_measures(self, at: int) -> bool:
        """Whether it holds dates, fractions or flags, which are seldom vertices."""
        first = self.first_cells(at)
        are_flags = {*self.column(at)} <= {"", "0", "1"}
        return cells.are_dates(first) or cells.are_fractions(first) or are_flags

    def overlap(self, pair: Pair) -> Overlap:
        edges = [edge for edge in zip(*map(self.column, pair), strict=False) if edge[0] != edge[1]]
        return Overlap.of(_vertices(u for u, _ in edges), _vertices(v for _, v in edges))

    def candidates(self, free: Sequence[int], least: float = 0) -> dict[Pair, Overlap]:
        """The pairs among `free` that could be ends and score over `least`, best first."""
        values = {
            at: _vertices(self.column(at))
            for at in self.unnamed(free)[:_MOST_COLUMNS]
            if not self.holds_measures(at) and not self.counts_rows(at)
        }
        pairs = itertools.combinations(values, 2)
        # Comparing row by row takes longer, and can only lower the number that they share.
        found = {p: self.overlap(p) for p in pairs if len(values[p[0]] & values[p[1]]) > least}
        best = sorted(found.items(), key=lambda item: -item[1].score)
        return {pair: each for pair, each in best if each.score > least and not each.is_slight}


def _vertices(column: Iterable[str]) -> set[str]:
    """pandas writes 17 as 17.0 in a column that has a gap."""
    return {("." in cell and cells.whole_number(cell)) or cell for cell in {*column} - {""}}
