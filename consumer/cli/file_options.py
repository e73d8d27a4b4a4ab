"""The argument and options of the commands that read a file."""

import io
from typing import TYPE_CHECKING, Any

import click

from consumer.cli.format_options import field_options, field_settings
from consumer.files.settings import SPACE, FileSettings
from consumer.runtime.options import bundle

if TYPE_CHECKING:
    from sketch.settings import Settings

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE}


def _delimiter(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
    if value is None:
        return None
    delimiter = _DELIMITER_NAMES.get(value, value)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise click.BadParameter(
            f"{value!r} cannot be a delimiter. Give a single character, or the word tab or space."
        )
    return delimiter


def _encoding(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
    try:
        io.TextIOWrapper(io.BytesIO(), value or "utf-8")
    except (LookupError, ValueError):
        raise click.BadParameter(
            f"{value!r} is not a text encoding. Give one such as cp1252, shift_jis or gbk."
        ) from None
    return value


file_argument = click.argument(
    "file", type=click.Path(exists=True, dir_okay=False, allow_dash=True)
)

layout_options = bundle(
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_delimiter,
        help="The column separator: one character, or the word tab or space.  [default: detected]",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether the file has a header line that names the columns.  [default: detected]",
    ),
    click.option(
        "--comments/--no-comments",
        default=None,
        help="Whether lines that begin with #, % or // are comments.  [default: detected]",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_encoding,
        help="The text encoding, such as cp1252. A byte-order mark overrides it.  "
        "[default: detected]",
    ),
    click.option(
        "--verbatim",
        is_flag=True,
        help="Read each vertex exactly as written, so that 1.0 differs from 1 and NULL is a name.",
    ),
)

file_options = bundle(
    click.option(
        "--skip-bad-lines",
        is_flag=True,
        help="Skip and report lines that cannot be read, instead of stopping.",
    ),
    field_options,
    layout_options,
)


def file_settings(options: dict[str, Any], sketch: "Settings | None" = None) -> FileSettings:
    """The settings that the `file_options` ask for, adapted to the command's `sketch` if any."""
    try:
        settings = FileSettings(
            field_settings(options),
            delimiter=options["delimiter"],
            header=options["header"],
            comments=options["comments"],
            encoding=options["encoding"],
            verbatim=options["verbatim"],
            skip_bad_lines=options["skip_bad_lines"],
            format=options["format"],
        )
        return settings.for_sketch(sketch) if sketch else settings
    except ValueError as error:
        raise click.UsageError(str(error)) from None
