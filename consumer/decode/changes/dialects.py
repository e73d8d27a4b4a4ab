"""The dialects of change stream: where each source puts its operation, rows, time and table."""

import enum
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from consumer.decode.suspects import FLATTENED_MARKS
from consumer.runtime.errors import Reject

Envelope = dict[Any, Any]


class Kind(enum.IntEnum):
    """What a row is to its change. The kinds from TRUNCATED to REPLACED take edges away."""

    IGNORED = 0  # The stream's own bookkeeping, such as a heartbeat. It has no row.
    TRUNCATED = 1  # A truncate or a drop. It has no row either.
    DELETED = 2
    REPLACED = 3  # The old row of an update. The UPDATED row follows it.
    INSERTED = 4
    LOADED = 5  # A row of an initial load, which was there before the stream began.
    UPDATED = 6
    UPSERTED = 7  # The row of an insert or an update, in a stream that does not say which.


@dataclass(frozen=True, eq=False)
class Dialect:
    """One source's form of change. Of the paths in `old` or `times`, the first found is used."""

    name: str
    fits: Callable[[Envelope], bool]  # Whether a message is in this dialect.
    typical_keys: tuple[str, ...]  # Every message that fits has at least one of these keys.
    required_paths: tuple[str, ...]  # A message that has them all need not be parsed whole.
    kinds: dict[str, Kind]  # The meaning of each word for an operation, in lower case.
    old: tuple[str, ...]  # The key of the old row.
    new: str  # The key of the new row. An empty key stands for the whole message.
    times: tuple[str, ...]
    table: str
    remedy: str  # How to make the source log whole old rows.
    format: str = "cdc"  # The value of --format to recommend.
    op: str = ""  # The path of the operation's word.
    word: Callable[[Envelope], Any] | None = None  # Gives that word, if a path is not enough.
    other_paths: tuple[str, ...] = ()  # Anything else that is read.
    database: str = ""
    key_names: str = ""  # The path of a list of the columns in the table's key.
    time_unit: str = "ms"
    moves_keys: bool = False  # An update that changes the row's key is still one message.
    logs_whole_rows: bool = False  # An old row, if there is one, has all its columns.
    deletes_under_new: bool = False  # A deleted row may be under `new`.
    old_is_diff: bool = False  # An update's old row may leave out the columns that did not change.
    both_are_diffs: bool = False  # So may its new row, unless the table logs all its columns.
    may_omit_nulls: bool = False  # A row may leave out the columns that are null.

    def paths(self) -> list[str]:
        single = self.op, self.new, self.table, self.database, self.key_names
        listed = *self.required_paths, *self.old, *self.times, *self.other_paths
        return [*filter(None, (*single, *listed))]

    def kind_of(self, word: Any) -> Kind:
        """For an update, this is the kind of its new row. Raises Reject."""
        if not isinstance(word, str) or word.lower() not in self.kinds:
            raise Reject(f"the operation is not one of {self.name}'s; check --format")
        return self.kinds[word.lower()]


def _kinds(**words: str) -> dict[str, Kind]:
    return {word: Kind[kind.upper()] for kind, listed in words.items() for word in listed.split()}


UNMARKED = "unmarked"  # The operation of a flattened row that has nothing but its columns.

_EMPTIES = re.compile(r"(?i)\s*(truncate|drop\s+table)\b")
_NEO4J_TYPES = ("r", "RELATIONSHIP", "n", "NODE")
_FLATTENED_OP = re.compile(r"(.*_)?op(eration)?")


def _is_envelope(change: Envelope) -> bool:
    """A flattened row may have the columns `op` and `source` too, but no map in `source`."""
    has_rows = "after" in change or "before" in change
    return "op" in change and (has_rows or isinstance(change.get("source"), dict))


def _is_debezium_note(change: Envelope) -> bool:
    """Whether it is a heartbeat, the start or end of a transaction, or a change of schema."""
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
    # The connector can be set to give the operation's field another name.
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
    if change["after"] is None:  # With `diff`, deleting a row that never existed sends two nulls.
        return "resolved" if change.get("before", ...) is None else "delete"
    return "upsert" if "before" not in change else "update" if change["before"] else "insert"


DEBEZIUM = Dialect(
    "Debezium",
    fits=_is_envelope,
    typical_keys=("op",),
    required_paths=("op", "after"),
    kinds=_kinds(inserted="c", loaded="r", updated="u", deleted="d", truncated="t", ignored="m"),
    old=("before",),
    new="after",
    times=("source.ts_ms", "ts_ms"),
    table="source.table",
    remedy="on PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL",
    format="debezium",
    op="op",
    other_paths=("source.connector", "updateDescription"),
)
# The remedies for the values of `source.connector` that need their own.
DEBEZIUM_REMEDIES = {
    "mongodb": "enable changeStreamPreAndPostImages on the collection, and set "
    "capture.mode=change_streams_update_full_with_pre_image and "
    "capture.mode.full.update.type=post_image",
    "oracle": "run ALTER TABLE ... ADD SUPPLEMENTAL LOG DATA (ALL) COLUMNS",
    "mysql": "set binlog_row_image=FULL",
}
DEBEZIUM_NOTE = replace(
    DEBEZIUM,
    fits=_is_debezium_note,
    typical_keys=("ts_ms", "event_count", "ddl"),
    required_paths=(),
    word=lambda change: "drop" if _EMPTIES.match(str(change.get("ddl"))) else "note",
    kinds=_kinds(truncated="drop", ignored="note"),
)
FLATTENED = replace(
    DEBEZIUM,
    fits=lambda row: "__deleted" in row or "__op" in row,
    typical_keys=FLATTENED_MARKS,
    required_paths=(),
    word=flattened_word,
    kinds=DEBEZIUM.kinds | _kinds(upserted=f"upsert {UNMARKED}"),
    old=(),
    new="",
    times=("__source_ts_ms", "__ts_ms"),
    table="__table",
    remedy="send whole envelopes, without ExtractNewRecordState",
    op="",
    other_paths=(),
    deletes_under_new=True,
)
OF_DEBEZIUM = (DEBEZIUM, DEBEZIUM_NOTE, FLATTENED)
# Neo4j's row is the whole message. Both of these paths read the state before in an old row, and the
# state after in a new one, so that one test applies to both rows.
NEO4J_STATES = "event.state.before", "event.state.after"
NEO4J = Dialect(
    "Neo4j",
    fits=_is_neo4j,
    typical_keys=("event",),
    required_paths=("event.eventType",),
    word=_neo4j_word,
    kinds=_kinds(inserted="c create", updated="u update", deleted="d delete", ignored="node"),
    old=("",),
    new="",
    times=("metadata.txCommitTime.TZDT", "metadata.txCommitTime"),
    table="",
    remedy="set the database's txLogEnrichment to FULL",
    format="neo4j",
    op="event.operation",
    other_paths=("txId", "event.elementId", "metadata.captureMode"),
    deletes_under_new=True,
)
MAXWELL = Dialect(
    "Maxwell",
    fits=lambda change: "database" in change and "type" in change and "ts" in change,
    typical_keys=("database",),
    required_paths=("database", "type", "ts"),
    kinds=_kinds(
        inserted="insert",
        loaded="bootstrap-insert",
        updated="update",
        deleted="delete",
        truncated="table-drop database-drop",
        ignored="bootstrap-start bootstrap-complete table-create table-alter database-create "
        "database-alter heartbeat",
    ),
    old=("old",),
    new="data",
    times=("ts",),
    time_unit="s",
    table="table",
    remedy="set binlog_row_image=FULL",
    op="type",
    database="database",
    moves_keys=True,
    may_omit_nulls=True,
    deletes_under_new=True,
    old_is_diff=True,
)

DIALECTS = (
    *OF_DEBEZIUM,
    Dialect(
        "Canal",  # TiCDC writes it too.
        fits=lambda change: "isDdl" in change and "type" in change,
        typical_keys=("isDdl",),
        required_paths=("isDdl", "type"),
        kinds=_kinds(
            inserted="insert",
            loaded="init",
            updated="update",
            deleted="delete",
            truncated="truncate erase",
            ignored="create alter rename query cindex dindex ddl gtid tidb_watermark mheartbeat",
        ),
        old=("old",),
        new="data",
        times=("es", "ts"),
        table="table",
        op="type",
        database="database",
        key_names="pkNames",
        remedy="set binlog_row_image=FULL, or TiCDC's enable-old-value",
        deletes_under_new=True,
        old_is_diff=True,
    ),
    MAXWELL,
    Dialect(
        "GoldenGate",
        fits=lambda change: "op_type" in change and "table" in change,
        typical_keys=("op_type",),
        required_paths=("op_type", "table"),
        kinds=_kinds(inserted="i", updated="u", deleted="d", truncated="t"),
        old=("before",),
        new="after",
        times=("op_ts",),
        table="table",
        op="op_type",
        key_names="primary_keys",
        moves_keys=True,
        remedy="run ADD TRANDATA with ALLCOLS, and extract with LOGALLSUPCOLS",
        both_are_diffs=True,
    ),
    Dialect(
        "DMS",
        fits=_is_dms,
        typical_keys=("metadata",),
        required_paths=("metadata.record-type",),
        kinds=_kinds(
            inserted="insert",
            loaded="load",
            updated="update",
            deleted="delete",
            truncated="drop-table truncate-table",
            ignored="create-table rename-table change-columns add-column drop-column rename-column "
            "column-type-change",
        ),
        old=("before-image", "before"),
        new="data",
        times=("metadata.commit-timestamp", "metadata.timestamp"),
        table="metadata.table-name",
        op="metadata.operation",
        database="metadata.schema-name",
        moves_keys=True,
        may_omit_nulls=True,
        remedy="in the task's BeforeImageSettings, set EnableBeforeImage, the FieldName "
        "before-image and the ColumnFilter all",
        deletes_under_new=True,
    ),
    Dialect(
        "CockroachDB",
        fits=lambda change: "after" in change or change.keys() == {"resolved"},
        typical_keys=("after", "resolved"),
        required_paths=("after",),
        word=_cockroach_word,
        kinds=_kinds(
            inserted="insert",
            updated="update",
            deleted="delete",
            upserted="upsert",
            ignored="resolved",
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
