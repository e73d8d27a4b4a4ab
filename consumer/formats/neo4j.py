"""Neo4j's change events, as its Kafka connector and its db.cdc.query procedure spell them."""

from typing import Any

from consumer.formats.fields import MISSING, field_at, read_time, shown
from consumer.formats.records import RecordReader, without_schema
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject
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
        time = self.time(change) if op == INSERT else None
        if time is None and self._wants_time:
            time = _commit_time(change)
        return [Row(op, *self.ends(change), self.label(change), time)]

    def deletes(self, record: Any) -> bool:
        return field_at(without_schema(record), "event.operation") in ("d", "DELETE")

    def read_tombstone(self) -> None:
        """A deletion has its own change event, so a tombstone adds nothing."""


def _commit_time(change: Any) -> int | None:
    time = field_at(change, "metadata.txCommitTime")
    if isinstance(time, dict):  # The connector's extended payloads have a field for each type.
        time = time.get("TZDT")
    return None if time is None or time is MISSING else read_time(time)
