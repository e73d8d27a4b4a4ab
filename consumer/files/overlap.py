"""Measures how far two columns hold the same vertices."""

import math
from typing import NamedTuple

import numpy as np

from sketch.graph.events import ENDLESS, Events
from sketch.graph.hashes import vertex_hashes

_SLOTS = 1 << 22


class Overlap(NamedTuple):
    """The number of distinct values in each of two columns and in both, without self-loops."""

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
        """High only if the shared values are many, and are also a large part of all values.

        Two columns of small counts share most of their values, but those are few. A time and an id
        may share many values, but only a small part of them.
        """
        return self.shared**2 / max(self.values, 1)


class OverlapEstimator:
    """Estimates the overlap of the ends of any number of events, in fixed memory.

    It uses linear counting: each end has a table with a mark at the hash of each of its vertices,
    and the share of unmarked slots gives the number of distinct vertices.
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
