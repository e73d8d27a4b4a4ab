"""Reasons, reports and misreads reach Redis and the log, so they hold nothing of a message."""

import base64
import copy
import itertools

import msgpack
import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.packed import PREFIX
from consumer.decode.settings import FormatSettings
from tests.consumer.decode.mock_registry import url
from tests.consumer.decode.test_avro_values import record, sized
from tests.consumer.decode.test_changes import TABLES, neo4j
from tests.support.decoding import ENCODINGS, as_json, fields_of

CARD = "4111111111111111"
TEXT = f"ann{CARD}@example.org"
SECRETS = [TEXT, int(CARD), int(CARD) / 10, TEXT * 20, [TEXT], {TEXT: TEXT}, f'{{"{TEXT}']
ROW = {"id": 1, "u": 1, "v": 2, "w": 1, "at": 1, "gone": 0}
RECORDS = [
    ROW | {"op": "-", "label": "a", "ts": 1},
    ROW | {"meta": {"action": "remove"}, "deleted": True},
    ["-", 1, 2],
    [ROW, ROW],
    ROW | {"__deleted": "true", "__op": "d"},
    *(write(ROW, ROW | {"v": 3}) for write in (*TABLES, neo4j)),
]


def planted(record, secret):
    """Copies of `record` with the secret in place of each value, and of each key."""
    yield secret
    if isinstance(record, dict | list):
        for key in list(record) if isinstance(record, dict) else range(len(record)):
            for value in planted(record[key], secret):
                changed = copy.copy(record)
                changed[key] = value
                yield changed
            if isinstance(record, dict):
                yield {TEXT if name == key else name: value for name, value in record.items()}


def bad_messages(frame):
    for each, secret in itertools.product(RECORDS, SECRETS):
        yield from (dump(changed) for changed in planted(each, secret) for dump in ENCODINGS)
    text = TEXT.encode()
    for start in (b"", b"{", b'["', b"\x92", b"\x81", b"\0", b"\1", b"\xff", frame, PREFIX):
        yield from (
            start + text,
            start + CARD.encode() + b"x",
            start + text + b",1,2",
            start + sized(text),
        )
    yield from (None, PREFIX + msgpack.packb(TEXT), PREFIX + msgpack.packb(int(CARD)))
    yield msgpack.packb({"u": text, "v": msgpack.ExtType(5, text), "w": text})


@pytest.mark.parametrize("format", ["auto", "cdc", "debezium"])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"time": "at", "label": "id", "deleted": "gone", "where": ["w>0"]},
        {"u": "kafka:key", "time": "kafka:headers.at", "id": ("id",)},
        {"v": "kafka:key.v", "where": ["kafka:headers.at=1"]},
    ],
)
def test_nothing_that_is_said_of_a_message_quotes_it(registry, format, fields):
    values = list(bad_messages(registry.add(record(u="double", v="bytes"))))
    keys = [TEXT.encode() * 20, as_json({TEXT: 1}), b"{" + TEXT.encode(), b"\xff" + TEXT.encode()]
    address = {"url": url(registry.server_port)}
    decoder = Decoder(
        FormatSettings(format, fields_of(fields), address, format != "cdc", True, True)
    )
    said = set()
    for start in range(0, len(values), 8):
        found = decoder.decode(
            values[start : start + 8], lambda at: keys[at % 4], lambda _: [("at", TEXT.encode())]
        )
        said |= {str(each[1]) for each in (*found.rejects, *found.reports, found.misread) if each}
    assert len(said) > 8
    spellings = (
        CARD[:6],
        "ann4",
        "example",
        str(int.from_bytes(b"ann4")),
        CARD.encode().hex()[:8],
        base64.b64encode(b"ann411").decode(),
    )
    assert [text for text in said if any(each in text.replace("-", "") for each in spellings)] == []
