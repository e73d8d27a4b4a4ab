"""`triest count`: from a file to estimates, with no servers."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from consumer.cli.file_options import file_argument, file_options, file_settings
from consumer.cli.options import (
    OutputFile,
    groups_option,
    ranking_option,
    sketch_options,
    sketch_settings,
)
from consumer.runtime import report
from consumer.runtime.errors import Stop
from consumer.runtime.logs import announce_compiling
from consumer.runtime.progress import Bar
from consumer.runtime.warnings import warning_fields
from sketch.algorithms import most_general


@click.command()
@file_argument
@sketch_options(most_general(multigraph=False))
@click.option(
    "--top",
    type=click.IntRange(min=0),
    default=100,
    help="How many of the vertices with the most triangles to list. Without --json, at most 10 "
    "are shown.",
)
@ranking_option
@groups_option
@click.option(
    "--vertices",
    type=OutputFile(),
    help="Write every vertex in the sample to this CSV file, with its triangle count, 95% "
    "interval, degree and clustering coefficient.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@file_options
def command(file: str, top: int, vertices: Path | None, as_json: bool, **options: Any) -> None:
    """Count the triangles in FILE, with no servers.

    FILE is an edge list, CSV, Matrix Market or JSON Lines file, and may be compressed. Give - to
    read standard input. The --*-field options take a column's name or its number, counted from 1.
    """
    from consumer.files.reader import print_warning, read_events
    from consumer.files.vertex_csv import write_vertices
    from sketch.catalog import build, memory_bytes

    if vertices and (
        str(vertices) == "-"
        or (vertices.exists() and Path(file).exists() and vertices.samefile(file))
    ):
        raise click.UsageError("--vertices cannot be FILE itself or -. Give another file to write.")
    settings = sketch_settings(options)
    reading = file_settings(options).for_sketch(settings)
    announce_compiling()
    try:
        sketch = build(settings)
    except MemoryError:
        raise Stop(
            f"--sample-size {settings.sample_size} does not fit in memory: it takes about "
            f"{memory_bytes(settings) >> 20:,} MiB. Choose a smaller one."
        ) from None
    interrupted = False
    with Bar("Counting") as bar, ThreadPoolExecutor(1) as counter:
        batches = read_events(file, reading, refusal=sketch.refusal, progress=bar.show)
        # The sketch takes each batch while the next is read.
        applying = counter.submit(lambda: None)
        try:
            for events in batches:
                applying.result()
                applying = counter.submit(sketch.apply, events)
        except KeyboardInterrupt:
            if file != "-":
                raise
            interrupted = True  # The only way in which a live pipe ends.
        applying.result()
    ranker = sketch.ranker(raw=options["ranking"] == "raw")
    fields = report.sketch_fields(sketch) | warning_fields(report.sketch_warnings(sketch))
    fields |= {"rejected": batches.skipped, "ranking_method": options["ranking"]}
    fields["columns"] = batches.columns
    if (average := ranker.average_clustering()) is not None:
        fields["average_clustering"] = average
    groups: report.Rows = []
    if options["groups"]:
        groups = report.as_rows(sketch.groups(report.GROUPS))
        fields |= report.group_fields(fields, len(groups))
    if fields["warning"]:
        print_warning(fields["warning"])
    rows = report.as_rows(ranker.top(top))
    if as_json:
        click.echo(report.as_json(fields, rows, groups=groups))
    else:
        click.echo(report.as_text(report.summary(fields | {"warning": ""}), rows, groups=groups))
    if vertices:
        write_vertices(vertices, ranker.everyone())
    if interrupted:
        raise Stop(
            "Interrupted. The count covers only the first "
            f"{report.plural(fields['events'], 'event')}."
        )
