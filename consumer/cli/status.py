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
from consumer.runtime.text import plural, printable, vertex_from_text

if TYPE_CHECKING:
    from consumer.store.reader import Results, ResultsReader

_WATCH_EVERY_S = 1.0
# Below this many sampled triangles, a vertex's estimate can be far out.
_FEW_TRIANGLES = 30


@click.command()
@redis_option
@name_option
@click.option("--vertex", help="Show one vertex's triangles, read from the latest checkpoint.")
@click.option("--watch", is_flag=True, help="Refresh every second, until Ctrl-C.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print one JSON object. With --watch, print one line for each new estimate.",
)
def command(
    name: str | None, vertex: str | None, watch: bool, as_json: bool, **options: Any
) -> None:
    """Show the estimate that a worker has published."""
    from consumer.store.reader import ResultsReader

    reader = ResultsReader(redis_server(options))
    if vertex is not None and watch:
        raise click.UsageError(
            "--vertex loads the whole checkpoint, which is too slow for --watch. Leave out --watch."
        )
    if vertex is not None:
        _show_vertex(reader, name, vertex, as_json)
    elif watch:
        _watch(reader, name, as_json)
    else:
        name = name or only_name(reader)
        results = _results(reader, name)
        if as_json:
            _show_json(results)
        else:
            click.echo(_as_text(name, results))


def _results(reader: "ResultsReader", name: str) -> "Results":
    if results := reader.results(name):
        return results
    if starting := reader.starting(name):
        raise Unpublished(f"{starting} Its first estimate follows.")
    try:
        others = listed_names(reader.names())
    except Stop:  # This user may not list keys.
        others = ""
    raise Unpublished(
        f"Redis at {reader.server.address} holds no estimate named {name}. Start its worker with "
        f"`triest run`, or check {f'--name: it holds {others}' if others else '--redis-url'}."
    )


def _show_json(results: "Results") -> None:
    click.echo(figures.as_json(results.fields, results.ranking(), **_lists(results)))
    if results.stale:
        click.echo(f"Warning: this estimate is {_staleness(results)}", err=True)


def _as_text(name: str, results: "Results") -> str:
    updated = _staleness(results) if results.stale else f"{_age(results.age_ms)} ago"
    rows = [("Name", name), *report.summary(results.fields), ("Updated", updated)]
    if "checkpoint_at" in results.fields:
        rows.append(("Checkpoint", _checkpoint_age(results)))
    return report.as_text(rows, results.ranking(), **_lists(results))


def _lists(results: "Results") -> dict[str, figures.Rows]:
    alerts = [alert.as_row() for alert in results.alerts]
    return {"watched": results.watched(), "groups": results.groups, "alerts": alerts}


def _staleness(results: "Results") -> str:
    advice = results.starting or "Check that the worker is running."
    return f"stale: {_age(results.age_ms)} old. {advice}"


def _checkpoint_age(results: "Results") -> str:
    at_ms = results.fields["checkpoint_at"]
    return f"{_age(results.now_ms - at_ms)} ago" if at_ms else "none yet"


def _age(ms: int) -> str:
    for unit, size_ms in (("days", 86_400_000), ("h", 3_600_000), ("min", 60_000)):
        if ms >= 2 * size_ms:
            return f"{ms / size_ms:.0f} {unit}"
    return f"{max(ms, 0) / 1000:.0f} s"


def _watch(reader: "ResultsReader", name: str | None, as_json: bool) -> None:
    """Redraw in place on a terminal; elsewhere print each new estimate and each new error."""
    from rich.live import Live
    from rich.text import Text

    from consumer.runtime.signals import stop_on_signals

    redraw = sys.stdout.isatty() and not as_json
    shown: object = None
    with stop_on_signals() as stop:
        live = Live(auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        if redraw:
            click.get_current_context().with_resource(live)
        while not stop.is_set:
            try:
                name = name or only_name(reader)
                results = _results(reader, name)
                text, news = _as_text(name, results), (results.fields, results.stale)
            except (Retry, Unpublished) as error:
                results, text = None, f"Waiting: {printable(error)}"
                news = ({"trouble": text}, False)
            if redraw:
                live.update(Text(text), refresh=True)
            elif news != shown and results and as_json:
                _show_json(results)
            elif news != shown:
                click.echo(text + "\n", err=results is None)
            shown = news
            stop.sleep(_WATCH_EVERY_S)


def _show_vertex(reader: "ResultsReader", name: str | None, text: str, as_json: bool) -> None:
    from consumer.runtime.compiling import announce_compiling
    from consumer.store.checkpoints import latest_sketch
    from sketch.graph.events import check_vertex

    try:
        vertex = check_vertex(vertex_from_text(text))
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--vertex") from None
    name = name or only_name(reader)
    results = _results(reader, name)
    announce_compiling()
    sketch = latest_sketch(reader.server, name)
    found, whole = sketch.vertex(vertex), sketch.estimate().whole
    ranker = sketch.ranker(raw=results.fields["ranking_method"] == "raw")
    fields = {
        "vertex": vertex,
        "triangles": float(found.triangles),
        "degree": float(found.degree),
        "clustering": float(found.clustering),
        "counted": int(found.counted),
        "ranking": figures.as_rows(ranker.rows([vertex]))[0],
        "exact": whole and results.fields["exact"],
        "algorithm": sketch.algorithm,
        "events": sketch.tallies()["events"],
        "checkpoint_at": results.fields["checkpoint_at"],
        "warning": results.fields["warning"],
    }
    if as_json:
        click.echo(json.dumps(fields))
    else:
        click.echo(report.labelled(_vertex_rows(fields, whole, _checkpoint_age(results))))


def _vertex_rows(fields: dict[str, Any], whole: bool, age: str) -> list[tuple[str, str]]:
    """`whole` says that the sample holds every edge that was counted."""
    about = "" if whole else "about "
    counted = plural(fields["counted"], "sampled triangle")
    row = fields["ranking"]
    unbiased = [] if whole else [("Unbiased", f"about {fields['triangles']:,.0f} (from {counted})")]
    rows = [
        ("Vertex", str(fields["vertex"])),
        ("Triangles", report.headline({**row, "exact": fields["exact"]}, whole)),
        *unbiased,
        ("Degree", f"{about}{row['degree']:,.0f}"),
        ("Clustering", f"{about}{row['clustering']:.3g}"),
        ("Checkpoint", f"{age}, after {fields['events']:,} events ({fields['algorithm']})"),
    ]
    if not fields["degree"] and not fields["triangles"]:
        absent = "This vertex has no edge in the " + ("graph." if whole else "sample.")
        rows.append(("Note", absent))
    if not whole and fields["counted"] < _FEW_TRIANGLES:
        advice = "The sample has too few of its triangles to be reliable. Raise --sample-size."
        rows.append(("Advice", advice))
    if fields["warning"]:
        rows.append(("Warning", fields["warning"]))
    return rows
