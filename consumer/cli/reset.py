"""`triest reset`: delete what Redis holds for a worker."""

import sys
from typing import Any

import click

from consumer.cli.server_options import redis_option, redis_server
from consumer.runtime.options import Name


@click.command()
@redis_option
@click.option(
    "--name", type=Name(), required=True, help="The name of the worker whose data to delete."
)
@click.option("--yes", is_flag=True, help="Do not ask for confirmation.")
def command(name: str, yes: bool, **options: Any) -> None:
    """Delete a worker's estimates, history and checkpoints.

    Stop the worker first. The next worker with that name counts from scratch, starting at its
    --start: by default, the earliest messages that Kafka still has.
    """
    from consumer.runtime.logs import start_logging
    from consumer.store.reset import forget

    start_logging()
    server = redis_server(options)
    if not yes:
        if not sys.stdin.isatty():
            raise click.UsageError("Cannot ask for confirmation without a terminal. Pass --yes.")
        question = f"Delete all that Redis at {server.address} holds for {name!r}?"
        click.confirm(question, abort=True, err=True)
    if forget(server, name):
        click.echo(f"Forgot {name!r}.")
    else:
        click.echo(f"Redis at {server.address} holds nothing for {name!r}.")
