"""Writes CSV that a spreadsheet can open without running a vertex's name as a formula."""

import csv
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from consumer.runtime.text import vertex_from_text

# An apostrophe is escaped too, so that removing the first one always gives the name back.
_RISKY_STARTS = "=+-@'"


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    # Quote every name, since some spreadsheets would also split an unquoted one at semicolons.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(columns) + writer.dialect.lineterminator)
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if not isinstance(value, str) or not value:
        return value
    if isinstance(number := vertex_from_text(value), int):
        return number
    first = unicodedata.normalize("NFKC", value[0])[0]  # Some spreadsheets take a full-width "=".
    risky = first in _RISKY_STARTS or first.isspace() or not first.isprintable()
    return "'" + value if risky else value
