"""`triest count`: counts the triangles in a file, with no servers."""

import dataclasses
import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from consumer.alerts.rules import AlertRules
from consumer.cli.alert_options import alert_options, alert_rules, has_thresholds
from consumer.cli.file_options import file_argument, file_options, file_settings
from consumer.cli.help import InSections
from consumer.cli.options import (
    OutputFile,
    groups_option,
    json_option,
    ranking_option,
    sketch_options,
    sketch_settings,
)
from consumer.files.settings import FEW_EVENTS
from consumer.runtime import figures, report
from consumer.runtime.errors import Stop
from consumer.runtime.progress import Bar
from consumer.runtime.spreadsheet import write_csv
from consumer.runtime.text import plural
from consumer.runtime.warnings import verdict
from sketch.algorithms import most_general

if TYPE_CHECKING:
    from consumer.alerts.watch import AlertWatch
    from consumer.files.reader import FileEvents
    from sketch.analysis.ranking import RankedVertex
    from sketch.base import Sketch
    from sketch.graph.events import Events
    from sketch.settings import Settings


@click.command(cls=InSections)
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
@groups_option(default=None)
@click.option(
    "--alerts",
    is_flag=True,
    help="List the alerts that a worker would raise on these events. It turns on --groups, unless "
    "you pass --no-groups.",
)
@alert_options
@click.option(
    "--vertices",
    type=OutputFile(),
    help="Write every vertex in the sample to this CSV file, with its triangle count, 95% "
    "interval, degree and clustering coefficient.",
)
@json_option
@file_options
def command(file: str, **options: Any) -> None:
    """Count the triangles in FILE, with no servers.

    FILE is an edge list, or a CSV, JSON Lines, Parquet or graph file, and may be compressed. Give -
    to read standard input. Options take a column's name or its number, counted from 1.
    """
    from consumer.alerts.watch import AlertWatch
    from consumer.files.reader import read_events
    from consumer.runtime.compiling import announce_compiling
    from sketch.compiled.jit import interpreting
    from sketch.graph.sampler import AmbiguousDeletion

    if (vertices := options["vertices"]) and (
        str(vertices) == "-"
        or (vertices.exists() and Path(file).exists() and vertices.samefile(file))
    ):
        raise click.UsageError("--vertices cannot be FILE itself or -. Give another file to write.")
    settings = sketch_settings(options)
    reading = file_settings(options, settings)
    alerts = options["alerts"] or has_thresholds()
    rules = alert_rules(
        options, settings, alerts if options["groups"] is None else options["groups"]
    )
    announce_compiling()
    sketch = _build(settings)
    watch = AlertWatch(sketch, rules) if alerts else None
    with Bar("Counting") as bar:
        batches = read_events(file, reading, refusal=sketch.refusal, progress=bar.show)
        try:
            events, interrupted = _feed(
                watch or sketch, batches, settings, rules.groups, file == "-"
            )
        except AmbiguousDeletion as error:
            raise Stop(str(error)) from None
    if interrupted:
        batches.refuse_if_ambiguous()
    with interpreting(events <= FEW_EVENTS):
        if watch:
            watch.look(last=True)
        _report(sketch, batches, rules, watch, options)
    if interrupted:
        covered = plural(figures.sketch_fields(sketch)["events"], "event")
        raise Stop(f"Interrupted. The count covers only the first {covered}.")


def _report(
    sketch: "Sketch",
    batches: "FileEvents",
    rules: AlertRules,
    watch: "AlertWatch | None",
    options: dict[str, Any],
) -> None:
    from consumer.files.reader import print_warning

    ranker = sketch.ranker(raw=options["ranking"] == "raw")
    of_sketch = figures.sketch_warnings(sketch)
    fields = figures.sketch_fields(sketch)
    fields |= {
        "rejected": batches.rejected,
        "skipped": batches.skipped,
        "ranking_method": options["ranking"],
    }
    fields["columns"] = batches.columns
    if (average := ranker.average_clustering(batches.listed_vertices)) is not None:
        fields["average_clustering"] = average
    groups: figures.Rows = []
    if rules.groups:
        if watch:  # Take its groups, so that they are numbered as in the alerts.
            groups = watch.decider.groups.listed()
        else:
            search = sketch.scout(figures.GROUPS, math.inf, sorted(rules.ignored))(True)
            groups = figures.as_rows(search())
        fields |= figures.group_fields(fields, len(groups))
    # A skipped bad line may have held an edge, so the count is then not exact.
    fields |= verdict(fields["exact"] and not batches.rejected, [*batches.warnings, *of_sketch])
    for warning in of_sketch:  # The reader has printed its own.
        print_warning(warning.text)
    rows = figures.as_rows(ranker.top(options["top"]))
    if watch:
        fields["alerts"] = [{"kind": kind, **detail} for kind, detail in watch.decider.alerts]
    if options["as_json"]:
        click.echo(figures.as_json(fields, rows, groups=groups))
    else:
        click.echo(report.as_text(report.summary(fields | {"warning": ""}), rows, groups=groups))
        if watch:
            alerts = fields["alerts"]
            click.echo("\n" + report.alert_list(plural(len(alerts), "alert"), alerts))
    if options["vertices"]:
        _write_vertices(options["vertices"], ranker.everyone())


def _write_vertices(path: Path, rows: Iterable["RankedVertex"]) -> None:
    from sketch.analysis.ranking import RankedVertex

    columns = [field.name for field in dataclasses.fields(RankedVertex)]
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, columns, (vars(row).values() for row in rows))
    except OSError as error:
        raise Stop(f"Cannot write {path} ({error.strerror}). Check --vertices.") from None


def _build(settings: "Settings") -> "Sketch":
    from sketch.catalog import build, memory_bytes

    try:
        return build(settings)
    except MemoryError:
        raise Stop(
            f"--sample-size {settings.sample_size} does not fit in memory: it takes about "
            f"{memory_bytes(settings) >> 20:,} MiB. Choose a smaller one."
        ) from None


def _feed(
    target: "Sketch | AlertWatch",
    batches: Iterable["Events"],
    settings: "Settings",
    groups: bool,
    from_pipe: bool,
) -> tuple[int, bool]:
    """Apply each batch while the next is read.

    Returns the number of events, and whether Ctrl-C ended the pipe.
    """
    from consumer.runtime.applier import Applier
    from consumer.runtime.compiling import compile_ahead
    from sketch.catalog import compile_kernels
    from sketch.compiled.jit import interpreting

    def apply(events: "Events", are_few: bool) -> None:
        with interpreting(are_few):
            target.apply(events)

    applier, total, interrupted = Applier(large_ahead=2), 0, False
    try:
        for events in batches:
            if total <= FEW_EVENTS < total + events.size:
                applier.wait()
                compile_ahead(lambda: compile_kernels(settings, groups))
            applier.submit(partial(apply, are_few=total + events.size <= FEW_EVENTS), events)
            total += events.size
    except KeyboardInterrupt:
        if not from_pipe:
            raise
        interrupted = True  # Ctrl-C is the normal way to end a live pipe.
    applier.wait()
    return total, interrupted
