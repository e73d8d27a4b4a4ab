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
                f"{value!r} is not a duration. Give seconds above zero (0.2) "
                "or a number with ms, s, m, h, d or w (30m, 7d).",
                param,
                ctx,
            )
        return seconds


class Window(click.ParamType):
    """The window's field of `Settings`, from a duration or from `50000events`."""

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
        from consumer.formats.fields import read_time

        try:
            at_ms = read_time(text, "s" if len(text) < 12 else "ms")
        except Reject:
            at_ms = -1
        if not 0 < at_ms <= now_ms():
            self.fail(
                f"{value!r} is no time in the past. Give earliest, latest, a duration such as 2h, "
                "or a time such as 2025-01-31T12:00:00Z.",
                param,
                ctx,
            )
        return Start(at_ms=at_ms)


start_option = click.option(
    "--start",
    type=StartingPoint(),
    default="earliest",
    metavar="earliest|latest|TIME|DURATION",
    help="Where a first start begins: 2h means two hours ago. Later starts resume instead.",
)


class OutputFile(click.Path):
    """Checked now, not after minutes of work."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, writable=True, readable=False, path_type=Path)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path: Any = super().convert(value, param, ctx)
        if not (path.exists() or (path.parent.is_dir() and os.access(path.parent, os.W_OK))):
            self.fail(
                f"{printable(path.parent)} is not a folder that can be written to.", param, ctx
            )
        return path


def sketch_options(algorithm: str) -> Decorator:
    """The options that `sketch_settings` reads. `algorithm` is this command's default."""
    return bundle(
        click.option(
            "--algorithm",
            type=click.Choice(list(ALGORITHMS)),
            default=algorithm,
            help="What each takes besides insertions of new edges: "
            f"{', '.join(each.describe() for each in ALGORITHMS.values())}.",
        ),
        click.option(
            "--sample-size",
            type=int,
            default=1_000_000,
            help="Edges kept in memory. The count is exact while the graph fits.",
        ),
        click.option("--seed", type=int, help="Seed of the sampling.  [default: random]"),
        click.option("--multigraph", is_flag=True, help="Count parallel edges as distinct."),
        click.option(
            "--window",
            type=Window(),
            help="Count recent edges only, by event time (30d) or number (50000events). "
            "Needs witness.",
        ),
    )


ranking_option = click.option(
    "--ranking",
    type=click.Choice(["calibrated", "raw"]),
    default="calibrated",
    help="The top list. calibrated allows for luck in the sample; raw sorts the unbiased "
    "estimates, of which the largest are too high.",
)


groups_option = click.option(
    "--groups",
    is_flag=True,
    help="Look for dense groups, such as spam rings. They show best in a window that fits the "
    "sample: --algorithm witness --window 1h.",
)


def sketch_settings(options: dict[str, Any]) -> "Settings":
    """The sketch that a command's options ask for. Its seed is None if none was given."""
    from sketch.settings import Settings

    algorithm = options["algorithm"]
    source = click.get_current_context().get_parameter_source("algorithm")
    if options["multigraph"] and source is click.core.ParameterSource.DEFAULT:
        algorithm = most_general(multigraph=True)  # The command's default may refuse.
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
