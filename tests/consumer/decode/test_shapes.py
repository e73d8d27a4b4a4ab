"""Events as producers send them who have never heard of this project."""

import json
from uuid import UUID

import msgpack
import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.settings import Fields, FormatSettings
from tests.support.decoding import ENCODINGS, as_json, decode, outcome

THREE = [{"u": 1, "v": 2}, ["-", 2, 3], [3, 4]]


@pytest.mark.parametrize(
    "value",
    [
        as_json(THREE),
        msgpack.packb(THREE),
        json.dumps(THREE, indent=2).encode(),
        b"\n".join(map(as_json, THREE)),
        b"\r\n".join(map(as_json, THREE)) + b"\r\n\r\n",
        as_json(json.dumps(THREE)),
        b"\n".join(as_json(json.dumps(event)) for event in THREE),
        b"1,2\n-,2,3\n3\t4\n",
        b"1 2\n- 2 3\n3, 4",
    ],
)
def test_several_events_in_one_message(value):
    found = decode([b'["+",8,9]', value, b"[]"])
    assert [(op, int(u), int(v)) for op, u, v in found.edges] == [
        (1, 8, 9),
        (1, 1, 2),
        (-1, 2, 3),
        (1, 3, 4),
    ]
    assert (found.origin, found.rejects, found.warning) == ([0, 1, 1, 1], {}, "")


def test_one_bad_event_rejects_its_message_and_a_lost_deletion_is_known():
    found = decode([as_json([*THREE, {"u": 5}])])
    assert (found.rows, found.rejects[0][:21]) == ([], "there is no field 'v'")
    assert "[deletion_rejected]" in found.warning


@pytest.mark.parametrize(
    "value",
    [
        b"bad message",
        b"Hello, world",
        b'"u":1,"v":2}',
        b"a,",
        b"a,\xff",
        b"1,2,7",
        b"a,b,0.5",
        b"a,b\nc",
        b'"a,b"',
    ],
)
def test_text_that_may_be_anything_else_is_rejected(value):
    assert list(decode([value]).rejects) == [0]


def test_arrays_keep_their_meaning_and_a_weight_is_not_silently_an_end():
    assert decode([b"[1,2,7]", b"[-1,2,7]"]).edges == [(1, 2, 7), (-1, 2, 7)]
    assert "pass --u-field 0 --v-field 1" in decode([b"[1,2,7]", b"[2,3,7]"]).warning
    assert decode([b"[1,2,7]", b"New York,b,0.5", b"[[3,4,7]]"], u="0", v="1").edges == [
        (1, 1, 2),
        (1, "New York", "b"),
        (1, 3, 4),
    ]
    assert decode([b'[{"id":1},{"id":2}]'], u="0.id", v="1.id").edges == [(1, 1, 2)]


def test_whole_numbers_of_any_size_and_uuids_are_the_vertices_of_their_text():
    numbers = [2**63, 2**64 - 1, 10**20 + 1, 10**20 + 2, -(2**63) - 1]
    assert [u for _, u, _ in decode([as_json([n, 0]) for n in numbers]).edges] == list(
        map(str, numbers)
    )
    uuid = UUID(int=2**100)
    found = decode([msgpack.packb({"u": uuid.bytes, "v": 2**63}), b'{"u": 1.0, "v": 2e3}'])
    assert found.edges == [(1, str(uuid), str(2**63)), (1, 1, 2000)]


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"createdAt": 1_700_000_000_000}, "createdAt"),
        ({"meta": {"occurred": "1700000000"}}, "meta.occurred"),
        ({"when": "2024-05-01T12:00:00Z"}, "when"),
        ({"amount": 1_700_000_000, "time_zone": "UTC", "updated": True}, None),
    ],
)
def test_under_a_window_any_likely_time_that_is_not_read_is_named(more, named):
    decoder = Decoder(FormatSettings(window=True))
    assert outcome(decoder, [b'{"u":1,"v":2}']).warning == ""
    warning = outcome(decoder, [as_json({"u": 1, "v": 2, **more})]).warning
    assert f"--time-field {named};" in warning if named else warning == ""


def test_a_tombstone_deletes_the_edge_in_its_key():
    fields = Fields(u="from.id", v="to")
    ends = {"from": {"id": 7}, "to": "bo"}
    keys = [
        b"7|bo",
        b'"7|bo"',
        *(dump(ends) for dump in ENCODINGS),
        as_json({"schema": {}, "payload": ends}),
    ]
    bad = [None, b"7", b"a|b|c", b"7|", b'{"id": 3}', b"\xff"]
    decoder = Decoder(FormatSettings(fields=fields, tombstones_delete=True))
    found = outcome(decoder, [None] * len(keys + bad), keys + bad)
    assert [(op, int(u), v) for op, u, v in found.edges] == [(-1, 7, "bo")] * len(keys)
    assert [*found.rejects] == list(range(len(keys), len(keys + bad)))
    assert "key names no edge" in found.rejects[len(keys)]
    assert "[deletion_rejected]" in found.warning
    assert "--tombstones delete" in outcome(Decoder(FormatSettings()), [None], keys).rejects[0]
