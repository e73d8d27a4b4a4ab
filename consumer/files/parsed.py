"""What a parser makes of a block of lines."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from consumer.files.end_check import EndsCheck
from consumer.files.source import MAX_LINE_BYTES
from sketch.graph.events import Events

TOO_LONG = f"it is longer than {MAX_LINE_BYTES:,} bytes; write one edge per line"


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
    ends: EndsCheck

    def read(self, block: bytes, first_line: int) -> Parsed: ...

    def finish(self) -> Parsed:
        """Called at the end of the file. Raises Reject if the file as a whole is at fault."""
        ...
