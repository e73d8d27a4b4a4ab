"""A plain event: a map under our field names or the user's, or [op, u, v], or [u, v]."""

from typing import Any

import msgpack

from consumer.formats.documents import Cells
from consumer.formats.fields import MISSING, Operations, field_at, missing_field, read_vertex, shown
from consumer.formats.operation_fields import deletion_words, find_operation_field
from consumer.formats.records import Field, RecordReader, without_schema
from consumer.formats.settings import Fields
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


class NativeReader(RecordReader):
    def __init__(self, fields: Fields) -> None:
        super().__init__(fields, u="u", v="v", label="label", time="ts")
        self.operations = Operations(fields.insert_words, fields.delete_words)
        self.deletion_words = deletion_words(self.operations)
        self.op_field = Field(fields.op, "op", "--op-field")
        # The word null, if the user has listed it, also stands for a field that is left out.
        self._null_op = self.operations.find(None)
        self.op_field.required &= self._null_op is None
        self.absent_op = self._null_op or INSERT
        # A path that starts with a position describes the user's own arrays.
        self.own_arrays = self.u_path.partition(".")[0].isdecimal()
        self._expects_ts = fields.time == "ts"
        self._known = {self.u_path, self.v_path, self.label_field.path, self.time_field.path}

    @property
    def watching(self) -> bool:
        """Whether records with no operation are still searched for one under another name."""
        settled = self.op_field.path is None or self._null_op is not None
        return not settled and Code.OPERATION_FIELD not in self.warnings

    def read(self, record: Any) -> list[Row]:
        if isinstance(record, list) and not self.own_arrays:
            return [self._read_array(record)]
        if not isinstance(record, dict | list):
            raise Reject(f"the message is the bare value {shown(record)}; send a map or an array")
        try:
            return [self._row(record)]
        except Reject:
            _refuse_other_formats(without_schema(record))
            raise

    def read_key(self, key: Any) -> Row:
        """The deletion that a tombstone stands for. `key` is its parsed key, or `u|v` as a list."""
        key = without_schema(key)
        if isinstance(key, list) and len(key) == 2 and not isinstance(key[0], dict | list):
            return Row(DELETE, read_vertex(key[0]), read_vertex(key[1]))
        label = self.label_field.value(key, lenient=True)
        return Row(DELETE, *self.ends(key), None if label is None else read_vertex(label, "label"))

    def deletes(self, record: Any) -> bool:
        path = "0" if isinstance(record, list) and not self.own_arrays else self.op_field.path
        word = MISSING if path is None else field_at(record, path)
        if word is MISSING or (op := self.operations.find(word)) is None:
            return find_operation_field(record, (), self.deletion_words, by_name=False) is not None
        return op == DELETE

    def check_time(self, record: Any) -> None:
        if self.time_field.path is None or not isinstance(record, dict):
            return
        time = self.time(record, lenient=True)
        if time is None:
            if self._expects_ts and (name := find_time_field(record, self._known)):
                self.warnings[Code.TIME_FIELD] = (
                    f"Events have no field 'ts', so their time is Kafka's. To use {shown(name)} "
                    "instead, reset and name it with --time-field; if not, pass --time-field none."
                )
        elif self.time_unit is None and time in OUR_ERA:
            self.warnings[Code.TIME_UNIT] = (
                "Event times were read as milliseconds and fall in January 1970. If they are "
                "seconds, reset and pass --time-unit s; if not, pass --time-unit ms."
            )

    def _read_array(self, items: list[Any]) -> Row:
        if len(items) == 2 and items[0] not in ("+", "-"):
            return Row(INSERT, read_vertex(items[0]), read_vertex(items[1]))
        if len(items) != 3:
            raise Reject(f'an array has {len(items)} items; send [u, v] or ["+", u, v]')
        first, u, v = items
        # In a line of text such as 1,2,7, a leading 1 is more likely a vertex than an operation.
        op = None if isinstance(items, Cells) and first == "1" else self.operations.find(first)
        if op is None and type(first) is int:
            self.warnings[Code.ARRAY_FORM] = (
                f"Arrays of three are read as [op, u, v], but one began with {shown(first)}. If "
                f"they are [u, v, weight], reset and {_OWN_ARRAYS}."
            )
        if op is None:
            raise Reject(
                f"the operation {shown(first)} is unknown; use + or -, list it in --insert-words "
                f"or --delete-words, or if it is a vertex, {_OWN_ARRAYS}"
            )
        return Row(op, read_vertex(u), read_vertex(v))

    def _row(self, record: Any) -> Row:
        u, v = self.ends(record)
        path = self.op_field.path
        word = MISSING if path is None else field_at(record, path)
        if word is MISSING and self.op_field.required:
            raise missing_field(record, path, "--op-field")
        op = self.absent_op if word is MISSING else self.operations.read(word)
        row = Row(op, u, v, self.label(record), self.time(record, lenient=op == DELETE))
        if word is MISSING and self.watching:
            self._look_for_operation(record)
        return row

    def _look_for_operation(self, record: Any) -> None:
        if (path := find_operation_field(record, self._known, self.deletion_words)) is not None:
            self.warnings[Code.OPERATION_FIELD] = (
                f"Events with no field {self.op_field.path!r} were counted as insertions, but "
                f"their field {shown(path)} looks like an operation. If it is, reset and name it "
                "with --op-field; if not, pass --op-field none."
            )


def _refuse_other_formats(record: Any) -> None:
    if not isinstance(record, dict):
        return
    if "op" in record and ("before" in record or "after" in record):
        raise Reject("the message looks like a Debezium change; pass --format debezium")
    if field_at(record, "event.eventType") is not MISSING and "txId" in record:
        raise Reject("the message looks like a Neo4j change; pass --format neo4j")
