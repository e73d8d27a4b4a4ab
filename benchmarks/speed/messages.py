"""The shapes of message that the worker is timed on, and the options that read each."""

import functools
import io
import json
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import fastavro
import msgpack
import orjson

from sketch.graph.events import INSERT

_CAPTURED = Path(__file__).parents[2] / "tests/fixtures/debezium/envelope-with-schema.jsonl"
_FIRST_MS = 1_797_546_788_097
_AVRO_FRAME = b"\0\0\0\0\1"  # A registry's first schema.
_AVRO_TYPES = {"int64": "long", "string": "string"}
_DEBEZIUM = ("--format", "debezium", "--u-field", "follower", "--v-field", "followee")
_NESTED = ("--u-field", "actor.name", "--v-field", "target.name")
_NESTED += ("--op-field", "type", "--time-field", "meta.at")


class Shape(NamedTuple):
    """`record` takes an event's number, operation and ends. A tombstone may follow a deletion."""

    title: str
    record: Callable[[int, int, int, int], Any]
    encode: Callable[[Any], bytes]
    options: tuple[str, ...] = ()
    tombstones: bool = False
    avro_schema: Any = None
    max_events: int | None = None  # For messages that are large, or slow to read.
    filters: tuple[str, ...] = ()  # Options that a baseline lacks, and that every message passes.

    def values(self, number: int, op: int, u: int, v: int) -> list[bytes | None]:
        value = self.encode(self.record(number, op, u, v))
        return [value, None] if self.tombstones and op != INSERT else [value]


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


def _change(number: int, op: int, u: int, v: int) -> dict[str, Any]:
    """A captured envelope, with the values that differ from one to the next replaced."""
    captured, ms, lsn = _captured()["payload"], _FIRST_MS + number, 22_335_616 + 200 * number
    row = {"id": number, "follower": u, "followee": v, "since": _iso_time(number), "note": None}
    times = {"ts_ms": ms, "ts_us": ms * 1000 + 970, "ts_ns": ms * 10**6 + 970_332}
    place = {"sequence": f'["{lsn - 200}","{lsn}"]', "txId": 739 + number, "lsn": lsn}
    source = {**captured["source"], **times, **place, "snapshot": "false"}
    before, after, letter = (None, row, "c") if op == INSERT else (row, None, "d")
    return {**captured, **times, "before": before, "after": after, "source": source, "op": letter}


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
        return _AVRO_FRAME + stream.getvalue()

    return shape._replace(title=title, encode=encode, avro_schema=schema, max_events=max_events)


_FLAT_FIELDS = [{"name": "op", "type": "string"}, *({"name": end, "type": "long"} for end in "uv")]
_JSON = Shape("JSON, integers", _flat, orjson.dumps)
_ENVELOPE = Shape("Debezium", _change, orjson.dumps, _DEBEZIUM, tombstones=True)

SHAPES = {
    "msgpack": Shape("msgpack, integers", _flat, msgpack.packb),
    "json": _JSON,
    "msgpack-strings": Shape("msgpack, strings", _flat_with_names, msgpack.packb),
    "json-strings": Shape("JSON, strings", _flat_with_names, orjson.dumps),
    "nested": Shape("Nested JSON, ISO times, escaped names", _nested, _escaped_json, _NESTED),
    "where": Shape(
        "The same, with `--where`",
        _nested,
        _escaped_json,
        _NESTED,
        filters=("--where", "meta.tags.1=feed,search"),
    ),
    "debezium": _ENVELOPE,
    "debezium-schemas": _ENVELOPE._replace(
        title="Debezium with schemas", encode=_with_schema(), max_events=600_000
    ),
    "avro": _in_avro(
        _JSON, "Avro", {"type": "record", "name": "Edge", "fields": _FLAT_FIELDS}, 600_000
    ),
    "debezium-avro": _in_avro(
        _ENVELOPE, "Debezium in Avro", _avro_type(_captured()["schema"], set()), 500_000
    ),
}
