"""The `triest` program: finds the command, and turns failures into a sentence and an exit code."""

import gc
import importlib
import io
import sys

import click

from consumer.runtime.errors import Reject, Retry, Stop
from consumer.runtime.text import printable

COMMANDS = ("run", "demo", "publish", "count", "status", "evaluate", "dashboard", "relay", "reset")


class Commands(click.Group):
    """Loads `consumer.cli.NAME.command` on demand, and gives each option its variable."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"consumer.cli.{cmd_name}").command
        for option in command.params:
            if isinstance(option, click.Option) and option.envvar is None:
                flag = max(option.opts, key=len).lstrip("-")
                option.envvar = "TRIEST_" + flag.upper().replace("-", "_")
        return command


@click.group(
    cls=Commands,
    context_settings={"show_default": True, "help_option_names": ["-h", "--help"]},
    epilog="Each option is also a variable: --redis-url is TRIEST_REDIS_URL.",
)
@click.version_option(package_name="triest")
def program() -> None:
    """Count the triangles of a changing graph, from Kafka to Redis, in fixed memory."""


def main() -> None:
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # A terminal's encoding may lack a vertex's script.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        program(prog_name="triest")
    except (Stop, Retry, Reject) as error:
        click.echo(f"Error: {printable(error)}", err=True)
        sys.exit(1)
    finally:
        gc.freeze()  # A last collection over numba's objects would add 0.1 s to every command.
