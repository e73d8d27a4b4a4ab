"""Whether Witness recovers: its error on a sliding graph, after a flood has come and gone."""

import dataclasses
from pathlib import Path
from statistics import fmean

import click
import numpy as np

from benchmarks import data
from benchmarks.accuracy import common
from benchmarks.accuracy.reference import SAMPLE_SIZES
from consumer.evaluate.measures import relative_rmse
from sketch.catalog import build
from sketch.graph.events import DELETE, Events
from sketch.settings import Settings

FLOODS = (0, 10)  # In windows.


def flooded(edges: Events, window: int, flood: int) -> Events:
    """An edge a millisecond, and as the window first fills, `flood` edges in no triangle."""
    noise = Events.blank(flood, time=window)
    noise.u[:], noise.v[:] = -1 - np.arange(flood), -1 - flood - np.arange(flood)
    edges = edges._replace(time=np.arange(edges.size))
    return _by_time(Events.concatenate([edges, noise]))


def with_deletions(events: Events, window: int) -> Events:
    """What a producer would send in place of the window."""
    expired = events.take(events.time <= events.time[-1] - window)
    expired = expired._replace(op=np.full_like(expired.op, DELETE), time=expired.time + window)
    return _by_time(Events.concatenate([expired, events]))


def _by_time(events: Events) -> Events:
    return events.take(np.argsort(events.time, kind="stable"))


@click.command(help=__doc__)
@data.data_option
@common.seeds_option(100)
def main(folder: Path, seeds: range) -> None:
    edges, window = data.stream(folder, "growth"), data.CHURN_WINDOW
    truth = common.exact(edges.take(slice(-window, None))).triangles
    common.print_header("Edges leave by", "Flood", "Error", "Edges in memory", "Coverage")
    for flood in FLOODS:
        timed = flooded(edges, window, flood * window)
        ways = {"a window": (timed, window), "deletions": (with_deletions(timed, window), None)}
        for way, (events, window_ms) in ways.items():
            settings, runs = Settings("witness", SAMPLE_SIZES["churn"], window_ms=window_ms), []
            for seed in seeds:
                sketch = build(dataclasses.replace(settings, seed=seed))
                sketch.apply(events)
                runs.append(sketch.estimate())
            error = relative_rmse(np.array([run.triangles for run in runs]), truth)
            held = fmean(run.sampled for run in runs)
            covered = fmean(run.low <= truth <= run.high for run in runs)
            common.print_row(
                [way, f"{flood * window:,}", f"{error:.1%}", f"{held:,.0f}", f"{covered:.0%}"]
            )


if __name__ == "__main__":
    main()
