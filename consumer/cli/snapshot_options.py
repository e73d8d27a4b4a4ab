"""The options of `triest run` that name a snapshot."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from consumer.cli.file_options import file_options, file_settings
from consumer.cli.options import StartingPoint
from consumer.runtime.options import bundle

if TYPE_CHECKING:
    from consumer.decode.settings import FormatSettings
    from consumer.worker.job import Snapshot
    from sketch.settings import Settings

snapshot_options = bundle(
    click.option(
        "--snapshot",
        type=click.Path(dir_okay=False, readable=False, path_type=Path),
        help="On the first run, load the graph from this file, and then follow the topic. It can "
        "be anything that `triest count` reads. Later runs do not need it.",
    ),
    click.option(
        "--snapshot-time",
        type=StartingPoint(),
        metavar="TIME|DURATION",
        help="When the export of the snapshot began. The count is exact only if the topic reaches "
        "back before that.  [default: when the file was last modified]",
    ),
    click.option(
        "--snapshot-options",
        metavar="OPTIONS",
        help="The options of `triest count` with which to read the snapshot, in quotes.  "
        "[default: those of the topic whose fields the file has]",
    ),
)


@click.command("--snapshot-options", add_help_option=False)
@file_options
def _reading(**_options: Any) -> None:
    """This command is never run. It only parses the value of --snapshot-options."""


def snapshot_of(
    options: dict[str, Any], sketch: "Settings", topic_format: "FormatSettings"
) -> "Snapshot | None":
    from consumer.worker.job import Snapshot

    path, taken, own = options["snapshot"], options["snapshot_time"], options["snapshot_options"]
    if not path:
        if taken or own is not None:
            raise click.UsageError("--snapshot-time and --snapshot-options need --snapshot.")
        return None
    if path.exists() and not path.is_file():
        raise click.UsageError("--snapshot may be read again, so it cannot be a pipe. Save it.")
    if not sketch.abilities.repeats:
        raise click.UsageError(
            "The topic may repeat edges of a snapshot, so --snapshot needs --algorithm auto or "
            "witness, without --multigraph."
        )
    if taken and taken.at_ms is None:
        raise click.UsageError("--snapshot-time takes a time, such as 2025-01-31T12:00:00Z.")
    reading = None
    if own is not None:
        try:
            words = shlex.split(own)
        except ValueError as error:
            raise click.UsageError(f"--snapshot-options cannot be split: {error}.") from None
        parsed = _reading.make_context("--snapshot-options", words).params
        parsed["normalize"] = parsed["normalize"] or topic_format.fields.normalize
        reading = file_settings(parsed, sketch)
    return Snapshot(path, topic_format, reading, taken and taken.at_ms)
