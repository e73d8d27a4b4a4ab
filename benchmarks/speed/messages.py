"""The shapes of message that are timed, and the options that read each."""

import functools
import io
import json
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import fastavro
import msgpack
import orjson

from consumer.decode.settings import Fields
from consumer.decode.where import Condition
from sketch.graph.events import DELETE, INSERT

Message = tuple[bytes | None, bytes | None]  # A key, if it matters, and a value.
Record = Callable[[int, int, int, int], Any]  # Of an event's number, operation and ends.

UPDATE = 0  # As an operation. It moves the row's second end.
LIST_EVENTS = 10

_CAPTURED = Path(__file__).parents[2] / "tests/fixtures/debezium/envelope-with-schema.jsonl"
_FIRST_MS = 1_797_546_788_097
_FRAME = b"\0\0\0\0\1"  # A registry's first schema.
_AVRO_TYPES = {"int64": "long", "string": "string"}
_FOLLOWS = Fields("follower", "followee")
_NESTED = Fields("actor.name", "target.name", "type", time="meta.at")
_PROTO = 'syntax = "proto3"; message Edge { string op = 1; int64 u = 2; int64 v = 3; }'


class Shape(NamedTuple):
    """A tombstone may follow a deletion. `schema` is of Avro, or if it is text, of Protobuf."""

    title: str
    record: Record
    encode: Callable[[Any], bytes] = orjson.dumps
    fields: Fields = Fields()
    format: str = "auto"
    key: Callable[[int, int], bytes] | None = None  # Of the ends.
    tombstones: bool = False
    schema: Any = None
    max_events: int | None = None  # For messages that are large, or slow to read.
    events: int = 1  # In each message.

    def messages(self, number: int, op: int, u: int, v: int) -> list[Message]:
        key, value = (
            self.key(u, v) if self.key else None,
            self.encode(self.record(number, op, u, v)),
        )
        return [(key, value), (key, None)] if self.tombstones and op == DELETE else [(key, value)]

    def options(self) -> tuple[str, ...]:
        named = replace(self.fields, where=()).as_options()
        return ("--format", self.format, *(word for each in named for word in each))

    def filters(self) -> tuple[str, ...]:
        """Options that a baseline lacks, and that every message passes."""
        return tuple(word for each in self.fields.where for word in ("--where", str(each)))


def _flat(_: int, op: int, u: object, v: object) -> dict[str, Any]:
    return {"op": "+" if op == INSERT else "-", "u": u, "v": v}


def _flat_with_names(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    return _flat(number, op, f"user-{u}", f"user-{v}")


def _nested(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    return {
        "type": "follow" if op == INSERT else "unfollow",
        "actor": {"id": u, "name": f"zoë-{u}", "verified": u % 7 == 0},
        "target": {"id": v, "name": f"zoë-{v}", "verified": v % 7 == 0},
        "meta": {"id": f"{number:032x}", "at": _iso_time(number), "tags": ["mobile", "feed"]},
    }


def _with_more(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    return _flat(number, op, u, v) | {"weight": 0.5, "app": "mobile", "ts": _FIRST_MS + number}


def _listed(number: int, op: int, u: int, v: int) -> list[Any]:
    return [_flat(number, op, u, v + at) for at in range(LIST_EVENTS)]


def _mentions(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    return {"op": "+" if op == INSERT else "-", "author": u, "mentions": [{"id": v}]}


def _row_id(u: int, v: int) -> int:
    return min(u, v) << 24 | max(u, v)


def _rows(number: int, op: int, u: int, v: int) -> tuple[Any, Any]:
    """The old row and the new."""
    row = {"id": _row_id(u, v), "follower": u, "followee": v}
    row |= {"since": _iso_time(number), "note": None}
    return {INSERT: (None, row), DELETE: (row, None), UPDATE: (row, row | {"followee": v + 1})}[op]


def _word(op: int, words: str) -> str:
    return words.split()[(INSERT, UPDATE, DELETE).index(op)]


def _debezium(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    """A captured envelope, with the values that differ from one to the next replaced."""
    captured, ms, lsn = _captured()["payload"], _FIRST_MS + number, 22_335_616 + 200 * number
    times = {"ts_ms": ms, "ts_us": ms * 1000 + 970, "ts_ns": ms * 10**6 + 970_332}
    place = {"sequence": f'["{lsn - 200}","{lsn}"]', "txId": 739 + number, "lsn": lsn}
    source = {**captured["source"], **times, **place, "snapshot": "false"}
    rows = dict(zip(("before", "after"), _rows(number, op, u, v), strict=True))
    return {**captured, **times, **rows, "source": source, "op": _word(op, "c u d")}


def _flattened(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    old, new = _rows(number, op, u, v)
    marks = {"__deleted": "false" if new else "true", "__op": _word(op, "c u d")}
    return (new or old) | marks | {"__source_ts_ms": _FIRST_MS + number}


def _maxwell(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    old, new = _rows(number, op, u, v)
    head = {"database": "app", "table": "follows", "type": _word(op, "insert update delete")}
    head |= {"ts": (_FIRST_MS + number) // 1000, "xid": number, "commit": True}
    return head | {"data": new or old} | ({"old": {"followee": v}} if op == UPDATE else {})


def _canal(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    old, new = _rows(number, op, u, v)
    row = {name: value and str(value) for name, value in (new or old).items()}
    return {
        **{"data": [row], "database": "app", "es": _FIRST_MS + number, "id": number},
        **{"isDdl": False, "mysqlType": dict.fromkeys(row, "bigint")},
        **{"old": [{"followee": str(v)}] if op == UPDATE else None, "pkNames": ["id"], "sql": ""},
        **{"sqlType": dict.fromkeys(row, -5), "table": "follows", "ts": _FIRST_MS + number},
        "type": _word(op, "INSERT UPDATE DELETE"),
    }


def _cockroach(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    old, new = _rows(number, op, u, v)
    return {"after": new, "before": old, "updated": f"{_FIRST_MS + number}000000.0000000000"}


def _goldengate(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    time = _iso_time(number).removesuffix("Z")
    head = {"table": "APP.FOLLOWS", "op_type": _word(op, "I U D"), "op_ts": time.replace("T", " ")}
    rows = zip(("before", "after"), _rows(number, op, u, v), strict=True)
    return head | {"current_ts": time, "pos": f"{number:020}"} | {k: row for k, row in rows if row}


def _dms(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    old, new = _rows(number, op, u, v)
    metadata = {"timestamp": _iso_time(number), "record-type": "data"}
    metadata |= {
        "operation": _word(op, "insert update delete"),
        "partition-key-type": "primary-key",
    }
    metadata |= {"schema-name": "app", "table-name": "follows"}
    image = {"before-image": old} if op == UPDATE else {}
    return {"data": new or old, **image, "metadata": metadata}


def _neo4j(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    def node(name: int) -> dict[str, Any]:
        return {"elementId": f"4:b7e3:{name}", "labels": ["User"], "keys": {"User": [{"id": name}]}}

    old, new = (row and {"properties": {"since": row["since"]}} for row in _rows(number, op, u, v))
    event = {"elementId": f"5:b7e3:{_row_id(u, v)}", "eventType": "r", "type": "FOLLOWS"}
    rest = {"start": node(u), "end": node(v), "state": {"before": old, "after": new}}
    metadata = {"executingUser": "app", "captureMode": "FULL", "txCommitTime": _iso_time(number)}
    head = {"id": f"{number:040x}", "txId": number, "seq": 0, "metadata": metadata}
    return head | {"event": event | {"operation": _word(op, "c u d")} | rest}


def _keyed(template: bytes) -> Callable[[int, int], bytes]:
    return lambda u, v: template % _row_id(u, v)


def _protobuf(record: dict[str, Any]) -> bytes:
    def varint(number: int) -> bytes:
        return (
            bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)
        )

    ends = b"\x10" + varint(record["u"]) + b"\x18" + varint(record["v"])
    return _FRAME + b"\0\x0a\x01" + record["op"].encode() + ends


@functools.cache
def _captured() -> dict[str, Any]:
    return orjson.loads(_CAPTURED.read_bytes().splitlines()[0])


def _iso_time(number: int) -> str:
    moment = datetime.fromtimestamp((_FIRST_MS + number) / 1000, UTC)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def _escaped_json(record: Any) -> bytes:
    """As Python writes it by default: with spaces, and with every accent as an escape."""
    return json.dumps(record).encode()


def _with_schema() -> Callable[[Any], bytes]:
    schema = orjson.Fragment(orjson.dumps(_captured()["schema"]))
    return lambda payload: orjson.dumps({"schema": schema, "payload": payload})


def _avro_type(connect: dict[str, Any], declared: set[str]) -> Any:
    """The Avro schema for one of Kafka Connect."""
    kind: Any = _AVRO_TYPES.get(connect["type"]) or connect["name"]
    if connect["type"] == "struct" and kind not in declared:
        declared.add(kind)
        fields = [{"name": f["field"], "type": _avro_type(f, declared)} for f in connect["fields"]]
        kind = {"type": "record", "name": kind, "fields": fields}
    return ["null", kind] if connect["optional"] else kind


def _in_avro(shape: Shape, title: str, schema: Any, max_events: int) -> Shape:
    parsed = fastavro.parse_schema(schema)

    def encode(record: Any) -> bytes:
        fastavro.schemaless_writer(stream := io.BytesIO(), parsed, record)
        return _FRAME + stream.getvalue()

    return shape._replace(title=title, encode=encode, schema=schema, max_events=max_events)


_FLAT_FIELDS = [{"name": "op", "type": "string"}, *({"name": end, "type": "long"} for end in "uv")]
_JSON = Shape("JSON, integers", _flat)
_KEY = _keyed(b'{"id":%d}')
_KEY_WITH_SCHEMA = _keyed(
    b'{"schema":{"type":"struct","fields":[{"type":"int64","optional":false,"default":0,'
    b'"field":"id"}],"optional":false,"name":"app.public.follows.Key"},"payload":{"id":%d}}'
)
_MAXWELL_KEY = _keyed(b'{"database":"app","table":"follows","pk.id":%d}')
_ENVELOPE = Shape("Debezium", _debezium, orjson.dumps, _FOLLOWS, "debezium", _KEY, tombstones=True)
_IN_CDC = functools.partial(Shape, fields=_FOLLOWS, format="cdc")
_IN_FEED = Condition.parse("meta.tags.1=feed,search")

SHAPES = {
    "msgpack": Shape("msgpack, integers", _flat, msgpack.packb),
    "json": _JSON,
    "msgpack-strings": Shape("msgpack, strings", _flat_with_names, msgpack.packb),
    "json-strings": Shape("JSON, strings", _flat_with_names),
    "nested": Shape("Nested JSON, ISO times, escaped names", _nested, _escaped_json, _NESTED),
    "where": Shape(
        "The same, with `--where`", _nested, _escaped_json, replace(_NESTED, where=(_IN_FEED,))
    ),
    "debezium": _ENVELOPE,
    "debezium-schemas": _ENVELOPE._replace(
        title="Debezium with schemas",
        encode=_with_schema(),
        key=_KEY_WITH_SCHEMA,
        max_events=600_000,
    ),
    "avro": _in_avro(
        _JSON, "Avro", {"type": "record", "name": "Edge", "fields": _FLAT_FIELDS}, 600_000
    ),
    "debezium-avro": _in_avro(
        _ENVELOPE, "Debezium in Avro", _avro_type(_captured()["schema"], set()), 500_000
    ),
}
# The worker is timed on these only if they are named.
MORE_SHAPES = {
    "no-op": Shape("JSON, no operation", lambda _, op, u, v: {"u": u, "v": v}),
    "more-fields": Shape("JSON, three more fields", _with_more),
    "text": Shape("Text lines", _flat, lambda each: "{op},{u},{v}".format(**each).encode()),
    "lists": Shape(f"Lists of {LIST_EVENTS} events", _listed, events=LIST_EVENTS),
    "star": Shape("A path with `*`", _mentions, fields=Fields("author", "mentions.*.id")),
    "key": Shape(
        "An end in `kafka:key`",
        lambda _, op, u, v: {"op": "+" if op == INSERT else "-", "v": v},
        fields=Fields("kafka:key"),
        key=lambda u, _: b"user-%d" % u,
    ),
    "key-path": Shape(
        "An end in `kafka:key.id`",
        lambda _, op, u, v: {"op": "+" if op == INSERT else "-", "v": v},
        fields=Fields("kafka:key.id"),
        key=lambda u, _: b'{"id":%d}' % u,
    ),
    "flattened": _ENVELOPE._replace(title="Debezium, flattened", record=_flattened),
    "maxwell": _IN_CDC("Maxwell", _maxwell, key=_MAXWELL_KEY),
    "canal": _IN_CDC("Canal", _canal),
    "cockroach": _IN_CDC("CockroachDB", _cockroach, key=_keyed(b"[%d]")),
    "goldengate": _IN_CDC("GoldenGate", _goldengate, key=_keyed(b"%d")),
    "dms": _IN_CDC("DMS", _dms, key=_keyed(b"%d")),
    "neo4j": Shape(
        "Neo4j",
        _neo4j,
        fields=Fields("event.start.keys.User.0.id", "event.end.keys.User.0.id"),
        format="neo4j",
    ),
    "protobuf": Shape("Protobuf", _flat, _protobuf, schema=_PROTO),
}
