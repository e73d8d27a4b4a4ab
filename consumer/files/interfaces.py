"""What every kind of file gives its reader."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from consumer.files.settings import FileSettings
from sketch.graph.events import Events


class Parsed(NamedTuple):
    """`lines` is the line number of each event, and `bad` pairs a line number with its fault.

    `skipped` counts rows. `misread` is the first line whose meaning the options do not settle, with
    the cause and the remedy.
    """

    events: Events
    lines: NDArray[np.int64]
    bad: list[tuple[int, str]]
    skipped: int = 0
    misread: tuple[int, str] | None = None


class Parser(Protocol):
    # From each part of an event (u, v, op, time and so on) to its column's name or number.
    columns: dict[str, str]

    def __iter__(self) -> Iterator[Parsed]:
        """Raises Reject if the file as a whole is at fault."""

    def watch(self, events: Events) -> None:
        """Takes account of the events that were accepted."""

    def ambiguity(self) -> str:
        """Why the rows so far may have been misread, and the remedy; or "". More may settle it."""


class Content(Protocol):
    """What a file holds. It can be read once, unless it comes from `start`."""

    unit: str  # What a "line" is called in it.

    def parser(self, settings: FileSettings) -> Parser | None:
        """None if there is nothing to read. Raises Reject."""

    def vertices(self) -> Collection[Any]:
        """Those that it lists, with edges or without, once it has been read."""

    def start(self, lines: int) -> "Start":
        """About that many lines, or fewer if they are long."""


class Start(Content, Protocol):
    """The first lines of a file, in memory."""

    size: int  # In lines.

    def documents(self, settings: FileSettings) -> list[Any]:
        """Each row as JSON would hold it, whether or not its columns can be chosen."""

    def text_at(self, line: int) -> str: ...
