"""A plain event: a map under our field names or the user's, or [op, u, v], or [u, v]."""

from typing import Any

import msgpack

from consumer.formats.dialects import OF_DEBEZIUM, dialect_of
from consumer.formats.documents import Cells
from consumer.formats.fields import is_deletion_flag, shown
from consumer.formats.neo4j import is_neo4j_change
from consumer.formats.operation_fields import deletion_words, find_operation_field
from consumer.formats.reader import Read, Reader
from consumer.formats.records import EVERY, MISSING, Bound, Record, field_at, without_schema
from consumer.formats.rules import EventRules
from consumer.formats.scanner import NativeScanner
from consumer.formats.settings import KAFKA, Fields
from consumer.formats.time_fields import OUR_ERA, find_time_field
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code
from sketch.graph.events import DELETE, INSERT, Row

_OWN_ARRAYS = "pass --u-field 0 --v-field 1"


def encode(row: Row) -> bytes:
    """The event as a msgpack map."""
    record = {"op": "+" if row.op == INSERT else "-", "u": row.u, "v": row.v}
    if row.label is not None:
        record["label"] = row.label
    if row.time is not None:
        record["ts"] = row.time
    return msgpack.packb(record)


class NativeReader(Reader):
    def __init__(self, fields: Fields) -> None:
        rules = EventRules(fields, Fields(op="op", label="label", time="ts"))
        super().__init__(rules)
        self.deletion_words = deletion_words(rules.operations)
        self.early_times = OUR_ERA if fields.time_unit is None else range(0)
        # A path that starts with a position or a star describes the user's own arrays.
        self._array_path = rules.v_path if rules.u_path.startswith(KAFKA) else rules.u_path
        first_step = self._array_path.partition(".")[0]
        self.own_arrays = first_step.isdecimal() or first_step == EVERY
        self._expects_ts = fields.time == "ts"
        self._known = {rules.u_path, rules.v_path, rules.label_field.path, rules.time_field.path}

    @property
    def watching(self) -> bool:
        """Whether records with no operation are still searched for one under another name."""
        settled = self.rules.op_field.path is None or self.rules.null_op is not None
        return not settled and Code.OPERATION_FIELD not in self.warnings

    def scanner(self) -> NativeScanner:
        return NativeScanner(self)

    def is_several(self, document: Any) -> bool:
        if not super().is_several(document) or self._array_path.startswith(EVERY):
            return False
        end = Record(document).at(self._array_path) if self.own_arrays else MISSING
        return end is MISSING or isinstance(end, dict | list)

    def read(self, record: Any, kafka: Bound = ()) -> Read:
        if isinstance(record, list) and not self.own_arrays:
            return [self._read_array(Record(record, kafka))]
        if not isinstance(record, dict | list):
            raise Reject(f"the message is the bare value {shown(record)}; send a map or an array")
        whole, rules = Record(record, kafka), self.rules
        try:
            events = [rules.read(row) for row in rules.rows(whole)]
        except Reject:
            _refuse_other_formats(record)
            raise
        if self.watching and any(events) and not rules.op_field.required:
            self._look_for_operation(whole)
        return events

    def read_tombstone(self) -> None:
        raise Reject(
            "the message has no value (a tombstone); send a deletion as an event, or pass "
            "--tombstones delete"
        )

    def read_key(self, key: Any, kafka: Bound = ()) -> Row | None:
        rules, key = self.rules, without_schema(key)
        is_pair = isinstance(key, list) and len(key) == 2 and not isinstance(key[0], dict | list)
        row = Record({} if is_pair else key, kafka)
        if not rules.passes(row, unknown=(MISSING,)):
            return None
        u, v = map(rules.vertex, key if is_pair else rules.ends(row), (rules.u_path, rules.v_path))
        has_label = rules.label_field.value(row, lenient=True) is not None
        return Row(DELETE, u, v, rules.label(row) if has_label else None)

    def deletes(self, record: Any, kafka: Bound = ()) -> bool:
        path = "0" if isinstance(record, list) and not self.own_arrays else self.rules.op_field.path
        word = MISSING if path is None else Record(record, kafka).at(path)
        if word is MISSING or (op := self.rules.operations.find(word)) is None:
            return find_operation_field(record, (), self.deletion_words, by_name=False) is not None
        return op == DELETE

    def look_for_time(self, record: Any) -> None:
        is_map = isinstance(record, dict)
        if self._expects_ts and is_map and (name := find_time_field(record, self._known)):
            self.warnings[Code.TIME_FIELD] = (
                f"Events have no field 'ts', so their time is Kafka's. To use {shown(name)} "
                "instead, reset and name it with --time-field; if not, pass --time-field none."
            )

    def _read_array(self, row: Record) -> Row | None:
        items, rules = row.fields, self.rules
        has_op = len(items) != 2 or items[0] in ("+", "-")
        # In a line of text such as 1,2,7, a leading 1 is more likely a vertex than an operation.
        is_vertex = not items or (isinstance(items, Cells) and items[0] == "1")
        op = INSERT if not has_op else None if is_vertex else rules.operations.find(items[0])
        if not rules.passes(row, unknown=(MISSING,) * (op == DELETE)):
            return None
        if len(items) != 2 + has_op:
            raise Reject(f'an array has {len(items)} items; send [u, v] or ["+", u, v]')
        if op is None and type(items[0]) is int:
            self.warnings[Code.ARRAY_FORM] = (
                f"Arrays of three are read as [op, u, v], but one began with {shown(items[0])}. If "
                f"they are [u, v, weight], reset and {_OWN_ARRAYS}."
            )
        if op is None:
            raise Reject(
                f"the operation {shown(items[0])} is unknown; use + or -, list it in "
                f"--insert-words or --delete-words, or if it is a vertex, {_OWN_ARRAYS}"
            )
        u, v = (rules.vertex(items[at], str(at)) for at in (int(has_op), has_op + 1))
        return Row(op, u, v)

    def _look_for_operation(self, whole: Record) -> None:
        path = self.rules.op_field.path or ""
        if field_at(whole.fields, path) is not MISSING:
            return
        if (found := find_operation_field(whole.fields, self._known, self.deletion_words)) is None:
            return
        words = " and the words for it, such as --delete-words 1,true --insert-words 0,false,null"
        self.warnings[Code.OPERATION_FIELD] = (
            f"Events with no field {path!r} were counted as insertions, but their field "
            f"{shown(found)} looks like an operation. If it is, reset and name it with "
            f"--op-field{words * is_deletion_flag(found)}; if not, pass --op-field none."
        )


def _refuse_other_formats(record: Any) -> None:
    dialect = dialect_of(without_schema(record))
    if dialect in OF_DEBEZIUM[:2]:
        raise Reject("the message looks like a Debezium change; pass --format debezium")
    if dialect and dialect not in OF_DEBEZIUM:
        raise Reject(f"the message looks like a change from {dialect.name}; pass --format cdc")
    if is_neo4j_change(record):
        raise Reject("the message looks like a Neo4j change; pass --format neo4j")
