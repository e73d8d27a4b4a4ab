"""Differential fuzzing: the compiled path reads Avro like fastavro and the plain reader."""

import io
import itertools
import json
import random
from datetime import UTC, date, datetime
from decimal import Decimal
from types import SimpleNamespace
from uuid import UUID

import fastavro
import msgpack
import pytest

from consumer.formats.avro import AvroReader
from consumer.formats.avro_steps import avro_programs
from consumer.formats.avro_values import AvroValues
from consumer.formats.decoder import Decoder
from consumer.formats.scan import batch
from consumer.formats.scan.avro import rewrite_avro
from consumer.formats.settings import FormatSettings
from consumer.formats.wrappers import CONNECT_TIME_UNITS
from consumer.runtime.errors import Reject
from tests.consumer.formats.fuzzing import INTEGERS, WORDS, one_byte_changes
from tests.consumer.formats.mock_registry import url
from tests.support.decoding import fields_of, in_batches, mutate, outcome

FRAME = b"\0\0\0\0\1"
LONGS = [n for n in INTEGERS if -(2**63) <= n < 2**63]
DECIMAL = {"logicalType": "decimal", "precision": 9, "scale": 0}
TIMES = [{"type": "int", "logicalType": "date"}] + [
    {"type": "long", "logicalType": f"{zone}timestamp-{unit}"}
    for zone in ("", "local-")
    for unit in ("millis", "micros")
]
UUID_TEXT = {"type": "string", "logicalType": "uuid"}
SCALARS = ["null", "boolean", "int", "long", "float", "double", "string", "bytes", UUID_TEXT]
SCALARS += [*TIMES, {"type": "bytes", **DECIMAL}, {"type": "long", "logicalType": "unheard-of"}]
NAMES = (f"T{n}" for n in itertools.count())


def record(**fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": next(NAMES), "fields": listed}


def enum(*symbols):
    return {"type": "enum", "name": next(NAMES), "symbols": symbols}


def any_schema(rng, depth=0):
    match rng.randrange(12) if depth < 3 else None:
        case 0 | 1:
            return record(**{key: any_schema(rng, depth + 1) for key in "abc"[: rng.randrange(4)]})
        case 2:
            # Items that take no bytes would let a damaged count keep fastavro busy for hours.
            return {"type": "array", "items": record(a="boolean", b=any_schema(rng, depth + 1))}
        case 3:
            return {"type": "map", "values": any_schema(rng, depth + 1)}
        case 4:
            return ["null", record(a=any_schema(rng, depth + 1)), rng.choice(SCALARS[1:])]
        case 5:
            return enum("add", "remove", "other")
        case 6:
            return {"type": "fixed", "name": next(NAMES), "size": 16, **rng.choice([{}, DECIMAL])}
    return rng.choice(SCALARS)


def varint(number):
    bits, written = (number << 1) ^ (number >> 63), bytearray()
    while bits >= 0x80:
        written.append(bits & 0x7F | 0x80)
        bits >>= 7
    return bytes([*written, bits])


def sized(content):
    return varint(len(content)) + content


def any_encoding(rng, schema):
    """Written by hand, to give what a library would not: several blocks, and times out of range."""
    if isinstance(schema, list):
        index = rng.randrange(len(schema))
        return varint(index) + any_encoding(rng, schema[index])
    schema = {"type": schema} if isinstance(schema, str) else schema
    match kind := schema["type"]:
        case "record":
            return b"".join(any_encoding(rng, field["type"]) for field in schema["fields"])
        case "array" | "map":
            item = ["string", schema["values"]] if kind == "map" else [schema["items"]]
            counts = [rng.randint(1, 3) for _ in range(rng.randrange(3))]
            blocks = [varint(n) + b"".join(any_encoding(rng, s) for s in item * n) for n in counts]
            return b"".join(blocks) + varint(0)
        case "enum":
            return varint(rng.randrange(len(schema["symbols"])))
        case "int" | "long":
            return varint(rng.choice(LONGS) if rng.random() < 0.2 else rng.randrange(-1, 4))
        case "string" if "logicalType" in schema:
            text = str(UUID(int=rng.getrandbits(128)))
            return sized((text.upper() if rng.random() < 0.1 else text).encode())
        case "string":
            return sized(rng.choice([*WORDS, "2024-05-01T12:00:00Z", "a longer name, é"]).encode())
        case "bytes":
            return sized(rng.randbytes(rng.choice([0, 1, 16])))
        case "boolean":
            return bytes([rng.randrange(2)])
    return rng.randbytes({"null": 0, "float": 4, "double": 8, "fixed": 16}[kind])


def any_messages(rng, schema, count):
    whole = [any_encoding(rng, schema) for _ in range(count // 2)]
    return [FRAME + body for body in whole + [mutate(rng, body, range(6)) for body in whole]]


def as_rewritten(value):
    """What fastavro's value should be in msgpack."""
    if isinstance(value, dict):
        return {key: as_rewritten(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_rewritten, value))
    if isinstance(value, date):
        return datetime.fromisoformat(value.isoformat()).replace(tzinfo=UTC)
    if isinstance(value, float | bytes | Decimal):
        return 0.5
    return str(value) if isinstance(value, UUID) else value


def rewritten_and_checked(schema, values):
    """The number of messages that are rewritten, once fastavro has agreed on each."""
    reader = AvroReader(SimpleNamespace(schema_str=json.dumps(schema), references=()), None, 5)
    joined = batch.join(values, 1 << 20, b"reserved")
    data, starts, ends = rewrite_avro(joined, avro_programs({FRAME: reader.schema}))
    count = 0
    for value, start, end in zip(values, starts, ends, strict=True):
        if start >= len(joined.data):
            try:
                found = msgpack.unpackb(data[start:end], timestamp=3)
            except UnicodeDecodeError:  # The scanners check the text.
                continue
            assert repr(found) == repr(as_rewritten(reader(value))), (schema, value)
            count += 1
    return count


@pytest.mark.parametrize("seed", range(3))
def test_a_message_of_any_schema_is_left_or_rewritten_to_the_same_value(seed):
    rng, count = random.Random(seed), 0
    for _ in range(60):
        schema = record(a=any_schema(rng), b=any_schema(rng), c=any_schema(rng))
        count += rewritten_and_checked(schema, any_messages(rng, schema, 60))
    assert count > 1500


def test_the_plain_reader_gives_the_value_that_fastavro_does():
    rng, count = random.Random(3), 0
    for _ in range(200):
        schema = fastavro.parse_schema(raw := record(a=any_schema(rng), b=any_schema(rng)))
        for value in any_messages(rng, raw, 40):
            try:
                found = AvroValues(schema).decode(value, len(FRAME))
                expected = fastavro.schemaless_reader(io.BytesIO(value[len(FRAME) :]), schema, None)
            except (Reject, ArithmeticError, ValueError, IndexError):
                continue  # It is malformed, or has a date that only fastavro refuses.
            assert repr(found) == repr(expected)
            count += 1
    assert count > 3000


def test_every_change_of_one_byte_is_left_or_rewritten_alike():
    point = record(x="long", at=TIMES[2], seen="boolean")
    schema = record(a=point, b=["null", point["name"]], c={"type": "map", "values": enum("k", "l")})
    value = {"x": -(2**63), "at": -1, "seen": True}
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, {"a": value, "b": value, "c": {"é": "l"}})
    assert rewritten_and_checked(schema, [FRAME + stream.getvalue()]) == 1
    changed = [FRAME + body for body in one_byte_changes(stream.getvalue())]
    assert rewritten_and_checked(schema, changed) > 200


@pytest.mark.parametrize(
    "kind",
    [
        {"type": "int", "logicalType": "time-millis"},
        {"type": "bytes", "logicalType": "decimal", "precision": 1001},
        {"type": "record", "name": "Loop", "fields": [{"name": "a", "type": ["null", "Loop"]}]},
    ],
)
def test_some_schemas_are_left_to_the_plain_reader(kind):
    assert rewritten_and_checked(record(a=kind), [FRAME + b"\0"]) == 0


def test_messages_that_grow_beyond_the_room_are_left_to_the_plain_reader():
    schema = record(a={"type": "array", "items": "null"})
    assert 0 < rewritten_and_checked(schema, [FRAME + varint(60_000) + b"\0"] * 9) < 9


def native_schema(rng):
    def end():
        return rng.choice(["long", "string", UUID_TEXT, ["long", "string", "double", "bytes"]])

    op = rng.choice([{"op": "string"}, {"op": enum("add", "remove")}, {"type": any_schema(rng)}])
    time = ["null", "string", rng.choice([*TIMES, "long"])]
    return record(**op, u=end(), v=end(), ts=time, x=any_schema(rng))


def debezium_schema(rng):
    def row():
        end, gone = rng.choice(["long", "string", UUID_TEXT]), rng.choice([*TIMES, *SCALARS[1:]])
        at = {"type": "long", "connect.name": rng.choice([*CONNECT_TIME_UNITS, "other"])}
        return record(
            u=end, v=end, gone=["null", rng.choice([gone, gone, at])], at=at, x=any_schema(rng)
        )

    source = record(ts_ms=rng.choice(["long", *TIMES]))
    return record(before=row(), after=row(), source=source, op=enum(*"crud"))


@pytest.mark.parametrize(
    ("format", "fields", "schema_of"),
    [
        ("auto", {"time_unit": "s"}, native_schema),
        ("debezium", {"deleted": "gone"}, debezium_schema),
        ("cdc", {"time": "at", "where": ["gone!=1,ann"]}, debezium_schema),
    ],
)
def test_the_outcome_does_not_depend_on_the_path(registry, format, fields, schema_of):
    rng, values = random.Random(7), []
    for _ in range(12):
        frame = registry.add(schema := schema_of(rng))
        values += [frame + value[len(frame) :] for value in any_messages(rng, schema, 300)]
    values += [None, b'{"op":"+","u":1,"v":2}'] * 20
    rng.shuffle(values)
    settings = FormatSettings(format, fields_of(fields), {"url": url(registry.server_port)})
    decoder = Decoder(settings)
    found = in_batches(decoder, values, itertools.repeat(100))
    plain = outcome(Decoder(settings, compiled=False), values)
    assert found == plain
    origin = decoder._scanner.scan(values, decoder._registry.avro_programs()).origin
    assert len(origin) > len(plain.rows) / 5 > 100
