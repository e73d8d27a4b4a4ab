"""Small messages that would take unbounded time or memory. They are read in a capped process."""

import io
import itertools
import json
import resource
import string
import subprocess
import sys
import time
from pathlib import Path

import fastavro
import orjson
import pytest

from consumer.decode.documents import MAX_MESSAGE_BYTES
from consumer.decode.packed import PREFIX
from consumer.decode.settings import FORMATS
from tests.consumer.decode.mock_registry import Registry
from tests.consumer.decode.test_avro_values import record, sized, varint
from tests.support.decoding import as_json, outcome

SPARE_BYTES, SPARE_CPU_SECONDS = 300 << 20, 30
EDGE, PROTO_EDGE = b"\x02\x04", b"\x00\x08\x01\x10\x02"
MANY = 990_000
WIDE = "".join(f"int64 f{n} = {n};" for n in range(1, 400))


def array(items):
    return {"type": "array", "items": items}


def doubling(levels):
    """A record of no bytes, and of 2^levels fields."""
    schema = {"type": "record", "name": "L0", "fields": []}
    for level in range(1, levels):
        fields = [{"name": "a", "type": schema}, {"name": "b", "type": schema["name"]}]
        schema = {"type": "record", "name": f"L{level}", "fields": fields}
    return schema


LOOP = {"type": "record", "name": "Loop", "fields": [{"name": "again", "type": "Loop"}]}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 10, "scale": 0}
# The type of a field beside the ends, and its bytes.
AVRO = {
    "nulls": (array("null"), varint(2**40) + b"\0"),
    "nested nulls": (array(array("null")), varint(9000) + (varint(60_000) + b"\0") * 9000 + b"\0"),
    "small records": (array(record(a="boolean")), varint(MANY) + bytes(MANY + 1)),
    "long decimal": (DECIMAL, sized(b"\x7f" * MANY)),
    "many decimals": (array(DECIMAL), varint(MANY // 2) + b"\x02\x01" * (MANY // 2) + b"\0"),
    "endless record": (LOOP, b""),
    "doubling record": (doubling(40), b""),
    "long number": ("long", b"\xff" * MANY),
}
PROTO = 'syntax = "proto3"; message Edge { int64 u = 1; int64 v = 2; repeated Item x = 3; }'
PROTOBUF = {"empty items": "", "empty wide items": WIDE}


def plain_cases():
    """Each has what is wrong with it at its end."""
    names = ["".join(each) for each in itertools.product(string.ascii_letters, repeat=3)]
    in_cdc, one = {"format": "cdc", "where": ["w!=1"]}, {"u": 1, "v": 2}
    flags = {name: {"op": "-"} for name in names[:60_000]}
    rows = {"data": [one] * 28_000 + [{}], "old": [{"v": 3}] * 28_001, "pkNames": ["u"] * 30}
    lists = {"a": [1] * 300, "b": [2] * 300}
    wide = dict.fromkeys(names[:45_000], 1)
    change = {"table": "t", "op_type": "U", "before": wide, "after": wide | {"u": 1}}
    cases = {
        "many keys": ({}, dict.fromkeys(names[:110_000], 0)),
        "many suspects": ({}, flags),
        "a key for each row": ({}, [{name: 0} for name in names[:100_000]]),
        "many arrays": ({}, [[1, 2]] * 170_000 + [[]]),
        "many pairs of lists": ({"u": "a.*", "v": "b.*"}, [lists] * 800),
        "a tested list": ({"where": ["w.*>0"]}, one | {"w": [*range(-99_000, 0), "x"]}),
        "many rows in a change": (in_cdc, {"isDdl": False, "type": "UPDATE"} | rows),
        "many changes": (in_cdc, [{"op": "u", "after": {"w": 2}}] * 36_000),
        "a wide update": (in_cdc, change),
        "many schemas": (in_cdc, [{"schema": {}, "payload": 1}] * 38_000),
    }
    # Each of many rows has the same large value.
    long, many = "1" * 400_000, [1] * 90_000
    in_lists, lists_in_cdc = {"v": "v.*"}, {"format": "cdc", "v": "v.*"}
    zeros = dict.fromkeys(names[:50_000], 0)
    canal = {"isDdl": False, "type": "INSERT", "pkNames": [wide], "table": long[:100_000]}
    cases |= {
        "a long end": (in_lists, {"u": long, "v": many}),
        "a wide end": (in_lists, {"u": wide, "v": many}),
        "a long time": (in_lists, {"u": 1, "v": many, "ts": f"2024-05-01T12:00:00.{long}x"}),
        "a long id": (in_lists | {"id": ("a", "b")}, {"a": long, "b": wide, "v": many}),
        "a long test": (in_lists | {"where": ["w!=1"]}, {"w": [long], "v": many}),
        "long JSON": (in_lists | {"u": "a.b"}, {"a": f'{{"c": "{long}"}}', "v": many}),
        "a wide row": (in_lists, wide | {"v": many, "type": "add"}),
        "a wide old row": (
            lists_in_cdc | {"where": ["w=1"]},
            {"op": "d", "before": zeros | {"v": many}},
        ),
        "a wide flattened row": (lists_in_cdc, wide | {"__deleted": "false", "v": many}),
        "long ends in an update": (
            lists_in_cdc,
            {"op": "u", "before": {"u": long, "v": [1]}, "after": {"u": long, "v": [*many, 2]}},
        ),
        "a long table": (in_cdc, canal | {"data": [{"id": 1}] * 40_000}),
    }
    texts = {name: (fields, orjson.dumps(record)) for name, (fields, record) in cases.items()}
    texts["many lines"] = {}, b"1,2\n" * 199_000 + b"1,2,3,4"
    texts["many lines of JSON"] = {}, b"{}\n" * 199_000
    texts["many lines with NaN"] = {}, b"[NaN]\n" * 170_000
    texts["many cells"] = {}, b"a," * 500_000 + b'"'
    texts["deep arrays"] = {}, b"[" * MANY
    assert max(len(value) for _, value in texts.values()) <= MAX_MESSAGE_BYTES
    return texts


def read_all():
    """Prints the edges, the rejects and the seconds of each message."""
    with Registry() as registry:
        cases = {
            "packed maps": (
                {},
                PREFIX + b"\x01\xdd" + (16_000_000).to_bytes(4) + b"\x80" * 16_000_000,
            )
        }
        cases["packed arrays"] = (
            {},
            PREFIX + b"\x01" + b"\x99" * 8 + (b"\x99" + b"\x90" * 9) * 10**6,
        )
        cases["maps"] = {}, b"\xdd" + MANY.to_bytes(4) + b"\x80" * MANY
        cases["fewer maps"] = (
            {"format": "debezium"},
            b"\xdd" + (200_000).to_bytes(4) + b"\x80" * 200_000,
        )
        cases["two lists"] = (
            {"u": "a.*", "v": "b.*"},
            as_json({"a": [1] * 150_000, "b": [2] * 150_000}),
        )
        cases |= plain_cases()
        for name, (kind, body) in AVRO.items():
            value = registry.add(record(u="long", v="long", x=kind)) + EDGE + body
            cases[f"{name}, unused"], cases[f"{name}, used"] = ({}, value), ({"u": "x"}, value)
        for name, fields in PROTOBUF.items():
            text = f"{PROTO} message Item {{ {fields} }}"
            value = registry.add_protobuf(text) + PROTO_EDGE + b"\x1a\x00" * (MANY // 2)
            cases[f"{name}, unused"], cases[f"{name}, used"] = ({}, value), ({"u": "x.*.f1"}, value)
        registry.decoder().decode([cases["empty items, unused"][1][:10], b"[1,2]"])
        size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + SPARE_BYTES,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + SPARE_CPU_SECONDS,) * 2)
        results = {}
        for format in FORMATS:  # Nor may a batch of them take all their memory at once.
            values = [cases["maps"][1]] * 3 + [cases["fewer maps"][1]] * 5
            assert len(registry.decoder(format).decode(values).rejects) == len(values)
        for name, (fields, value) in cases.items():
            decoder, start = registry.decoder(**fields), time.process_time()
            found = outcome(decoder, [value])
            results[name] = found.edges, [*found.rejects.values()], time.process_time() - start
    print(json.dumps(results))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads its size from /proc")
def test_each_is_rejected_or_read_without_its_unused_part():
    code = "from tests.consumer.decode.test_harmful import read_all; read_all()"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[3], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    read = {name for name, (edges, _, _) in results.items() if edges == [[1, 1, 2]]}
    assert read == {"long decimal, unused", "empty items, unused", "empty wide items, unused"}
    for name, (_, reasons, seconds) in results.items():
        print(f"{seconds:.2f} s  {name}: {reasons}")
        assert len(reasons) == (name not in read)
        assert "MemoryError" not in str(reasons)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ({"type": "long", "logicalType": "timestamp-micros"}, 2**63 - 1),
        ({"type": "int", "logicalType": "date"}, 2**31 - 1),
        ({"type": "string", "logicalType": "uuid"}, ""),
    ],
)
def test_an_avro_value_that_does_not_fit_its_type_matters_only_if_it_is_read(registry, kind, value):
    stream, row = io.BytesIO(), {"u": 1, "v": 2, "x": value}
    fastavro.schemaless_writer(stream, record(u="long", v="long", x=kind["type"]), row)
    message = registry.add(record(u="long", v="long", x=kind)) + stream.getvalue()
    assert outcome(registry.decoder(), [message]).edges == [(1, 1, 2)]
    assert outcome(registry.decoder(time="x", time_unit="d"), [message]).rejects
