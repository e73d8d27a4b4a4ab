"""Debezium's row changes: envelopes, with or without their schema, and flattened rows."""

from typing import Any

from consumer.formats import decimals
from consumer.formats.debezium_forms import from_cloud_event, from_mongodb
from consumer.formats.fields import MISSING, field_at, read_time, read_vertex, shown
from consumer.formats.records import Field, RecordReader, without_schema
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code
from sketch.graph.events import DELETE, INSERT, Row, Vertex

_FULL_IDENTITY = "on PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL"
_PRE_IMAGES = (
    "enable changeStreamPreAndPostImages on the collection, and set "
    "capture.mode=change_streams_update_full_with_pre_image"
)
_TRUNCATED = "truncated, and its edges are still counted"
_AFRESH = "snapshot the table into a new topic, and count that"
_SOFT_DELETE_NAMES = (
    *("deleted_at", "deletedAt", "deleted_on", "deleted", "is_deleted", "isDeleted"),
    *("removed_at", "is_removed", "discarded_at"),
)
_NOT_DELETED = (None, False, "")  # And so 0.
_MAX_HALF_ROWS = 10_000

# Evidence. PostgreSQL's connector fills the columns that its log lacks with null, "" or 0, so such
# a value in an old row is real only if one of the last two has been seen for its column.
_UNMARKED_ROW, _DELETION = "unmarked row", "deletion"
_LOGGED, _ZERO = "old value in ", "new 0 in "

_Ends = tuple[Vertex | None, Vertex | None]


class DebeziumReader(RecordReader):
    """A row is an edge if it has both ends and is not marked as deleted."""

    def __init__(self, fields: Fields) -> None:
        super().__init__(fields, u="u", v="v", label="label", time=None)
        self.wants_time = fields.time != UNUSED
        self.deleted_field = Field(fields.deleted, None, "--deleted-field")
        self.soft_delete_names = _SOFT_DELETE_NAMES if fields.deleted is None else ()
        self._schema: Any = None  # Of the message being read.
        self._half_rows: set[_Ends] = set()  # New rows that had one end only.

    @property
    def trusts_old_rows(self) -> bool:
        """Whether deletions have shown that the database logs both ends of an old row."""
        return self.evidence >= {_LOGGED + self.u_path, _LOGGED + self.v_path}

    @property
    def has_seen_zero(self) -> tuple[bool, bool]:
        """Whether a new row has had 0 as its first end, and whether one has as its second."""
        return _ZERO + self.u_path in self.evidence, _ZERO + self.v_path in self.evidence

    def read(self, record: Any) -> list[Row]:
        if isinstance(record, dict) and "iodebeziumop" in record:
            record = from_cloud_event(record)
        change = without_schema(record)
        if change is None:
            self.read_tombstone()
            return []
        if not isinstance(change, dict):
            raise Reject("the message is not a Debezium change; check --format")
        self._schema = None if change is record else record.get("schema")
        if "op" in change and ("before" in change or "after" in change or _has_source(change)):
            return self._read_envelope(change)
        return self._read_flattened(change)

    def deletes(self, record: Any) -> bool:
        change = without_schema(record)
        marks = (field_at(change, name) for name in ("op", "__op", "__deleted", "iodebeziumop"))
        return any(mark in ("d", "true", True) for mark in marks)

    def read_tombstone(self) -> None:
        # A tombstone follows each delete event. With none seen, flattening has dropped them.
        if _UNMARKED_ROW in self.evidence and _DELETION not in self.evidence:
            self.warnings[Code.HIDDEN_DELETES] = (
                "Rows were deleted, but their edges are still counted: the flattened rows carry no "
                f"__deleted field. Set delete.tombstone.handling.mode=rewrite, {_AFRESH}."
            )

    def _read_envelope(self, change: dict[Any, Any]) -> list[Row]:
        op, before, after = (
            change["op"],
            from_mongodb(change.get("before")),
            from_mongodb(change.get("after")),
        )
        logged = field_at(change, "source.ts_ms")
        if logged is MISSING:
            logged = change.get("ts_ms")
        if op in ("c", "r"):
            return self._insertion(after, logged)
        of_mongodb = field_at(change, "source.connector") == "mongodb"
        if op == "d":
            return self._deletion(before, logged, of_mongodb)
        if op == "u":
            old = self._deletion(before, logged, of_mongodb, updated=True)
            new = self._insertion(after, logged)
            return [] if list(map(_edge, old)) == list(map(_edge, new)) else old + new
        if op == "m":  # A note in the database's log, about no row.
            return []
        if op == "t":
            self.warnings[Code.TABLE_TRUNCATED] = (
                f"The source table was {_TRUNCATED}. To recount, {_AFRESH}."
            )
            raise Reject(f"the table was {_TRUNCATED}; {_AFRESH}")
        raise Reject(f"the operation {shown(op)} is not one of Debezium's; check --format")

    def _read_flattened(self, row: dict[Any, Any]) -> list[Row]:
        op, deleted = row.get("__op"), row.get("__deleted")
        logged = row.get("__source_ts_ms", row.get("__ts_ms"))
        if deleted not in (None, "true", "false") and not isinstance(deleted, bool):
            raise Reject(f'__deleted is {shown(deleted)}; use "true" or "false"')
        if op == "d" or deleted in ("true", True):
            return self._deletion(row, logged)
        if deleted is None and op is None and "op" in row:
            raise Reject("the message has an op but no before or after; check --format")
        # A flattened update has no old row, so the edge that it replaces is unknown.
        insertion = self._insertion(row, logged) if op in (None, "c", "r") else []
        if not insertion and op not in ("c", "r"):
            raise Reject(
                f"a flattened change with __op {shown(op)} does not say which edge it replaces; "
                "send whole envelopes, without ExtractNewRecordState"
            )
        if deleted is None:
            self.evidence.add(_UNMARKED_ROW)
        return insertion

    def _insertion(self, row: Any, logged: Any) -> list[Row]:
        if not isinstance(row, dict):
            raise Reject("the change has no new row in `after`; check the connector's transforms")
        u, v = ends = self._ends(row)
        if u is None or v is None:
            if u != v and len(self._half_rows) < _MAX_HALF_ROWS:
                self._half_rows.add(ends)
            return []
        if u == 0 or v == 0:
            self.evidence.add(_ZERO + (self.u_path if u == 0 else self.v_path))
        if self._is_marked_deleted(row):
            return []
        time = self.time(row)
        return [Row(INSERT, u, v, self.label(row), self._time(logged) if time is None else time)]

    def _deletion(
        self, row: Any, logged: Any, of_mongodb: bool = False, updated: bool = False
    ) -> list[Row]:
        self.evidence.add(_DELETION)
        paths = self.u_path, self.v_path
        if any(field_at(row, path) in (MISSING, "") for path in paths):
            raise self._lacking(of_mongodb, updated)
        u, v = ends = self._ends(row)
        if of_mongodb:  # A pre-image is the whole document.
            self.evidence.update(_LOGGED + path for path in paths)
        elif ends == (0, 0):
            raise self._lacking(of_mongodb, updated)
        # An update has an old row only where whole rows are logged.
        whole = updated and None in ends and bool(u or v)
        self.evidence.update(
            _LOGGED + p for p, end in zip(paths, ends, strict=True) if end or whole
        )
        unknown = [path for path in paths if _LOGGED + path not in self.evidence]
        if u is None or v is None:
            if unknown and ends not in self._half_rows:
                raise self._lacking(of_mongodb, updated)
            return []
        for path in (path for path in unknown if _ZERO + path not in self.evidence):
            self.warnings[Code.REPLICA_IDENTITY] = (
                f"An old row had 0 in {path!r}. Unless 0 is a vertex, the database did not log "
                f"that column, and deleted edges are still counted: {_FULL_IDENTITY}."
            )
        if self._is_marked_deleted(row, lenient=True):
            return []
        return [Row(DELETE, u, v, self.label(row), self._time(logged))]

    def _lacking(self, of_mongodb: bool, updated: bool) -> Reject:
        remedy = _PRE_IMAGES if of_mongodb else _FULL_IDENTITY
        return Reject(
            f"{'an update' if updated else 'a delete'} lacks the old row's {self.u_path!r} and "
            f"{self.v_path!r}; {remedy}, or else check --u-field and --v-field"
        )

    def _ends(self, row: Any) -> _Ends:
        u, v = self.end_values(row)
        u, v = self._end(u, self.u_path), self._end(v, self.v_path)
        for path, end, other in ((self.u_path, u, v), (self.v_path, v, u)):
            if decimals.looks_encoded(end, other):
                self.warnings[Code.ENCODED_DECIMAL] = (
                    f"The column {path!r} holds {shown(end)}, which looks like a NUMERIC that was "
                    "not read as its number. Set the connector's value.converter.schemas.enable="
                    f"true and decimal.handling.mode=precise, {_AFRESH}."
                )
        return u, v

    def _end(self, value: Any, path: str) -> Vertex | None:
        if value is None:
            return None
        if type(value) is not int:
            value = decimals.whole_number(value, decimals.scale_of(path, self._schema))
        return read_vertex(value)

    def _is_marked_deleted(self, row: Any, lenient: bool = False) -> bool:
        for name in self.soft_delete_names:
            if isinstance(row, dict) and row.get(name) not in _NOT_DELETED:
                self.warnings[Code.SOFT_DELETES] = (
                    f"Rows whose {name!r} is set were counted as edges. If it marks them as "
                    f"deleted, reset and pass --deleted-field {name}; if not, --deleted-field none."
                )
        return self.deleted_field.value(row, lenient=lenient) not in _NOT_DELETED

    def _time(self, logged: Any) -> int | None:
        return read_time(logged) if self.wants_time and logged is not None else None


def _has_source(change: dict[Any, Any]) -> bool:
    """A table may have a column called source too, but its value is not a map."""
    return isinstance(change.get("source"), dict)


def _edge(row: Row) -> tuple[set[str], Vertex | None]:
    return {str(row.u), str(row.v)}, row.label
