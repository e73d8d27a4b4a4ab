"""The one place where a row becomes an event, for every format of a topic or a file.

`scan/rules.py` is its compiled twin.
"""

from collections.abc import Collection
from typing import Any

from consumer.formats.fields import Operations, read_time, read_vertex
from consumer.formats.records import MAX_ROWS, MISSING, Record, lists_in
from consumer.formats.settings import UNUSED, Fields
from consumer.formats.where import Unset
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code
from sketch.graph.events import DELETE, INSERT, Row, Vertex

# In any letter case. `aa==` is a decimal 0 in base64, and MySQL has a date of zeros.
UNSET_WORDS = frozenset(
    ("", "0", "0.0", "0.00", "false", "f", "n", "no", "aa==", "0000-00-00", "0000-00-00 00:00:00")
)
SEE_PREVIEW = "`triest preview` shows the fields"

Ends = tuple[Any, Any]


class Field:
    """A part of an event. It is required if the user has named its field."""

    def __init__(self, given: str | None, default: str | None, option: str) -> None:
        self.path = None if given == UNUSED else given or default
        self.required = self.path not in (None, default)
        self.option = option

    def value(self, row: Record, *, lenient: bool = False) -> Any:
        """The field's value, or None."""
        if self.path is None:
            return None
        if (value := row.at(self.path)) is not MISSING:
            return value
        if self.required and not lenient:
            raise missing_field(self.path, self.option)
        return None


class EventRules:
    """`defaults` names the fields that `given` does not. `warnings` has a sentence by code."""

    def __init__(self, given: Fields, defaults: Fields) -> None:
        self.u_path, self.v_path = given.u or defaults.u or "u", given.v or defaults.v or "v"
        self.op_field = Field(given.op, defaults.op, "--op-field")
        self.label_field = Field(given.label, defaults.label, "--label-field")
        self.time_field = Field(given.time, defaults.time, "--time-field")
        self.deleted_field = Field(given.deleted, None, "--deleted-field")
        self.time_unit, self.conditions = given.time_unit, given.where
        self.operations = Operations(given.insert_words, given.delete_words, given.op or "")
        # The word null, if the user has listed it, also stands for a field that is left out.
        self.null_op = self.operations.find(None)
        self.op_field.required &= self.null_op is None
        self.warnings: dict[Code, str] = {}
        optional = self.op_field, self.label_field, self.time_field, self.deleted_field
        own = [self.u_path, self.v_path, *(each.path for each in optional if each.path)]
        self._lists, self._spare_rows = lists_in(own), MAX_ROWS
        self.paths = [*own, *(each.path for each in self.conditions)]

    def allow_rows(self, message_bytes: int) -> None:
        """Two lists multiply, so a batch is bounded only if each message is by its size."""
        self._spare_rows = min(message_bytes, MAX_ROWS)

    def rows(self, record: Record) -> list[Record]:
        if not self._lists:
            return [record]
        rows = record.rows(self._lists, self._spare_rows)
        self._spare_rows -= len(rows)
        return rows

    def read(self, row: Record) -> Row | None:
        """The event of a row that says its own operation, or None if it is skipped."""
        word = MISSING if self.op_field.path is None else row.at(self.op_field.path)
        op = self.null_op or INSERT if word is MISSING else self.operations.find(word)
        if self.conditions and not self.takes(row, op):
            return None
        ends = self.ends(row, op == DELETE)
        if word is MISSING and self.op_field.required:
            raise missing_field(self.op_field.path, "--op-field")
        return self.event(row, op or self.operations.read(word), ends)

    def takes(self, row: Record, op: int | None) -> bool:
        """A deletion often names only its edge, so a test of a field that it lacks is waived."""
        if self.passes(row):
            return True
        is_waived = op == DELETE and self.passes(row, unknown=(MISSING,))
        return is_waived and MISSING not in (row.at(self.u_path), row.at(self.v_path))

    def passes(self, row: Record, unknown: Collection[Any] = ()) -> bool:
        """Whether every test holds, apart from those of a value that is `unknown`."""
        fault = None
        for condition in self.conditions:
            values = row.tested(condition.path)
            if len(values) == 1 and values[0] in unknown:
                continue
            try:
                if not condition.holds([None if each is MISSING else each for each in values]):
                    return False
            except Reject as error:  # Another test may yet skip the row.
                fault = error
        if fault:
            raise fault
        return True

    def ends(self, row: Record, of_deletion: bool = False) -> Ends:
        u, v = row.at(self.u_path), row.at(self.v_path)
        if u is MISSING or v is MISSING:
            path, option = (
                (self.u_path, "--u-field") if u is MISSING else (self.v_path, "--v-field")
            )
            skip = f", or skip rows that are no edges with --where '{path}!=null'"
            raise _names_no_edge(path) if of_deletion else missing_field(path, option, skip)
        return u, v

    def event(self, row: Record, op: int, ends: Ends, timed: bool = True) -> Row:
        u, v = self.vertex(ends[0], self.u_path), self.vertex(ends[1], self.v_path)
        return Row(op, u, v, self.label(row), self.time(row, op == DELETE) if timed else None)

    def vertex(self, value: Any, path: str) -> Vertex:
        if value is None or value == "":
            raise Reject(
                f"a vertex is {'null' if value is None else 'empty'}; to skip such rows, pass "
                f"--where '{path}!=null'"
            )
        if type(value) is Unset and all(each.path != path for each in self.conditions):
            self.warnings[Code.UNSET_END] = (
                f"Messages left out {path!r}, which Protobuf reads as the vertex 0. If it was "
                f"NULL, reset and pass --where '{path}!=null'; if it was 0, --where '{path}>=0'."
            )
        return read_vertex(value)

    def label(self, row: Record) -> Vertex | None:
        """Without the schema: saved sketches hold a decimal label as it was sent."""
        value = self.label_field.value(row if row.schema is None else Record(row.fields, row.bound))
        return None if value is None else read_vertex(value, "label")

    def time(self, row: Record, lenient: bool = False) -> int | None:
        value = self.time_field.value(row, lenient=lenient)
        return None if value is None else read_time(value, self.time_unit)

    def is_marked_deleted(self, row: Record, lenient: bool = False) -> bool:
        return is_set(self.deleted_field.value(row, lenient=lenient))


def is_set(flag: Any) -> bool:
    if isinstance(flag, str):
        return flag.lower() not in UNSET_WORDS
    return flag not in (MISSING, None, 0, b"\0")


def missing_field(path: str | None, option: str, or_else: str = "") -> Reject:
    return Reject(
        f"there is no field {path!r}; name the right one with {option}{or_else} ({SEE_PREVIEW})"
    )


def _names_no_edge(path: str) -> Reject:
    return Reject(
        f"a deletion has no field {path!r}; if it names only a record, no option can find its "
        f"edge, so have the producer send both ends ({SEE_PREVIEW})"
    )
