"""What the readers of all formats share: a parsed record goes in, and events come out."""

from abc import ABC, abstractmethod
from typing import Any

from consumer.formats.fields import MISSING, field_at, missing_field, read_time, read_vertex
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code
from sketch.graph.events import Row, Vertex


class Field:
    """An optional part of an event. It is required if the user has named its field."""

    def __init__(self, given: str | None, default: str | None, option: str) -> None:
        self.path = None if given == UNUSED else given or default
        self.required = self.path not in (None, default)
        self.option = option

    def value(self, record: Any, *, lenient: bool = False) -> Any:
        """The field's value, or None."""
        if self.path is None:
            return None
        if (value := field_at(record, self.path)) is not MISSING:
            return value
        if self.required and not lenient:
            raise missing_field(record, self.path, self.option)
        return None


class RecordReader(ABC):
    """`warnings` holds one sentence for each code.

    `evidence` holds what earlier records have shown of the stream, in words that can be saved.
    """

    def __init__(self, fields: Fields, u: str, v: str, label: str | None, time: str | None) -> None:
        self.u_path = fields.u or u
        self.v_path = fields.v or v
        self.label_field = Field(fields.label, label, "--label-field")
        self.time_field = Field(fields.time, time, "--time-field")
        self.time_unit = fields.time_unit
        self.warnings: dict[Code, str] = {}
        self.evidence: set[str] = set()

    @abstractmethod
    def read(self, record: Any) -> list[Row]:
        """The events of one message, which may be none. Raises Reject."""

    @abstractmethod
    def deletes(self, record: Any) -> bool:
        """Whether a record that was rejected is known to be meant as a deletion."""

    def read_tombstone(self) -> None:
        """Passes over a message with no value, or raises Reject."""
        raise Reject(
            "the message has no value (a tombstone); send a deletion as an event, or pass "
            "--tombstones delete"
        )

    def check_time(self, record: Any) -> None:  # noqa: B027
        """Warns if a record that was read seems to mean another time than it was given."""

    def ends(self, record: Any) -> tuple[Vertex, Vertex]:
        u, v = self.end_values(record)
        return read_vertex(u), read_vertex(v)

    def end_values(self, record: Any) -> tuple[Any, Any]:
        if (u := field_at(record, self.u_path)) is MISSING:
            raise missing_field(record, self.u_path, "--u-field")
        if (v := field_at(record, self.v_path)) is MISSING:
            raise missing_field(record, self.v_path, "--v-field")
        return u, v

    def label(self, record: Any) -> Vertex | None:
        value = self.label_field.value(record)
        return None if value is None else read_vertex(value, "label")

    def time(self, record: Any, *, lenient: bool = False) -> int | None:
        value = self.time_field.value(record, lenient=lenient)
        return None if value is None else read_time(value, self.time_unit)


def without_schema(record: Any) -> Any:
    """The payload of a record that Kafka Connect's JSON converter has wrapped with its schema."""
    if isinstance(record, dict) and "payload" in record and record.keys() <= {"schema", "payload"}:
        return record["payload"]
    return record
