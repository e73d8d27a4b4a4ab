"""`triest backup`: save a worker's checkpoint to a file."""

from pathlib import Path
from typing import Any

import click

from consumer.cli.options import OutputFile
from consumer.cli.server_options import name_option, only_name, redis_option, redis_server
from consumer.runtime.text import plural


@click.command()
@click.argument("file", type=OutputFile())
@redis_option
@name_option
def command(file: Path, name: str | None, **options: Any) -> None:
    """Save a worker's latest checkpoint to FILE. The worker may be running."""
    from consumer.store.backup import Backup
    from consumer.store.reader import ResultsReader

    if str(file) == "-" or (file.exists() and not file.is_file()):
        raise click.UsageError("A backup cannot go to a pipe or a device. Give a file's path.")
    server = redis_server(options)
    backup = Backup.take(server, name or only_name(ResultsReader(server)))
    events = plural(backup.events, "event")
    backup.write(file)
    click.echo(f"Saved {backup.name!r} to {file}, as it was after {events}.")
