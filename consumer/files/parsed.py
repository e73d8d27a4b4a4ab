"""What a parser makes of a block of lines."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from consumer.files.end_check import EndsCheck
from consumer.files.source import MAX_LINE_BYTES
from consumer.runtime.warnings import CountWarning
from sketch.graph.events import Events

TOO_LONG = f"it is longer than {MAX_LINE_BYTES:,} bytes; write one edge per line"


class Parsed(NamedTuple):
    """`lines` is the line number of each event, and `bad` pairs a line number with its fault.

    `skipped` counts rows.
    """

    events: Events
    lines: NDArray[np.int64]
    bad: list[tuple[int, str]]
    skipped: int = 0
    warnings: Sequence[CountWarning] = ()


class Parser(Protocol):
    # From each part of an event (u, v, op, label, time) to its column's name or number.
    columns: dict[str, str]
    ends: EndsCheck

    def read(self, block: bytes, first_line: int, compiled: bool) -> Parsed:
        """The result is the same whether or not it may use compiled code."""
        ...

    def finish(self) -> Parsed:
        """Called at the end of the file. Raises Reject if the file as a whole is at fault."""
        ...
