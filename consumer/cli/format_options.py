"""The options that say how messages, and the columns of files, become events."""

import dataclasses
from typing import Any
from urllib.parse import urlsplit

import click

from consumer.formats.settings import FORMATS, TIME_UNITS, UNUSED, Fields, FormatSettings
from consumer.runtime.options import bundle

field_options = bundle(
    click.option("--u-field", metavar="NAME", help="Field of one end; a.b is b inside a."),
    click.option("--v-field", metavar="NAME", help="Field of the other end."),
    click.option("--op-field", metavar="NAME", help="Field of the operation, or none."),
    click.option("--label-field", metavar="NAME", help="Field of a multigraph's label, or none."),
    click.option("--time-field", metavar="NAME", help="Field of the event's time, or none."),
    click.option("--time-unit", type=click.Choice(TIME_UNITS), help="Unit of numeric times."),
    click.option("--insert-words", metavar="A,B", help="More operations that insert an edge."),
    click.option("--delete-words", metavar="A,B", help="More operations that delete an edge."),
)

format_options = bundle(
    click.option(
        "--format",
        type=click.Choice(FORMATS),
        default="auto",
        help="auto reads events in JSON, msgpack or text such as a,b, and packed messages.",
    ),
    field_options,
    click.option(
        "--deleted-field",
        metavar="NAME",
        help="With debezium: a column such as deleted_at that marks a row as deleted, or none.",
    ),
    click.option(
        "--tombstones",
        type=click.Choice(["reject", "delete"]),
        default="reject",
        help="What a message with no value does. delete removes the edge in its key: u|v, or a map "
        "with the fields of the values.",
    ),
    click.option(
        "--schema-registry-url",
        metavar="URL",
        help="Read Avro, Protobuf and JSON Schema messages. The URL may hold user:password@.",
    ),
    click.option(
        "--schema-registry-option",
        metavar="KEY=VALUE",
        multiple=True,
        help="A setting of the registry's client, such as ssl.ca.location. May be repeated.",
    ),
)


def field_settings(options: dict[str, Any]) -> Fields:
    """What the `field_options` of a command ask for."""

    def words(option: str) -> tuple[str, ...]:
        return tuple(word for word in (options[option] or "").split(",") if word.strip())

    try:
        return Fields(
            u=options["u_field"] or None,
            v=options["v_field"] or None,
            op=options["op_field"] or None,
            label=options["label_field"] or None,
            time=options["time_field"] or None,
            insert_words=words("insert_words"),
            delete_words=words("delete_words"),
            time_unit=options["time_unit"],
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def format_settings(options: dict[str, Any]) -> FormatSettings:
    """What the `format_options` of a command ask for.

    A command that also has sketch options reads labels and times only if its sketch uses them, so
    that no event is rejected over a field that does not matter.
    """
    fields = dataclasses.replace(field_settings(options), deleted=options["deleted_field"] or None)
    if "multigraph" in options and not options["multigraph"]:
        fields = dataclasses.replace(fields, label=UNUSED)
    timed = "window_ms" in (options.get("window") or {})
    if "window" in options and not (timed or options.get("order") == "time"):
        fields = dataclasses.replace(fields, time=UNUSED)
    elif timed and options["format"] == "auto":
        # Naming the default makes the reader point out a time under another name.
        fields = dataclasses.replace(fields, time=fields.time or "ts")
    try:
        registry, deleting = _registry_settings(options), options["tombstones"] == "delete"
        return FormatSettings(options["format"], fields, registry, deleting)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def _registry_settings(options: dict[str, Any]) -> dict[str, str] | None:
    # No message here quotes a value, which may hold a password.
    url, pairs = options["schema_registry_url"], options["schema_registry_option"]
    if not url:
        if pairs:
            raise click.UsageError("--schema-registry-option needs --schema-registry-url")
        return None
    if not all(map(_is_http_url, url.split(","))):
        raise click.UsageError(
            "--schema-registry-url must look like https://host:8081, "
            "with any special characters of a password percent-encoded"
        )
    if not all("=" in pair for pair in pairs):
        raise click.UsageError("--schema-registry-option takes KEY=VALUE")
    return {**dict(pair.split("=", 1) for pair in pairs), "url": url}


def _is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url.strip())
        valid = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return valid and parts.scheme in ("http", "https") and "@" not in "".join(parts[2:])
