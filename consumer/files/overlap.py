"""How far two columns hold the same vertices."""

import math
from typing import NamedTuple

import numpy as np

from sketch.graph.events import ENDLESS, Events
from sketch.graph.hashes import vertex_hashes

_SLOTS = 1 << 22


class Overlap(NamedTuple):
    """The numbers of distinct values in two columns, leaving out rows in which they are equal."""

    left: int
    right: int
    shared: int

    @classmethod
    def of(cls, left: set, right: set) -> "Overlap":
        return cls(len(left), len(right), len(left & right))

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


class OverlapEstimator:
    """Estimates the overlap of the ends of any number of events, by linear counting.

    Each end has a table with a mark at the hash of each of its vertices.
    """

    def __init__(self) -> None:
        self.events = 0
        self._marks = np.zeros((2, _SLOTS), bool)

    def add(self, events: Events) -> None:
        if not (events := events.take(events.form & ENDLESS == 0)).size:
            return
        self.events += events.size
        hashes = vertex_hashes(events)
        for marks, own in zip(self._marks, hashes[:, hashes[0] != hashes[1]], strict=True):
            marks[own & (_SLOTS - 1)] = True

    def overlap(self) -> Overlap:
        tables = *self._marks, self._marks[0] | self._marks[1]
        unmarked = (max(_SLOTS - int(np.count_nonzero(marks)), 1) for marks in tables)
        left, right, either = (_SLOTS * math.log(_SLOTS / each) for each in unmarked)
        return Overlap(round(left), round(right), max(round(left + right - either), 0))
