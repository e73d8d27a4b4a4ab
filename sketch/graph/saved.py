"""What an algorithm saves: named counters and columns, which are checked as they are read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_MAX_COUNTER = 2**62


@dataclass(frozen=True)
class Deferred:
    """A column of bytes that is made piece by piece, so that it need never be whole in memory."""

    size: int
    pieces: Callable[[], Iterator[NDArray[np.uint8]]]
    dtype = np.dtype(np.uint8)

    def whole(self) -> NDArray[np.uint8]:
        column, at = np.empty(self.size, np.uint8), 0
        for piece in self.pieces():
            column[at : at + len(piece)] = piece
            at += len(piece)
        return column


Columns = dict[str, Any]  # Each is an array, or Deferred.
# The counters, and a function that makes the columns. The function reads only copies, so any thread
# may call it at any time.
Saving = tuple[dict[str, Any], Callable[[], Columns]]


def damaged(what: str) -> ValueError:
    return ValueError(f"the sketch's bytes are damaged: {what}; restore them from another copy")


class Saved(NamedTuple):
    counters: dict[str, Any]
    columns: dict[str, NDArray[Any]]

    @classmethod
    def of(cls, counters: dict[str, Any], columns: Columns) -> "Saved":
        """The state, with each `Deferred` column turned into an array."""
        made = {n: c.whole() if isinstance(c, Deferred) else c for n, c in columns.items()}
        return cls(counters, made)

    def counter(self, name: str, kind: type, least: float = 0, most: float = _MAX_COUNTER) -> Any:
        value = self.counters.get(name)
        if not isinstance(value, int | float) or type(value) is not kind:
            raise damaged(f"expected {name} to be of type {kind.__name__}")
        if not least <= value <= most:
            raise damaged(f"expected {name} from {least} to {most}, found {value}")
        return value

    def column(self, name: str, kind: str, length: int | None = None) -> NDArray[Any]:
        column = self.columns.get(name)
        if column is None or column.dtype != kind:
            raise damaged(f"expected a column {name} of type {kind}")
        if length not in (None, len(column)):
            raise damaged(f"expected {length} values of {name}, found {len(column)}")
        return column
