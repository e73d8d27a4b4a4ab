"""Whether a sketch and a worker are as fast and as small on a stream ten times as long."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Iterator

import numpy as np

from benchmarks import data
from benchmarks.speed.common import Run, heading, peak_bytes, row, seconds
from benchmarks.speed.worker import Servers, real_servers
from sketch.catalog import build, compile_kernels
from sketch.graph.events import Events
from sketch.settings import Settings

_WINDOW = 400_000
_TIMED_LAPS = 3, 30
_WATCHED_LAPS = 3, 10, 30, 100
_TURN = 200_000
_ALGORITHMS = "fd", "witness"


def length(run: Run) -> None:
    edges = data.graph(run.folder, "wosn")
    columns = [f"ns an event after {laps} laps" for laps in _TIMED_LAPS]
    columns += [f"Worker's peak MiB after {laps}" for laps in _WATCHED_LAPS]
    heading("large-churn, continued; M = 10^6", "Sketch", *columns)
    times = [_times(edges, Settings(algorithm, 10**6, seed=1)) for algorithm in _ALGORITHMS]
    with real_servers() as servers:
        topic = servers.packed_topic(itertools.islice(_laps(edges), max(_WATCHED_LAPS)))
        for algorithm, each in zip(_ALGORITHMS, times, strict=True):
            peaks = _peaks(servers, topic, algorithm, 2 * edges.size)
            row(algorithm, *(f"{took * 1e9:.0f}" for took in each), *(peak >> 20 for peak in peaks))


def _peaks(servers: Servers, topic: str, algorithm: str, lap_events: int) -> list[int]:
    """Checkpoints are frequent, so that even the shortest stretch has some."""
    options = "--algorithm", algorithm, "--checkpoint-interval", 1, "--exit-at-end"
    worker, seen = servers.spawn(topic, name := uuid.uuid4().hex, *options), []
    with contextlib.suppress(IndexError):  # A process that has ended shows no memory.
        while True:
            seen.append((servers.events(name) / lap_events, peak_bytes(worker.pid)))
            time.sleep(0.2)
    worker.wait()
    return [max(peak for done, peak in seen if done <= laps) for laps in _WATCHED_LAPS]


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
    for laps in _TIMED_LAPS:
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
