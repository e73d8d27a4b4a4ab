"""`triest dashboard`: serve the live web page."""

from typing import Any

import click

from consumer.cli.server_options import redis_option, redis_server

_SHORTEST_TOKEN = 12


@click.command()
@redis_option
@click.option("--host", default="127.0.0.1", help="The address to listen on.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    help="The port to listen on. 0 picks a free one.",
)
@click.option(
    "--token",
    help="The password that visitors must give. Required unless --host is a loopback address. "
    "It is safer to set TRIEST_TOKEN, since other users can see a command line.",
)
def command(host: str, port: int, token: str | None, **options: Any) -> None:
    """Serve a live, read-only web page of the estimates in Redis."""
    from consumer.dashboard.server import is_loopback, serving
    from consumer.runtime.signals import stop_on_signals
    from consumer.store.reader import ResultsReader

    if token is None and not is_loopback(host):
        raise click.UsageError(
            f"--host {host} opens the page to other machines, so it needs a token. "
            "Set TRIEST_TOKEN or --token to a secret of your choice."
        )
    if token is not None and len(token) < _SHORTEST_TOKEN:
        raise click.UsageError(f"The token is too short. Use {_SHORTEST_TOKEN} characters or more.")
    reader = ResultsReader(redis_server(options))
    with stop_on_signals() as stop, serving(reader, host, port, token) as address:
        click.echo(f"The dashboard of Redis at {reader.server.address} is at {address}")
        stop.sleep(float("inf"))
