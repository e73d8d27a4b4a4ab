"""Paths through lists, strings and dotted keys, and to Kafka's key and headers."""

import json

import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.settings import Fields, FormatSettings
from tests.support.decoding import as_json, decode, fields_of, outcome


def pairs(record, **fields):
    found = decode([as_json(record)], **fields)
    assert found.rejects == {}
    return [row[1:3] for row in found.rows]


def test_paths_through_one_list_step_together():
    record = {"rows": [{"a": 1, "b": 2, "ok": 1}, {"a": 3, "b": 4, "ok": 0}]}
    assert pairs(record, u="rows.*.a", v="rows.*.b") == [(1, 2), (3, 4)]
    assert pairs(record, u="rows.*.a", v="rows.*.b", where=["rows.*.ok=0"]) == [(3, 4)]
    assert pairs(record["rows"], u="*.a", v="*.b") == [(1, 2), (3, 4)]


def test_two_lists_give_every_pair_and_lists_may_be_nested():
    assert pairs({"in": [1, 2], "out": [3, 4]}, u="in.*", v="out.*") == [
        (1, 3),
        (1, 4),
        (2, 3),
        (2, 4),
    ]
    record = {"x": [{"id": 1, "to": [2, 3]}, {"id": 4, "to": []}, {"id": 5, "to": None}]}
    assert pairs(record, u="x.*.id", v="x.*.to.*") == [(1, 2), (1, 3)]


def test_a_list_that_is_missing_or_gives_too_many_rows_is_rejected():
    values = [as_json({"a": [1]}), as_json({"a": [1] * 100, "b": [2] * 100})]
    found = decode(values, u="a.*", v="b.*")
    assert "no field 'b.*'" in found.rejects[0]
    assert "more than it has bytes" in found.rejects[1]


def test_strings_of_json_dotted_keys_and_wrapped_values():
    inner = json.dumps({"id.from": {"$numberLong": "7"}, "to": json.dumps([{"$oid": "65f1"}])})
    assert pairs({"a.b": {"c": inner}}, u="a.b.c.id.from", v="a.b.c.to.*") == [("7", "65f1")]
    assert pairs({"conn": {"id.a": 1, "id": {"b": 2}}}, u="conn.id.a", v="conn.id.b") == [(1, 2)]


def read(values, keys=None, headers=None, **fields):
    return outcome(Decoder(FormatSettings(fields=fields_of(fields))), values, keys, headers=headers)


def test_an_end_in_the_key():
    keys = [
        b"ann",
        b'"bo"',
        (7).to_bytes(4),
        (8).to_bytes(8),
        b'{"schema": null, "payload": 9}',
        None,
    ]
    found = read([b'{"v": 1}'] * 6, keys, u="kafka:key")
    assert ([row.u for row in found.rows], list(found.rejects)) == (["ann", "bo", 7, 8, 9], [5])
    assert read([b"{}"], [b'{"a": 1, "b": 2}'], u="kafka:key.a", v="kafka:key.b").edges == [
        (1, 1, 2)
    ]


def test_the_operation_and_a_test_in_the_headers():
    headers = [[("x.op", b"add"), ("x.op", b"remove")], [("x.op", b"add"), ("test", b"1")], []]
    found = read(
        [b'{"u": 1, "v": 2}'] * 3,
        None,
        headers,
        op="kafka:headers.x.op",
        where=["kafka:headers.test=null"],
    )
    assert (found.edges, found.skipped, list(found.rejects)) == ([(-1, 1, 2)], 1, [2])


@pytest.mark.parametrize("path", ["kafka:value", "kafka:headers", "kafka:keys"])
def test_an_unknown_part_of_a_message_is_refused(path):
    with pytest.raises(ValueError, match=r"kafka:headers\.NAME"):
        Fields(u=path)
