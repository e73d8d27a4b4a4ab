"""From settings or bytes to a sketch of the right class."""

import dataclasses

from sketch import codec
from sketch.base import Sketch
from sketch.carry import WitnessCarry
from sketch.kernels import bag, graph, ledger, lists, table
from sketch.settings import MIN_SAMPLE_SIZE, WITNESSES, Settings
from sketch.triest import TriestBase, TriestFD, TriestImpr
from sketch.witness import Witness

_RESERVOIRS = {kind.algorithm: kind for kind in (TriestFD, TriestBase, TriestImpr)}


def build(settings: Settings) -> Sketch:
    size, seed = settings.sample_size, settings.seed
    if settings.algorithm == "witness":
        return Witness(
            size, seed, window_ms=settings.window_ms, window_events=settings.window_events
        )
    if settings.algorithm == "witness-carry":
        return WitnessCarry(size, seed)
    return _RESERVOIRS[settings.algorithm](size, seed, settings.multigraph)


def from_bytes(data: bytes) -> Sketch:
    """The sketch that `to_bytes` saved. Raises ValueError if the bytes are damaged or too new."""
    saved = codec.decode(data)
    sketch = build(saved.settings)
    sketch.restore(saved)
    return sketch


def memory_bytes(settings: Settings) -> int:
    """What a full sample of integer vertices takes when no two edges meet.

    Up to 30 bytes an edge more are reserved, and touched only as lists grow and wedges are found.
    """
    bucket = table.BUCKET.itemsize
    # Each end also has a place in a list (8 bytes), that list's size (1) and a mark (2).
    each = 2 * (graph.VERTEX.itemsize + bucket / graph.VERTICES_A_BUCKET + lists.LINK.itemsize + 11)
    each += bucket / graph.EDGES_A_BUCKET
    if settings.algorithm in WITNESSES:
        each += ledger.EDGE.itemsize + 12
        each += 16 if settings.window_ms or settings.window_events else 0
    else:
        each += bag.EDGE.itemsize + 8
        each += bag.COPY.itemsize + bucket / bag.COPIES_A_BUCKET if settings.multigraph else 0
        each += 16 if settings.algorithm == "impr" else 0
    return round(each * settings.sample_size)


def compile_kernels(settings: Settings) -> None:
    """Compile, or load from the cache, all that a sketch with these settings will run."""
    sketch = build(dataclasses.replace(settings, sample_size=MIN_SAMPLE_SIZE))
    ring = range(2 * MIN_SAMPLE_SIZE)
    sketch.update(ring, [*ring[1:], 0], ts=ring)
    sketch.local(0)
    sketch.top(1)
