"""Runs the speed benchmarks, and prints their tables."""

from pathlib import Path
from typing import Any

import click

from benchmarks.data import data_option
from benchmarks.speed.capacity import capacity
from benchmarks.speed.checkpoints import checkpoints
from benchmarks.speed.common import Run
from benchmarks.speed.decoding import decoding
from benchmarks.speed.files import files
from benchmarks.speed.groups import alerts, groups, steps
from benchmarks.speed.kernel import kernel, shapes, sizes
from benchmarks.speed.length import length
from benchmarks.speed.memory import memory
from benchmarks.speed.messages import MORE_SHAPES, SHAPES
from benchmarks.speed.notebook import notebook
from benchmarks.speed.startup import first, startup
from benchmarks.speed.vertices import vertices
from benchmarks.speed.worker import PACKED, delay, worker

_SKETCH = kernel, shapes, sizes, memory, length, notebook
_WORKER = decoding, worker, checkpoints, capacity, delay, alerts, groups, startup, first, files
PARTS = {part.__name__: part for part in (*_SKETCH, *_WORKER, steps, vertices)}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@data_option
@click.option("--repeats", default=3, type=click.IntRange(1), help="Runs behind each median.")
@click.option(
    "--peers-python",
    type=click.Path(exists=True, path_type=Path),
    help="A Python with quixstreams, igraph and pandas. Without one, they are left out.",
)
@click.option(
    "--shape",
    "shapes",
    multiple=True,
    type=click.Choice([*SHAPES, *MORE_SHAPES, PACKED]),
    help="For `decoding` and `worker`: a shape of message. May be repeated. By default, all.",
)
@click.option("--events", type=click.IntRange(1), help="For `worker`: only the first so many.")
@click.option(
    "--sample-size",
    "sample_sizes",
    multiple=True,
    default=(40_000, 10**6),
    show_default=True,
    type=click.IntRange(1),
    help="For `kernel`, `worker`, `checkpoints` and `capacity`. May be repeated.",
)
@click.option(
    "--baseline",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="For `kernel`, `worker`, `checkpoints`, `files` and `first`: an earlier checkout, to "
    "time too.",
)
def main(parts: tuple[str, ...], **options: Any) -> None:
    """Run PARTS, or all. Let nothing else run meanwhile."""
    for part in parts or PARTS:
        PARTS[part](Run(**options))


main()
