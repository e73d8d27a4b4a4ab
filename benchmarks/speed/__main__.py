"""Runs the speed benchmarks, and prints their tables."""

from pathlib import Path

import click

from benchmarks.data import data_option
from benchmarks.speed.checkpoints import checkpoints
from benchmarks.speed.common import Run
from benchmarks.speed.groups import alerts, groups
from benchmarks.speed.kernel import kernel, shapes, sizes
from benchmarks.speed.memory import memory
from benchmarks.speed.startup import startup
from benchmarks.speed.worker import delay, worker

PARTS = {
    part.__name__: part
    for part in (kernel, shapes, sizes, worker, checkpoints, delay, alerts, groups, memory, startup)
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@data_option
@click.option("--repeats", default=3, type=click.IntRange(1), help="Runs behind each median.")
@click.option(
    "--peers-python",
    type=click.Path(exists=True, path_type=Path),
    help="A Python with quixstreams and igraph. Without one, they are left out.",
)
def main(parts: tuple[str, ...], folder: Path, repeats: int, peers_python: Path | None) -> None:
    """Run PARTS, or all. Let nothing else run meanwhile."""
    for part in parts or PARTS:
        PARTS[part](Run(folder, repeats, peers_python))


main()
