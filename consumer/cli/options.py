"""Option types, and the options that choose a sketch."""

import contextlib
import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from consumer.kafka.start import Start
from consumer.runtime.clock import now_ms
from consumer.runtime.errors import Reject
from consumer.runtime.options import Decorator, bundle
from consumer.runtime.text import printable
from sketch.algorithms import ALGORITHMS, most_general

if TYPE_CHECKING:
    from sketch.settings import Settings

_UNIT_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


class Duration(click.ParamType):
    """Seconds, from `0.2`, `30m` or `7d`."""

    name = "duration"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(ms|[smhdw]?)", str(value).strip())
        seconds = float(match[1]) * _UNIT_SECONDS[match[2]] if match else 0
        if not 0 < seconds < math.inf:
            self.fail(
                f"{value!r} is not a duration. Give a positive number of seconds, such as 0.2, "
                "or a number with the unit ms, s, m, h, d or w, such as 30m or 7d.",
                param,
                ctx,
            )
        return seconds


class Window(click.ParamType):
    """Turns a duration, or a number such as `50000events`, into an argument of `Settings`."""

    name = "window"

    def convert(self, value: Any, param: Any, ctx: Any) -> dict[str, int]:
        if match := re.fullmatch(r"(\d+)\s*events?", str(value).strip()):
            return {"window_events": int(match[1])}
        return {"window_ms": round(Duration().convert(value, param, ctx) * 1000)}


class StartingPoint(click.ParamType):
    name = "start"

    def convert(self, value: Any, param: Any, ctx: Any) -> Start:
        text = str(value).strip()
        if text in ("earliest", "latest"):
            return Start(latest=text == "latest")
        with contextlib.suppress(click.BadParameter):
            # A bare number is a duration in seconds, unless it is as large as a time would be.
            if not (text.isdecimal() and len(text) > 8):
                return Start(at_ms=now_ms() - round(Duration().convert(text, param, ctx) * 1000))
        from consumer.decode.fields import read_time

        try:
            at_ms = read_time(text, "s" if len(text) < 12 else "ms")
        except Reject:
            at_ms = -1
        if not 0 < at_ms <= now_ms():
            self.fail(
                f"{value!r} is not a time in the past. Give earliest, latest, a duration such as "
                "2h, or a time such as 2025-01-31T12:00:00Z.",
                param,
                ctx,
            )
        return Start(at_ms=at_ms)


start_option = click.option(
    "--start",
    type=StartingPoint(),
    metavar="earliest|latest|TIME|DURATION",
    help="Where to start reading the topic on the first run. A TIME is like 2025-01-31T12:00:00Z, "
    "and the DURATION 2h means two hours ago. Later runs resume where the last one stopped.  "
    "[default: earliest]",
)


class OutputFile(click.Path):
    """A path to write. It is checked at the start, rather than after minutes of work."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, writable=True, readable=False, path_type=Path)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path: Any = super().convert(value, param, ctx)
        if not (path.exists() or (path.parent.is_dir() and os.access(path.parent, os.W_OK))):
            self.fail(
                f"{printable(path.parent)} is not a folder that can be written to. Create it, or "
                "choose another path.",
                param,
                ctx,
            )
        return path


graph_options = bundle(
    click.option(
        "--multigraph",
        is_flag=True,
        help="Count repeated edges between two vertices as separate, parallel edges.",
    ),
    click.option(
        "--window",
        type=Window(),
        help="Count only recent edges: those within a length of time, such as 30d, or within "
        "a number of events, such as 50000events.",
    ),
)


def sketch_options(algorithm: str) -> Decorator:
    """The options that `sketch_settings` reads. `algorithm` is this command's default."""
    return bundle(
        click.option(
            "--algorithm",
            type=click.Choice(list(ALGORITHMS)),
            default=algorithm,
            help="The sampling algorithm. auto runs fd while the stream is clean, and hands over "
            "to witness when it is not. docs/accuracy.md compares them all.",
        ),
        click.option(
            "--sample-size",
            type=int,
            default=1_000_000,
            help="How many edges to keep in memory. The count is exact while the whole graph "
            "fits, and an estimate after that.",
        ),
        click.option(
            "--seed", type=int, help="The random seed, for repeatable results.  [default: random]"
        ),
        graph_options,
    )


ranking_option = click.option(
    "--ranking",
    type=click.Choice(["calibrated", "raw"]),
    default="calibrated",
    help="How to rank the top vertices. raw sorts each vertex's unbiased estimate, so sampling "
    "noise makes the highest ones too high. calibrated corrects for that.",
)


def groups_option(default: bool | None) -> Decorator:
    """With a `default` of None, the command decides, and there is a --no-groups."""
    return click.option(
        "--groups/--no-groups" if default is None else "--groups",
        is_flag=True,
        default=default,
        help="Look for dense groups of vertices, such as spam rings. This works best with a window "
        "whose edges all fit in the sample, such as --window 1h.",
    )


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
)


def was_given(parameter: str) -> bool:
    """Whether the user set it, on the command line or in the environment."""
    source = click.get_current_context().get_parameter_source(parameter)
    return source is not click.core.ParameterSource.DEFAULT


def sketch_settings(options: dict[str, Any]) -> "Settings":
    """The sketch that a command's options ask for. Its seed is None if none was given."""
    from sketch.settings import Settings

    algorithm = options["algorithm"]
    if options["multigraph"] and not was_given("algorithm"):
        algorithm = most_general(multigraph=True)  # The default may not take parallel edges.
    try:
        return Settings(
            algorithm,
            options["sample_size"],
            options["seed"],
            options["multigraph"],
            **(options["window"] or {}),
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None
