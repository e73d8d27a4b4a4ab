"""Differential fuzzing: AvroValues reads what fastavro reads."""

import io
import itertools
import random
from uuid import UUID

import fastavro
import pytest

from consumer.decode.registry.avro_values import AvroValues
from consumer.decode.wrappers import CONNECT_TIME_UNITS
from consumer.runtime.errors import Reject
from tests.consumer.decode.fuzzing import INTEGERS, WORDS
from tests.support.decoding import mutate, outcome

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


def test_it_gives_the_value_that_fastavro_does():
    rng, count = random.Random(3), 0
    for _ in range(200):
        schema = fastavro.parse_schema(raw := record(a=any_schema(rng), b=any_schema(rng)))
        for value in any_messages(rng, raw, 40):
            try:
                found = AvroValues(schema, len(FRAME)).decode(value)
                expected = fastavro.schemaless_reader(io.BytesIO(value[len(FRAME) :]), schema, None)
            except (Reject, ArithmeticError, ValueError, IndexError):
                continue  # It is malformed, or has a date that only fastavro refuses.
            assert repr(found) == repr(expected)
            count += 1
    assert count > 3000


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
def test_the_outcome_does_not_depend_on_the_batches(registry, format, fields, schema_of):
    rng, values = random.Random(7), []
    for _ in range(12):
        frame = registry.add(schema := schema_of(rng))
        values += [frame + value[len(frame) :] for value in any_messages(rng, schema, 100)]
    values += [None, b'{"op":"+","u":1,"v":2}'] * 20
    rng.shuffle(values)
    decoder = registry.decoder(format, **fields)
    found = outcome(decoder, values)
    assert outcome(decoder, values, size=1) == found
    assert min(len(found.rows), len(found.rejects)) > 100
