"""Each algorithm's name, and the streams that it can take. This module imports nothing heavy."""

from collections.abc import Callable
from typing import NamedTuple


class Algorithm(NamedTuple):
    name: str
    deletions: bool = False
    # Whether repeated insertions and deletions of absent edges do no harm. Such an algorithm can
    # only estimate the number of edges.
    repeats: bool = False
    windows: bool = False
    multigraphs: bool = False
    records: bool = False  # Directions, ids and deletions of vertices.
    resumes: tuple[str, ...] = ()  # The other algorithms whose saved state it can continue from.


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


def names_where(can: Callable[[Algorithm], bool]) -> str:
    """The names of the algorithms that pass a test, as in "fd, base or impr"."""
    *others, last = (name for name, each in ALGORITHMS.items() if can(each))
    return f"{', '.join(others)} or {last}" if others else last


def most_general(multigraph: bool) -> str:
    """The algorithm that takes the most kinds of stream, and has the least error on them."""
    return "fd" if multigraph else "witness"
