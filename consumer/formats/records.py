"""A row, and the paths that name its fields."""

import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from typing import Any, Final

from consumer.formats import documents, wrappers
from consumer.runtime.errors import Reject

MISSING: Final = object()
EVERY = "*"  # As a step of a path.
MAX_ROWS = 100_000  # Of one message.

_INDEX = re.compile(r"[0-9]{1,9}")
_MAX_FIELDS = 256
_TOO_MANY = f"its lists give over {MAX_ROWS:,} rows, or more than it has bytes; send shorter ones"

Bound = tuple[tuple[str, Any], ...]


class Record:
    """`fields` is a map or an array. A path that starts with one in `bound` goes on in its value.

    A change's row also has an `envelope`, and may have the `schema` of Kafka Connect's converter.
    """

    __slots__ = ("bound", "envelope", "fields", "schema")

    def __init__(
        self, fields: Any, bound: Bound = (), envelope: Any = None, schema: Any = None
    ) -> None:
        self.fields, self.bound, self.envelope, self.schema = fields, bound, envelope, schema

    def at(self, path: str) -> Any:
        """The value, or MISSING."""
        for start, value in self.bound:
            if f"{path}.".startswith(f"{start}."):
                found = value if path == start else field_at(value, path[len(start) + 1 :])
                break
        else:
            found = field_at(self.fields, path)
        if self.schema is not None and found is not MISSING:
            found = wrappers.by_schema(found, path, self.schema)
        return wrappers.unwrapped(found) if isinstance(found, dict) else found

    def tested(self, path: str) -> list[Any]:
        """The values for a test: one for each item of its lists, from the row or its envelope."""
        rows = self.rows(lists_in([path])) if EVERY in path else [self]
        values = [row.at(path) for row in rows]
        if values == [MISSING] and self.envelope is not None:
            return Record(self.envelope).tested(path)
        return values

    def rows(self, lists: Sequence[str], most: int = MAX_ROWS) -> list["Record"]:
        """One for each combination of the items of these lists. A null list is empty."""
        rows = [self]
        for path in (each for each in lists if each not in dict(self.bound)):
            outer, rows = rows, []
            for row in outer:
                parent = path.removesuffix(EVERY).removesuffix(".")
                items = documents.opened(row.at(parent) if parent else row.fields)
                if not isinstance(items, list):
                    rows += [] if items is None else [row]
                elif len(rows) + len(items) > most:
                    raise Reject(_TOO_MANY)
                else:
                    rest = row.envelope, row.schema
                    rows += (Record(row.fields, ((path, x), *row.bound), *rest) for x in items)
        return rows


def lists_in(paths: Collection[str]) -> list[str]:
    """The start of each path up to each of its stars, outermost first."""
    split = [path.split(".") for path in paths]
    found = {".".join(s[: at + 1]) for s in split for at, step in enumerate(s) if step == EVERY}
    return sorted(found)


def field_at(record: Any, path: str) -> Any:
    """The value at a dotted path of keys and array positions, or MISSING.

    A key may hold dots itself. The path steps into a string that holds JSON.
    """
    if isinstance(record, dict) and (path in record or "." not in path):
        return record.get(path, MISSING)
    return _follow(record, path.split("."))


def _follow(record: Any, steps: list[str]) -> Any:
    if not steps:
        return record
    record = documents.opened(record)
    if isinstance(record, list) and _INDEX.fullmatch(steps[0]) and int(steps[0]) < len(record):
        return _follow(record[int(steps[0])], steps[1:])
    for count in range(1, len(steps) + 1) if isinstance(record, dict) else ():
        key = ".".join(steps[:count])
        if key in record and (found := _follow(record[key], steps[count:])) is not MISSING:
            return found
    return MISSING


def other_fields(record: Any, known: Collection[str | None]) -> Iterator[tuple[str, str, Any]]:
    """The path, name and value of the first plain fields outside `known`, outermost first."""
    pending, budget = deque([("", record)] if isinstance(record, dict | list) else ()), _MAX_FIELDS
    while pending:
        prefix, parent = pending.popleft()
        for key, value in parent.items() if isinstance(parent, dict) else enumerate(parent):
            if (budget := budget - 1) < 0:
                return
            if not isinstance(key, str | int) or (path := f"{prefix}{key}") in known:
                continue
            if isinstance(value, dict | list):
                pending.append((f"{path[:256]}.", value))
            else:
                yield path, str(key), value


def without_schema(record: Any) -> Any:
    """The payload of a record that Kafka Connect's JSON converter has wrapped with its schema."""
    if isinstance(record, dict) and "payload" in record and record.keys() <= {"schema", "payload"}:
        return record["payload"]
    return record


def several(record: Any) -> list[Any]:
    """The items of an array of maps or arrays; otherwise none."""
    is_batch = isinstance(record, list) and all(isinstance(item, dict | list) for item in record)
    return record if is_batch else []
