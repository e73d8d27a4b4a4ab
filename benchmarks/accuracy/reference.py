"""The error of the final count on the reference streams, and on a file that lists edges twice."""

from pathlib import Path

import click
import numpy as np

from benchmarks import data
from benchmarks.accuracy import common
from consumer.evaluate.measures import relative_rmse
from sketch.catalog import build
from sketch.graph.events import Events
from sketch.settings import Settings

SAMPLE_SIZES = {"growth": 2000, "as733": 2000, "churn": 2500, "raw": 10_000, "enron": 20_000}
ALGORITHMS = ("witness", "fd", "impr")


def measure(events: Events, truth: float, algorithm: str, size: int, seeds: range) -> list[str]:
    """A row's figures; none if the algorithm refuses the stream."""
    estimates, warnings = np.zeros(len(seeds)), 0
    for index, seed in enumerate(seeds):
        sketch = build(Settings(algorithm, size, seed))
        if sketch.refusal(events):
            return []
        sketch.apply(events)
        estimates[index] = sketch.estimate().triangles
        warnings += bool(sketch.warning())
    return [
        f"{relative_rmse(estimates, truth):.1%}",
        f"{estimates.mean():,.0f} ± {estimates.std(ddof=1) / len(seeds) ** 0.5:,.0f}",
        str(warnings),
    ]


@click.command(help=__doc__)
@data.data_option
@common.seeds_option(100)
def main(folder: Path, seeds: range) -> None:
    columns = "M", "Triangles", "Error", "Mean ± its standard error", "Runs that warn"
    common.print_header("Stream", "Algorithm", *columns, labels=2)
    for name, size in SAMPLE_SIZES.items():
        events = data.stream(folder, name) if name in data.STREAMS else data.published(folder, name)
        truth = common.exact(events).triangles
        for algorithm in ALGORITHMS:
            if figures := measure(events, truth, algorithm, size, seeds):
                common.print_row([name, algorithm, f"{size:,}", f"{truth:,.0f}", *figures])


if __name__ == "__main__":
    main()
