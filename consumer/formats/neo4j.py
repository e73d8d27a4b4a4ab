"""Neo4j's change events, as its Kafka connector and its db.cdc.query procedure spell them."""

from typing import Any

from consumer.formats.fields import MISSING, field_at, read_time, shown
from consumer.formats.records import RecordReader, without_schema
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject
from consumer.runtime.logs import log
from sketch.graph.events import DELETE, INSERT, Row


class Neo4jReader(RecordReader):
    """Paths start at the top of the change, as in `event.start.elementId`."""

    def __init__(self, fields: Fields) -> None:
        super().__init__(
            fields,
            u="event.start.elementId",
            v="event.end.elementId",
            label="event.elementId",
            time=None,
        )
        self._wants_time = fields.time != UNUSED
        if any(path.endswith(".elementId") for path in (self.u_path, self.v_path)):
            log.warning(
                "Vertices are named by elementId, which changes when Neo4j is restored or copied: "
                "later deletions would then miss their edges. Name them by a key instead, as in "
                "--u-field event.start.keys.Person.0.name."
            )

    def read(self, record: Any) -> list[Row]:
        change = without_schema(record)
        kind, operation = (field_at(change, f"event.{name}") for name in ("eventType", "operation"))
        if kind in ("n", "NODE"):
            return []
        if kind not in ("r", "RELATIONSHIP") or operation is MISSING:
            raise Reject("the message is no Neo4j change of a node or relationship; check --format")
        if operation in ("u", "UPDATE"):  # A relationship's ends never change.
            return []
        if operation not in ("c", "CREATE", "d", "DELETE"):
            raise Reject(f"the operation {shown(operation)} is not one of Neo4j's; check --format")
        op = INSERT if operation in ("c", "CREATE") else DELETE
        for field in (self.u_path, self.v_path, self.label_field.path, self.time_field.path):
            _unwrap(change, field or "")
        time = self.time(change) if op == INSERT else None
        if time is None and self._wants_time:
            time = _commit_time(change)
        return [Row(op, *self.ends(change), self.label(change), time)]

    def deletes(self, record: Any) -> bool:
        return field_at(without_schema(record), "event.operation") in ("d", "DELETE")

    def read_tombstone(self) -> None:
        """A deletion has its own change event, so a tombstone adds nothing."""


def _unwrap(change: Any, path: str) -> None:
    """The connector's default payload gives each property as a map, with a field for each type."""
    parent, _, name = path.rpartition(".")
    if isinstance(typed := field_at(change, path), dict) and isinstance(
        kind := typed.get("type"), str
    ):
        holder = field_at(change, parent)
        if kind in typed and isinstance(holder, dict):
            holder[name] = typed[kind]


def _commit_time(change: Any) -> int | None:
    time = field_at(change, "metadata.txCommitTime")
    if isinstance(time, dict):  # The connector's extended payloads have a field for each type.
        time = time.get("TZDT")
    return None if time is None or time is MISSING else read_time(time)
