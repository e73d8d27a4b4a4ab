"""Writes ranking rows to a CSV file."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path

from consumer.runtime.errors import Stop
from consumer.runtime.spreadsheet import write_csv
from sketch.analysis.ranking import RankedVertex

_COLUMNS = [field.name for field in dataclasses.fields(RankedVertex)]


def write_vertices(path: Path, rows: Iterable[RankedVertex]) -> None:
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, _COLUMNS, (vars(row).values() for row in rows))
    except OSError as error:
        raise Stop(f"Cannot write {path} ({error.strerror}). Check --vertices.") from None
