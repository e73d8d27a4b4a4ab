"""What the readers of all formats share: a parsed message goes in, and events come out."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from consumer.formats.records import Bound, several
from consumer.formats.rules import EventRules
from consumer.runtime.errors import Reject
from sketch.graph.events import Events, Row

if TYPE_CHECKING:
    from consumer.formats.scanner import MessageScanner

Read = list[Row | None]  # None stands for a row that was skipped.
Part = tuple[Events, NDArray[Any]]

IN_1970 = range(10_000, 31_536_000_000)  # What days give, or any unit that is too small.


class Reader(ABC):
    """`evidence` holds what earlier records have shown of the stream, in words that can be saved.

    `early_times` are those that are more likely to have been read in the wrong unit.
    """

    early_times = range(0)

    def __init__(self, rules: EventRules) -> None:
        self.rules = rules
        self.warnings = rules.warnings
        self.evidence: set[str] = set()

    @abstractmethod
    def read(self, record: Any, kafka: Bound = ()) -> Read:
        """`kafka` has its message's key and headers, if a path needs them. Raises Reject."""

    @abstractmethod
    def deletes(self, record: Any, kafka: Bound = ()) -> bool:
        """Whether a record that was rejected is known to be meant as a deletion."""

    def scanner(self) -> "MessageScanner | None":
        """Its compiled twin. May raise UnusualPath."""
        return None

    def is_several(self, document: Any) -> bool:
        return document == [] or bool(several(document))

    def read_tombstone(self) -> None:  # noqa: B027
        """Passes over a message with no value, or raises Reject."""

    def read_key(self, key: Any, kafka: Bound = ()) -> Row | None:
        """The deletion that a tombstone stands for. `key` is its parsed key, or `u|v` as a list."""
        raise Reject("a change stream is keyed by its rows")

    def look_for_time(self, record: Any) -> None:  # noqa: B027
        """Warns if a record that gave no time seems to have one under another name."""


def net_effect(old: Read, new: Read) -> Read:
    """Of an update: the edges that only its old rows had are deleted, and the new ones inserted."""
    if not (any(old) or any(new)):
        return new or old
    edges = [{edge_of(row) for row in rows if row} for rows in (old, new)]
    return [row for row in (*old, *new) if row and any(edge_of(row) not in each for each in edges)]


def edge_of(row: Row) -> tuple[frozenset[str], object]:
    return frozenset((str(row.u), str(row.v))), row.label


def in_order(parts: list[Part]) -> Part:
    """Events with their origins, which ascend in each part, as one such part."""
    parts = [part for part in parts if part[0].size]
    if len(parts) <= 1:
        return parts[0] if parts else (Events.blank(0), np.empty(0, np.int32))
    events = Events.concatenate([events for events, _ in parts])
    origin = np.concatenate([origin for _, origin in parts])
    if (origin[1:] >= origin[:-1]).all():
        return events, origin
    order = np.argsort(origin, kind="stable")
    return events.take(order), origin[order]
