"""Whether a sketch and a worker are as fast and as small on a stream ten times as long."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.speed.common import Run, heading, peak_bytes, row, seconds
from benchmarks.speed.worker import real_servers
from sketch.catalog import build, compile_kernels
from sketch.graph.events import Events
from sketch.settings import Settings

_WINDOW = 400_000
_SHORT_LAPS, _LONG_LAPS = 3, 30
_TURN = 200_000
_CASES = ("fd", 10**6), ("witness", 10**6), ("fd", 10**5), ("witness", 10**5)


def length(run: Run) -> None:
    edges = data.graph(run.folder, "wosn")
    columns = (
        f"{what} after {laps} laps"
        for what in ("ns an event", "Worker's peak MiB")
        for laps in (_SHORT_LAPS, _LONG_LAPS)
    )
    heading("large-churn, and ten times its length", "Sketch", "M", *columns)
    times = [_times(edges, Settings(algorithm, size, seed=1)) for algorithm, size in _CASES]
    with real_servers() as servers:
        topics = [
            servers.packed_topic(itertools.islice(_laps(edges), laps))
            for laps in (_SHORT_LAPS, _LONG_LAPS)
        ]
        for (algorithm, size), each in zip(_CASES, times, strict=True):
            peaks = []
            for topic in topics:
                options = "--algorithm", algorithm, "--sample-size", size, "--exit-at-end"
                peaks.append(
                    _peak_until_end(servers.spawn(topic, uuid.uuid4().hex, *options)) >> 20
                )
            row(algorithm, f"{size:,}", *(f"{took * 1e9:.0f}" for took in each), *peaks)


def _peak_until_end(worker: Any) -> int:
    peak = 0
    with contextlib.suppress(IndexError):  # A process that has ended shows no memory.
        while True:
            peak = peak_bytes(worker.pid)
            time.sleep(0.02)
    worker.wait()
    return peak


def _laps(edges: Events) -> Iterator[Events]:
    """`large-churn` without an end. Each lap has vertices of its own, as a real stream would."""
    yield (first := data.churned(edges, _WINDOW, 1))
    both = Events.concatenate([edges, _renamed(edges, 1)])
    second = data.churned(both, _WINDOW, 1).take(slice(first.size, None))
    yield from (_renamed(second, lap) for lap in itertools.count())


def _renamed(events: Events, laps: int) -> Events:
    return events._replace(u=events.u + (laps << 17), v=events.v + (laps << 17))


def _times(edges: Events, settings: Settings) -> list[float]:
    """Seconds an event in the last two laps of each stream. The two sketches take turns."""
    compile_kernels(settings)
    runs = []
    for laps in _SHORT_LAPS, _LONG_LAPS:
        sketch, stream = build(settings), _laps(edges)
        for events in itertools.islice(stream, laps - 2):
            sketch.apply(events)
        runs.append((sketch, Events.concatenate([next(stream), next(stream)])))
    size = runs[0][1].size
    turns = [
        [seconds(sketch.apply, events.take(slice(at, at + _TURN))) for sketch, events in runs]
        for at in range(0, size, _TURN)
    ]
    return list(np.sum(turns, axis=0) / size)
