"""Checks that the data fits the columns which were chosen as ends, if the user did not name them.

The choice is ambiguous if the two columns share almost no vertex in the whole input. It is also
ambiguous if, in the first 20,000 rows, another pair of columns shares far more, or a row seems to
hold several edges. The check takes a fixed amount of memory.
"""

import itertools
import re
import shlex
from collections.abc import Callable, Iterable, Sequence

from consumer.decode.fields import shown
from consumer.files import cells, headings
from consumer.files.ends import listed, not_attributes
from consumer.files.headings import Pair
from consumer.files.overlap import Overlap, OverlapEstimator
from sketch.graph.events import Events

SAMPLE_ROWS = 20_000

_MOST_COLUMNS, _ROWS_FOR_KIND = 40, 200
_LEAST_VALUES = 5  # With fewer distinct values, a lack of overlap proves nothing.
_FAR_MORE = 3  # Another pair must score this many times higher to be better.
_SURE_SCORE = 1000  # With this score, the ends are not compared with other pairs.
_TWO_KINDS = "Links between two kinds of vertex, such as accounts and items, close no triangles."
_LIST_MARKS = re.compile(r"[;,|]")


class EndsCheck:
    """`ends` is None if there is nothing to check. `free` lists the columns that could be ends."""

    def __init__(
        self, header: list[str], names: list[str], ends: Pair | None, free: Sequence[int]
    ) -> None:
        self._header, self._names, self._ends, self._free = header, names, ends or (0, 0), free
        self._is_settled, self._is_tested = ends is None, False
        self._seen, self._rows = OverlapEstimator(), 0
        self._batches: list[tuple[int, Callable[[int, int], list[str]]]] = []
        self._columns: dict[int, list[str]] = {}

    def add_rows(self, size: int, texts_at: Callable[[int, int], list[str]]) -> None:
        """Sample these rows. `texts_at(column, n)` gives a column's first n cells, when needed."""
        if not self._is_settled and (size := min(size, SAMPLE_ROWS - self._rows)):
            self._batches.append((size, texts_at))
            self._rows, self._columns = self._rows + size, {}

    def add_events(self, events: Events) -> None:
        if not self._is_settled:
            self._seen.add(events)
        # Test once when the sample is full. Most files pass, and need no more checking.
        if self._seen.events >= SAMPLE_ROWS and not self._is_tested:
            self._is_tested, self._is_settled = True, not self.ambiguity()

    def ambiguity(self) -> str:
        if self._is_settled or not self._seen.events:
            return ""
        ours = self._seen.overlap()
        subject = f"The ends (columns {self._shown(self._ends)})"
        if several := self._lists_in_cells(ours) or self._third_end():
            remedy = "Write one edge per line; if it is one already, pass --u-field and --v-field."
            return f"{several}, so a row may be several edges. {remedy}"
        if ours.is_slight:
            return self._explain_no_overlap(subject, ours)
        if ours.score < _SURE_SCORE and (better := self._better_pair(ours)):
            return f"{subject} may not hold the vertices. {self._remedy(better)}"
        return ""

    def _explain_no_overlap(self, subject: str, ours: Overlap) -> str:
        """The message for ends that share almost no vertex, or "" if there are too few to judge."""
        are_few = ours.values < _LEAST_VALUES
        others = self._other_pairs(0 if are_few else 1)
        # If the chosen columns are equal in every row, a better pair includes neither of them.
        better = next((p for p in others if ours.values or not {*p} & {*self._ends}), None)
        if not ours.values and self._seen.events > 2:
            return f"{subject} are equal in every row. {self._remedy(better)}"
        if are_few and not better:
            return ""
        fault = f"{subject} share {'next to no' if ours.shared else 'no'} vertex."
        for at in self._ends:
            if "".join(self._first_cells(at)[:1]).startswith('{"'):
                remedy = f"keep only that, as with cut -f{at + 1}"
                return f"{fault} Column {at + 1} holds JSON: {remedy}."
        if not better:
            fault += f" {_TWO_KINDS}"
        return f"{fault} {self._remedy(better)}"

    def _better_pair(self, ours: Overlap) -> Pair | None:
        """Another pair of columns that is much more likely to hold the ends, if there is one.

        A higher score is not enough. A sorted list that begins with a few hubs scores low, and its
        weights may look like vertices. So either our overlap must look like chance, or the other
        pair must share most of its values.
        """
        if not (others := self._other_pairs(1)):
            return None
        counts_rows = not self._header and any(map(self._counts_rows, self._ends))
        if counts_rows or all(map(self._holds_measures, self._ends)):
            return next(iter(others))
        is_chance = 4 * ours.shared < min(ours.left, ours.right)
        for pair, theirs in others.items():
            is_dense = 2 * theirs.shared > theirs.values
            if theirs.score > _FAR_MORE * ours.score and (is_chance or is_dense):
                return pair
        return None

    def _other_pairs(self, least: float) -> dict[Pair, Overlap]:
        """The other pairs of columns that could be the ends and score over `least`, best first."""
        free = not_attributes(self._header, self._free) if self._header else list(self._free)
        if {*free} <= {*self._ends}:
            return {}
        free = [at for at in free[:_MOST_COLUMNS] if not self._holds_measures(at)]
        values = {at: _vertices(self._column(at)) for at in free if not self._counts_rows(at)}
        pairs = [p for p in itertools.combinations(values, 2) if {*p} != {*self._ends}]
        # `_overlap` is slow, so it is skipped for pairs whose sets already share too little.
        found = {p: self._overlap(p) for p in pairs if len(values[p[0]] & values[p[1]]) > least}
        best = sorted(found.items(), key=lambda item: -item[1].score)
        return {pair: each for pair, each in best if each.score > least and not each.is_slight}

    def _lists_in_cells(self, ours: Overlap) -> str:
        """Describe a cell that lists vertices of other rows, as in `ann,bo;cy`. Else return ""."""
        for at in self._ends:
            if not _LIST_MARKS.search("".join(self._first_cells(at))):
                continue
            vertices = self._own_vertices()
            split = {cell: _LIST_MARKS.split(cell) for cell in self._column(at)}
            known = {
                cell: sum(part.strip(" []'\"") in vertices for part in parts)
                for cell, parts in split.items()
                if len(parts) > 1
            }
            lists = [cell for cell, parts in known.items() if parts >= (1 if ours.is_slight else 2)]
            if 2 * len(lists) > len(known):
                return f"{shown(lists[0])} in column {self._shown([at])} holds several vertices"
        return ""

    def _third_end(self) -> str:
        """Describe a third column of vertices, as under `id,friend1,friend2`. Else return ""."""
        header, ends = self._header, self._ends
        if not header or not headings.differ_in_number(*(header[at] for at in ends)):
            return ""
        named = (at for at in self._free if headings.differ_in_number(header[ends[0]], header[at]))
        for at in [at for at in (self._free[0], *named) if at not in ends][:2]:
            vertices = self._own_vertices()
            rows = [row for row in zip(*map(self._column, (at, *ends)), strict=False) if row[0]]
            if len(rows) > 2 and all(cell in vertices and cell not in edge for cell, *edge in rows):
                return f"The column {self._shown([at])} holds vertices too"
        return ""

    def _remedy(self, better: Pair | None) -> str:
        if not better:
            among = f", among {listed(self._header)}" if self._header[2:] else ""
            return f"Name the ends with --u-field and --v-field{among}; {self._how_to_keep()}"
        remedy = (
            f"The columns {self._shown(better)} share more; if they are the ends, pass "
            f"{self._options(better)}; {self._how_to_keep()}"
        )
        tags = {*self._column(0)}
        if better == (1, 2) and len(tags) == 2 and not any(map(cells.is_value, tags)):
            remedy += " If the first is the operation, pass --insert-words and --delete-words."
        return remedy

    def _how_to_keep(self) -> str:
        return f"to read it as it is, pass {self._options(self._ends)}."

    def _options(self, pair: Pair) -> str:
        u, v = (shlex.quote(self._names[at]) for at in pair)
        return f"--u-field {u} --v-field {v}"

    def _shown(self, columns: Iterable[int]) -> str:
        names = (self._names[at] for at in columns)
        return " and ".join(name if name.isdecimal() else shown(name) for name in names)

    def _column(self, at: int) -> list[str]:
        if at not in self._columns:
            self._columns[at] = [cell for size, texts in self._batches for cell in texts(at, size)]
        return self._columns[at]

    def _own_vertices(self) -> set[str]:
        return {cell for at in self._ends for cell in self._column(at) if cell}

    def _first_cells(self, at: int) -> list[str]:
        """Enough of a column's cells to tell what kind of values it holds."""
        first = (texts(at, min(size, _ROWS_FOR_KIND)) for size, texts in self._batches)
        return list(
            itertools.islice(filter(None, itertools.chain.from_iterable(first)), _ROWS_FOR_KIND)
        )

    def _counts_rows(self, at: int) -> bool:
        """Whether the column holds row numbers, which overlap with numbered vertices by chance."""
        return cells.are_row_numbers(self._first_cells(at))

    def _holds_measures(self, at: int) -> bool:
        """Whether the column holds dates, fractions or flags, which are seldom vertices."""
        first = self._first_cells(at)
        are_flags = {*first} <= {"0", "1"} and {*self._column(at)} <= {"", "0", "1"}
        return are_flags or cells.are_dates(first) or cells.are_fractions(first)

    def _overlap(self, pair: Pair) -> Overlap:
        edges = [edge for edge in zip(*map(self._column, pair), strict=False) if edge[0] != edge[1]]
        return Overlap.of(_vertices(u for u, _ in edges), _vertices(v for _, v in edges))


def _vertices(column: Iterable[str]) -> set[str]:
    """The distinct cells, with 17.0 as 17: pandas writes that if a column has a missing value."""
    return {("." in cell and cells.whole_number(cell)) or cell for cell in {*column} - {""}}
