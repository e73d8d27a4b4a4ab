"""A sample's rows as the options see them: out of their envelopes, with their keys and headers."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from consumer.decode.dialects import Side, dialect_of
from consumer.decode.documents import several
from consumer.decode.envelopes import sides, unwrapped
from consumer.decode.where import Condition
from consumer.preview.excerpts import Excerpt
from consumer.preview.survey import leaves
from consumer.runtime.errors import Reject

Flat = dict[str, Any]  # A row's values by their paths. An empty text is None.


def rows_of(excerpt: Excerpt, form: str) -> Iterator[Any]:
    """A tombstone has no row, and an update has only its new one."""
    for value, kafka, _ in excerpt.documents:
        for record in [] if value is None else several(value) or [value]:
            envelope = unwrapped(record).payload
            if form == "auto" or not (dialect := dialect_of(envelope)):
                yield record | kafka if isinstance(record, dict) else record
                continue
            with contextlib.suppress(Reject):
                found = sides(envelope, dialect)
                yield from (row for side, row in found if row and side is not Side.REPLACED)


def flat_rows(excerpt: Excerpt, form: str, where: Sequence[Condition]) -> list[Flat]:
    """Those that pass the tests. One of a field that no row has may be meant for the envelope."""
    rows = [{p: None if v == "" else v for p, v in leaves(row)} for row in rows_of(excerpt, form)]
    tests = [each for each in where if any(each.path in row for row in rows)]
    return [row for row in rows if all(holds(each, row) for each in tests)]


def holds(test: Condition, row: Flat) -> bool:
    try:
        return test.matches(row.get(test.path)) != (test.sign == "!=")
    except Reject:
        return False
