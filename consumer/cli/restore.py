"""`triest restore`: load a backup into Redis."""

import sys
from pathlib import Path
from typing import Any

import click

from consumer.cli.server_options import redis_option, redis_server
from consumer.runtime.logs import start_logging
from consumer.runtime.options import Name
from consumer.runtime.text import plural


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@redis_option
@click.option(
    "--name", type=Name(), help="The worker name to restore under.  [default: the one in FILE]"
)
@click.option(
    "--yes", is_flag=True, help="Replace any data that Redis has under that name, without asking."
)
def command(file: Path, name: str | None, yes: bool, **options: Any) -> None:
    """Load the backup in FILE into Redis. The next worker with that name resumes from it."""
    from consumer.store.backup import Backup, holds_state

    start_logging()
    server, backup = redis_server(options), Backup.read(file)
    name = name or backup.name
    if not yes and sys.stdin.isatty() and holds_state(server, name):
        question = f"Replace all that Redis at {server.address} holds for {name!r}?"
        yes = click.confirm(question, abort=True, err=True)
    backup.restore(server, name, may_replace=yes)
    click.echo(f"Restored {name!r}, as it was after {plural(backup.events, 'event')}.")
