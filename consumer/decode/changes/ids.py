"""The id of a change stream's row: its message's key, or else its column `id`.

The table's name is part of the id, since one topic may carry several tables.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from operator import countOf, eq
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.changes.dialects import FLATTENED, MAXWELL, NEO4J, Kind
from consumer.decode.changes.envelopes import Changes
from consumer.decode.columns import Column, Mask, Missing, first_given
from consumer.decode.decoded import Collector
from consumer.decode.rows import OWN, Rows, has_lists
from consumer.decode.rules import Rules
from consumer.decode.settings import KEY, UNUSED
from consumer.decode.values import ids_of

ID_COLUMNS = ("id", "ID", "_id")

# The layout of a key is its type, and the names in it if it is a map. If the message lists the
# columns of the table's key, the layout is _COLUMNS and the names of those.
_Layout = tuple[Any, tuple[str, ...]]
_COLUMNS = "columns"
_TABLE = " table"  # The key in `Rows.roots` of each row's table.
_MAXWELL_PREFIX = "pk."
_BETWEEN_COLUMNS = re.compile(r"([._|])")  # DMS and GoldenGate join a key's columns with these.
_MAX_KEY_COLUMNS = 32


def row_ids(changes: Changes, rules: Rules, out: Collector) -> Column | None:
    """None if these options use no ids. An old row that lacks its id gets that of its new row."""
    ids = _given_ids(changes, rules, out)
    if ids is None or not ids.is_null().any():
        return ids
    places, olds = np.arange(len(ids)), _replaced_rows(changes)
    places[olds[ids.is_null()[olds]]] += 1
    return ids.take(places)


def _replaced_rows(changes: Changes) -> NDArray[np.intp]:
    """The indices of the old rows that are directly followed by their new row."""
    return np.flatnonzero((changes.kind[:-1] == Kind.REPLACED) & (changes.kind[1:] == Kind.UPDATED))


def _given_ids(changes: Changes, rules: Rules, out: Collector) -> Column | None:
    settings, dialect, rows = rules.settings, changes.dialect, changes.rows
    named = settings.fields.id_paths
    # A label takes the id's place in an event, and the items of a list would share one id.
    has_no_room = rules.label.is_required or has_lists(rules.row_paths)
    if not named and (has_no_room or settings.fields.id == (UNUSED,) or not settings.records):
        return None
    if dialect is NEO4J:
        return ids_of([*map(rows.column, named or ["event.elementId"])])
    # A tombstone does not name its table, so the rows that it deletes cannot have one in their id.
    has_table = not (dialect is FLATTENED and settings.tombstones_delete)
    tables = _names(changes, dialect.table if has_table else "")
    scope = [_names(changes, dialect.database), tables] if dialect.database else [tables]
    if named not in ((), (KEY,)):
        return ids_of([*scope, *map(rows.column, named)])
    return _Keys(changes, rules, scope, out).ids()


def _names(changes: Changes, path: str) -> Column:
    names = changes.envelopes.column(path)
    return names.changed(names.kinds - {str}, lambda _: "")


class _Keys:
    """Makes ids of the messages' keys. `scope` has any names of databases, then those of tables."""

    def __init__(self, changes: Changes, rules: Rules, scope: list[Column], out: Collector) -> None:
        self._changes, self._scope, self._out = changes, scope, out
        self._ends = rules.u.path, rules.v.path
        # A key that is just an end may be shared by many rows, unless the options rely on keys.
        is_trusted = rules.settings.fields.id or rules.settings.tombstones_delete
        self._shared_ends = () if is_trusted or changes.dialect is MAXWELL else self._ends

    def ids(self) -> Column:
        changes, keys = self._changes, _keys(self._changes, self._ends)
        rows = changes.rows.with_roots({KEY: keys, _TABLE: self._scope[-1]})
        names = changes.envelopes.column(changes.dialect.key_names)
        groups = _by_layout(keys, names)
        if len(groups) == 1:
            return ids_of([*self._scope, *self._parts(rows, *groups)])
        found = np.empty(len(rows), object)
        for layout, places in groups.items():
            own = np.array(places)
            scope = [each.take(own) for each in self._scope]
            found[own] = ids_of([*scope, *self._parts(rows.take(own), layout)]).array()
        return Column(found.tolist())

    def _parts(self, rows: Rows, layout: _Layout) -> list[Column]:
        """The columns that make up the ids of rows whose keys all have this layout."""
        (kind, names), keys = layout, rows.roots[KEY]
        if kind is _COLUMNS:
            return list(map(rows.roots[OWN].child, names))
        if kind is dict and self._changes.dialect is MAXWELL:
            # The key's other names hold the database, the table or a random number.
            names = tuple(name for name in names if name.startswith(_MAXWELL_PREFIX))
        if kind is NoneType or (kind is dict and not names):
            return [_id_column(rows)]
        if kind is dict:
            if len(names) > 1 or names[0] in ID_COLUMNS or names[0] not in self._shared_ends:
                return list(map(keys.child, names))
            return [self._or_id_column(rows, np.ones(len(rows), bool), np.zeros(len(rows), bool))]
        if kind in (int, str):
            return [self._of_texts(rows)]
        return [keys]

    def _of_texts(self, rows: Rows) -> Column:
        """A key that is a text or a number may be just an end, or from DMS, the table's name."""
        texts, tables = rows.roots[KEY].changed({int}, str).values, rows.roots[_TABLE].values
        is_end = np.zeros(len(rows), bool)
        for end in map(rows.roots[OWN].child, self._shared_ends):
            is_end |= np.fromiter(map(eq, texts, end.changed({int}, str).values), bool, len(rows))
        for at in np.flatnonzero(is_end).tolist():
            is_end[at] = {*_columns_holding(rows.roots[OWN].values[at], texts[at])} <= {*self._ends}
        is_table = np.fromiter(map(str.endswith, texts, tables), bool, len(rows))
        is_table &= np.fromiter(map(bool, tables), bool, len(rows))
        for at in np.flatnonzero(is_table).tolist():
            is_table[at] = f".{texts[at]}".endswith(f".{tables[at]}")
        return self._or_id_column(rows, is_end, is_table)

    def _or_id_column(self, rows: Rows, is_end: Mask, is_table: Mask) -> Column:
        """The keys, with the column `id` in place of each that is just an end or a table's name."""
        if not (is_shared := is_end | is_table).any():
            return rows.roots[KEY]
        ids = _id_column(rows)
        self._out.misread(
            rows.origin,
            is_end & ids.is_a(Missing),
            "A message's key is just one of the row's ends. If no two rows share it, pass "
            "--id-field kafka:key; if they do, name the table's key, as in --id-field a,b.",
        )
        return Column(np.where(is_shared, ids.array(), rows.roots[KEY].array()).tolist())


def _id_column(rows: Rows) -> Column:
    return first_given(rows.roots[OWN].child, ID_COLUMNS, len(rows))


def _by_layout(keys: Column, key_names: Column) -> dict[_Layout, list[int]]:
    """The indices of the rows with each layout. If all have one layout, its list may be empty."""
    first, size = keys.values[0], len(keys)
    is_uniform = len(keys.kinds) == 1 and key_names.values.count(key_names.values[0]) == size
    if is_uniform and type(first) is dict:
        is_uniform = countOf(map(len, keys.values), len(keys.names)) == size
    if is_uniform:
        return {_layout(first, key_names.values[0]): []}
    groups = defaultdict(list)
    for at, layout in enumerate(map(_layout, keys.values, key_names.values)):
        groups[layout].append(at)
    return groups


def _layout(key: Any, key_names: Any) -> _Layout:
    if type(key_names) is list and key_names and _are_names(key_names):
        return _COLUMNS, tuple(key_names)
    if type(key) is dict:
        return (dict, tuple(sorted(key))) if _are_names(key) else (list, ())
    return type(key), ()


def _are_names(names: Collection[Any]) -> bool:
    return len(names) <= _MAX_KEY_COLUMNS and set(map(type, names)) <= {str}


def _columns_holding(row: dict[Any, Any], text: str) -> list[Any]:
    return [name for name, value in row.items() if type(value) in (int, str) and str(value) == text]


def _keys(changes: Changes, ends: Collection[str]) -> Column:
    """The key of each row, or None if its message's key does not identify it."""
    dialect, rows, keys = changes.dialect, changes.maps.values, changes.rows.roots[KEY]
    if dialect.key_names == "pkNames":  # Canal's key never identifies a row.
        return Column([None] * len(rows))
    # The key of a message with several changes identifies none of them.
    origin, number = changes.rows.origin, changes.number
    is_further = (origin[1:] == origin[:-1]) & (number[1:] != number[:-1])
    if is_further.any():
        own = keys.array()
        own[np.isin(origin, origin[1:][is_further])] = None
        keys = Column(own.tolist())
    if dialect is MAXWELL:
        keys = keys.changed({list}, _maxwell_map)
    if not dialect.moves_keys or keys.kinds == {NoneType}:
        return keys
    moved = [*keys.values]
    for at in _replaced_rows(changes).tolist():
        moved[at : at + 2] = _before_and_after(moved[at], rows[at], rows[at + 1], ends)
    return Column(moved, repeats=keys.repeats)


def _maxwell_map(key: Any) -> Any:
    """With kafka_key_format=array, a key is [database, table, [{column: value}, ...]]."""
    if type(key) is list and len(key) == 3 and type(key[2]) is list:
        pairs = (pair for part in key[2] if type(part) is dict for pair in part.items())
        return {f"{_MAXWELL_PREFIX}{name}": value for name, value in pairs if name != "_uuid"}
    return key


def _before_and_after(key: Any, old: Any, new: Any, ends: Collection[str]) -> tuple[Any, Any]:
    """The keys of an update's old and new row, given the one key that its message has.

    A key in text does not name its columns, so they are found by their values.
    """
    if type(key) is dict:  # Maxwell's key is the new row's, with its names in lower case.
        was = {f"{_MAXWELL_PREFIX}{k}".lower(): v for k, v in old.items() if v is not new.get(k)}
        return {name: was.get(str(name).lower(), value) for name, value in key.items()}, key
    if type(key) not in (int, str) or not old:
        return key, key
    if str(key) in (str(old[name]) for name in ID_COLUMNS if old.get(name, ...) == new.get(name)):
        return key, key
    parts, likely = [str(key)], [*ID_COLUMNS]
    if not (_columns_holding(new, parts[0]) or _columns_holding(old, parts[0])):
        parts, likely = _BETWEEN_COLUMNS.split(parts[0], _MAX_KEY_COLUMNS), [*likely, *ends]
    befores, afters = [*parts], [*parts]
    for at in range(0, len(parts), 2):
        if names := _columns_holding(new, parts[at]):
            befores[at] = _in_other_row(parts[at], names, old, likely)
        elif names := _columns_holding(old, parts[at]):
            afters[at] = _in_other_row(parts[at], names, new, likely)
    return "".join(befores), "".join(afters)


def _in_other_row(text: str, names: list[Any], row: Any, likely: Collection[str]) -> str:
    """The same part of the key in the update's other `row`, given the columns that it may be.

    Keys seldom change, so `text` stays if any of those columns still holds it.
    """
    names = [name for name in names if name in likely] or names
    texts = [text if row.get(name) is None else str(row[name]) for name in names]
    return text if text in texts else texts[0]
