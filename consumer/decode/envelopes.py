"""Takes the messages of a change stream apart: into an old row, a new row, or both."""

from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode import wrappers
from consumer.decode.columns import FAULT, Column, Mask, Missing
from consumer.decode.decoded import Collector
from consumer.decode.dialects import DEBEZIUM_REMEDIES, NEO4J_STATES, Dialect, Envelope, Side
from consumer.decode.documents import opened, without_schema
from consumer.decode.parsing import Typed
from consumer.decode.rows import OWN, Rows
from consumer.decode.rules import NOTHING, Rules
from consumer.runtime.errors import Reject
from sketch.graph.events import DELETE, INSERT

CLOUD_EVENT = "iodebeziumop"  # One of its attributes.
_ENVELOPE = " envelope"  # A key of `Rows.roots`.
_NO_ROW: dict[Any, Any] = {}
_OPS = np.array([NOTHING, *[DELETE] * 3, *[INSERT] * 4], np.int8)  # By Side.
_CONNECTORS = ("", "postgresql", *DEBEZIUM_REMEDIES)


def unwrapped(document: Any) -> Typed:
    """The envelope, or a Reject, without Kafka Connect's schema or the form of a CloudEvent."""
    if isinstance(document, dict) and CLOUD_EVENT in document:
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
    return Typed({"op": event[CLOUD_EVENT], "source": source, **rows}, columns)


class Changes:
    """The old and new rows in some messages of one dialect. A row that is lacking is empty.

    `number` is that of each row's change, which the two rows of an update share, and `envelopes`
    has the message around each row.
    """

    def __init__(self, messages: Rows, dialect: Dialect, rules: Rules, out: Collector) -> None:
        self.dialect = dialect
        whole, side = _rows_of(messages, dialect, out)
        if any(path.startswith(NEO4J_STATES) for path in rules.paths):
            olds, news = (whole.as_sent(path).array() for path in NEO4J_STATES)
            states = Column(np.where(side <= Side.REPLACED, olds, news).tolist())
            whole = whole.with_roots(dict.fromkeys(NEO4J_STATES, states))
        self.rows, parents = whole.expanded(rules.row_paths)
        self.side, self.number = side[parents], np.cumsum(side != Side.UPDATED)[parents]
        self.op = _OPS.take(self.side)
        self.own = self.rows.roots[OWN]
        self.envelopes = self.rows.with_roots({OWN: self.rows.roots[_ENVELOPE]})

    def is_from(self, connector: str) -> Mask:
        """One of Debezium's."""
        return self._connectors == _CONNECTORS.index(connector)

    def remedy(self, at: int) -> str:
        """How to get whole rows logged."""
        return DEBEZIUM_REMEDIES.get(_CONNECTORS[self._connectors[at]], self.dialect.remedy)

    def lacking(self, at: int) -> str:
        change = "a delete" if self.side[at] == Side.DELETED else "an update"
        return (
            f"{change} lacks columns of its row that are read; {self.remedy(at)}, or else check "
            "--u-field, --v-field and --id-field"
        )

    @cached_property
    def _connectors(self) -> NDArray[np.uint8]:
        names = self.envelopes.as_sent("source.connector")
        codes = names.coded(lambda name: _CONNECTORS.index(name) if name in _CONNECTORS else 0)
        return codes * (codes != FAULT)


def sides(envelope: Envelope, dialect: Dialect) -> list[tuple[Side, Any]]:
    """The rows of one message, each None if the message lacks it. Raises Reject."""
    out = Collector()
    rows, side = _rows_of(Rows(np.zeros(1, np.int32), {OWN: Column([envelope])}), dialect, out)
    if out.rejects:
        raise Reject(out.rejects[0])
    return [(Side(own), row or None) for own, row in zip(side, rows.roots[OWN].values, strict=True)]


def _rows_of(messages: Rows, dialect: Dialect, out: Collector) -> tuple[Rows, NDArray[np.uint8]]:
    """Canal has lists of rows. MongoDB's are strings of JSON."""
    envelopes = messages.roots[OWN]
    if dialect.word:
        words = Column(list(map(dialect.word, envelopes.values)), repeats=False)
    else:
        words = reduce(Column.child, dialect.others[0].split("."), envelopes)
    side = words.coded(dialect.side_of)
    news, olds = _first_of(envelopes, (dialect.new,)), _first_of(envelopes, dialect.old)
    is_old = side == Side.DELETED
    if dialect.also_deleted:
        is_old[is_old] = ~news[is_old].astype(bool)
    found = np.where(is_old, olds, news)
    found[(side < Side.DELETED) | (side == FAULT)] = None
    rows = Column(found.tolist(), repeats=False).changed({str}, opened)

    is_bad = (side == FAULT) | rows.is_a(Reject)
    out.reject(messages.origin, side == FAULT, partial(words.reason, rule=dialect.side_of))
    out.reject(messages.origin, is_bad, lambda at: str(rows.values[at]))
    out.may_delete(messages.origin, is_bad & (side != Side.INSERTED) & (side != Side.LOADED))
    side[is_bad] = Side.NOTHING

    counts = np.ones(len(rows), np.intp)
    if list in rows.kinds:
        is_listed = rows.kinds == {list} and all(rows.values)
        lists = rows.values if is_listed else list(map(_listed, rows.values))
        rows, counts = Column.chained(lists, repeats=False)
    found = rows.array()
    found[~rows.is_a(dict)] = _NO_ROW
    is_update = side == Side.UPDATED
    befores = [*map(_old_rows, olds[is_update], counts[is_update].tolist())]
    parents = np.arange(len(side)).repeat(counts)

    # An update has two rows.
    copies = 1 + is_update[parents]
    parents, found = parents.repeat(copies), found.repeat(copies)
    side = side[parents]
    places = np.flatnonzero(side == Side.UPDATED)[::2]
    side[places] = Side.REPLACED
    for at, old in zip(places.tolist(), Column.chained(befores)[0].values, strict=True):
        new = found[at]
        found[at] = _NO_ROW if old is None else new | old if dialect.shares_columns else old
        if dialect.may_omit_ends and old and new is not _NO_ROW:
            found[at + 1] = old | new
    roots = {_ENVELOPE: envelopes.take(parents), OWN: Column(found.tolist(), {dict}, repeats=False)}
    return messages.take(parents, roots), side


def _first_of(envelopes: Column, keys: tuple[str, ...]) -> NDArray[np.object_]:
    """The empty key stands for the whole message."""
    found = Column.missing(len(envelopes))
    for key in keys:
        if Missing in found.kinds:
            found = found.otherwise(envelopes.child(key) if key else envelopes)
    return found.array()


def _listed(found: Any) -> list[Any]:
    return found if type(found) is list and found else [found]


def _old_rows(found: Any, count: int) -> list[Any]:
    rows = _listed(opened(found))
    return (
        [row if type(row) is dict else None for row in rows]
        if len(rows) == count
        else [None] * count
    )
