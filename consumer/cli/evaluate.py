"""`triest evaluate`: how accurate the sketches are on a file, against its exact count."""

import dataclasses
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from consumer.cli.file_options import file_argument, file_options, file_settings
from consumer.cli.help import InSections
from consumer.cli.options import OutputFile, graph_options, json_option, was_given
from consumer.runtime.errors import Stop
from consumer.runtime.extras import needs_extra
from consumer.runtime.progress import Bar
from consumer.runtime.text import printable
from sketch.algorithms import ALGORITHMS, most_general

if TYPE_CHECKING:
    from sketch.graph.events import Events
    from sketch.settings import Settings

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


class Several(click.ParamType):
    """Values separated by commas."""

    name = "list"

    def __init__(self, kind: click.ParamType) -> None:
        self._kind = kind

    def convert(self, value: Any, param: Any, ctx: Any) -> list[Any]:
        parts = [part.strip() for part in str(value).split(",")]
        if any(part.startswith("0") for part in parts[1:]):
            self.fail("A comma separates two values. Write each number without one.", param, ctx)
        return [self._kind.convert(part, param, ctx) for part in parts]


def _flatten(_context: click.Context, _option: click.Parameter, lists: Any) -> list[Any]:
    return list(dict.fromkeys(value for values in lists for value in values))


def _check_plot(_context: click.Context, _option: click.Parameter, path: Path | None) -> Any:
    """Check --plot at the start, so that it does not fail after minutes of work."""
    if path is None:
        return None
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.BadParameter(f"The file's name must end in one of {', '.join(_PLOT_SUFFIXES)}.")
    with needs_extra("plot", "--plot"):
        importlib.import_module("matplotlib")
    return path


@click.command(cls=InSections)
@file_argument
@click.option(
    "--algorithm",
    "algorithms",
    type=Several(click.Choice(list(ALGORITHMS))),
    multiple=True,
    callback=_flatten,
    help=f"The algorithms to compare, separated by commas: any of {', '.join(ALGORITHMS)}.  "
    "[default: all that support the stream]",
)
@click.option(
    "--sample-size",
    "sizes",
    type=Several(click.INT),
    multiple=True,
    callback=_flatten,
    help="The sample sizes to compare, in edges, such as 2000,20000.  "
    "[default: 1%, 5% and 25% of the edges]",
)
@click.option(
    "--runs",
    type=click.IntRange(1, 100_000),
    default=10,
    help="How many times to run each algorithm at each sample size, with a new seed each time.",
)
@click.option(
    "--seed",
    type=int,
    default=0,
    help="The random seed of the first run, and of --order and --deletions.",
)
@graph_options
@click.option(
    "--order",
    type=click.Choice(["natural", "random", "bfs"]),
    default="natural",
    help="Insert the edges in the file's order, shuffled, or in breadth-first order.",
)
@click.option("--distinct", is_flag=True, help="Remove repeated edges before the runs.")
@click.option(
    "--deletions",
    type=click.Choice(["none", "sliding", "mass"]),
    default="none",
    help="Add deletions to the stream. sliding deletes the oldest edge before each insertion; "
    "mass deletes many edges at once, now and then. Implies --distinct.",
)
@click.option(
    "--deletion-span",
    type=click.IntRange(min=1),
    metavar="EDGES",
    help="With --deletions sliding, how many edges the graph keeps. With mass, the average number "
    "of insertions between two mass deletions.  [default: a quarter of the edges]",
)
@click.option(
    "--deletion-share",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.8,
    help="With --deletions mass, the fraction of the edges that each mass deletion removes.",
)
@click.option(
    "--top",
    type=click.IntRange(min=1),
    default=100,
    help="The length of the top lists that are compared.",
)
@click.option(
    "--plot",
    type=OutputFile(),
    callback=_check_plot,
    help="Plot the estimates and their errors to this .png, .svg or .pdf file.",
)
@json_option
@file_options
def command(file: str, top: int, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Compare the estimates for FILE with its exact count.

    FILE is read as `triest count` reads it. The whole graph must fit in memory. The events are kept
    in temporary files, unless --order, --distinct or --deletions needs them in memory.
    """
    from consumer.evaluate import experiment, report
    from consumer.evaluate.truth import Truth
    from consumer.files.reader import print_warning
    from consumer.files.source import display_name
    from consumer.runtime.compiling import announce_compiling

    _check_scenario(options)
    rules = _rules(options)
    fields = dataclasses.fields(experiment.Scenario)
    scenario = experiment.Scenario(**{field.name: options[field.name] for field in fields})
    seeds = range(options["seed"], options["seed"] + options["runs"])
    announce_compiling()
    try:
        events, rejected = _read(file, rules, options)
        events = experiment.arrange(events, scenario, rules.multigraph, seeds.start)
        algorithms = experiment.choose_algorithms(events, rules, options["algorithms"])
        with Bar("Counting exactly") as bar:
            truth = Truth(events, rules, bar.show)
        sketches = [
            dataclasses.replace(rules, algorithm=algorithm, sample_size=size)
            for algorithm in algorithms
            for size in sorted(options["sizes"]) or experiment.default_sample_sizes(truth)
        ]
        with Bar("Replaying") as bar:
            results = experiment.evaluate(truth, sketches, seeds, top, bar.show)
    except MemoryError:
        raise Stop(
            "Out of memory. Evaluate the first part of the file, or smaller sample sizes."
        ) from None

    scores = [result.score for result in results]
    for warning in {score.algorithm: score.warning for score in scores if score.warning}.values():
        print_warning(warning)
    if as_json:
        click.echo(report.as_json(truth, scores, seeds, top, rejected))
    else:
        click.echo(report.as_text(truth, scores, seeds, top))
    if plot:
        from consumer.evaluate.plot import draw, save

        save(draw(truth, results, printable(Path(display_name(file)).name)), plot)


def _check_scenario(options: dict[str, Any]) -> None:
    """Refuse options that would be ignored, or whose result would mean nothing."""
    deletions, window = options["deletions"], options["window"] or {}
    if options["deletion_span"] and deletions == "none":
        raise click.UsageError("--deletion-span needs --deletions sliding or --deletions mass.")
    if was_given("deletion_share") and deletions != "mass":
        raise click.UsageError("--deletion-share needs --deletions mass.")
    if not options["deletion_share"] > 0:  # click's FloatRange lets nan through.
        raise click.UsageError("--deletion-share needs a number above 0, up to 1.")
    if window and deletions != "none":
        raise click.UsageError("--window and --deletions both remove edges. Give one of them.")
    if "window_ms" in window and options["order"] != "natural":
        raise click.UsageError(
            "--order would scramble the times that --window needs. Leave it out, or use a window "
            "of events, such as 50000events."
        )


def _rules(options: dict[str, Any]) -> "Settings":
    """Check the settings of every sketch that was asked for, and return the first.

    They all have the same rules for the graph: its window, and whether it is a multigraph.
    """
    from sketch.settings import MIN_SAMPLE_SIZE, Settings

    multigraph, window = options["multigraph"], options["window"] or {}
    if multigraph and window:
        raise click.UsageError(
            "No algorithm supports --multigraph with --window. Give one of them."
        )
    try:
        sketches = [
            Settings(algorithm, size, seed, multigraph, **window)
            for algorithm in options["algorithms"] or [most_general(multigraph)]
            for size in options["sizes"] or [MIN_SAMPLE_SIZE]
            for seed in (options["seed"], options["seed"] + options["runs"] - 1)
        ]
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    return sketches[0]


def _read(file: str, rules: "Settings", options: dict[str, Any]) -> tuple["Events", int]:
    """The file's events, and the number of bad lines that were skipped."""
    from consumer.evaluate.pairs import as_pairs
    from consumer.evaluate.spool import spool
    from consumer.evaluate.truth import exact_counter
    from consumer.files.reader import read_events

    counter = exact_counter(rules, 0)
    reading = file_settings(options, counter.settings)
    with Bar("Reading") as bar:
        reader = read_events(file, reading, refusal=counter.refusal, progress=bar.show)
        events = spool(reader)
    if not events.counted:
        raise Stop("There is nothing to evaluate. Give a file with edges in it.")
    return as_pairs(events), reader.rejected
