"""Whether Witness drifts: its error on the churn stream after few turnovers, and after many."""

from pathlib import Path

import click
import numpy as np

from benchmarks import data
from benchmarks.accuracy import common
from benchmarks.accuracy.reference import SAMPLE_SIZES
from consumer.evaluate.measures import relative_rmse
from consumer.evaluate.streams import sliding
from sketch.graph.events import Events

TURNOVERS = (5, 100)


def turned_over(edges: Events, window: int, turnovers: int) -> Events:
    """Laps of `edges`, begun wherever makes the last window hold the last of them.

    So every length ends on one graph. Each lap has vertices of its own: a lap of the same edges
    would bring the same hashes, and could not lower Witness's threshold any further.
    """
    laps, places = np.divmod(np.arange(-window * (turnovers + 1), 0), edges.size)
    insertions = edges.take(places)
    shift = (-1 - laps) * (max(edges.u.max(), edges.v.max()) + 1)
    return sliding(insertions._replace(u=insertions.u + shift, v=insertions.v + shift), window)


@click.command(help=__doc__)
@data.data_option
@common.seeds_option(100)
def main(folder: Path, seeds: range) -> None:
    edges, window = data.stream(folder, "growth"), data.CHURN_WINDOW
    truth = common.exact(edges.take(slice(-window, None))).triangles
    common.print_header("Turnovers", "Events", "Error", labels=0)
    for turnovers in TURNOVERS:
        events = turned_over(edges, window, turnovers)
        runs = common.finals(events, "witness", SAMPLE_SIZES["churn"], seeds)
        error = relative_rmse(np.array([run.triangles for run in runs]), truth)
        common.print_row([str(turnovers), f"{events.size:,}", f"{error:.1%}"])


if __name__ == "__main__":
    main()
