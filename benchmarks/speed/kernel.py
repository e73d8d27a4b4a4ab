"""The sketches alone, on arrays that are already in memory."""

import itertools
from functools import partial

import numpy as np

from benchmarks import data
from benchmarks.speed.common import Run, heading, medians, power_law, row, scattered, seconds
from sketch.catalog import build, compile_kernels
from sketch.graph.events import INSERT, Events
from sketch.settings import Settings
from tests.sketch.twins import TwinFD

SAMPLE_SIZE = 40_000
ALGORITHMS = ("fd", "witness")


def _apply(algorithm: str, events: Events) -> float:
    settings = Settings(algorithm, SAMPLE_SIZE, seed=1)
    compile_kernels(settings)
    return seconds(build(settings).update, events.u, events.v, events.op)


def _twin(events: Events) -> float:
    twin, rows = TwinFD(SAMPLE_SIZE, seed=1), [column.tolist() for column in events[:3]]

    def feed() -> None:
        for op, u, v in zip(*rows, strict=True):
            (twin.insert if op == INSERT else twin.delete)(u, v)

    return seconds(feed)


def kernel(run: Run) -> None:
    events = scattered(data.stream(run.folder, "large-churn"))
    trials = {algorithm: partial(_apply, algorithm, events) for algorithm in ALGORITHMS}
    took = medians({**trials, "plain Python": partial(_twin, events)}, run.repeats)
    heading("large-churn", "Sketch", "Million events a second", "Against plain Python")
    for name, time in took.items():
        row(name, f"{events.size / time / 1e6:.2f}", f"{took['plain Python'] / time:.1f}×")


def sizes(_: Run) -> None:
    heading(
        "10^8 power-law events: ns an event", "Sketch", "M", "First tenth", "Fifth", "Last", "All"
    )
    for algorithm, power in itertools.product(ALGORITHMS, range(4, 8)):
        settings = Settings(algorithm, 10**power, seed=1)
        compile_kernels(settings)
        sketch = build(settings)
        each = np.array([seconds(sketch.apply, e) / e.size for e in power_law(10**8)]) * 1e9
        tenths = each.reshape(10, -1).mean(axis=1)
        row(algorithm, f"10^{power}", *(f"{ns:.0f}" for ns in (*tenths[[0, 4, 9]], each.mean())))


def shapes(run: Run) -> None:
    churn = data.stream(run.folder, "large-churn")
    leaves = np.arange(churn.size)
    streams = {
        "large-churn, arbitrary ids": scattered(churn),
        "sequential ids": churn,
        "ids 4,096 apart": churn._replace(u=churn.u << 12, v=churn.v << 12),
        "ids that differ in their top 17 bits only": churn._replace(
            u=churn.u << 47, v=churn.v << 47
        ),
        "one star": Events.blank(churn.size)._replace(v=leaves + 1),
        "two hubs with the same leaves": Events.blank(churn.size)._replace(
            u=-1 - leaves % 2, v=leaves // 2
        ),
    }
    heading("Awkward streams: ns an event", "Stream", *ALGORITHMS)
    for name, events in streams.items():
        took = medians({a: partial(_apply, a, events) for a in ALGORITHMS}, run.repeats)
        row(name, *(f"{time / events.size * 1e9:.0f}" for time in took.values()))
