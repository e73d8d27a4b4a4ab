"""MASCOT-C and MASCOT-I (Lim and Kang, 2015), the baselines of the paper's comparison.

Both keep each edge with a fixed chance p. MASCOT-C counts the triangles of the kept edges, at
1/p³ each. MASCOT-I counts the kept wedges that any edge closes, at 1/p² each.
"""

import numpy as np
from numpy.typing import NDArray

from consumer.evaluate.numbering import Ends, Numbers
from consumer.evaluate.truth import Floats
from sketch.compiled.jit import kernel


class Mascot:
    """Both variants on the same coins, over a stream of distinct edges."""

    def __init__(self, ends: Ends, kept: NDArray[np.bool_], p: float) -> None:
        self._ends, self._kept, self._read = ends, kept, 0
        self._weights = np.array([[p**-3], [p**-2]])
        vertices = len(ends.numbers)
        degrees = np.bincount(np.append(ends.u[kept], ends.v[kept]), minlength=vertices)
        self._starts = np.cumsum(degrees) - degrees
        self._stops = self._starts.copy()
        self._neighbours = np.zeros(degrees.sum(), np.int64)
        self._marks = np.full(vertices, -1)
        self._found = np.zeros((2, vertices), np.int64)

    def read_to(self, point: int) -> Floats:
        """The vertices' estimates after `point` edges: a row for MASCOT-C, and one for -I."""
        stream = self._ends.u, self._ends.v, self._kept
        sample = self._starts, self._stops, self._neighbours, self._marks
        _count(*stream, self._read, point, *sample, self._found)
        self._read = point
        return self._found * self._weights


@kernel
def _count(
    us: Numbers,
    vs: Numbers,
    kept: NDArray[np.bool_],
    first: int,
    last: int,
    starts: Numbers,
    stops: Numbers,
    neighbours: Numbers,
    marks: Numbers,
    found: Numbers,
) -> None:
    for at in range(first, last):
        u, v = us[at], vs[at]
        for place in range(starts[u], stops[u]):
            marks[neighbours[place]] = at
        for place in range(starts[v], stops[v]):
            if marks[neighbours[place]] == at:
                for corner in (u, v, neighbours[place]):
                    found[0, corner] += kept[at]
                    found[1, corner] += 1
        if kept[at]:
            neighbours[stops[u]], neighbours[stops[v]] = v, u
            stops[u] += 1
            stops[v] += 1
