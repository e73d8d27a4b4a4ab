"""One message of a change stream: its operation, its old and new rows, and its time."""

from typing import Any

from consumer.formats import documents
from consumer.formats.dialects import DEBEZIUM_REMEDIES, FLATTENED, Dialect, Envelope, Kind
from consumer.formats.fields import read_time
from consumer.formats.records import MISSING, Bound, Record, field_at, without_schema
from consumer.runtime.errors import Reject


class Change:
    """One message. `kind` is None if its operation is unknown."""

    def __init__(self, envelope: Envelope, dialect: Dialect, kafka: Bound, schema: Any) -> None:
        self.envelope, self.dialect, self._kafka, self._schema = envelope, dialect, kafka, schema
        self.word = dialect.word(envelope)
        self.kind = dialect.kinds.get(self.word.lower()) if isinstance(self.word, str) else None
        source = envelope.get("source")
        self.connector = str(source.get("connector")) if isinstance(source, dict) else ""
        self.remedy = DEBEZIUM_REMEDIES.get(self.connector, dialect.remedy)
        # What a test may look at if a row lacks its field.
        self.context = envelope
        if dialect is FLATTENED:
            self.context = {k: value for k, value in envelope.items() if str(k).startswith("__")}

    def pairs(self) -> list[tuple[Any, Any]]:
        """Each row as it was and as it is, or None. MongoDB's are strings of JSON."""
        dialect, envelope = self.dialect, self.envelope
        old = documents.opened(
            next((envelope[key] for key in dialect.old if key in envelope), None)
        )
        new = documents.opened(envelope.get(dialect.new)) if dialect.new else envelope
        if self.kind is Kind.DELETE and dialect.also_deleted and new:
            old = new
        olds, news = (each if each and isinstance(each, list) else [each] for each in (old, new))
        if self.kind is Kind.DELETE:
            return [(each, None) for each in olds]
        olds = olds if self.kind is Kind.UPDATE and len(olds) == len(news) else [None] * len(news)
        return [
            (now | was, was | now)
            if dialect.shares_columns and isinstance(was, dict) and isinstance(now, dict)
            else (was, now)
            for was, now in zip(olds, news, strict=True)
        ]

    def record(self, row: Any) -> Record:
        return Record(row, self._kafka, self.context, self._schema)

    def time(self) -> int | None:
        found = (field_at(self.envelope, path) for path in self.dialect.times)
        logged = next((each for each in found if each is not MISSING), None)
        return None if logged is None else read_time(logged, self.dialect.time_unit)


def from_cloud_event(event: Envelope) -> Envelope:
    """Its rows are under `data`, and the rest of Debezium's envelope is among its attributes."""
    data: Any = event.get("data")
    if not isinstance(rows := without_schema(data), dict):
        raise Reject(
            "the CloudEvent's data is not JSON; set the converter's data.serializer.type=json"
        )
    source = {name: event.get(f"iodebezium{name}") for name in ("connector", "db", "table")}
    source["ts_ms"] = event.get("iodebeziumtsms", event.get("time"))
    envelope = {"op": event["iodebeziumop"], "source": source, **rows}
    return envelope if rows is data else {**data, "payload": envelope}
