"""Takes the messages of a change stream apart: into an old row, a new row, or both."""

import enum
from collections.abc import Iterator
from typing import Any

from consumer.formats import wrappers
from consumer.formats.dialects import DEBEZIUM_REMEDIES, Dialect, Envelope, Kind
from consumer.formats.documents import opened, without_schema
from consumer.formats.parsing import Typed
from consumer.runtime.errors import Reject


class Side(enum.IntEnum):
    """What a row is to its change."""

    NOTHING = 0  # The change has no row.
    EVERYTHING = 1  # Nor has a truncate.
    DELETED = 2
    REPLACED = 3  # The next is its UPDATED row.
    INSERTED = 4
    LOADED = 5
    UPDATED = 6
    UPSERTED = 7


_NEW_SIDES = {Kind.INSERT: Side.INSERTED, Kind.LOAD: Side.LOADED, Kind.UPSERT: Side.UPSERTED}


def unwrapped(document: Any) -> Typed:
    """The envelope, or a Reject, without Kafka Connect's schema or the form of a CloudEvent."""
    if isinstance(document, Typed):
        return document
    if isinstance(document, dict) and "iodebeziumop" in document:
        return _from_cloud_event(document)
    if (envelope := without_schema(document)) is document:
        return Typed(document, {})
    return Typed(envelope, wrappers.typed_columns(document.get("schema")))


def _from_cloud_event(event: Envelope) -> Typed:
    """Its rows are under `data`, and the rest of Debezium's envelope is among its attributes."""
    data: Any = event.get("data")
    if not isinstance(rows := without_schema(data), dict):
        remedy = "set the converter's data.serializer.type=json"
        return Typed(Reject(f"the CloudEvent's data is not JSON; {remedy}"), {})
    source = {name: event.get(f"iodebezium{name}") for name in ("connector", "db", "table")}
    source["ts_ms"] = event.get("iodebeziumtsms", event.get("time"))
    columns = wrappers.typed_columns(data.get("schema")) if rows is not data else {}
    return Typed({"op": event["iodebeziumop"], "source": source, **rows}, columns)


def sides(envelope: Envelope, dialect: Dialect) -> list[tuple[Side, Any]]:
    """Each of its rows, which is None if the message lacks it. Raises Reject."""
    word = dialect.word(envelope)
    kind = dialect.kinds.get(word.lower()) if isinstance(word, str) else None
    new = envelope.get(dialect.new) if dialect.new else envelope
    if kind in _NEW_SIDES and type(new) is dict:
        return [(_NEW_SIDES[kind], new)]
    if kind is None:
        raise Reject(f"the operation is not one of {dialect.name}'s; check --format")
    if kind in (Kind.NOTE, Kind.TRUNCATE):
        return [(Side.NOTHING if kind is Kind.NOTE else Side.EVERYTHING, None)]
    old = next((envelope[key] for key in dialect.old if key in envelope), None)
    if kind is Kind.DELETE:
        return [(Side.DELETED, row) for row in _rows(new if dialect.also_deleted and new else old)]
    if None in (news := _rows(new)):
        raise Reject(f"the change has no new row in `{dialect.new}`; {remedy(envelope, dialect)}")
    if kind is not Kind.UPDATE:
        return [(_NEW_SIDES[kind], row) for row in news]
    olds = _rows(old)
    return list(_updates(olds if len(olds) == len(news) else [None] * len(news), news, dialect))


def _rows(found: Any) -> list[Any]:
    """Canal has lists of rows. MongoDB's are strings of JSON."""
    if isinstance(found := opened(found), Reject):
        raise found
    rows = found if found and isinstance(found, list) else [found]
    return [row if isinstance(row, dict) else None for row in rows]


def _updates(olds: list[Any], news: list[Any], dialect: Dialect) -> Iterator[tuple[Side, Any]]:
    for old, new in zip(olds, news, strict=True):
        if dialect.shares_columns and old is not None:
            old, new = new | old, old | new if dialect.may_omit_ends else new
        yield Side.REPLACED, old
        yield Side.UPDATED, new


def connector(envelope: Envelope) -> str:
    source = envelope.get("source")
    name = source.get("connector") if isinstance(source, dict) else None
    return name if isinstance(name, str) else ""


def remedy(envelope: Envelope, dialect: Dialect) -> str:
    """How to get whole rows logged."""
    return DEBEZIUM_REMEDIES.get(connector(envelope), dialect.remedy)
