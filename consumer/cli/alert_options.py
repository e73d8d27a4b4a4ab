"""The options that say what deserves an alert, and where to send it."""

import re
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

import click

from consumer.alerts.rules import LEAST_DENSITY, LEAST_MEMBERS, AlertRules, spellings
from consumer.cli.options import Window, was_given
from consumer.runtime.options import Name, bundle, is_http_url

if TYPE_CHECKING:
    from sketch.settings import Settings

_MOST_IGNORED = 1_000_000
_LONGEST_DASHBOARD = 500  # So that a link leaves room for its alert in a chat's message.

alert_options = bundle(
    click.option(
        "--alert-members",
        type=click.IntRange(min=5),
        default=LEAST_MEMBERS,
        help="The fewest members that a dense group needs for an alert.",
    ),
    click.option(
        "--alert-density",
        type=click.FloatRange(0, 1),
        default=LEAST_DENSITY,
        help="The share of a group's pairs of members that must be linked for an alert.",
    ),
    click.option(
        "--alert-quiet",
        type=Window(),
        metavar="DURATION",
        help="How long a known group must be gone to alert again, such as 7d. Without a time "
        "window, give events, such as 50000events.  [default: 30d, and at least ten windows]",
    ),
    click.option(
        "--ignore",
        type=click.Path(exists=True, dir_okay=False),
        help="A file of vertices that are known to be good, one on each line. They are left out "
        "of groups, and raise no alert.",
    ),
)


def _check_webhook_url(
    _context: click.Context, _option: click.Parameter, url: str | None
) -> str | None:
    if not url:
        return None
    url = url.strip()
    is_apprise = re.match("(?!https?:)[a-z0-9]+://", url, re.IGNORECASE)
    if (is_apprise or is_http_url(url.removeprefix("json+"))) and re.fullmatch("[!-~]+", url):
        return url
    raise click.BadParameter(
        "Give an http:// or https:// URL, or one of Apprise's, with any spaces percent-encoded."
    )


def _check_dashboard_url(
    _context: click.Context, _option: click.Parameter, url: str | None
) -> str | None:
    """The dashboard's address, without any login, since everyone who gets an alert sees it."""
    if not url:
        return None
    if is_http_url(url := url.strip()):
        parts = urlsplit(url)
        path = quote(parts.path.rstrip("/"), safe="/%")
        page = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}/"
        # A later "@" means that a password has an unescaped "/", "?" or "#", and was cut there.
        is_cut_short = url.count("@") > parts.netloc.count("@")
        if not is_cut_short and re.fullmatch("[!-~]+", page) and len(page) <= _LONGEST_DASHBOARD:
            return page
    raise click.BadParameter(
        f"Give the page's http:// or https:// address, in up to {_LONGEST_DASHBOARD} characters "
        "and without a login."
    )


outlet_options = bundle(
    click.option(
        "--alert-webhook",
        metavar="URL",
        callback=_check_webhook_url,
        help="Post each alert to this URL: a chat service's, with the extra `chat`, or any other "
        "that takes JSON. To keep it out of the list of processes, set TRIEST_ALERT_WEBHOOK.",
    ),
    click.option("--alert-topic", type=Name(), help="Write each alert to this Kafka topic."),
    click.option(
        "--dashboard-url",
        metavar="URL",
        callback=_check_dashboard_url,
        help="Where people reach `triest dashboard`. Each alert then links to its page there.",
    ),
)


def has_thresholds() -> bool:
    """Whether an option was given that only alerts for groups can use."""
    return any(was_given(f"alert_{name}") for name in ("members", "density", "quiet"))


def alert_rules(options: dict[str, Any], sketch: "Settings", groups: bool) -> AlertRules:
    if not options["alert_density"] >= 0:  # click's FloatRange accepts nan.
        raise click.UsageError("--alert-density needs a number from 0 to 1.")
    given = options["alert_quiet"] or {}
    quiet = given.get("window_ms" if sketch.window_ms else "window_events")
    if given and not quiet:
        remedy = "a duration, such as 7d" if sketch.window_ms else "events, such as 50000events"
        raise click.UsageError(
            "--alert-quiet goes by the stream's clock: its times under a time window, and "
            f"otherwise its events. Give {remedy}."
        )
    ignored: frozenset[str] = frozenset()
    if options["ignore"]:
        ignored = spellings(_read_ignored(options["ignore"]), options["normalize"])
    return AlertRules(groups, options["alert_members"], options["alert_density"], quiet, ignored)


def _read_ignored(path: str) -> set[str]:
    from consumer.files.cells import BLANKS
    from consumer.files.source import UNDECODED, FileSource, blocks_of
    from sketch.graph.events import check_vertex

    names: set[str] = set()
    with FileSource(path) as source:
        lines = (line for block in blocks_of(source.text()) for line in block.split(b"\n")[:-1])
        for number, line in enumerate(lines, 1):
            try:
                if (name := line.decode().strip(BLANKS)) and not name.startswith("# "):
                    if UNDECODED in name:
                        raise ValueError("it could not be decoded")
                    names.add(str(check_vertex(name)))
            except ValueError:
                raise click.UsageError(
                    f"Line {number} of --ignore is not a vertex. Use up to 256 bytes of UTF-8."
                ) from None
            if len(names) > _MOST_IGNORED:
                raise click.UsageError(f"--ignore has over {_MOST_IGNORED:,} vertices. List fewer.")
    return names
