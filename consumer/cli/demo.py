"""`triest demo`: everything on one machine."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from consumer.cli.file_options import file_options, file_settings
from consumer.cli.help import InSections
from consumer.cli.options import (
    Duration,
    ranking_option,
    sketch_options,
    sketch_settings,
    was_given,
)
from consumer.runtime.text import printable

# Well below the generated graph's size, so that there is something to estimate.
_GENERATED_SAMPLE_SIZE = 14_000
# Bounds on the sample size of the worker that counts exactly.
_EXACT_LEAST, _EXACT_MOST = 500_000, 5_000_000


@click.command(cls=InSections)
@click.argument(
    "file", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option(
    "--duration",
    type=Duration(),
    help="Stop after this time, such as 60s.  [default: until Ctrl-C]",
)
@sketch_options("auto")
@ranking_option
@click.option(
    "--groups/--no-groups",
    default=None,
    help="Look for dense groups of vertices.  [default: on without FILE, off with it]",
)
@file_options
def command(
    file: Path | None, duration: float | None, ranking: str, groups: bool | None, **options: Any
) -> None:
    """Run Kafka, Redis, the worker and the dashboard on this machine.

    Streams the edges in FILE, or a generated social network in which a spam ring forms and
    dissolves, and shows the estimated triangle count beside the exact one. Without FILE,
    --sample-size defaults to 14000.
    """
    from consumer.demo.show import run_demo
    from consumer.demo.steps import file_steps, generated_steps

    settings = sketch_settings(options)
    choices = {"ranking": ranking, "groups": file is None if groups is None else groups}
    if file is None:
        if not was_given("sample_size"):
            settings = dataclasses.replace(settings, sample_size=_GENERATED_SAMPLE_SIZE)
        run_demo(settings, choices, generated_steps(settings), _EXACT_LEAST, duration)
        return

    from consumer.files.reader import read_events
    from consumer.runtime.compiling import announce_compiling
    from sketch.catalog import build

    announce_compiling()
    refusal = build(dataclasses.replace(settings, sample_size=100)).refusal
    batches = read_events(file, file_settings(options, settings), refusal=refusal)
    # Even compressed, an edge seldom takes under two bytes.
    exact_size = min(max(file.stat().st_size // 2, _EXACT_LEAST), _EXACT_MOST)
    run_demo(
        settings,
        choices,
        file_steps(f"Playing {printable(file.name)}", batches.unambiguous()),
        exact_size,
        duration,
    )
