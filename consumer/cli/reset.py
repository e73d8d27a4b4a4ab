"""`triest reset`: forget a name's state."""

import sys
from typing import Any

import click

from consumer.cli.server_options import redis_option, redis_server
from consumer.runtime.options import Name


@click.command()
@redis_option
@click.option("--name", type=Name(), required=True, help="The count to forget.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
def command(name: str, yes: bool, **options: Any) -> None:
    """Forget a name's estimates, history and checkpoints.

    The next worker of that name starts from the earliest offsets that Kafka still has.
    """
    from consumer.runtime.logs import start_logging
    from consumer.store.reset import forget

    start_logging()
    server = redis_server(options)
    if not yes:
        if not sys.stdin.isatty():
            raise click.UsageError("There is no terminal to ask on. Pass --yes to confirm.")
        question = f"Delete all that Redis at {server.address} holds for {name!r}?"
        click.confirm(question, abort=True, err=True)
    if forget(server, name):
        click.echo(f"Forgot {name!r}.")
    else:
        click.echo(f"Redis at {server.address} holds nothing for {name!r}.")
