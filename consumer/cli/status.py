"""`triest status`: what a worker has published, in the terminal."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

from consumer.cli.server_options import (
    Unpublished,
    listed_names,
    name_option,
    only_name,
    redis_option,
    redis_server,
)
from consumer.runtime import figures, report
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.text import printable, vertex_from_text

if TYPE_CHECKING:
    from consumer.store.reader import Results, ResultsReader

_WATCH_EVERY_S = 1.0


def _vertex(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    from sketch.graph.events import check_vertex

    try:
        return check_vertex(vertex_from_text(text))
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


@click.command()
@redis_option
@name_option
@click.option(
    "--vertex",
    callback=_vertex,
    help="Show one vertex's triangles. Unless the worker has --publish-vertices, this loads the "
    "latest checkpoint.",
)
@click.option(
    "--neighbours",
    is_flag=True,
    help="With --vertex: list whom it shares the most triangles with, from the latest checkpoint.",
)
@click.option("--watch", is_flag=True, help="Refresh every second, until Ctrl-C.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print one JSON object. With --watch, print one line for each new estimate.",
)
def command(
    name: str | None,
    vertex: int | str | None,
    neighbours: bool,
    watch: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Show the estimate that a worker has published."""
    from consumer.store.reader import ResultsReader

    reader = ResultsReader(redis_server(options))
    if vertex is not None and watch:
        raise click.UsageError("--vertex shows one answer, and cannot --watch. Leave out --watch.")
    if neighbours and vertex is None:
        raise click.UsageError("--neighbours needs a vertex. Add --vertex.")
    if watch:
        _watch(reader, name, as_json)
        return
    name = name or only_name(reader)
    results = _results(reader, name)
    if vertex is not None:
        _show_vertex(reader, name, results, vertex, neighbours, as_json)
    elif as_json:
        _show_json(results, _staleness(reader, name, results))
    else:
        click.echo(_as_text(name, results, _staleness(reader, name, results)))


def _results(reader: "ResultsReader", name: str) -> "Results":
    if results := reader.results(name):
        return results
    if starting := reader.starting(name):
        raise Unpublished(f"{starting} Its first estimate follows.")
    try:
        others = listed_names(reader.names())
    except Stop:  # This user may not list keys.
        others = ""
    check = f"--name: it holds {others}" if others else "--redis-url"
    raise Unpublished(
        f"Redis at {reader.server.address} holds no estimate named {name}. Start its worker with "
        f"`triest run`, or check {check}."
    )


def _staleness(reader: "ResultsReader", name: str, results: "Results") -> str:
    """Why the estimate is no longer being updated, or "" if it is fresh."""
    if not results.stale:
        return ""
    age, starting = report.age(results.age_ms), reader.starting(name)
    if results.fields.get("finished") and not starting:
        return f"finished {age} ago, at the end of the topic."
    return f"stale: {age} old. {starting or 'Check that the worker is running.'}"


def _show_vertex(
    reader: "ResultsReader",
    name: str,
    results: "Results",
    vertex: int | str,
    with_neighbours: bool,
    as_json: bool,
) -> None:
    from consumer.cli.status_vertex import look_up

    fields, lines = look_up(reader, name, results, vertex, with_neighbours)
    if as_json:
        click.echo(json.dumps(fields))
        return
    if staleness := _staleness(reader, name, results):
        lines.append(("Worker", staleness))
    if fields["warning"]:
        lines.append(("Warning", fields["warning"]))
    click.echo(report.labelled(lines))
    if fields.get("neighbours"):
        click.echo("\n" + report.neighbour_table(fields["neighbours"], fields["exact"]))


def _show_json(results: "Results", staleness: str) -> None:
    click.echo(figures.as_json(results.fields, results.ranking(), **_lists(results)))
    if staleness and not results.fields.get("finished"):
        click.echo(f"Warning: this estimate is {staleness}", err=True)


def _as_text(name: str, results: "Results", staleness: str) -> str:
    rows = [
        ("Name", name),
        *report.summary(results.fields),
        ("Updated", staleness or f"{report.age(results.age_ms)} ago"),
        ("Checkpoint", report.ago(results.fields["checkpoint_at"], results.now_ms)),
    ]
    return report.as_text(rows, results.ranking(), **_lists(results))


def _lists(results: "Results") -> dict[str, figures.Rows]:
    alerts = [alert.as_row() for alert in results.alerts]
    return {"watched": results.watched(), "groups": results.groups, "alerts": alerts}


def _watch(reader: "ResultsReader", name: str | None, as_json: bool) -> None:
    """On a terminal, redraw in place. Elsewhere, print each new estimate and each new error."""
    from rich.live import Live
    from rich.text import Text

    from consumer.runtime.signals import stop_on_signals

    redraw = sys.stdout.isatty() and not as_json
    shown: object = None  # What was last printed, without the ages that change every second.
    latest: object
    with stop_on_signals() as stop:
        live = Live(auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        if redraw:
            click.get_current_context().with_resource(live)
        while not stop.is_set:
            try:
                name = name or only_name(reader)
                results = _results(reader, name)
                staleness = _staleness(reader, name, results)
                text, latest = _as_text(name, results, staleness), (results.fields, results.stale)
            except (Retry, Unpublished) as error:
                results, text = None, f"Waiting: {printable(error)}"
                latest = text
            if redraw:
                live.update(Text(text), refresh=True)
            elif latest != shown and results and as_json:
                _show_json(results, staleness)
            elif latest != shown:
                click.echo(text + "\n", err=results is None)
            shown = latest
            stop.sleep(_WATCH_EVERY_S)
