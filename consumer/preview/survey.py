"""The fields of a sample, by the paths that options take, with the values that each holds."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from consumer.decode import documents, wrappers
from consumer.decode.rows import EVERY
from consumer.runtime.errors import Reject

FEW_VALUES = 8
_MAX_PATHS, _MAX_DEPTH, _MAX_ITEMS, _MAX_LEAVES = 200, 8, 20, 400
_MAX_CHARACTERS = 80
_TYPES = {type(None): "null", bool: "boolean", int: "integer", float: "number", str: "text"}


@dataclass
class Column:
    """`count` is that of the documents that have it."""

    count: int = 0
    types: set[str] = field(default_factory=set)
    values: Counter[str] = field(default_factory=Counter)

    @property
    def has_few(self) -> bool:
        return len(self.values) <= FEW_VALUES


def survey(records: Iterable[Any]) -> dict[str, Column]:
    return of_leaves(map(leaves, records))


def of_leaves(records: Iterable[Iterable[tuple[str, Any]]]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for record in records:
        seen = set()
        for path, value in record:
            if path in columns or len(columns) < _MAX_PATHS:
                column = columns.setdefault(path, Column())
                column.count += path not in seen
                column.types.add(_TYPES.get(type(value), type(value).__name__.lower()))
                column.values[as_word(value)] += 1
                seen.add(path)
    return columns


def leaves(record: Any) -> Iterator[tuple[str, Any]]:
    return itertools.islice(_leaves(record, (), 0), _MAX_LEAVES)


def _leaves(value: Any, steps: tuple[str, ...], depth: int) -> Iterator[tuple[str, Any]]:
    value = value if isinstance(inner := documents.opened(value), Reject) else inner
    value = wrappers.unwrapped(value) if isinstance(value, dict) else value
    if not isinstance(value, dict | list):
        if steps:
            yield ".".join(steps), value
    elif depth < _MAX_DEPTH:
        items: Iterable[tuple[Any, Any]]
        if isinstance(value, dict):
            is_wrapped = value.keys() == {"schema", "payload"}
            items = [("payload", value["payload"])] if is_wrapped else value.items()
        else:  # A message that is an array has its parts by position.
            items = ((EVERY if steps else at, item) for at, item in enumerate(value[:_MAX_ITEMS]))
        for key, item in items:
            yield from _leaves(item, (*steps, str(key)[:_MAX_CHARACTERS]), depth + 1)


def as_word(value: Any) -> str:
    """As --where takes it."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return (value.hex() if isinstance(value, bytes) else str(value))[:_MAX_CHARACTERS] or "null"
