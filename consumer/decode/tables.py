"""Which table the edges came from, so that emptying another one does not delete them.

Its reader keeps that as one number: a table's, or one of those below.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

NO_TABLE = 0  # Nothing was counted.
UNKNOWN_TABLE = -1  # What was counted came before this was kept. The next edge will tell.
SEVERAL_TABLES = -2


class TableUse(NamedTuple):
    """A message in which a table gives an edge; or with a `doubt`, in which it is emptied."""

    message: int
    table: int
    doubt: str = ""


def table_number(database: object, table: object) -> int:
    names = [name if isinstance(name, str) else None for name in (database, table)]
    return 1 + zlib.crc32(ascii(names).encode())


def follow(table: int, uses: Sequence[TableUse]) -> tuple[int, tuple[int, str] | None]:
    """The table after some messages, and the first that may have emptied another."""
    for use in sorted(uses):
        if use.doubt and table not in (NO_TABLE, use.table):
            return table, (use.message, use.doubt)
        if not use.doubt:
            table = use.table if table in (NO_TABLE, UNKNOWN_TABLE, use.table) else SEVERAL_TABLES
    return table, None
