"""Finds the rows in an excerpt, and lists their fields by the paths that options take."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from consumer.decode import documents, wrappers
from consumer.decode.changes.dialects import Dialect, dialect_of
from consumer.decode.changes.envelopes import latest_rows, unwrapped
from consumer.decode.rows import EVERY
from consumer.decode.where import Condition
from consumer.preview.excerpts import Excerpt
from consumer.runtime.errors import Reject

FEW_VALUES = 8
_MAX_PATHS, _MAX_DEPTH, _MAX_ITEMS, _MAX_LEAVES = 200, 8, 20, 400
_MAX_CHARACTERS = 80
_TYPES = {type(None): "null", bool: "boolean", int: "integer", float: "number", str: "text"}

Flat = dict[str, Any]  # A row's values by their paths. An empty text is given as None.


@dataclass
class Seen:
    """What was seen in one field. `count` is the number of records that have the field."""

    count: int = 0
    types: set[str] = field(default_factory=set)
    values: Counter[str] = field(default_factory=Counter)

    @property
    def has_few(self) -> bool:
        return len(self.values) <= FEW_VALUES


def dialects_in(excerpt: Excerpt) -> list[Dialect | None]:
    """The dialect of change stream that each document is in, or None for a plain document."""
    return [dialect_of(unwrapped(each.value).payload) for each in excerpt.documents if each.value]


def rows_of(excerpt: Excerpt, format: str) -> Iterator[Any]:
    """The rows as the options see them: out of their envelopes, or with their keys and headers.

    A tombstone gives no row, and an update gives only its new one.
    """
    for value, kafka, _ in excerpt.documents:
        for record in [] if value is None else documents.several(value) or [value]:
            envelope = unwrapped(record).payload
            if format != "auto" and (dialect := dialect_of(envelope)):
                yield from latest_rows(envelope, dialect)
            else:
                yield record | kafka if isinstance(record, dict) else record


def flat_rows(excerpt: Excerpt, format: str, where: Sequence[Condition]) -> list[Flat]:
    """The rows that pass the tests. A test of a field that no row has may be for the envelope."""
    rows = [
        {p: None if v == "" else v for p, v in _leaves(row)} for row in rows_of(excerpt, format)
    ]
    tests = [each for each in where if any(each.path in row for row in rows)]
    return [row for row in rows if all(_holds(each, row) for each in tests)]


def _holds(test: Condition, row: Flat) -> bool:
    try:
        return test.holds(row.get(test.path))
    except Reject:
        return False


def survey(records: Iterable[Any]) -> dict[str, Seen]:
    return _survey(map(_leaves, records))


def survey_flat(rows: Iterable[Flat]) -> dict[str, Seen]:
    return _survey(row.items() for row in rows)


def _survey(records: Iterable[Iterable[tuple[str, Any]]]) -> dict[str, Seen]:
    columns: dict[str, Seen] = {}
    for record in records:
        counted = set()
        for path, value in record:
            if path in columns or len(columns) < _MAX_PATHS:
                column = columns.setdefault(path, Seen())
                column.count += path not in counted
                column.types.add(_TYPES.get(type(value), type(value).__name__.lower()))
                column.values[as_word(value)] += 1
                counted.add(path)
    return columns


def _leaves(record: Any) -> Iterator[tuple[str, Any]]:
    """The path and the value of each field that is not a map or a list, up to a limit."""
    return itertools.islice(_walk(record, ()), _MAX_LEAVES)


def _walk(value: Any, steps: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    value = value if isinstance(inner := documents.opened(value), Reject) else inner
    value = wrappers.unwrapped(value) if isinstance(value, dict) else value
    if not isinstance(value, dict | list):
        if steps:
            yield ".".join(steps), value
    elif len(steps) < _MAX_DEPTH:
        items: Iterable[tuple[Any, Any]]
        if isinstance(value, dict):
            is_wrapped = value.keys() == {"schema", "payload"}
            items = [("payload", value["payload"])] if is_wrapped else value.items()
        else:  # The items of a message that is itself an array are named by position.
            items = ((EVERY if steps else at, item) for at, item in enumerate(value[:_MAX_ITEMS]))
        for key, item in items:
            yield from _walk(item, (*steps, str(key)[:_MAX_CHARACTERS]))


def as_word(value: Any) -> str:
    """The value as one would write it in a test of --where."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return (value.hex() if isinstance(value, bytes) else str(value))[:_MAX_CHARACTERS] or "null"
