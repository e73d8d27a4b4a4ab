"""Writes ranking rows as CSV that a spreadsheet opens without running a name as a formula."""

import csv
import dataclasses
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from consumer.runtime.errors import Stop
from consumer.runtime.text import vertex_from_text
from sketch.analysis.ranking import RankedVertex

_COLUMNS = [field.name for field in dataclasses.fields(RankedVertex)]
# An apostrophe is escaped too, so that removing the first one always gives the name back.
_RISKY_STARTS = "=+-@'"


def write_vertices(path: Path, rows: Iterable[RankedVertex]) -> None:
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            # Every name is quoted, for spreadsheets that also divide cells at semicolons.
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            file.write(",".join(_COLUMNS) + writer.dialect.lineterminator)
            for row in rows:
                figures = (getattr(row, column) for column in _COLUMNS[1:])
                writer.writerow([_cell(row.vertex), *map(_number, figures)])
    except OSError as error:
        raise Stop(f"Cannot write {path} ({error.strerror}). Check --vertices.") from None


def _cell(vertex: int | str) -> int | str:
    name = vertex_from_text(vertex) if isinstance(vertex, str) else vertex
    if isinstance(name, int):
        return name
    first = unicodedata.normalize("NFKC", name[0])[0]  # Some spreadsheets take a full-width "=".
    risky = first in _RISKY_STARTS or first.isspace() or not first.isprintable()
    return "'" + name if risky else name


def _number(value: float) -> int | float:
    return int(value) if value.is_integer() else value
