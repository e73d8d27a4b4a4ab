"""What defines a sketch. Two sketches with equal settings give equal results."""

import operator
from dataclasses import dataclass
from typing import Any

from sketch.algorithms import ALGORITHMS, Algorithm, names_where
from sketch.witness.clock import LIMIT

MIN_SAMPLE_SIZE = 6
MAX_SAMPLE_SIZE = 500_000_000  # The graph numbers its vertices and edges in 32 bits.
MAX_MULTIGRAPH_SAMPLE_SIZE = 6_000_000  # (M/3)³ parallel triangles must fit 64 bits.


@dataclass(frozen=True)
class Settings:
    algorithm: str
    sample_size: int
    seed: int | None = None
    multigraph: bool = False
    window_ms: int | None = None
    window_events: int | None = None
    directed: bool = False

    def __post_init__(self) -> None:
        if self.algorithm not in (names := tuple(ALGORITHMS)):
            raise ValueError(f"the algorithm is {self.algorithm!r}; use one of {names}")
        for name in ("multigraph", "directed"):
            if not isinstance(value := getattr(self, name), bool):
                raise ValueError(f"{name} is {value!r}; use True or False")
        largest = MAX_MULTIGRAPH_SAMPLE_SIZE if self.multigraph else MAX_SAMPLE_SIZE
        self._check("sample_size", "the sample size", MIN_SAMPLE_SIZE, largest)
        if self.seed is not None:
            self._check("seed", "the seed", -(2**63), 2**64 - 1)
        if self.window_ms is not None:
            self._check("window_ms", "the window, in milliseconds,", 1, LIMIT)
        if self.window_events is not None:
            self._check("window_events", "the window, in events,", 1, LIMIT)
        if self.window_ms and self.window_events:
            raise ValueError("the window is both a time and a number of events; give one")
        if self.window and not self.abilities.windows:
            raise ValueError(
                f"{self.algorithm} has no window: use --algorithm "
                f"{names_where(lambda each: each.windows)}, or have the producer send deletions to "
                f"{names_where(lambda each: each.deletions and not each.windows)}"
            )
        if self.multigraph and not self.abilities.multigraphs:
            raise ValueError(
                f"{self.algorithm} counts a repeated edge once: for a multigraph use "
                f"{names_where(lambda each: each.multigraphs)}"
            )
        if self.directed and not self.abilities.records:
            raise ValueError(
                f"{self.algorithm} has no directions: use {names_where(lambda each: each.records)}"
            )

    @property
    def abilities(self) -> Algorithm:
        return ALGORITHMS[self.algorithm]

    @property
    def window(self) -> int:
        """The window's length, in milliseconds or in events; 0 if there is no window."""
        return self.window_ms or self.window_events or 0

    def can_resume(self, algorithm: str) -> bool:
        """Whether it can continue from a state that `algorithm` saved with the same settings."""
        if algorithm == "fd" and self.window:
            return False
        return algorithm in (self.algorithm, *self.abilities.resumes)

    def _check(self, field: str, name: str, least: int, most: int) -> None:
        value: Any = getattr(self, field)
        if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
            raise ValueError(f"{name} is {value!r}; use a whole number from {least:,} to {most:,}")
        object.__setattr__(self, field, operator.index(value))
