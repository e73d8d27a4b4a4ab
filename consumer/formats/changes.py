"""A database's change stream. A row is an edge if it has both ends, passes the tests, and is not
marked as deleted."""

from functools import cached_property
from typing import Any

from consumer.formats import wrappers
from consumer.formats.dialects import (
    DIALECTS,
    FLATTENED,
    OF_DEBEZIUM,
    Dialect,
    Envelope,
    Kind,
    dialect_of,
)
from consumer.formats.envelopes import Change, from_cloud_event
from consumer.formats.fields import shown
from consumer.formats.neo4j import Neo4jReader, is_neo4j_change
from consumer.formats.reader import IN_1970, Read, Reader, net_effect
from consumer.formats.records import MISSING, Bound, Record, field_at, without_schema
from consumer.formats.rules import SEE_PREVIEW, Ends, EventRules, is_set
from consumer.formats.scanner import DebeziumScanner
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code
from sketch.graph.events import DELETE, INSERT

_TRUNCATED = "truncated, and its edges are still counted"
_AFRESH = "snapshot the table into a new topic, and count that"
_FLATTENED = (
    "does not say which edge it replaces; send whole envelopes, without ExtractNewRecordState"
)
_SOFT_DELETE_NAMES = (
    *("deleted_at", "deletedAt", "deleted_on", "deleted", "is_deleted", "isDeleted"),
    *("removed_at", "is_removed", "discarded_at"),
)
_MAX_HALF_ROWS = 10_000

# PostgreSQL's connector fills the columns that its log lacks with null, "" or 0.
_FILLERS = (MISSING, None, "", 0)
# Evidence. A filler in an old row is real only if one of the last two has been seen for its column.
_ROW, _UNMARKED_ROW, _DELETION = "row", "unmarked row", "deletion"
_LOGGED, _ZERO = "old value in ", "new 0 in "
_COLUMN = "column "  # One that is tested, and is named like a part of the envelope, such as `type`.


class DebeziumReader(Reader):
    early_times = IN_1970
    _dialects: tuple[Dialect, ...] = OF_DEBEZIUM

    def __init__(self, fields: Fields) -> None:
        super().__init__(EventRules(fields, Fields(label="label")))
        self._fields, self.wants_time = fields, fields.time != UNUSED
        self._tested = {each.path for each in fields.where}
        names = _SOFT_DELETE_NAMES if fields.deleted is None else ()
        self.soft_delete_names = [name for name in names if name not in self._tested]
        self._paths = self.rules.u_path, self.rules.v_path
        self._half_rows: set[Ends] = set()  # New rows that had one end only.

    @property
    def has_seen_rows(self) -> bool:
        return _ROW in self.evidence

    @property
    def trusts_old_rows(self) -> bool:
        """Whether deletions have shown that the database logs both ends of an old row."""
        return self.evidence >= {_LOGGED + path for path in self._paths}

    @property
    def has_seen_zero(self) -> tuple[bool, bool]:
        """Whether a new row has had 0 as its first end, and whether one has as its second."""
        return _ZERO + self._paths[0] in self.evidence, _ZERO + self._paths[1] in self.evidence

    @property
    def namesakes(self) -> list[bool]:
        return [_COLUMN + each.path in self.evidence for each in self.rules.conditions]

    def scanner(self) -> DebeziumScanner:
        return DebeziumScanner(self)

    def read(self, record: Any, kafka: Bound = ()) -> Read:
        if without_schema(record) is None:
            self.read_tombstone()
            return []
        change = self._change(record, kafka)
        if change.kind is None:
            raise Reject(
                f"the operation {shown(change.word)} is not one of {change.dialect.name}'s; "
                "check --format"
            )
        is_note = change.kind in (Kind.NOTE, Kind.DROP, Kind.TRUNCATE)
        pairs = [] if is_note else change.pairs()
        self._prefer_columns(change, [new for _, new in pairs if isinstance(new, dict)])
        if is_note:
            self._check_emptied(change)
            return [None]
        events: Read = []
        for old, new in pairs:
            events += self._read_pair(change, old, new)
        return events

    def deletes(self, record: Any, kafka: Bound = ()) -> bool:
        try:
            return self._change(record, kafka).kind is Kind.DELETE
        except Reject:
            return False

    def read_tombstone(self) -> None:
        # A tombstone follows each delete event. With none seen, flattening has dropped them.
        if _UNMARKED_ROW in self.evidence and _DELETION not in self.evidence:
            self.warnings[Code.HIDDEN_DELETES] = (
                "Rows were deleted, but their edges are still counted: the flattened rows carry no "
                f"__deleted field. Set delete.tombstone.handling.mode=rewrite, {_AFRESH}."
            )

    def _change(self, record: Any, kafka: Bound) -> Change:
        if isinstance(record, dict) and "iodebeziumop" in record:
            record = from_cloud_event(record)
        envelope = without_schema(record)
        dialect = dialect_of(envelope, self._dialects) or self._unmarked(envelope)
        return Change(
            envelope, dialect, kafka, None if envelope is record else record.get("schema")
        )

    def _unmarked(self, row: Any) -> Dialect:
        """A flattened row may have nothing but its columns."""
        other = dialect_of(row)
        if other and MISSING in (field_at(row, path) for path in self._paths):
            raise Reject(f"the message looks like a change from {other.name}; pass --format cdc")
        if not isinstance(row, dict):
            raise Reject("the message is not a Debezium change; check --format")
        return FLATTENED

    def _prefer_columns(self, change: Change, rows: list[Envelope]) -> None:
        """Once rows have had a column, the envelope does not stand in for it where it is absent."""
        for name in self._tested & change.context.keys() if change.dialect.new else ():
            if any(name in row for row in rows):
                self.evidence.add(_COLUMN + name)
            if _COLUMN + name in self.evidence:
                change.context = {k: value for k, value in change.context.items() if k != name}

    def _is_ours(self, change: Change) -> bool:
        """Whether it passes the tests of its envelope, such as one of the table's name."""
        return self.rules.passes(change.record({}), unknown=(MISSING,))

    def _check_emptied(self, change: Change) -> None:
        has_emptied = change.kind is Kind.DROP and self.has_seen_rows
        if (has_emptied or change.kind is Kind.TRUNCATE) and self._is_ours(change):
            self.warnings[Code.TABLE_TRUNCATED] = (
                f"The source table was {_TRUNCATED}. To recount, {_AFRESH}."
            )
            raise Reject(f"the table was {_TRUNCATED}; {_AFRESH}")

    def _read_pair(self, change: Change, old: Any, new: Any) -> Read:
        rules, before, after = self.rules, change.record(old), change.record(new)
        if change.kind is not Kind.DELETE and not isinstance(new, dict):
            raise Reject(
                f"the change has no new row in `{change.dialect.new}`; check the connector"
            )
        if change.kind is Kind.UPDATE and old is not None and self._is_partial(change, before):
            if [*map(before.at, rules.paths)] == [*map(after.at, rules.paths)]:
                return [] if rules.passes(after) else [None]
            if rules.passes(before, unknown=(MISSING, None)):
                raise self._lacking(change)
            if rules.passes(after) and self._is_partial(change, after):
                raise self._lacking(change)
        deleted: Read = []
        inserted: Read = []
        for row in rules.rows(before) if change.kind in (Kind.UPDATE, Kind.DELETE) else ():
            deleted += self._deletion(change, row)
        for row in () if change.kind is Kind.DELETE else rules.rows(after):
            inserted += self._insertion(change, row)
        if change.kind is Kind.UPSERT and self._is_ours(change):
            self._doubt_upsert(change, any(inserted))
        if change.dialect is FLATTENED and inserted and change.envelope.get("__deleted") is None:
            self.evidence.add(_UNMARKED_ROW)
        return net_effect(deleted, inserted) if change.kind is Kind.UPDATE else deleted + inserted

    def _doubt_upsert(self, change: Change, is_edge: bool) -> None:
        if change.dialect is not FLATTENED:
            self.warnings[Code.HIDDEN_UPDATES] = (
                "Changes come without their old rows, so an update may have left its old edge "
                f"counted: {change.remedy}, into a new topic."
            )
        elif not is_edge:
            raise Reject(f"a flattened row may be an update, which {_FLATTENED}")

    def _is_partial(self, change: Change, row: Record) -> bool:
        """Without supplemental logging, Oracle gives only the columns that an update changed."""
        ends = tuple(map(row.at, self._paths))
        if change.dialect.may_omit_ends:
            return MISSING in ends
        return change.connector == "oracle" and None in ends and not self._is_half_row(ends)

    def _is_half_row(self, ends: tuple[Any, ...]) -> bool:
        return tuple(map(_text, ends)) in self._half_rows

    def _insertion(self, change: Change, row: Record) -> Read:
        if not self.rules.passes(row):
            return [None]
        u, v = ends = self._vertices(self.rules.ends(row))
        if u is None or v is None:
            if u != v and len(self._half_rows) < _MAX_HALF_ROWS:
                self._half_rows.add((_text(u), _text(v)))
            return []
        if u == 0 or v == 0:
            self.evidence.add(_ZERO + self._paths[u != 0])
        self.evidence.add(_ROW)
        return self._event(change, row, INSERT, ends)

    def _deletion(self, change: Change, row: Record) -> Read:
        """A test of a column that was not logged is waived."""
        columns = row.fields.values() if isinstance(row.fields, dict) else ()
        is_whole = change.kind is Kind.UPDATE or sum(c not in _FILLERS for c in columns) > 2
        fills = change.connector == "postgresql"
        unknown = () if columns and is_whole else _FILLERS if fills else (MISSING, None)
        if not self.rules.passes(row, unknown):
            return [None]
        self.evidence.add(_DELETION)
        if change.dialect is FLATTENED and change.kind is Kind.UPDATE:
            raise Reject(f"a flattened update {_FLATTENED}")
        values = row.at(self._paths[0]), row.at(self._paths[1])
        if MISSING in values or "" in values:
            raise self._lacking(change)
        ends = self._vertices(values)
        self._check_logged(change, ends)
        return [] if None in ends else self._event(change, row, DELETE, ends)

    def _check_logged(self, change: Change, ends: Ends) -> None:
        """Raises Reject, or warns, if an end of an old row may be a filler.

        Two zeros are rejected, as is a null in a column that has never had an old value. A single
        0 in such a column deletes the edge, with a warning.
        """
        is_whole = change.connector == "mongodb" or change.dialect not in OF_DEBEZIUM
        if ends == (0, 0) and not is_whole:
            raise self._lacking(change)
        # An update has an old row only where whole rows are logged.
        is_whole |= change.kind is Kind.UPDATE and None in ends and any(ends)
        pairs = zip(self._paths, ends, strict=True)
        self.evidence.update(_LOGGED + path for path, end in pairs if end or is_whole)
        unknown = [path for path in self._paths if _LOGGED + path not in self.evidence]
        if None in ends and unknown and not self._is_half_row(ends):
            raise self._lacking(change)
        for path in (p for p in unknown if _ZERO + p not in self.evidence and None not in ends):
            self.warnings[Code.REPLICA_IDENTITY] = (
                f"An old row had 0 in {path!r}. Unless 0 is a vertex, the database did not log "
                f"that column, and deleted edges are still counted: {change.remedy}."
            )

    def _event(self, change: Change, row: Record, op: int, ends: Ends) -> Read:
        for name in self.soft_delete_names:
            if name in row.fields and is_set(row.at(name)):
                self.warnings[Code.SOFT_DELETES] = (
                    f"Rows whose {name!r} is set were counted as edges. If it marks them as "
                    f"deleted, reset and pass --deleted-field {name}; if not, --deleted-field none."
                )
        if self.rules.is_marked_deleted(row, lenient=op == DELETE):
            return []
        event = self.rules.event(row, op, ends, timed=op == INSERT)
        is_timed = event.time is not None or not self.wants_time
        return [event if is_timed else event._replace(time=change.time())]

    def _vertices(self, values: Ends) -> Ends:
        pairs = zip(values, self._paths, strict=True)
        u, v = (None if value is None else self.rules.vertex(value, path) for value, path in pairs)
        for path, end, other in ((self._paths[0], u, v), (self._paths[1], v, u)):
            if wrappers.looks_encoded(end, other):
                self.warnings[Code.ENCODED_DECIMAL] = (
                    f"The column {path!r} holds {shown(end)}, which looks like a NUMERIC that was "
                    "not read as its number. Set the connector's value.converter.schemas.enable="
                    f"true and decimal.handling.mode=precise, {_AFRESH}."
                )
        return u, v

    def _lacking(self, change: Change) -> Reject:
        return Reject(
            f"{'an update' if change.kind is Kind.UPDATE else 'a delete'} lacks the old row's "
            f"{self._paths[0]!r} and {self._paths[1]!r}; {change.remedy}, or else check --u-field "
            "and --v-field"
        )


class ChangeReader(DebeziumReader):
    """Any change stream that triest knows, by the shape of each message."""

    _dialects = DIALECTS

    @cached_property
    def _neo4j(self) -> Neo4jReader:
        return Neo4jReader(self._fields)

    def read(self, record: Any, kafka: Bound = ()) -> Read:
        read = self._neo4j.read if is_neo4j_change(record) else super().read
        return read(record, kafka)

    def deletes(self, record: Any, kafka: Bound = ()) -> bool:
        return (
            self._neo4j.deletes(record)
            if is_neo4j_change(record)
            else super().deletes(record, kafka)
        )

    def _unmarked(self, row: Any) -> Dialect:
        raise Reject(f"the message is no change that triest knows; check --format ({SEE_PREVIEW})")


def _text(end: Any) -> str | None:
    return None if end is None else str(end)
