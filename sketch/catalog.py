"""The public classes, and the way to the right one from settings or bytes."""

import dataclasses

import numpy as np

from sketch import codec
from sketch.analysis.scout import compile_scouting
from sketch.base import Sketch
from sketch.graph.events import Events
from sketch.settings import Settings
from sketch.triest.variants import BaseSampler, FDSampler, ImprSampler
from sketch.witness.sampler import CarrySampler, WitnessSampler


class _Triest(Sketch):
    def __init__(
        self, sample_size: int = 1_000_000, seed: int | None = None, multigraph: bool = False
    ) -> None:
        super().__init__(Settings(self.algorithm, sample_size, seed, multigraph))


class TriestBase(_Triest, algorithm="base", sampler=BaseSampler):
    """TRIÈST-BASE: counts the triangles of a reservoir sample.

    Takes insertions of new edges. It keeps at most `sample_size` edges, is exact while the graph
    fits, and is unbiased beyond. Repeated edges bias it, which `warning()` reports.

    With `multigraph`, parallel edges are distinct, and three vertices form one triangle for each
    choice of edges.
    """


class TriestFD(TriestBase, algorithm="fd", sampler=FDSampler):
    """TRIÈST-FD: `TriestBase` with deletions, by random pairing.

    Takes insertions of new edges and deletions of live ones. It keeps at most `sample_size` edges,
    is exact while the graph fits, and is unbiased beyond. Repeated edges and deletions of absent
    ones bias it, which `warning()` reports. In a multigraph, a deletion names its edge by a label.
    """


class TriestImpr(_Triest, algorithm="impr", sampler=ImprSampler):
    """TRIÈST-IMPR: counts each edge's triangles before sampling it, for less variance.

    Takes the streams of `TriestBase`, with the same guarantees but one: a vertex that has been in a
    triangle is never forgotten, so memory grows with their number.
    """


class Witness(Sketch, algorithm="witness", sampler=WitnessSampler):
    """Counts a triangle when its two older edges are sampled, and keeps the third as a witness.

    Takes any events: repeats and deletions of absent edges do no harm. It keeps at most
    `sample_size` edges, is exact while the graph fits, and is unbiased beyond. Until the first
    deletion the global estimate has less error, and local ones need not add up to three times it.

    With `window_ms`, an edge lives for that long after its latest `ts`. With `window_events`, it
    lives while it is among that many latest events.
    """

    def __init__(
        self,
        sample_size: int = 1_000_000,
        seed: int | None = None,
        *,
        window_ms: int | None = None,
        window_events: int | None = None,
    ) -> None:
        super().__init__(
            Settings(self.algorithm, sample_size, seed, False, window_ms, window_events)
        )


class WitnessCarry(Witness, algorithm="witness-carry", sampler=CarrySampler):
    """`Witness` that refuses deletions and has no window. It gives the same estimates."""

    def __init__(self, sample_size: int = 1_000_000, seed: int | None = None) -> None:
        super().__init__(sample_size, seed)


build = Sketch.built


def from_bytes(data: bytes) -> Sketch:
    """The sketch that `to_bytes` saved. Raises ValueError if the bytes are damaged or too new."""
    return Sketch.restored(*codec.decode(data))


def memory_bytes(settings: Settings) -> int:
    """The most that a full sample of integer vertices takes when no two edges meet.

    Another 46 bytes an edge are reserved, and touched only as lists grow and wedges are found.
    """
    sampler = Sketch.classes[settings.algorithm].sampler_class
    return round(sampler.bytes_an_edge(settings) * settings.sample_size)


def compile_kernels(settings: Settings, groups: bool = False) -> None:
    """Compile, or load from the cache, all that a sketch with these settings will run."""
    # A clique that overflows its sample by one edge, so that the ranking has a model to fit.
    u, v = np.triu_indices(12, 1)
    window = len(u) if settings.window_ms or settings.window_events else None
    small = Settings(settings.algorithm, len(u) - 1, 0, settings.multigraph, window_events=window)
    sketch = build(small)
    sketch.update(u, v)
    sketch.local(0)
    sketch.ranking(1)
    list(sketch.snapshot().pieces())
    if settings.window_ms:
        build(dataclasses.replace(settings, sample_size=10)).events_before(Events.blank(0), 1)
    if groups:
        sketch.groups(1)
        compile_scouting()


def compile_resizing() -> None:
    for sketch in TriestFD(10), Witness(10):
        sketch.resized(20)
