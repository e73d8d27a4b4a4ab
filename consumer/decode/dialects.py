"""The change streams that triest knows, as a table: how each says what happened to which rows."""

import enum
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from consumer.runtime.errors import Reject

Envelope = dict[Any, Any]


class Side(enum.IntEnum):
    """What a row is to its change."""

    NOTHING = 0  # The stream's own bookkeeping has no row.
    EVERYTHING = 1  # Nor has a truncate or a drop.
    DELETED = 2
    REPLACED = 3  # The next is its UPDATED row.
    INSERTED = 4
    LOADED = 5  # It was there before the stream began.
    UPDATED = 6
    UPSERTED = 7  # By an insert, or by an update that cannot be told from one.


class Dialect(NamedTuple):
    """`sides` explains the words for operations, in lower case.

    `old` and `times` list paths, of which the first that is there counts. A deleted row is under
    `old`, or under `new` if that is `also_deleted`. `remedy` gets the old rows logged.

    A message that fits has one of the keys `signs`. Of one with all the paths `marks`, only the
    paths named here are parsed.
    """

    name: str
    fits: Callable[[Envelope], bool]
    signs: tuple[str, ...]
    marks: tuple[str, ...]
    sides: dict[str, Side]
    old: tuple[str, ...]
    new: str
    times: tuple[str, ...]
    table: str | None
    remedy: str
    others: tuple[str, ...] = ()  # What else is read. The first holds the operation.
    word: Callable[[Envelope], Any] | None = None  # Gives the operation, if that is not enough.
    database: str | None = None
    key_names: str | None = None  # It lists the columns of the table's key.
    time_unit: str = "ms"
    moves_keys: bool = False  # An update may change the key.
    logs_whole_rows: bool = False
    also_deleted: bool = False
    shares_columns: bool = False  # An update's old row may leave out what did not change.
    may_omit_ends: bool = False  # Either row may, unless the table logs all its columns.
    may_omit_nulls: bool = False

    def paths(self) -> list[str]:
        named = self.new, self.table, self.database, self.key_names
        return [*filter(None, (*self.marks, *self.old, *self.times, *self.others, *named))]

    def side_of(self, word: Any) -> Side:
        """That of the last row of a message with this word. Raises Reject."""
        if not isinstance(word, str) or word.lower() not in self.sides:
            raise Reject(f"the operation is not one of {self.name}'s; check --format")
        return self.sides[word.lower()]


def _sides(**words: str) -> dict[str, Side]:
    return {word: Side[side.upper()] for side, listed in words.items() for word in listed.split()}


UNMARKED = "unmarked"  # The operation of a flattened row that has nothing but its columns.

_EMPTIES = re.compile(r"(?i)\s*(truncate|drop\s+table)\b")
_NEO4J_TYPES = ("r", "RELATIONSHIP", "n", "NODE")
_FLATTENED_OP = re.compile(r"(.*_)?op(eration)?")


def _is_envelope(change: Envelope) -> bool:
    """A table may have a column called source too, but its value is not a map."""
    has_rows = "after" in change or "before" in change
    return "op" in change and (has_rows or isinstance(change.get("source"), dict))


def _is_debezium_note(change: Envelope) -> bool:
    """A heartbeat, the bounds of a transaction, or a change of schema."""
    return (
        change.keys() == {"ts_ms"}
        or (change.get("status") in ("BEGIN", "END") and "event_count" in change)
        or ("ddl" in change and isinstance(change.get("source"), dict))
    )


def flattened_word(row: Envelope) -> Any:
    if row.get("__deleted") not in (None, False, "false"):
        return "d" if row["__deleted"] in (True, "true") else "unknown"
    if row.get("__op") is not None:
        return row["__op"]
    if row.get("__deleted") is None:
        return "unknown" if "op" in row else UNMARKED
    # The connector can give the operation another name.
    named = [row[key] for key in row if isinstance(key, str) and _FLATTENED_OP.fullmatch(key)]
    return next((word for word in "ucr" if word in named), "upsert")


def _is_dms(change: Envelope) -> bool:
    return type(metadata := change.get("metadata")) is dict and "record-type" in metadata


def _is_neo4j(change: Envelope) -> bool:
    event = change.get("event")
    return isinstance(event, dict) and ("txId" in change or event.get("eventType") in _NEO4J_TYPES)


def _neo4j_word(change: Envelope) -> Any:
    if (kind := change["event"].get("eventType")) in ("r", "RELATIONSHIP"):
        return change["event"].get("operation")
    return "node" if kind in _NEO4J_TYPES else None


def _cockroach_word(change: Envelope) -> str:
    if "after" not in change:
        return "resolved"
    if change["after"] is None:  # With `diff`, both are null if there was no such row.
        return "resolved" if change.get("before", ...) is None else "delete"
    return "upsert" if "before" not in change else "update" if change["before"] else "insert"


DEBEZIUM = Dialect(
    "Debezium",
    fits=_is_envelope,
    signs=("op",),
    marks=("op", "after"),
    sides=_sides(inserted="c", loaded="r", updated="u", deleted="d", everything="t", nothing="m"),
    old=("before",),
    new="after",
    times=("source.ts_ms", "ts_ms"),
    table="source.table",
    remedy="on PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL",
    others=("op", "source.connector", "updateDescription"),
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
    signs=("ts_ms", "event_count", "ddl"),
    marks=(),
    word=lambda change: "drop" if _EMPTIES.match(str(change.get("ddl"))) else "note",
    sides=_sides(everything="drop", nothing="note"),
)
FLATTENED = DEBEZIUM._replace(
    fits=lambda row: "__deleted" in row or "__op" in row,
    signs=("__deleted", "__op"),
    marks=(),
    word=flattened_word,
    sides=DEBEZIUM.sides | _sides(upserted=f"upsert {UNMARKED}"),
    old=(),
    new="",
    times=("__source_ts_ms", "__ts_ms"),
    table="__table",
    remedy="send whole envelopes, without ExtractNewRecordState",
    others=(),
    also_deleted=True,
)
OF_DEBEZIUM = (DEBEZIUM, DEBEZIUM_NOTE, FLATTENED)
# Its row is the whole message, in which both states read as the one that is leaving or arriving.
NEO4J_STATES = "event.state.before", "event.state.after"
NEO4J = Dialect(
    "Neo4j",
    fits=_is_neo4j,
    signs=("event",),
    marks=("event.eventType",),
    word=_neo4j_word,
    sides=_sides(inserted="c create", updated="u update", deleted="d delete", nothing="node"),
    old=("",),
    new="",
    times=("metadata.txCommitTime.TZDT", "metadata.txCommitTime"),
    table=None,
    remedy="set the database's txLogEnrichment to FULL",
    others=("event.operation", "txId", "event.elementId", "metadata.captureMode"),
    also_deleted=True,
)
MAXWELL = Dialect(
    "Maxwell",
    fits=lambda change: "database" in change and "type" in change and "ts" in change,
    signs=("database",),
    marks=("database", "type", "ts"),
    sides=_sides(
        inserted="insert",
        loaded="bootstrap-insert",
        updated="update",
        deleted="delete",
        everything="table-drop database-drop",
        nothing="bootstrap-start bootstrap-complete table-create table-alter database-create "
        "database-alter heartbeat",
    ),
    old=("old",),
    new="data",
    times=("ts",),
    time_unit="s",
    table="table",
    remedy="set binlog_row_image=FULL",
    others=("type",),
    database="database",
    moves_keys=True,
    may_omit_nulls=True,
    also_deleted=True,
    shares_columns=True,
)

DIALECTS = (
    *OF_DEBEZIUM,
    Dialect(
        "Canal",  # TiCDC writes it too.
        fits=lambda change: "isDdl" in change and "type" in change,
        signs=("isDdl",),
        marks=("isDdl", "type"),
        sides=_sides(
            inserted="insert",
            loaded="init",
            updated="update",
            deleted="delete",
            everything="truncate erase",
            nothing="create alter rename query cindex dindex ddl gtid tidb_watermark mheartbeat",
        ),
        old=("old",),
        new="data",
        times=("es", "ts"),
        table="table",
        others=("type",),
        database="database",
        key_names="pkNames",
        remedy="set binlog_row_image=FULL, or TiCDC's enable-old-value",
        also_deleted=True,
        shares_columns=True,
    ),
    MAXWELL,
    Dialect(
        "GoldenGate",
        fits=lambda change: "op_type" in change and "table" in change,
        signs=("op_type",),
        marks=("op_type", "table"),
        sides=_sides(inserted="i", updated="u", deleted="d", everything="t"),
        old=("before",),
        new="after",
        times=("op_ts",),
        table="table",
        others=("op_type",),
        key_names="primary_keys",
        moves_keys=True,
        remedy="run ADD TRANDATA with ALLCOLS, and extract with LOGALLSUPCOLS",
        may_omit_ends=True,
    ),
    Dialect(
        "DMS",
        fits=_is_dms,
        signs=("metadata",),
        marks=("metadata.record-type",),
        sides=_sides(
            inserted="insert",
            loaded="load",
            updated="update",
            deleted="delete",
            everything="drop-table truncate-table",
            nothing="create-table rename-table change-columns add-column drop-column rename-column "
            "column-type-change",
        ),
        old=("before-image", "before"),
        new="data",
        times=("metadata.commit-timestamp", "metadata.timestamp"),
        table="metadata.table-name",
        others=("metadata.operation",),
        database="metadata.schema-name",
        moves_keys=True,
        may_omit_nulls=True,
        remedy="in the task's BeforeImageSettings, set EnableBeforeImage, the FieldName "
        "before-image and the ColumnFilter all",
        also_deleted=True,
    ),
    Dialect(
        "CockroachDB",
        fits=lambda change: "after" in change or change.keys() == {"resolved"},
        signs=("after", "resolved"),
        marks=("after",),
        word=_cockroach_word,
        sides=_sides(
            inserted="insert",
            updated="update",
            deleted="delete",
            upserted="upsert",
            nothing="resolved",
        ),
        old=("before",),
        new="after",
        times=("updated", "mvcc_timestamp", "resolved"),
        table="topic",
        time_unit="ns",
        logs_whole_rows=True,
        remedy="create the changefeed with the option diff",
    ),
    NEO4J,
)


def dialect_of(change: Any, dialects: tuple[Dialect, ...] = DIALECTS) -> Dialect | None:
    fitting = (each for each in dialects if each.fits(change))
    return next(fitting, None) if isinstance(change, dict) else None
