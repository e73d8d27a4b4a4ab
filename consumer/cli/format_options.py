"""The options that say how messages, and the columns of files, become events."""

from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from consumer.decode.settings import (
    FORMATS,
    NORMALIZATIONS,
    TIME_UNITS,
    Fields,
    FormatSettings,
)
from consumer.decode.where import Condition
from consumer.runtime.options import bundle, is_http_url

if TYPE_CHECKING:
    from sketch.settings import Settings


class _Test(click.ParamType):
    name = "test"
    envvar_list_splitter = ";"

    def convert(self, value: Any, param: Any, ctx: Any) -> Condition:
        try:
            return value if isinstance(value, Condition) else Condition.parse(value, param.opts[0])
        except ValueError as error:
            raise click.UsageError(str(error), ctx) from None


def _normalizations(
    _context: click.Context, _option: click.Parameter, value: str | None
) -> tuple[str, ...]:
    ways = {way.strip() for way in (value or "").split(",")} - {""}
    if not ways <= {*NORMALIZATIONS}:
        raise click.BadParameter("Give trim, case or trim,case.")
    return tuple(sorted(ways))


field_options = bundle(
    click.option(
        "--format",
        type=click.Choice(FORMATS),
        default="auto",
        help="auto reads plain events, in any encoding. The others read a database's changes: cdc "
        "those of Debezium, Maxwell, Canal, TiCDC, CockroachDB, GoldenGate, DMS or Neo4j.",
    ),
    click.option(
        "--u-field",
        metavar="NAME",
        help="The field that holds an edge's first vertex. Write a.b for the field b inside a, a.* "
        "for each item of a list, and kafka:key or kafka:headers.NAME for those of a message.",
    ),
    click.option("--v-field", metavar="NAME", help="The field that holds its second vertex."),
    click.option(
        "--op-field",
        metavar="NAME",
        help="The field that says whether to insert or delete the edge. Give none if there is no "
        "such field.",
    ),
    click.option(
        "--label-field",
        metavar="NAME",
        help="The field that tells a multigraph's parallel edges apart, or none.",
    ),
    click.option(
        "--id-field",
        metavar="NAME",
        help="The field that identifies a record, or several with commas, or none. A row then "
        "replaces the one before it with that id, and a deletion needs no ends.",
    ),
    click.option(
        "--directed/--undirected",
        default=None,
        help="Whether a pair stays until both its directions are deleted.  [default: by the "
        "operation's word]",
    ),
    click.option(
        "--time-field", metavar="NAME", help="The field that holds the event's time, or none."
    ),
    click.option(
        "--time-unit",
        type=click.Choice(TIME_UNITS),
        help="The unit of times that are numbers.  [default: by their size]",
    ),
    click.option(
        "--insert-words", metavar="A,B", help="More values of the operation field that mean insert."
    ),
    click.option(
        "--delete-words", metavar="A,B", help="More values of the operation field that mean delete."
    ),
    click.option(
        "--deleted-field",
        metavar="NAME",
        help="The field that marks a row as deleted, such as deleted_at, or none.",
    ),
    click.option(
        "--where",
        type=_Test(),
        multiple=True,
        help="Read only the rows that pass this test: FIELD=a,b or FIELD!=a,b, or <, <=, > or >= "
        "and a number. null matches a null, empty or missing field. May be repeated.",
    ),
    click.option(
        "--delete-vertex-where",
        type=_Test(),
        multiple=True,
        help="A row that passes this test deletes the vertex in its --u-field, with all its edges. "
        "It is tested before --where. May be repeated.",
    ),
    click.option(
        "--normalize",
        metavar="trim,case",
        callback=_normalizations,
        help="Ignore the spaces around the names of vertices, their letter case, or both.",
    ),
)

format_options = bundle(
    field_options,
    click.option(
        "--tombstones",
        type=click.Choice(["reject", "delete"]),
        default="reject",
        help="What to do with a tombstone, a message with no value. delete removes the edge that "
        "its key names: as u|v, as a map with the same fields as the values, or as an id.",
    ),
    click.option(
        "--schema-registry-url",
        metavar="URL",
        help="The Schema Registry, for Avro, Protobuf and JSON Schema messages. The URL may "
        "include user:password@.",
    ),
    click.option(
        "--schema-registry-option",
        metavar="KEY=VALUE",
        multiple=True,
        help="A setting of the Schema Registry client, such as ssl.ca.location. May be repeated.",
    ),
)


def field_settings(options: dict[str, Any]) -> Fields:
    """The settings that a command's `field_options` give."""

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
            deleted=options["deleted_field"] or None,
            where=options["where"],
            normalize=options["normalize"],
            id=tuple(map(str.strip, words("id_field"))),
            directed=options["directed"],
            delete_vertex_where=options["delete_vertex_where"],
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def format_settings(options: dict[str, Any], sketch: "Settings | None" = None) -> FormatSettings:
    """The settings that a command's `format_options` give, fitted to its `sketch` if it has one."""
    try:
        registry, deleting = _registry_settings(options), options["tombstones"] == "delete"
        settings = FormatSettings(
            options["format"], field_settings(options), registry, deleting, window=None
        )
        return settings.for_sketch(sketch, "order" in options) if sketch else settings
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def _registry_settings(options: dict[str, Any]) -> dict[str, str] | None:
    # No message here quotes a value, which may hold a password.
    url, pairs = options["schema_registry_url"], options["schema_registry_option"]
    if not url:
        if pairs:
            raise click.UsageError("--schema-registry-option needs --schema-registry-url")
        return None
    if not all(map(_is_registry_url, url.split(","))):
        raise click.UsageError(
            "--schema-registry-url must look like https://host:8081, "
            "with any special characters of a password percent-encoded"
        )
    if not all("=" in pair for pair in pairs):
        raise click.UsageError("--schema-registry-option takes KEY=VALUE")
    return {**dict(pair.split("=", 1) for pair in pairs), "url": url}


def _is_registry_url(url: str) -> bool:
    """An "@" after the host means that a password's punctuation cut the host short."""
    return is_http_url(url := url.strip()) and "@" not in "".join(urlsplit(url)[2:])
