"""Tells a misspelt `TRIEST_` variable from those that are set for another purpose."""

import difflib
import os
import re
from collections.abc import Iterable

import click

PREFIX = "TRIEST_"

# These are not options. deploy/compose.yaml, the tests and the benchmarks use them.
_OTHER_USES = {
    PREFIX + name
    for name in (
        *("REDIS_PASSWORD", "VIEWER_PASSWORD"),
        *("GRAFANA_ADMIN_PASSWORD", "GRAFANA_PASSWORD", "GRAFANA_REDIS"),
        *("DATA", "TEST_SERVERS", "MIXES", "REPLAYS", "SEEDS"),
        *("FAULTS", "FAULT_SEED", "RELAY_FAULTS", "RELAY_SEED"),
    )
}
# The NAME=VALUE that Kubernetes sets for a Service, and Docker for a link. Where the name may also
# be an option's, the value tells them apart.
_LINK = re.compile(
    r"""\w+_(
        SERVICE_(HOST|PORT\w*)=
        | PORT_\d+_(TCP|UDP|SCTP)\w*=
        | PORT=(tcp|udp|sctp)://
        | NAME=/[^/]+/
        | ENV_\w+=
    )""",
    re.VERBOSE,
)


def drop_link_variables() -> None:
    """A Service named `triest` sets TRIEST_PORT, which must not be taken for `--port`."""
    for name, value in list(os.environ.items()):
        if name.startswith(PREFIX) and _LINK.match(f"{name}={value}"):
            del os.environ[name]


def unknown_variables(commands: Iterable[click.Command | None]) -> dict[str, str | None]:
    """Each variable that names no option, with the known variable that it resembles, if any.

    This stops reading `commands` once every variable is known, so they can be loaded on demand.
    """
    unknown = {name for name, value in os.environ.items() if name.startswith(PREFIX) and value}
    unknown -= _OTHER_USES
    known: set[str] = set()
    for command in filter(None, commands):
        known |= {param.envvar for param in command.params if isinstance(param.envvar, str)}
        if unknown <= known:
            break
    return {name: _closest(name, known) for name in sorted(unknown - known)}


def _closest(name: str, known: set[str]) -> str | None:
    """Compares without the prefix, which would make any two names look alike."""
    endings = [each.removeprefix(PREFIX) for each in known]
    found = difflib.get_close_matches(name.removeprefix(PREFIX).upper(), endings, n=1)
    return PREFIX + found[0] if found else None
