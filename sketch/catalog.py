"""The public classes, and the functions that make a sketch from settings or from bytes."""

import dataclasses
from typing import Any

import numpy as np

from sketch import codec
from sketch.analysis.scout import compile_scouting
from sketch.base import Sketch
from sketch.columns.arguments import to_events, to_row
from sketch.columns.times import Duration, Time, window_to_ms
from sketch.graph.events import DELETE, INSERT, WHOLE_VERTEX, Events, Vertex
from sketch.samplers import sampler_class
from sketch.settings import Settings


class _Triest(Sketch):
    def __init__(
        self, sample_size: int = 1_000_000, seed: int | None = None, multigraph: bool = False
    ) -> None:
        super().__init__(Settings(self.name, sample_size, seed, multigraph))


class TriestBase(_Triest, algorithm="base"):
    """TRIÈST-BASE: counts the triangles of a reservoir sample.

    Takes insertions of new edges. It keeps at most `sample_size` edges, is exact while the graph
    fits, and is unbiased beyond. Repeated edges bias it, which `warning()` reports.

    With `multigraph`, parallel edges are distinct, and three vertices form one triangle for each
    choice of edges.
    """


class TriestFD(_Triest, algorithm="fd"):
    """TRIÈST-FD: `TriestBase` with deletions, by random pairing.

    Takes insertions of new edges and deletions of live ones. It keeps at most `sample_size` edges,
    is exact while the graph fits, and is unbiased beyond. Repeated edges and deletions of absent
    ones bias it, which `warning()` reports. In a multigraph, a deletion names its edge by a label.
    """


class TriestImpr(_Triest, algorithm="impr"):
    """TRIÈST-IMPR: counts each edge's triangles before sampling it, for less variance.

    Takes the streams of `TriestBase`, with the same guarantees but one: a vertex that has been in a
    triangle is never forgotten, so memory grows with their number.
    """


class _TakesRecords(Sketch):
    """A sketch that takes records. A record is two ends in order, and optionally an id.

    A pair of vertices is an edge while any of its records lives. A deletion removes the records
    that match everything it names. The order of the ends matters only if the sketch is `directed`.

    With `window_ms`, a record lives for that long after its latest `ts`. With `window_events`, it
    lives while it is among that many latest events.
    """

    def __init__(
        self,
        sample_size: int = 1_000_000,
        seed: int | None = None,
        *,
        directed: bool = False,
        window_ms: Duration | None = None,
        window_events: int | None = None,
    ) -> None:
        windows = window_to_ms(window_ms), window_events
        super().__init__(Settings(self.name, sample_size, seed, False, *windows, directed))

    def insert(
        self,
        u: Vertex,
        v: Vertex,
        label: Vertex | None = None,
        *,
        ts: Time | None = None,
        id: Vertex | None = None,
    ) -> None:
        """Add a record, replacing any with the same `id`. An id follows the rules for a vertex."""
        self._add(to_row(INSERT, u, v, label, self._ms(ts), id))

    def delete(
        self,
        u: Vertex | None = None,
        v: Vertex | None = None,
        label: Vertex | None = None,
        *,
        ts: Time | None = None,
        id: Vertex | None = None,
    ) -> None:
        """Remove the record with this `id`, or without an id all records between `u` and `v`."""
        self._add(to_row(DELETE, u, v, label, self._ms(ts), id))

    def delete_vertex(self, v: Vertex, *, ts: Time | None = None) -> None:
        """Remove every record that has `v` as one of its ends."""
        self._add(to_row(DELETE, v, 0, None, self._ms(ts))._replace(form=WHOLE_VERTEX))

    def update(
        self, u: Any, v: Any, op: Any = None, label: Any = None, *, ts: Any = None, id: Any = None
    ) -> None:
        """Take many events, as columns of equal length. `op` is +1 or -1; +1 if left out.

        A null stands for a missing id, and for both ends of a deletion by id alone. If any event is
        refused, ValueError is raised and none is applied.
        """
        self.apply(to_events(u, v, op, label, ts, id, self._times()))


class Witness(_TakesRecords, algorithm="witness"):
    """Counts a triangle when its two older edges are sampled, and keeps the third as a witness.

    Takes any events: repeats and deletions of absent edges do no harm. It keeps at most
    `sample_size` edges and ids, is exact while the graph fits, and is unbiased beyond. Until the
    first deletion, direction or id the global estimate has less error, and local ones need not add
    up to three times it.
    """


class TriangleCounter(_TakesRecords, algorithm="auto"):
    """`TriestFD` while the stream is clean, and `Witness` from the first sign that it is not.

    The signs are a repeat, a second direction, an absent deletion, an id and the deletion of a
    vertex. With a window it is `Witness` from the start. `algorithm` names the one in force.
    """


build = Sketch.built


def from_bytes(data: bytes) -> Sketch:
    """The sketch that `to_bytes` saved. Raises ValueError if the bytes are damaged or too new."""
    return Sketch.restored(*codec.decode(data))


def memory_bytes(settings: Settings) -> int:
    """The memory of a full sample of integer vertices at its worst, when no two edges meet.

    Another 46 bytes an edge are reserved, and touched only as lists grow and wedges are found.
    """
    return round(sampler_class(settings).bytes_per_edge(settings) * settings.sample_size)


def compile_kernels(settings: Settings, groups: bool = False) -> None:
    """Compile, or load from the cache, all that a sketch with these settings will run."""
    if settings.algorithm == "auto":  # Witness's kernel takes the longest, so it comes first.
        compile_kernels(dataclasses.replace(settings, algorithm="witness"))
    # A clique that overflows its sample by one edge, so that the ranking has a model to fit.
    u, v = np.triu_indices(12, 1)
    window = len(u) if settings.window else None
    small = Settings(settings.algorithm, len(u) - 1, 0, settings.multigraph, window_events=window)
    sketch = build(small)
    sketch.update(u, v)
    sketch.estimate()
    sketch.neighbours(0)
    sketch.ranking(1)
    sketch.ranker().rows([0])
    list(sketch.snapshot().pieces())
    if settings.window_ms:
        build(dataclasses.replace(settings, sample_size=10)).events_before(Events.blank(0), 1)
    if groups:
        sketch.groups(1)
        compile_scouting()


def compile_resizing() -> None:
    """Compile, or load from the cache, the kernels that change a sample's size."""
    for sketch in TriestFD(10), Witness(10):
        sketch.resized(20)
