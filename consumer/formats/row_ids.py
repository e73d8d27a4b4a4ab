"""The id of a change stream's row: its message's key, or else its column `id`.

The table's name is part of it, since one topic may carry several tables.
"""

import re
from collections.abc import Collection
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.formats.columns import Column
from consumer.formats.decoded import Collector
from consumer.formats.dialects import FLATTENED, MAXWELL, NEO4J, Side
from consumer.formats.envelopes import Changes
from consumer.formats.rows import has_lists
from consumer.formats.rules import Rules
from consumer.formats.settings import KEY
from consumer.formats.values import ids_of

ID_COLUMNS = ("id", "ID", "_id")

_ONE_END = object()  # In place of an id: the key is one of the ends, which many rows may share.
_MAXWELL_PREFIX = "pk."
_BETWEEN_COLUMNS = re.compile(r"([._|])")  # In a key of DMS or GoldenGate.
_MOST_KEY_COLUMNS = 16


def row_ids(changes: Changes, rules: Rules, out: Collector) -> Column | None:
    """None if the rows are not told apart. An old row that lacks its id has that of the new."""
    ids = _given_ids(changes, rules, out)
    if ids is None or not ids.is_null().any():
        return ids
    places, olds = np.arange(len(ids)), _updates(changes)
    places[olds[ids.is_null()[olds]]] += 1
    return ids.take(places)


def _updates(changes: Changes) -> NDArray[np.intp]:
    """The places of the old rows that a new one follows."""
    return np.flatnonzero((changes.side[:-1] == Side.REPLACED) & (changes.side[1:] == Side.UPDATED))


def _given_ids(changes: Changes, rules: Rules, out: Collector) -> Column | None:
    settings, dialect, rows = rules.settings, changes.dialect, changes.rows
    named = settings.fields.id_paths
    # A label takes the id's place in an event, and the items of a list would share one id.
    is_unfit = settings.fields.id or rules.label.is_required or has_lists(rules.row_paths)
    if not named and (is_unfit or not settings.records):
        return None
    if dialect is NEO4J:
        return ids_of([*map(rows.column, named or ["event.elementId"])])
    # A tombstone does not say which table it is of.
    has_table = not (dialect is FLATTENED and settings.tombstones_delete)
    tables = _names(changes, dialect.table if has_table else None)
    scope = [_names(changes, dialect.database), tables] if dialect.database else [tables]
    if named not in ((), (KEY,)):
        return ids_of([*scope, *map(rows.column, named)])
    ends = rules.u.path or "", rules.v.path or ""
    shared = () if named or settings.tombstones_delete else ends
    keys = _keys(changes, ends)
    own = Column(list(map(_own_id, keys, changes.own.values, tables.values, repeat(shared))))
    out.doubt(
        rows.origin,
        own.is_a(object),
        "A message's key is just one of the row's ends. If no two rows share it, pass "
        "--id-field kafka:key; if they do, name the table's key, as in --id-field a,b.",
    )
    return ids_of([*scope, own.changed({object}, lambda _: None)])


def _names(changes: Changes, path: str | None) -> Column:
    names = changes.envelopes.column(path)
    return names.changed(names.kinds - {str}, lambda _: "")


def _own_id(key: Any, row: dict[Any, Any], table: str, ends: Collection[str]) -> Any:
    """Any value, None, or _ONE_END. A list is sure to be the table's primary key."""
    if type(key) is dict and len(key) == 1:
        [(name, value)] = key.items()
        return value if name not in ends or name in ID_COLUMNS else _id_column(row, _ONE_END)
    if type(key) is not str and type(key) is not int:
        return key or _id_column(row, None)
    text = str(key)
    if table and text.endswith(table) and f".{text}".endswith(f".{table}"):  # As DMS may key.
        return _id_column(row, None)
    for end in ends:
        if (
            end in row
            and str(row[end]) == text
            and all(each in ends for each in _holding(row, text))
        ):
            return _id_column(row, _ONE_END)
    return key


def _id_column(row: dict[Any, Any], otherwise: Any) -> Any:
    for name in ID_COLUMNS:
        if name in row:
            return row[name]
    return otherwise


def _holding(row: dict[Any, Any], text: str) -> list[Any]:
    return [name for name, value in row.items() if type(value) in (int, str) and str(value) == text]


def _keys(changes: Changes, ends: Collection[str]) -> list[Any]:
    """The key of each row. Some sources give an update one key, though it may change that."""
    dialect, rows, given = changes.dialect, changes.own.values, changes.rows.roots[KEY]
    keys, origin = given.values, changes.rows.origin
    # The key of a message with several changes is that of none.
    is_further = (origin[1:] == origin[:-1]) & (changes.number[1:] != changes.number[:-1])
    if is_further.any():
        keys = [
            None if is_shared else key
            for is_shared, key in zip(np.isin(origin, origin[1:][is_further]), keys, strict=True)
        ]
    if dialect is MAXWELL and list in given.kinds:
        keys = list(map(_maxwell_map, keys))
    if dialect.moves_keys:
        keys = [*keys]
        for at in _updates(changes).tolist():
            keys[at : at + 2] = _before_and_after(keys[at], rows[at], rows[at + 1], ends)
    if dialect is MAXWELL:
        return list(map(_maxwell_values, keys))
    if dialect.key_names:
        names = changes.envelopes.as_sent(dialect.key_names)
        keys = keys if dialect.moves_keys else [None] * len(keys)  # Canal's is of many rows.
        return list(map(_by_names, names.values, rows, keys))
    return keys


def _by_names(names: Any, row: dict[Any, Any], otherwise: Any) -> Any:
    if type(names) is not list or not 0 < len(names) <= 2 * _MOST_KEY_COLUMNS:
        return otherwise
    return [row.get(name) for name in names if type(name) is str]


def _maxwell_map(key: Any) -> Any:
    """With kafka_key_format=array, a key is [database, table, [{column: value}, ...]]."""
    if type(key) is list and len(key) == 3 and type(key[2]) is list:
        pairs = (pair for part in key[2] if type(part) is dict for pair in part.items())
        return {f"{_MAXWELL_PREFIX}{name}": value for name, value in pairs if name != "_uuid"}
    return key


def _maxwell_values(key: Any) -> Any:
    """Its other parts name the table, or are random."""
    if type(key) is not dict:
        return key
    return [value for name, value in key.items() if str(name)[:3] == _MAXWELL_PREFIX]


def _before_and_after(key: Any, old: Any, new: Any, ends: Collection[str]) -> tuple[Any, Any]:
    if type(key) is dict:  # Maxwell's names are in lower case.
        was = {f"{_MAXWELL_PREFIX}{name}".lower(): value for name, value in old.items()}
        return {name: was.get(str(name).lower(), value) for name, value in key.items()}, key
    if type(key) not in (int, str) or not old:
        return key, key
    parts, likely = [str(key)], [*ID_COLUMNS]
    if not (_holding(new, parts[0]) or _holding(old, parts[0])):
        parts, likely = _BETWEEN_COLUMNS.split(parts[0], _MOST_KEY_COLUMNS), [*likely, *ends]
    befores, afters = [*parts], [*parts]
    for at in range(0, len(parts), 2):
        if names := _holding(new, parts[at]):
            befores[at] = _in_other_row(parts[at], names, old, likely)
        elif names := _holding(old, parts[at]):
            afters[at] = _in_other_row(parts[at], names, new, likely)
    return "".join(befores), "".join(afters)


def _in_other_row(text: str, names: list[Any], row: Any, likely: Collection[str]) -> str:
    """One of the columns `names` is part of the key. Keys seldom change."""
    names = [name for name in names if name in likely] or names
    texts = [text if row.get(name) is None else str(row[name]) for name in names]
    return text if text in texts else texts[0]
