"""The fields of a sample, by the paths that options take, with the values that each holds."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from consumer.formats import documents, wrappers
from consumer.formats.records import EVERY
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
    columns: dict[str, Column] = {}
    for record in records:
        seen = set()
        for (path, value), _ in zip(_leaves(record, (), 0), range(_MAX_LEAVES), strict=False):
            if path in columns or len(columns) < _MAX_PATHS:
                column = columns.setdefault(path, Column())
                column.count += path not in seen
                column.types.add(_TYPES.get(type(value), type(value).__name__.lower()))
                column.values[_text(value)] += 1
                seen.add(path)
    return columns


def _leaves(value: Any, steps: tuple[str, ...], depth: int) -> Iterator[tuple[str, Any]]:
    with contextlib.suppress(Reject):
        value = documents.opened(value)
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


def _text(value: Any) -> str:
    """As --where takes it."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return (value.hex() if isinstance(value, bytes) else str(value))[:_MAX_CHARACTERS] or "null"
