"""The change streams that triest knows, as a table: how each says what happened to which rows."""

import enum
import re
from collections.abc import Callable
from typing import Any, NamedTuple

Envelope = dict[Any, Any]


class Kind(enum.Enum):
    INSERT = enum.auto()
    LOAD = enum.auto()  # A row that was there before the stream began.
    UPDATE = enum.auto()
    DELETE = enum.auto()
    UPSERT = enum.auto()  # An insert, or an update that cannot be told from one.
    TRUNCATE = enum.auto()  # Or a drop.
    NOTE = enum.auto()  # The stream's own bookkeeping.


class Dialect(NamedTuple):
    """`word` gives a message's operation, which `kinds` explains in lower case.

    `old` and `times` list paths, of which the first that is there counts. A deleted row is under
    `old`, or under `new` if that is `also_deleted`. `remedy` gets the old rows logged.

    A message with the paths `marks` is sure to fit. Only those are parsed, and the ones named here.
    """

    name: str
    fits: Callable[[Envelope], bool]
    marks: tuple[str, ...]
    word: Callable[[Envelope], Any]
    kinds: dict[str, Kind]
    old: tuple[str, ...]
    new: str
    times: tuple[str, ...]
    table: str | None
    remedy: str
    others: tuple[str, ...] = ()  # What else is read. The first holds the operation.
    time_unit: str = "ms"
    also_deleted: bool = False
    shares_columns: bool = False  # An update's old row may leave out what did not change.
    may_omit_ends: bool = False  # Both rows may, unless the table logs all its columns.
    may_omit_nulls: bool = False

    def paths(self) -> list[str]:
        return [*filter(None, (*self.old, self.new, *self.times, self.table, *self.others))]


def _kinds(**words: str) -> dict[str, Kind]:
    return {word: Kind[kind.upper()] for kind, listed in words.items() for word in listed.split()}


UNMARKED = "unmarked"  # The operation of a flattened row that has nothing but its columns.

_EMPTIES = re.compile(r"(?i)\s*(truncate|drop\s+table)\b")
_FLATTENED_OP = re.compile(r"(.*_)?op(eration)?")


def _is_envelope(change: Envelope) -> bool:
    """A table may have a column called source too, but its value is not a map."""
    has_source = isinstance(change.get("source"), dict)
    return "op" in change and ("before" in change or "after" in change or has_source)


def _is_debezium_note(change: Envelope) -> bool:
    """A heartbeat, the bounds of a transaction, or a change of schema."""
    return (
        change.keys() == {"ts_ms"}
        or (change.get("status") in ("BEGIN", "END") and "event_count" in change)
        or ("ddl" in change and isinstance(change.get("source"), dict))
    )


def _flattened_word(row: Envelope) -> Any:
    if row.get("__deleted") not in (None, False, "false"):
        return "d" if row["__deleted"] in (True, "true") else "unknown"
    if row.get("__op") is not None:
        return row["__op"]
    if row.get("__deleted") is None:
        return "unknown" if "op" in row else UNMARKED
    # The connector can give the operation another name.
    named = [row[key] for key in row if isinstance(key, str) and _FLATTENED_OP.fullmatch(key)]
    return next((word for word in "ucr" if word in named), "upsert")


def _inner(change: Envelope, name: str, key: str) -> Any:
    return inner.get(key) if isinstance(inner := change.get(name), dict) else None


def _neo4j_word(change: Envelope) -> Any:
    kind, operation = _inner(change, "event", "eventType"), _inner(change, "event", "operation")
    return "node" if kind in ("n", "NODE") else operation if kind in ("r", "RELATIONSHIP") else None


def _cockroach_word(change: Envelope) -> str:
    if "after" not in change:
        return "resolved"
    if change["after"] is None:  # With `diff`, both are null if there was no such row.
        return "resolved" if change.get("before", ...) is None else "delete"
    return "upsert" if "before" not in change else "update" if change["before"] else "insert"


DEBEZIUM = Dialect(
    "Debezium",
    fits=_is_envelope,
    marks=("op", "after"),
    word=lambda change: change["op"],
    kinds=_kinds(insert="c", load="r", update="u", delete="d", truncate="t", note="m"),
    old=("before",),
    new="after",
    times=("source.ts_ms", "ts_ms"),
    table="source.table",
    remedy="on PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL",
    others=("op", "source.connector"),
)
# By `source.connector`.
DEBEZIUM_REMEDIES = {
    "mongodb": "enable changeStreamPreAndPostImages on the collection, and set "
    "capture.mode=change_streams_update_full_with_pre_image and "
    "capture.mode.full.update.type=post_image",
    "oracle": "run ALTER TABLE ... ADD SUPPLEMENTAL LOG DATA (ALL) COLUMNS",
    "mysql": "set binlog_row_image=FULL",
}
DEBEZIUM_NOTE = DEBEZIUM._replace(
    fits=_is_debezium_note,
    marks=(),
    word=lambda change: "drop" if _EMPTIES.match(str(change.get("ddl"))) else "note",
    kinds=_kinds(truncate="drop", note="note"),
)
FLATTENED = DEBEZIUM._replace(
    fits=lambda row: "__deleted" in row or "__op" in row,
    marks=(),
    word=_flattened_word,
    kinds=DEBEZIUM.kinds | _kinds(upsert=f"upsert {UNMARKED}"),
    old=(),
    new="",
    times=("__source_ts_ms", "__ts_ms"),
    table=None,
    remedy="send whole envelopes, without ExtractNewRecordState",
    others=(),
    also_deleted=True,
)
OF_DEBEZIUM = (DEBEZIUM, DEBEZIUM_NOTE, FLATTENED)
# Its row is the whole message, in which both states read as the one that is leaving or arriving.
NEO4J_STATES = "event.state.before", "event.state.after"
NEO4J = Dialect(
    "Neo4j",
    fits=lambda change: "txId" in change and isinstance(change.get("event"), dict),
    marks=("txId", "event.eventType"),
    word=_neo4j_word,
    kinds=_kinds(insert="c create", update="u update", delete="d delete", note="node"),
    old=(),
    new="",
    times=("metadata.txCommitTime.TZDT", "metadata.txCommitTime"),
    table=None,
    remedy="set the database's txLogEnrichment to FULL",
    others=("event.operation", "event.eventType", "event.elementId", "metadata.captureMode"),
    also_deleted=True,
)

DIALECTS = (
    *OF_DEBEZIUM,
    Dialect(
        "Canal",  # TiCDC writes it too.
        fits=lambda change: "isDdl" in change and "type" in change,
        marks=("isDdl", "type"),
        word=lambda change: change["type"],
        kinds=_kinds(
            insert="insert",
            load="init",
            update="update",
            delete="delete",
            truncate="truncate erase",
            note="create alter rename query cindex dindex ddl gtid tidb_watermark mheartbeat",
        ),
        old=("old",),
        new="data",
        times=("es", "ts"),
        table="table",
        others=("type", "isDdl", "pkNames"),
        remedy="set binlog_row_image=FULL, or TiCDC's enable-old-value",
        also_deleted=True,
        shares_columns=True,
    ),
    Dialect(
        "Maxwell",
        fits=lambda change: {"database", "type", "ts"} <= change.keys(),
        marks=("database", "type", "ts"),
        word=lambda change: change["type"],
        kinds=_kinds(
            insert="insert",
            load="bootstrap-insert",
            update="update",
            delete="delete",
            truncate="table-drop database-drop",
            note="bootstrap-start bootstrap-complete table-create table-alter database-create "
            "database-alter heartbeat",
        ),
        old=("old",),
        new="data",
        times=("ts",),
        time_unit="s",
        table="table",
        remedy="set binlog_row_image=FULL",
        others=("type", "database"),
        may_omit_nulls=True,
        also_deleted=True,
        shares_columns=True,
    ),
    Dialect(
        "GoldenGate",
        fits=lambda change: "op_type" in change and "table" in change,
        marks=("op_type", "table"),
        word=lambda change: change["op_type"],
        kinds=_kinds(insert="i", update="u", delete="d", truncate="t"),
        old=("before",),
        new="after",
        times=("op_ts",),
        table="table",
        others=("op_type",),
        remedy="run ADD TRANDATA with ALLCOLS, and extract with LOGALLSUPCOLS",
        shares_columns=True,
        may_omit_ends=True,
    ),
    Dialect(
        "DMS",
        fits=lambda change: _inner(change, "metadata", "record-type") is not None,
        marks=("metadata.record-type",),
        word=lambda change: _inner(change, "metadata", "operation"),
        kinds=_kinds(
            insert="insert",
            load="load",
            update="update",
            delete="delete",
            truncate="drop-table truncate-table",
            note="create-table rename-table change-columns add-column drop-column rename-column "
            "column-type-change",
        ),
        old=("before-image", "before"),
        new="data",
        times=("metadata.commit-timestamp", "metadata.timestamp"),
        table="metadata.table-name",
        others=("metadata.operation", "metadata.record-type"),
        may_omit_nulls=True,
        remedy="in the task's BeforeImageSettings, set EnableBeforeImage, the FieldName "
        "before-image and the ColumnFilter all",
        also_deleted=True,
    ),
    Dialect(
        "CockroachDB",
        fits=lambda change: "after" in change or change.keys() == {"resolved"},
        marks=("after",),
        word=_cockroach_word,
        kinds=_kinds(
            insert="insert", update="update", delete="delete", upsert="upsert", note="resolved"
        ),
        old=("before",),
        new="after",
        times=("updated", "mvcc_timestamp", "resolved"),
        table=None,
        time_unit="ns",
        remedy="create the changefeed with the option diff",
    ),
    NEO4J,
)


def dialect_of(change: Any, dialects: tuple[Dialect, ...] = DIALECTS) -> Dialect | None:
    fitting = (each for each in dialects if each.fits(change))
    return next(fitting, None) if isinstance(change, dict) else None
