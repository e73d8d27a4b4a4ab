"""A stream's exact counts, at the points where estimates are compared with them."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from consumer.evaluate.numbering import Numbering, vertex_numbering
from consumer.runtime.errors import Stop
from consumer.runtime.text import vertex_from_text
from sketch.algorithms import most_general
from sketch.base import Sketch
from sketch.catalog import build
from sketch.graph.events import INSERT, Events, Vertex
from sketch.settings import MAX_MULTIGRAPH_SAMPLE_SIZE, MAX_SAMPLE_SIZE, MIN_SAMPLE_SIZE, Settings

Floats = NDArray[np.float64]
Progress = Callable[[int, int], None]  # Called with the amount that is done, and the total.

GLOBAL_POINTS = 100
LOCAL_POINTS = 10
# The exact counter first has room for this many edges. If it fills up, it starts over with twice
# that.
FIRST_COUNTER_SIZE = 1 << 20


def no_progress(done: int, total: int) -> None:
    """A `Progress` that shows nothing."""


def exact_counter(rules: Settings, edges: int) -> Sketch:
    """A sketch with room for `edges` edges. Until it is full, it counts any stream exactly."""
    size = min(max(edges, MIN_SAMPLE_SIZE), _largest_sample_size(rules))
    algorithm = most_general(rules.multigraph)
    return build(dataclasses.replace(rules, algorithm=algorithm, sample_size=size, seed=0))


def _largest_sample_size(rules: Settings) -> int:
    return MAX_MULTIGRAPH_SAMPLE_SIZE if rules.multigraph else MAX_SAMPLE_SIZE


class Truth:
    """The exact counts of a stream. `rules` gives the window, and whether it is a multigraph."""

    def __init__(self, events: Events, rules: Settings, progress: Progress = no_progress) -> None:
        self.events = events
        # A point is a number of events. The total is compared at every point, the vertices at every
        # tenth.
        self.points = _evenly(events.size, GLOBAL_POINTS)
        self.local_points = self.points[::-1][:: GLOBAL_POINTS // LOCAL_POINTS]

        numbering = vertex_numbering(events)
        self._numbers = numbering.numbers
        self._arrivals = _arrivals(events, numbering)

        most = min(events.size, _largest_sample_size(rules))
        room = min(FIRST_COUNTER_SIZE, most)
        while not self._count(exact_counter(rules, room), progress):
            if room == most:
                raise Stop(
                    f"The graph grows beyond {most:,} edges, which is too many for "
                    "an exact count. Evaluate the first part of the file."
                )
            room = min(2 * room, most)

    def _count(self, counter: Sketch, progress: Progress) -> bool:
        """Record the counts at each point. Returns False if the graph outgrows `counter`."""
        counts, self.local = [], {}
        for point, batch in self.batches():
            counter.apply(batch)
            progress(point, self.events.size)
            counts.append(counter.estimate())
            if not counts[-1].exact:
                return False
            if point in self.local_points:
                self.local[point] = self.local_counts(counter)
        self.triangles = np.array([count.triangles for count in counts])
        self.peak_edges = max(count.edges for count in counts)
        self.final = counts[-1]
        self.top = counter.top(len(self._numbers))
        return True

    def batches(self) -> Iterator[tuple[int, Events]]:
        """Each point, with the events since the point before."""
        for start, point in zip([0, *self.points], self.points, strict=False):
            yield point, self.events.take(slice(start, point))

    def local_counts(self, sketch: Sketch) -> Floats:
        """The sketch's estimate for each vertex, indexed by the vertex's number."""
        counts = np.zeros(len(self._numbers))
        for vertex, count in sketch.top(len(counts)):
            counts[self._number(vertex)] = count
        return counts

    def final_counts(self, vertices: Sequence[Vertex]) -> Floats:
        return self.local[self.events.size][[self._number(vertex) for vertex in vertices]]

    def _number(self, vertex: Vertex) -> int:
        return self._numbers[vertex_from_text(vertex) if isinstance(vertex, str) else vertex]

    def seen(self, point: int) -> NDArray[np.bool_]:
        """Which vertices have had an edge before `point`."""
        return self._arrivals < point


def _arrivals(events: Events, numbering: Numbering) -> NDArray[np.int64]:
    """The position of each vertex's first edge, or the length of the stream if it has none."""
    arrivals = np.empty(0, np.int64)
    for where, u, v in numbering.ends(events):
        added = len(numbering.numbers) - len(arrivals)
        arrivals = np.pad(arrivals, (0, added), constant_values=events.size)
        insertions = np.flatnonzero((events.op[where] == INSERT) & (u != v))
        for ends in (u, v):
            np.minimum.at(arrivals, ends[insertions], where.start + insertions)
    return arrivals


def _evenly(events: int, count: int) -> list[int]:
    return sorted({-(-events * step // count) for step in range(1, count + 1)})
