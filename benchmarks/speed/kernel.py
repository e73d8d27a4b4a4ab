"""The sketches alone, on arrays that are already in memory."""

import itertools
import sys
from contextlib import ExitStack
from functools import partial
from os import environ
from pathlib import Path
from subprocess import PIPE, Popen
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.speed.common import Run, heading, medians, power_law, row, scattered, seconds
from sketch.catalog import build, compile_kernels
from sketch.graph.events import Events
from sketch.settings import Settings

SAMPLE_SIZE = 1_000_000
ALGORITHMS = ("fd", "witness")
# Each with the sketch of the baseline that it is set against.
_MATCHES = {
    "TriangleCounter": "TriestFD",
    "TriestFD": "TriestFD",
    "Witness": "Witness",
    "Witness with ids": "Witness",
}
_FEED = Path(__file__).with_name("feed.py")


def _apply(algorithm: str, events: Events) -> float:
    settings = Settings(algorithm, SAMPLE_SIZE, seed=1)
    compile_kernels(settings)
    return seconds(build(settings).update, events.u, events.v, events.op)


def _in_turns(sides: list[tuple[Path, str]], events: Events, size: int, repeats: int) -> Any:
    """The seconds of each checkout's sketch in each run. They take turns at every tenth."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        np.savez(path := Path(folder, "stream.npz"), events.u, events.v, events.op)
        feeders: list[Any] = [
            stack.enter_context(
                Popen(
                    [sys.executable, _FEED, path, name, str(size)],
                    1,
                    stdin=PIPE,
                    stdout=PIPE,
                    text=True,
                    env=environ | {"PYTHONPATH": str(each)},
                )
            )
            for each, name in sides
        ]
        took = np.zeros((len(feeders), repeats))
        for repeat, tenth in itertools.product(range(repeats), range(10)):
            for at, feeder in enumerate(feeders):
                print(events.size * tenth // 10, events.size * (tenth + 1) // 10, file=feeder.stdin)
                took[at, repeat] += float(feeder.stdout.readline())
        return took


def kernel(run: Run) -> None:
    against = ["Against the baseline"] * bool(run.baseline)
    for name in ("large-churn", "communities"):
        events = scattered(data.stream(run.folder, name))
        heading(name, "Sketch", "M", "Million events a second", *against)
        for size, kind in itertools.product(run.sample_sizes, _MATCHES):
            sides = [(_FEED.parents[2], kind)]
            sides += [(run.baseline, _MATCHES[kind])] if run.baseline else []
            ours, *others = _in_turns(sides, events, size, run.repeats)
            ratios = (f"{np.median(other / ours):.2f}×" for other in others)
            row(kind, f"{size:,}", f"{events.size / np.median(ours) / 1e6:.2f}", *ratios)


def sizes(_: Run) -> None:
    heading(
        "10^8 power-law events: ns an event", "Sketch", "M", "First tenth", "Fifth", "Last", "All"
    )
    for algorithm, power in itertools.product(ALGORITHMS, range(4, 7)):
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
