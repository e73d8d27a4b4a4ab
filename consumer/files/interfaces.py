"""What the reader needs from every kind of file."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from consumer.files.ends_check import EndsCheck
from consumer.files.settings import FileSettings
from sketch.graph.events import Events


class Parsed(NamedTuple):
    """The result of parsing one block of a file."""

    events: Events
    lines: NDArray[np.int64]  # The line number of each event.
    bad: list[tuple[int, str]]  # The number of each bad line, and what is wrong with it.
    skipped: int = 0  # How many rows --where or the format left out.
    # The first line whose meaning the options do not settle, with the cause and the remedy.
    misread: tuple[int, str] | None = None


class Parser(Protocol):
    # Maps each part of an event (u, v, op, time and so on) to its column's name or number.
    columns: dict[str, str]
    # The reader passes it the final events, in which --normalize has respelled the names.
    ends_check: EndsCheck

    def __iter__(self) -> Iterator[Parsed]:
        """Raises Reject or Misread if the file as a whole cannot be read."""

    def ambiguity(self) -> str:
        """Why the rows so far may have been misread, and the remedy. Empty if they are clear.

        Later rows may resolve an ambiguity.
        """


class Content(Protocol):
    """The lines or rows of a file. They can be read only once, except for the result of `start`."""

    unit: str  # What messages call a line of this file: "line", "row" or "edge".
    size: int  # The number of lines. It is known only for the result of `start`.

    def parser(self, settings: FileSettings) -> Parser | None:
        """Returns None if there is nothing to read. Raises Reject."""

    def vertices(self) -> Collection[Any]:
        """The vertices that the file lists, with or without edges. Call it after reading."""

    def start(self, lines: int) -> "Content":
        """Load about that many of the first lines into memory, or fewer if they are long."""

    def documents(self, settings: FileSettings) -> list[Any]:
        """Each row of a `start` as a JSON value. This works even if the ends cannot be chosen."""

    def text_at(self, line: int) -> str:
        """One line of a `start`, counted from 1, to show to the user."""
