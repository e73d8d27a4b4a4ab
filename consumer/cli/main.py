"""The `triest` program: finds the command, and turns failures into a sentence and an exit code."""

import contextlib
import copy
import gc
import importlib
import io
import os
import sys
from typing import Any

import click

from consumer.cli.variables import PREFIX, drop_link_variables, unknown_variables
from consumer.runtime.errors import Reject, Retry, Stop
from consumer.runtime.logs import log, start_logging
from consumer.runtime.text import printable

COMMANDS = (
    *("preview", "run", "demo", "publish", "count", "status", "evaluate", "dashboard", "relay"),
    *("backup", "restore", "reset"),
)


class Commands(click.Group):
    """Loads `consumer.cli.NAME.command` on demand, and names each option's environment variable."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"consumer.cli.{cmd_name}").command
        for option in command.params:
            if isinstance(option, click.Option) and option.envvar is None:
                flag = max(option.opts, key=len).lstrip("-")
                option.envvar = PREFIX + flag.upper().replace("-", "_")
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            drop_link_variables()
            context = click.Context(command, ctx, name)
            values = _given_values(context, rest)
            warnings = _check_repeats(context, values)
            if not set(rest) & set(ctx.help_option_names):
                warnings += self._check_variables(context)
            for warning in warnings:
                start_logging(values.get("--log-format", [os.getenv("TRIEST_LOG_FORMAT", "")])[-1])
                log.warning("%s", warning)
        return name, command, rest

    def _check_variables(self, ctx: click.Context) -> list[str]:
        """Refuse a misspelt variable, and return a warning for one that resembles no option.

        Values may be secrets, so only names are shown.
        """
        commands = (self.get_command(ctx, name) for name in (ctx.info_name or "", *COMMANDS))
        unknown = unknown_variables(commands)
        misspelt = [
            f"The variable {printable(name)} names no option. The closest is {closest}. "
            "Correct it, or unset it."
            for name, closest in unknown.items()
            if closest
        ]
        if misspelt:
            raise click.UsageError("\n".join(misspelt), ctx)
        return [f"The variable {name} names no option, so it is ignored." for name in unknown]


def _given_values(ctx: click.Context, args: list[str]) -> dict[str, list[str]]:
    """For each option that takes one value, all the values that the command line gives it."""
    params = [copy.copy(param) for param in ctx.command.params]
    single = [p for p in params if isinstance(p, click.Option) and not (p.multiple or p.is_flag)]
    for option in single:
        option.multiple = True
    given: dict[str, Any] = {}
    with contextlib.suppress(click.UsageError):  # The command's own parsing reports it.
        given = click.Command(None, params=params).make_parser(ctx).parse_args(list(args))[0]
    values = {option.opts[0]: given.get(option.name or "") for option in single}
    return {flag: each for flag, each in values.items() if isinstance(each, list)}


def _check_repeats(ctx: click.Context, values: dict[str, list[str]]) -> list[str]:
    """Refuse two topics. For other options the last value wins, with a warning."""
    repeated = [flag for flag, each in values.items() if len({*each}) > 1]
    if "--topic" in repeated:
        raise click.UsageError(
            "--topic was given more than once, but a command takes one topic. To count several as "
            "one graph, send their events to one topic.",
            ctx,
        )
    if repeated:
        return [f"Given more than once, so only the last value is used: {', '.join(repeated)}."]
    return []


@click.group(
    cls=Commands,
    context_settings={"show_default": True, "help_option_names": ["-h", "--help"]},
    epilog="Each option can be set by an environment variable, such as TRIEST_REDIS_URL for "
    "--redis-url. Run `triest COMMAND --help` for a command's options.",
)
@click.version_option(package_name="triest")
def program() -> None:
    """Count the triangles of a changing graph, from Kafka to Redis, in fixed memory."""


def main() -> None:
    # A vertex's name may have characters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        program(prog_name="triest")
    except (Stop, Retry, Reject) as error:
        click.echo(f"Error: {printable(error)}", err=True)
        sys.exit(1)
    finally:
        gc.freeze()  # A last collection over numba's objects would add 0.1 s to every command.
