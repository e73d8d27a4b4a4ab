"""Takes the messages of a change stream apart, into an old row, a new row, or both."""

from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode import wrappers
from consumer.decode.changes.dialects import (
    DEBEZIUM_REMEDIES,
    NEO4J,
    NEO4J_STATES,
    Dialect,
    Envelope,
    Kind,
)
from consumer.decode.columns import FAULT, Column, Mask, first_given
from consumer.decode.decoded import Collector
from consumer.decode.documents import opened, without_schema
from consumer.decode.parsing import Typed
from consumer.decode.rows import OWN, Rows
from consumer.decode.rules import Rules
from consumer.runtime.errors import Reject

CLOUD_EVENT = "iodebeziumop"  # A message with this attribute is one of Debezium's CloudEvents.
_ENVELOPE = " envelope"  # The key in `Rows.roots` of the message around each row.
_NO_ROW: dict[Any, Any] = {}
_CONNECTORS = ("", "postgresql", *DEBEZIUM_REMEDIES)


def unwrapped(document: Any) -> Typed:
    """Takes the envelope out of Kafka Connect's wrapper or a CloudEvent. It may be a Reject."""
    if isinstance(document, dict) and CLOUD_EVENT in document:
        return _from_cloud_event(document)
    if (envelope := without_schema(document)) is document:
        return Typed(document, {})
    return Typed(envelope, wrappers.typed_columns(document.get("schema")))


def _from_cloud_event(event: Envelope) -> Typed:
    """The rows are under `data`, and the rest of Debezium's envelope is among the attributes."""
    data: Any = event.get("data")
    if not isinstance(rows := without_schema(data), dict):
        remedy = "set the converter's data.serializer.type=json"
        return Typed(Reject(f"the CloudEvent's data is not JSON; {remedy}"), {})
    source = {name: event.get(f"iodebezium{name}") for name in ("connector", "db", "table")}
    source["ts_ms"] = event.get("iodebeziumtsms", event.get("time"))
    columns = wrappers.typed_columns(data.get("schema")) if rows is not data else {}
    return Typed({"op": event[CLOUD_EVENT], "source": source, **rows}, columns)


class Changes:
    """The old and new rows in some messages of one dialect.

    For each of `rows`, `kind` has its Kind, `maps` its map of columns, and `envelopes` the message
    around it. A row that its message lacks is an empty map. `number` numbers the changes, so the
    two rows of an update have the same.
    """

    def __init__(self, messages: Rows, dialect: Dialect, rules: Rules, out: Collector) -> None:
        self.dialect = dialect
        whole, kind = _rows_of(messages, dialect, out)
        if any(path.startswith(NEO4J_STATES) for path in rules.paths):
            olds, news = (whole.as_sent(path).array() for path in NEO4J_STATES)
            states = Column(np.where(kind <= Kind.REPLACED, olds, news).tolist())
            whole = whole.with_roots(dict.fromkeys(NEO4J_STATES, states))
        self.rows, parents = whole.expanded(rules.row_paths)
        self.kind, self.number = kind[parents], np.cumsum(kind != Kind.UPDATED)[parents]
        self.is_update = (self.kind == Kind.REPLACED) | (self.kind == Kind.UPDATED)
        self.maps = self.rows.roots[OWN]
        self.envelopes = self.rows.with_roots({OWN: self.rows.roots[_ENVELOPE]})

    def is_from(self, connector: str) -> Mask:
        """The rows that this connector of Debezium's sent."""
        return self._connectors == _CONNECTORS.index(connector)

    def is_diff(self) -> Mask:
        """The rows of updates in which both rows may leave out the columns that did not change."""
        if self.dialect is NEO4J:
            modes = self.envelopes.column("metadata.captureMode")
            return self.is_update & (modes.coded(lambda mode: mode == "DIFF") == 1)
        return self.is_update & (self.dialect.both_are_diffs | self.is_from("oracle"))

    def remedy(self, at: int) -> str:
        """How to make the source of this row log whole rows."""
        return DEBEZIUM_REMEDIES.get(_CONNECTORS[self._connectors[at]], self.dialect.remedy)

    def lacking(self, at: int) -> str:
        """The reason to reject a row that has too few columns."""
        change = "a delete" if self.kind[at] == Kind.DELETED else "an update"
        return (
            f"{change} lacks columns of its row that are read; {self.remedy(at)}, or else check "
            "--u-field, --v-field and --id-field"
        )

    @cached_property
    def _connectors(self) -> NDArray[np.uint8]:
        names = self.envelopes.as_sent("source.connector")
        codes = names.coded(lambda name: _CONNECTORS.index(name) if name in _CONNECTORS else 0)
        return np.where(codes == FAULT, 0, codes)


def latest_rows(envelope: Envelope, dialect: Dialect) -> list[Any]:
    """The rows in one message, without the old row of an update."""
    message = Rows(np.zeros(1, np.int32), {OWN: Column([envelope])})
    rows, kind = _rows_of(message, dialect, Collector())
    return [row for row in rows.roots[OWN].only(kind != Kind.REPLACED) if row]


def _rows_of(messages: Rows, dialect: Dialect, out: Collector) -> tuple[Rows, NDArray[np.uint8]]:
    """The rows of the messages, and the Kind of each."""
    envelopes = messages.roots[OWN]
    if dialect.word:
        words = Column(list(map(dialect.word, envelopes.values)), repeats=False)
    else:
        words = reduce(Column.child, dialect.op.split("."), envelopes)
    kind = words.coded(dialect.kind_of)

    # Take the one row that each message is about. MongoDB sends it as a string of JSON.
    news, olds = _under(envelopes, (dialect.new,)), _under(envelopes, dialect.old)
    is_old = kind == Kind.DELETED
    if dialect.deletes_under_new:
        is_old[is_old] = ~news[is_old].astype(bool)
    found = np.where(is_old, olds, news)
    found[(kind < Kind.DELETED) | (kind == FAULT)] = None
    rows = Column(found.tolist(), repeats=False).changed({str}, opened)

    is_bad = (kind == FAULT) | rows.is_a(Reject)
    out.reject(messages.origin, kind == FAULT, partial(words.reason, rule=dialect.kind_of))
    out.reject(messages.origin, is_bad, lambda at: str(rows.values[at]))
    out.may_delete(messages.origin, is_bad & (kind != Kind.INSERTED) & (kind != Kind.LOADED))
    kind[is_bad] = Kind.IGNORED

    # Canal sends a list of rows in each message.
    counts = np.ones(len(rows), np.intp)
    if list in rows.kinds:
        is_listed = rows.kinds == {list} and all(rows.values)
        lists = rows.values if is_listed else list(map(_listed, rows.values))
        rows, counts = Column.chained(lists, repeats=False)
    found = rows.array()
    found[~rows.is_a(dict)] = _NO_ROW
    parents = np.arange(len(kind)).repeat(counts)

    # Put the old row of each update before its new one, and complete each from the other.
    is_update = kind == Kind.UPDATED
    befores = [*map(_old_rows, olds[is_update], counts[is_update].tolist())]
    copies = 1 + is_update[parents]
    parents, found = parents.repeat(copies), found.repeat(copies)
    kind = kind[parents]
    places = np.flatnonzero(kind == Kind.UPDATED)[::2]
    kind[places] = Kind.REPLACED
    for at, old in zip(places.tolist(), Column.chained(befores)[0].values, strict=True):
        new = found[at]
        found[at] = _NO_ROW if old is None else new | old if dialect.old_is_diff else old
        if dialect.both_are_diffs and old and new is not _NO_ROW:
            found[at + 1] = old | new
    roots = {_ENVELOPE: envelopes.take(parents), OWN: Column(found.tolist(), {dict}, repeats=False)}
    return messages.take(parents, roots), kind


def _under(envelopes: Column, keys: tuple[str, ...]) -> NDArray[np.object_]:
    """What each message has under the first of these keys. The empty key gives the message."""
    found = first_given(
        lambda key: envelopes.child(key) if key else envelopes, keys, len(envelopes)
    )
    return found.array()


def _listed(found: Any) -> list[Any]:
    return found if type(found) is list and found else [found]


def _old_rows(found: Any, count: int) -> list[Any]:
    """The old rows of an update that has `count` new ones, with None for each that is lacking."""
    if len(rows := _listed(opened(found))) != count:
        return [None] * count
    return [row if type(row) is dict else None for row in rows]
