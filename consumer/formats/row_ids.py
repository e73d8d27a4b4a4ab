"""The id of a change stream's row: its message's key, or else its column `id`.

The table's name is part of it, since one topic may carry several tables.
"""

from collections.abc import Collection
from typing import Any

from consumer.formats.columns import Column
from consumer.formats.values import ids_of

ID_COLUMN = "id"
ONE_END = object()  # In place of an id: the key is one of the ends, and may be shared by many rows.

_MAXWELL_PREFIX = "pk."


def own_id(key: Any, row: Any, table: Any, ends: Collection[str]) -> Any:
    """Any value, None, or ONE_END."""
    row = row or {}
    if type(key) is dict:
        if "database" in key and "table" in key:  # Maxwell's is of the new row, or else random.
            names = [name for name in key if str(name).startswith(_MAXWELL_PREFIX)]
            key = {(own := n.removeprefix(_MAXWELL_PREFIX)): row.get(own, key[n]) for n in names}
        if len(key) == 1:
            [(name, value)] = key.items()
            return value if name == ID_COLUMN or name not in ends else row.get(ID_COLUMN, ONE_END)
        return key or row.get(ID_COLUMN)
    if key is None or (table and f".{key}".endswith(f".{table}")):  # As DMS keys by default.
        return row.get(ID_COLUMN)
    is_end = not isinstance(key, list) and any(str(key) == str(row.get(end)) for end in ends)
    return row.get(ID_COLUMN, key) if is_end else key


def in_tables(parts: list[Column], tables: Column) -> Column:
    names = tables.changed(tables.kinds - {str}, lambda _: "")
    return ids_of([names, *parts])
