"""Debezium's row changes: envelopes, with or without their schema, and flattened rows."""

from typing import Any

from consumer.formats.fields import MISSING, field_at, read_time, shown
from consumer.formats.records import RecordReader, without_schema
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject
from sketch.graph.events import DELETE, INSERT, Row

_FULL_IDENTITY = "on PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL"
_TRUNCATED = "truncated, and its edges are still counted"
_AFRESH = "snapshot the table into a new topic, and count that"


class DebeziumReader(RecordReader):
    def __init__(self, fields: Fields) -> None:
        super().__init__(fields, u="u", v="v", label="label", time=None)
        self._wants_time = fields.time != UNUSED
        self._seen_unmarked_row = self._seen_deletion = False
        # Columns whose 0 is a vertex: a new row had it, or an old row had something else.
        self._trusted_zeros: set[str] = set()

    def read(self, record: Any) -> list[Row]:
        change = without_schema(record)
        if change is None:
            self.read_tombstone()
            return []
        if not isinstance(change, dict):
            raise Reject("the message is not a Debezium change; check --format")
        if "op" in change and ("before" in change or "after" in change or _has_source(change)):
            return self._read_envelope(change)
        return self._read_flattened(change)

    def read_tombstone(self) -> None:
        # It follows a delete, for log compaction, unless flattening has dropped that delete.
        if self._seen_unmarked_row and not self._seen_deletion:
            self.warnings["hidden deletes"] = (
                "Rows were deleted, but their edges are still counted: the flattened rows carry no "
                f"__deleted field. Set delete.tombstone.handling.mode=rewrite, {_AFRESH}."
            )

    def _read_envelope(self, change: dict[Any, Any]) -> list[Row]:
        op, before, after = change["op"], change.get("before"), change.get("after")
        logged = field_at(change, "source.ts_ms")
        if logged is MISSING:
            logged = change.get("ts_ms")
        if op in ("c", "r"):
            return [self._insertion(after, logged)]
        if op == "d":
            return [self._deletion(before, logged, "a delete")]
        if op == "u":
            old, new = self._deletion(before, logged, "an update"), self._insertion(after, logged)
            moved = _edge(old) != _edge(new) or old.label != new.label
            return [old, new] if moved else []
        if op == "m":  # A note in the database's log, about no row.
            return []
        if op == "t":
            self.warnings["truncate"] = f"The source table was {_TRUNCATED}. To recount, {_AFRESH}."
            raise Reject(f"the table was {_TRUNCATED}; {_AFRESH}")
        raise Reject(f"the operation {shown(op)} is not one of Debezium's; check --format")

    def _read_flattened(self, row: dict[Any, Any]) -> list[Row]:
        op, deleted = row.get("__op"), row.get("__deleted")
        logged = row.get("__source_ts_ms", row.get("__ts_ms"))
        if deleted not in (None, "true", "false") and not isinstance(deleted, bool):
            raise Reject(f'__deleted is {shown(deleted)}; use "true" or "false"')
        if op == "d" or deleted in ("true", True):
            return [self._deletion(row, logged, "a delete")]
        if op not in (None, "c", "r"):
            raise Reject(
                f"a flattened change with __op {shown(op)} does not say which edge it replaces; "
                "send whole envelopes, without ExtractNewRecordState"
            )
        if deleted is None and op is None and "op" in row:
            raise Reject("the message has an op but no before or after; check --format")
        insertion = self._insertion(row, logged)
        self._seen_unmarked_row |= deleted is None
        return [insertion]

    def _insertion(self, row: Any, logged: Any) -> Row:
        if not isinstance(row, dict):
            raise Reject("the change has no new row in `after`; check the connector's transforms")
        u, v = self.ends(row)
        if u == 0 or v == 0:
            self._trusted_zeros.add(self.u_path if u == 0 else self.v_path)
        time = self.time(row)
        return Row(INSERT, u, v, self.label(row), self._time(logged) if time is None else time)

    def _deletion(self, row: Any, logged: Any, what: str) -> Row:
        self._seen_deletion = True
        ends = [field_at(row, path) for path in (self.u_path, self.v_path)]
        # PostgreSQL's connector fills the columns that its log lacks with null, "" or 0.
        if any(end in (MISSING, None, "") for end in ends) or ends == [0, 0]:
            raise Reject(
                f"{what} lacks the old row's {self.u_path!r} and {self.v_path!r}; "
                f"{_FULL_IDENTITY}, or else check --u-field and --v-field"
            )
        u, v = self.ends(row)
        deletion = Row(DELETE, u, v, self.label(row), self._time(logged))
        for path, end in ((self.u_path, u), (self.v_path, v)):
            if end != 0:
                self._trusted_zeros.add(path)
            elif path not in self._trusted_zeros:
                self.warnings["filler"] = (
                    f"An old row had 0 in {path!r}. Unless 0 is a vertex, the database did not log "
                    f"that column, and deleted edges are still counted: {_FULL_IDENTITY}."
                )
        return deletion

    def _time(self, logged: Any) -> int | None:
        return read_time(logged) if self._wants_time and logged is not None else None


def _has_source(change: dict[Any, Any]) -> bool:
    """A table's own column may be called source too, but it is no map."""
    return isinstance(change.get("source"), dict)


def _edge(row: Row) -> set[str]:
    return {str(row.u), str(row.v)}
