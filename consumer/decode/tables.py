"""Remembers which table the edges came from, so that emptying another table does not delete them.

The worker or relay keeps this as one number: a `table_number`, or one of the three below.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

NO_TABLE = 0  # No edge has been counted.
UNKNOWN_TABLE = -1  # The edges were counted without noting their table. The next edge will show it.
SEVERAL_TABLES = -2


class TableUse(NamedTuple):
    """A message in which a table gives an edge, or is emptied.

    Only an emptied table has a `stop_cause`: what to tell the user if the edges came from another.
    """

    message: int
    table: int
    stop_cause: str = ""


def table_number(database: object, table: object) -> int:
    names = [name if isinstance(name, str) else None for name in (database, table)]
    return 1 + zlib.crc32(ascii(names).encode())


def follow(table: int, uses: Sequence[TableUse]) -> tuple[int, tuple[int, str] | None]:
    """The table of the edges after these uses, and a misread if one empties some other table."""
    for use in sorted(uses):
        if not use.stop_cause:
            table = use.table if table in (NO_TABLE, UNKNOWN_TABLE, use.table) else SEVERAL_TABLES
        elif table not in (NO_TABLE, use.table):
            return table, (use.message, use.stop_cause)
    return table, None
