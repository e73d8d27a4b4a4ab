"""A batch of rows, whose columns are found by their paths."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode import wrappers
from consumer.decode.columns import Column, lengths
from consumer.decode.documents import opened
from consumer.decode.shapes import MISSING
from consumer.runtime.errors import Reject

EVERY = "*"  # The step of a path that stands for every item of a list.
MAX_ROWS = 100_000  # The most rows that one message may give.
# Two keys of `Rows.roots`: the rows themselves, and the `typed_columns` of each row's schema.
OWN, TYPES = "", " types"

_TOO_MANY = Reject(
    f"its lists give over {MAX_ROWS:,} rows, or more than it has bytes; send shorter ones"
)


class Rows:
    """`origin` has the index of each row's message in `messages`, or of its line in a file's batch.

    `roots` holds the columns in which paths begin. A path that starts with a key of `roots`, such
    as `kafka:key`, is looked up in that column. Any other path is looked up in the column OWN.
    """

    def __init__(
        self, origin: NDArray[Any], roots: dict[str, Column], messages: Sequence[Any] = ()
    ) -> None:
        self.origin, self.roots, self.messages = origin, roots, messages
        self._columns: dict[str, Column] = {}

    def __len__(self) -> int:
        return len(self.origin)

    def column(self, path: str) -> Column:
        """The values at a path, with connectors' encodings undone. The empty path has none."""
        if not path:
            return Column.missing(len(self))
        if path not in self._columns:
            column = self._typed(self.as_sent(path), path)
            self._columns[path] = column.changed({dict}, wrappers.unwrapped)
        return self._columns[path]

    def as_sent(self, path: str) -> Column:
        """The values at a path, just as they were parsed."""
        starts = [start for start in self.roots if start and f"{path}.".startswith(f"{start}.")]
        start = max(starts, key=len, default=OWN)
        if path == start:
            return self.roots[start]
        return self.roots[start].at(path.removeprefix(f"{start}.") if start else path)

    def take(self, which: NDArray[Any], known: dict[str, Column] | None = None) -> "Rows":
        """The rows that a mask or indices select. `known` has roots that are already selected."""
        if which.dtype == bool and not known and which.all():
            return self
        known = known or {}
        roots = {
            start: each.take(which) for start, each in self.roots.items() if start not in known
        }
        return Rows(self.origin[which], roots | known, self.messages)

    def with_roots(self, roots: dict[str, Column]) -> "Rows":
        return Rows(self.origin, self.roots | roots, self.messages)

    def spread(self, start: str, items: Column) -> tuple["Rows", NDArray[np.intp]]:
        """Given a list for each row, makes a row for each item, with the item at the path `start`.

        Also returns the index of the row that each new row came from.
        """
        column, counts = Column.chained(items.values, items.repeats)
        parents = np.arange(len(self)).repeat(counts)
        return self.take(parents, {start: column}), parents

    def expanded(self, paths: Collection[str]) -> tuple["Rows", NDArray[np.intp]]:
        """Spreads each list that a `*` in these paths goes through. Two lists give every pair."""
        rows, parents = self, np.arange(len(self))
        for path in (each for each in _lists_in(paths) if each not in self.roots):
            holders = rows.as_sent(path.removesuffix(EVERY).removesuffix("."))
            items = rows._bounded([*holders.changed(holders.kinds - {list}, _items).values])
            rows, own = rows.spread(path, Column(items, repeats=holders.repeats))
            parents = parents[own]
        return rows, parents

    def _bounded(self, items: list[list[Any]]) -> list[list[Any]]:
        """Replaces the items of each message that gives too many rows with one Reject.

        Two lists multiply, so a batch's rows are bounded only if each message's are by its size.
        """
        totals = np.bincount(self.origin, lengths(items))
        for index in np.flatnonzero(totals > 1).tolist():
            size = len(self.messages[index] or b"") if self.messages else MAX_ROWS
            if totals[index] > min(size, MAX_ROWS):
                own = np.flatnonzero(self.origin == index).tolist()
                items[own[0] : own[-1] + 1] = [[_TOO_MANY], *[[]] * (len(own) - 1)]
        return items

    def _typed(self, column: Column, path: str) -> Column:
        if TYPES not in self.roots or path not in self.roots[TYPES].names:
            return column
        pairs = zip(column.values, self.roots[TYPES].values, strict=True)
        return Column([wrappers.by_schema(v, own[path]) if path in own else v for v, own in pairs])


def _items(holder: Any) -> list[Any]:
    """Null counts as an empty list. Any other value that is no list gives one missing item."""
    if isinstance(holder := opened(holder), list):
        return holder
    return [] if holder is None else [holder if isinstance(holder, Reject) else MISSING]


def _lists_in(paths: Collection[str]) -> list[str]:
    """Each prefix of these paths that ends in `*`, with outer lists before inner ones."""
    split = [path.split(".") for path in paths if EVERY in path]
    found = {".".join(s[: at + 1]) for s in split for at, step in enumerate(s) if step == EVERY}
    return sorted(found)


def has_lists(paths: Collection[str]) -> bool:
    return bool(_lists_in(paths))
