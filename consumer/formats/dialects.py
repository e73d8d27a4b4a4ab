"""The change streams that triest knows, as a table: how each says what happened to which rows."""

import enum
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from consumer.formats.records import MISSING, field_at

Envelope = dict[Any, Any]


class Kind(enum.Enum):
    INSERT = enum.auto()
    UPDATE = enum.auto()
    DELETE = enum.auto()
    UPSERT = enum.auto()  # An insert, or an update that cannot be told from one.
    TRUNCATE = enum.auto()
    DROP = enum.auto()  # Like a truncate, but a first load begins with one too.
    NOTE = enum.auto()  # The stream's own bookkeeping.


class Dialect(NamedTuple):
    """`word` gives a message's operation, which `kinds` explains in lower case.

    `old` and `times` list paths, of which the first that is there counts. A deleted row is under
    `old`, or under `new` if that is `also_deleted`. `remedy` gets the old rows logged.
    """

    name: str
    fits: Callable[[Envelope], bool]
    word: Callable[[Envelope], Any]
    kinds: dict[str, Kind]
    old: tuple[str, ...]
    new: str
    times: tuple[str, ...]
    remedy: str
    time_unit: str = "ms"
    also_deleted: bool = False
    shares_columns: bool = False  # An update's old or new row may leave out what did not change.
    may_omit_ends: bool = False  # Both rows may, unless the table logs all its columns.


def _kinds(**words: str) -> dict[str, Kind]:
    return {word: Kind[kind.upper()] for kind, listed in words.items() for word in listed.split()}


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
        return "d" if row["__deleted"] in (True, "true") else f"__deleted={row['__deleted']}"
    if row.get("__op") is not None:
        return row["__op"]
    if row.get("__deleted") is None:
        return f"op={row['op']}" if "op" in row else "upsert"
    # The connector can give the operation another name.
    named = [row[key] for key in row if isinstance(key, str) and _FLATTENED_OP.fullmatch(key)]
    return next((word for word in "ucr" if word in named), "upsert")


def _cockroach_word(change: Envelope) -> str:
    if "after" not in change:
        return "resolved"
    if change["after"] is None:
        return "delete"
    return "upsert" if "before" not in change else "update" if change["before"] else "insert"


DEBEZIUM = Dialect(
    "Debezium",
    fits=_is_envelope,
    word=lambda change: change["op"],
    kinds=_kinds(insert="c r", update="u", delete="d", truncate="t", note="m"),
    old=("before",),
    new="after",
    times=("source.ts_ms", "ts_ms"),
    remedy="on PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL",
)
# By `source.connector`.
DEBEZIUM_REMEDIES = {
    "mongodb": "enable changeStreamPreAndPostImages on the collection, and set "
    "capture.mode=change_streams_update_full_with_pre_image",
    "oracle": "run ALTER TABLE ... ADD SUPPLEMENTAL LOG DATA (ALL) COLUMNS",
    "mysql": "set binlog_row_image=FULL",
}
DEBEZIUM_NOTE = DEBEZIUM._replace(
    fits=_is_debezium_note,
    word=lambda change: "drop" if _EMPTIES.match(str(change.get("ddl"))) else "note",
    kinds=_kinds(drop="drop", note="note"),
)
FLATTENED = DEBEZIUM._replace(
    fits=lambda row: "__deleted" in row or "__op" in row,
    word=_flattened_word,
    kinds=DEBEZIUM.kinds | _kinds(upsert="upsert"),
    old=(),
    new="",
    times=("__source_ts_ms", "__ts_ms"),
    also_deleted=True,
)
OF_DEBEZIUM = (DEBEZIUM, DEBEZIUM_NOTE, FLATTENED)

DIALECTS = (
    *OF_DEBEZIUM,
    Dialect(
        "Canal",  # TiCDC writes it too.
        fits=lambda change: "isDdl" in change and "type" in change,
        word=lambda change: change["type"],
        kinds=_kinds(
            insert="insert init",
            update="update",
            delete="delete",
            truncate="truncate",
            drop="erase",
            note="create alter rename query cindex dindex ddl gtid tidb_watermark mheartbeat",
        ),
        old=("old",),
        new="data",
        times=("es", "ts"),
        remedy="set binlog_row_image=FULL, or TiCDC's enable-old-value",
        also_deleted=True,
        shares_columns=True,
    ),
    Dialect(
        "Maxwell",
        fits=lambda change: {"database", "type", "ts"} <= change.keys(),
        word=lambda change: change["type"],
        kinds=_kinds(
            insert="insert bootstrap-insert",
            update="update",
            delete="delete",
            drop="table-drop database-drop",
            note="bootstrap-start bootstrap-complete table-create table-alter database-create "
            "database-alter heartbeat",
        ),
        old=("old",),
        new="data",
        times=("ts",),
        time_unit="s",
        remedy="set binlog_row_image=FULL",
        also_deleted=True,
        shares_columns=True,
    ),
    Dialect(
        "GoldenGate",
        fits=lambda change: "op_type" in change and "table" in change,
        word=lambda change: change["op_type"],
        kinds=_kinds(insert="i", update="u", delete="d", truncate="t"),
        old=("before",),
        new="after",
        times=("op_ts",),
        remedy="run ADD TRANDATA with ALLCOLS, and extract with LOGALLSUPCOLS",
        shares_columns=True,
        may_omit_ends=True,
    ),
    Dialect(
        "DMS",
        fits=lambda change: field_at(change, "metadata.record-type") is not MISSING,
        word=lambda change: field_at(change, "metadata.operation"),
        kinds=_kinds(
            insert="load insert",
            update="update",
            delete="delete",
            drop="drop-table truncate-table",
            note="create-table rename-table change-columns add-column drop-column rename-column "
            "column-type-change",
        ),
        old=("before-image", "before"),
        new="data",
        times=("metadata.commit-timestamp", "metadata.timestamp"),
        remedy="in the task's BeforeImageSettings, set EnableBeforeImage, the FieldName "
        "before-image and the ColumnFilter all",
        also_deleted=True,
    ),
    Dialect(
        "CockroachDB",
        fits=lambda change: "after" in change or change.keys() == {"resolved"},
        word=_cockroach_word,
        kinds=_kinds(
            insert="insert", update="update", delete="delete", upsert="upsert", note="resolved"
        ),
        old=("before",),
        new="after",
        times=("updated", "mvcc_timestamp"),
        time_unit="ns",
        remedy="create the changefeed with the option diff",
    ),
)


def dialect_of(change: Any, dialects: tuple[Dialect, ...] = DIALECTS) -> Dialect | None:
    fitting = (each for each in dialects if each.fits(change))
    return next(fitting, None) if isinstance(change, dict) else None
