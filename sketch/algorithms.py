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
    records: bool = False  # Directions, ids and deletions of vertices.
    resumes: tuple[str, ...] = ()  # The others whose state it can carry on from.


_WITNESS = Algorithm("witness", deletions=True, repeats=True, windows=True, records=True)
ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm("fd", deletions=True, multigraphs=True),
        Algorithm("base", multigraphs=True),
        Algorithm("impr", multigraphs=True),
        _WITNESS._replace(resumes=("fd",)),
        _WITNESS._replace(name="auto", resumes=("fd", "witness")),
    )
}


def those_that(can: Callable[[Algorithm], bool]) -> str:
    """Their names, as in "fd, base or impr"."""
    *others, last = (name for name, each in ALGORITHMS.items() if can(each))
    return f"{', '.join(others)} or {last}" if others else last


def most_general(multigraph: bool) -> str:
    """The algorithm that takes the most kinds of stream, and has the least error on them."""
    return "fd" if multigraph else "witness"
