"""The growth of a process's peak resident memory while a sketch fills. Linux only."""

import ctypes
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import data
from benchmarks.speed.common import Run, heading, matching, named, output, peak_bytes, row
from sketch.catalog import build, compile_kernels
from sketch.compiled.arrays import Scratch
from sketch.graph.events import HAS_ID, LABELLED, Events
from sketch.settings import Settings

SAMPLE_SIZE = 1_000_000
_BATCH = 5000
_DBLP, _APART, _NAMED = "com-dblp", "No shared vertex", "The same, with string ids"
_WITH_IDS, _HANDED_OVER = "witness, with ids", "auto, handed over"
_SKETCHES = "fd", "witness", _WITH_IDS, _HANDED_OVER


def memory(run: Run) -> None:
    columns = "Sample", "With a checkpoint"
    heading("Bytes a sampled edge, M = 10^6", "Graph", "Sketch", *columns)
    for graph, kind in itertools.product((_DBLP, _APART, _NAMED), _SKETCHES):
        found = output(sys.executable, "-m", __name__, run.folder, graph, kind)
        row(graph, kind, *found.split())


def _batches(folder: str, graph: str) -> Iterator[Events]:
    if graph == _DBLP:
        whole = data.graph(Path(folder), "dblp")
        return (whole.take(slice(at, at + _BATCH)) for at in range(0, whole.size, _BATCH))
    batches = (matching(start, _BATCH) for start in range(0, 2 * SAMPLE_SIZE, _BATCH))
    return map(named, batches) if graph == _NAMED else batches


def _fill(folder: str, graph: str, kind: str) -> None:
    settings, batches = Settings(kind.split(",")[0], SAMPLE_SIZE, seed=1), _batches(folder, graph)
    compile_kernels(settings)
    # Memory that was freed, but is still resident, would hide some of the sketch's.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from here.
    before, sketch = peak_bytes(), build(settings)
    for number, events in enumerate(batches):
        if kind == _WITH_IDS:
            events.label[:] = np.arange(events.size) + number * _BATCH
            events.form[:] |= LABELLED | HAS_ID
        sketch.apply(events)
    if kind == _HANDED_OVER:
        sketch.apply(events)
    print(round((peak_bytes() - before) / SAMPLE_SIZE))
    scratch = Scratch()  # A worker keeps it from one checkpoint to the next.
    for _ in sketch.snapshot(scratch).pieces():
        pass
    print(round((peak_bytes() - before) / SAMPLE_SIZE))


if __name__ == "__main__":
    _fill(*sys.argv[1:])
