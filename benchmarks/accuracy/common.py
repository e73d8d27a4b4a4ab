"""What the study's programs share."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from consumer.evaluate.streams import distinct
from consumer.evaluate.truth import exact_counter
from consumer.runtime.options import Decorator
from sketch.analysis.estimate import Estimate
from sketch.catalog import build
from sketch.graph.events import INSERT, Events
from sketch.settings import MIN_SAMPLE_SIZE, Settings

# Friendships, e-mail, and questions and answers in time order.
GRAPHS = ("facebook", "enron", "mathoverflow")
SIMPLE_GRAPH = Settings("witness", MIN_SAMPLE_SIZE)

images_option = click.option(
    "--images",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder to draw the plot into, such as docs/images.",
)


def seeds_option(default: int) -> Decorator:
    return click.option(
        "--seeds",
        type=click.IntRange(min=2),
        default=default,
        show_default=True,
        callback=lambda _context, _option, count: range(count),
        help="How many seeds, counting from 0.",
    )


def exact(events: Events) -> Estimate:
    counter = exact_counter(SIMPLE_GRAPH, distinct(events.take(events.op == INSERT)).size)
    counter.apply(events)
    return counter.estimate()


def finals(events: Events, algorithm: str, size: int, seeds: Iterable[int]) -> list[Estimate]:
    """Each seed's estimate at the end of the stream."""

    def final(seed: int) -> Estimate:
        sketch = build(Settings(algorithm, size, seed))
        sketch.apply(events)
        return sketch.estimate()

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(final, seeds))


def print_header(*names: str, labels: int = 1) -> None:
    """Of a Markdown table, in which the columns after the first `labels` hold numbers."""
    click.echo()
    print_row(names)
    print_row(["---"] * labels + ["--:"] * (len(names) - labels))


def print_row(cells: Sequence[str]) -> None:
    click.echo(f"| {' | '.join(cells)} |")
