"""The registry: each algorithm's name, and the streams that it can take. Imports nothing heavy."""

from collections.abc import Callable
from typing import NamedTuple


class Algorithm(NamedTuple):
    name: str
    deletions: bool = False
    # A repeated insertion or an absent deletion does no harm. The edges are then only estimated.
    repeats: bool = False
    windows: bool = False
    multigraphs: bool = False


ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm("fd", deletions=True, multigraphs=True),
        Algorithm("base", multigraphs=True),
        Algorithm("impr", multigraphs=True),
        Algorithm("witness", deletions=True, repeats=True, windows=True),
        Algorithm("witness-carry", repeats=True),
    )
}
# Names that are still accepted, each with the algorithm that now does all that it did.
SUPERSEDED = {"witness-carry": "witness"}


def those_that(can: Callable[[Algorithm], bool]) -> str:
    """Their names, as in "fd, base or impr"."""
    *others, last = (
        name for name, each in ALGORITHMS.items() if can(each) and name not in SUPERSEDED
    )
    return f"{', '.join(others)} or {last}" if others else last


def most_general(multigraph: bool) -> str:
    """The algorithm that takes the most kinds of stream."""
    able = [each for each in ALGORITHMS.values() if each.multigraphs or not multigraph]
    return max(able, key=lambda each: each.deletions + each.repeats + each.windows).name
