"""The options that name Redis, and those of a long-running service."""

from typing import TYPE_CHECKING, Any

import click

from consumer.runtime.errors import Stop
from consumer.runtime.options import Name, bundle

if TYPE_CHECKING:  # `--help` must not wait for Redis's client to load.
    from consumer.store.connection import Redis
    from consumer.store.reader import ResultsReader

_NAMES_LISTED = 20

redis_option = click.option(
    "--redis-url",
    metavar="URL",
    default="redis://localhost:6379",
    help="The Redis server, as a redis://, rediss:// (TLS), unix://, redis+sentinel:// or "
    "redis+cluster:// URL.",
)

name_option = click.option(
    "--name", type=Name(), help="The worker's name.  [default: the only one in Redis]"
)

reject_options = bundle(
    click.option("--dead-letter-topic", type=Name(), help="Copy rejected messages to this topic."),
    click.option(
        "--max-rejects",
        type=click.IntRange(min=0),
        default=10_000,
        help="Exit after this many rejected messages in a stretch where over 90% are rejected, "
        "since the format is then probably wrong. The next run reads them again. With 0, no number "
        "of rejects stops it, not even of deletions, and nor does a field that no row has.",
    ),
    click.option(
        "--accept-new-options",
        is_flag=True,
        help="Continue even if the earlier messages were read with other format options.",
    ),
)

service_options = bundle(
    click.option(
        "--http-port",
        type=click.IntRange(1, 65535),
        metavar="PORT",
        help="Serve /metrics, /healthz and /readyz on this port.",
    ),
    click.option(
        "--http-host", default="127.0.0.1", help="The address to listen on for --http-port."
    ),
    click.option(
        "--log-format",
        type=click.Choice(["text", "json"]),
        default="text",
        help="The format of the log, which goes to standard error.",
    ),
)


def redis_server(options: dict[str, Any]) -> "Redis":
    from consumer.store.connection import Redis

    try:
        return Redis(options["redis_url"])
    except ValueError as error:
        raise click.UsageError(str(error)) from None


class Unpublished(Stop):
    """Redis holds no estimate yet. `status --watch` catches this, and waits for one."""


def only_name(reader: "ResultsReader") -> str:
    """The default for --name: the name of the only worker that Redis knows."""
    from consumer.store.keys import STARTING_PATTERN

    names = reader.names() or reader.names(STARTING_PATTERN)
    if not names:
        raise Unpublished(
            f"Redis at {reader.server.address} holds no estimate. "
            "Start a worker with `triest run`, or check --redis-url."
        )
    if len(names) > 1:
        raise click.UsageError(f"Choose a name with --name. Redis holds {listed_names(names)}.")
    return names[0]


def listed_names(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_LISTED]) + (" and more" if len(names) > _NAMES_LISTED else "")
