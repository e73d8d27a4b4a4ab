import tracemalloc
from datetime import UTC, datetime

import msgpack
import pytest

from consumer.decode.fields import UNSAID
from consumer.decode.native import encode
from sketch.graph.events import Row
from tests.support.decoding import ENCODINGS, as_json, decode

NOON = 1_714_564_800_000  # 2024-05-01T12:00:00Z

both_encodings = pytest.mark.parametrize("dump", ENCODINGS, ids=["json", "msgpack"])


@both_encodings
def test_maps_and_arrays_keep_their_parts(dump):
    cases = [
        ({"op": "+", "u": 17, "v": "ann"}, Row(1, 17, "ann")),
        (["-", 17, "ann"], Row(-1, 17, "ann")),
        ({"v": 2**63 - 1, "u": -(2**63)}, Row(1, -(2**63), 2**63 - 1)),
        ({"u": 2**53 + 1, "v": "042"}, Row(1, 2**53 + 1, "042")),
        ({"u": "é" * 128, "v": 'a"\\\n\0😀'}, Row(1, "é" * 128, 'a"\\\n\0😀')),
        ({"op": "-", "u": 1, "v": 2, "label": "x", "ts": NOON}, Row(-1, 1, 2, "x", NOON)),
        ({"u": 1, "v": 2, "label": 0, "ts": 0}, Row(1, 1, 2, 0, 0)),
        ({"u": 1, "v": 2, "label": None, "ts": None}, Row(1, 1, 2)),
        ({"u": 1, "v": 2, "more": {"u": [5, {}]}, "w": float("nan"), 7: True}, Row(1, 1, 2)),
    ]
    found = decode([dump(record) for record, _ in cases])
    assert found == ([row for _, row in cases], list(range(len(cases))), {}, "", 0)


def test_json_may_have_spaces_a_byte_order_mark_and_broken_text_in_other_fields():
    values = [b' \r\n{ "u" :\t1,\n"v": 2 }\n', b'\xef\xbb\xbf["+",1,2]']
    values.append(rb'{"u":1,"v":2,"text":"cut \ud83d"}')
    assert decode(values).rows == [Row(1, 1, 2)] * 3


def test_encode_writes_the_documented_map():
    assert msgpack.unpackb(encode(Row(1, 17, "ann"))) == {"op": "+", "u": 17, "v": "ann"}
    whole = {"op": "-", "u": 1, "v": 2, "label": 0, "ts": 0}
    assert msgpack.unpackb(encode(Row(-1, 1, 2, 0, 0))) == whole


@both_encodings
@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({"u": True, "v": 2}, "a bool"),
        ({"u": 1, "v": None}, "null"),
        ({"u": 1.5, "v": 2}, "not whole"),
        ({"u": "", "v": 2}, "is empty"),
        ({"u": "x" * 257, "v": 2}, "257 bytes"),
        ({"u": 2.0**53, "v": 2}, "lost digits"),
        ({"u": [1], "v": 2}, "a list"),
        ({"src": 1, "dst": 2}, "'u'; name the right one with --u-field"),
        ({"u": 1}, "--v-field"),
        ({"op": "*", "u": 1, "v": 2}, "a text that is unknown"),
        ({"op": None, "u": 1, "v": 2}, "null that is unknown"),
        ({"op": True, "u": 1, "v": 2}, "a boolean that is unknown"),
        ({"op": 0, "u": 1, "v": 2}, "a number that is unknown"),
        ({"u": 1, "v": 2, "label": 1.5}, "a label"),
        ({"u": 1, "v": 2, "ts": "01/02/2024"}, "ISO 8601"),
        ({"u": 1, "v": 2, "ts": True}, "ISO 8601"),
        ({"u": 1, "v": 2, "ts": 1e30}, "--time-unit"),
        (["+", 2], "2 items"),
        (["+", 1, 2, 3], "4 items"),
        ({"op": "c", "before": None, "after": {"u": 1, "v": 2}}, "--format debezium"),
        ({"txId": 1, "event": {"eventType": "r"}}, "--format neo4j"),
    ],
)
def test_a_bad_event_is_rejected_with_its_cause_and_its_neighbours_are_read(dump, record, reason):
    found = decode([dump(["+", 1, 2]), dump(record), dump(["-", 3, 4])])
    assert (found.edges, found.origin) == ([(1, 1, 2), (-1, 3, 4)], [0, 2])
    assert reason in found.rejects[1]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "tombstone"),
        (b"", "empty"),
        (b"bad message", "no map or array"),
        (b" 12", "a number on its own"),
        (b'{"u":1,"v":2', "not valid JSON"),
        (b'["+",1,2]["+",3,4]', "not valid JSON"),
        (b'{"u":"\xff","v":2}', "UTF-8"),
        (rb'{"u":"\ud800","v":2}', "surrogate"),
        (b'{"u":1e23,"v":2}', "a vertex"),
        (b"\x93\xa1+\x01", "not valid msgpack"),
        (b"\x93\xa1+\x01\x02\x03", "not valid msgpack"),
        (b"\x93\xa1+\xa1\xff\x02", "UTF-8"),
        (b"\x93\xa1+\xc4\x01a\x02", "bytes"),
        (b"\x81\x80\x01", "not valid msgpack"),
        (b"\x00\x00\x00\x00\x07\x02\x04", "--schema-registry-url"),
        (b"\x01" + bytes(20), "--schema-registry-url"),
    ],
)
def test_bytes_that_are_no_event_are_rejected(value, reason):
    found = decode([value])
    assert found.rows == []
    assert reason in found.rejects[0]


def nested_json(depth):
    return b'{"u":1,"v":2,"x":' + b"[" * (depth - 1) + b"0" + b"]" * (depth - 1) + b"}"


def nested_msgpack(depth):
    return b"\x83\xa1u\x01\xa1v\x02\xa1x" + b"\x91" * (depth - 1) + b"\x00"


@pytest.mark.parametrize("nested", [nested_json, nested_msgpack])
def test_nesting_is_limited(nested):
    found = decode([nested(500), nested(400_000)])
    assert found.origin == [0]
    assert "nested too deeply" in found.rejects[1]


def test_size_is_limited_to_one_mebibyte():
    found = decode([b'["+",1,2]'.ljust(size) for size in (2**20, 2**20 + 1)])
    assert found.origin == [0]
    assert "too large" in found.rejects[1]


def test_arrays_that_claim_more_than_the_message_holds_are_never_allocated():
    claims = (b"\xdd" + (200_000).to_bytes(4)) * 1000
    decode([])
    tracemalloc.start()
    found = decode([claims + bytes(200_000)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(found.rejects) == [0]
    assert peak < 10_000_000  # The claims add up to 1.6 GB.


def test_a_reason_stays_short_whatever_the_message_holds():
    long = "x" * 100_000
    records = [{"op": long, "u": 1, "v": 2}, {f"{long[:999]}{n}": 1 for n in range(500)}]
    # A time of 900 nested arrays, which is deeper than msgpack 1.1 will pack.
    deep = b"\x83\xa1u\x01\xa1v\x02\xa2ts" + b"\x91" * 899 + b"\x90"
    reasons = decode([*map(msgpack.packb, records), deep]).rejects.values()
    assert [len(reason) < 500 for reason in reasons] == [True] * 3


@both_encodings
def test_the_usual_words_are_operations_in_any_case(dump):
    inserting = ["+", "add", "INSERT", "Create", "follow", 1, "1", " added "]
    deleting = ["-", "REMOVE", "delete", "UnFollow", -1, "-1"]
    found = decode([dump({"op": op, "u": 1, "v": 2}) for op in inserting + deleting])
    assert [row.op for row in found.rows] == [1] * len(inserting) + [-1] * len(deleting)


@both_encodings
def test_own_words_add_to_the_usual_ones_and_overrule_them(dump):
    ops = ["befriend", "LÖSCHEN", 0, 1, True, False, "add"]
    found = decode(
        [dump({"gone": op, "u": 1, "v": 2}) for op in ops],
        op="gone",
        insert_words=("Befriend", "0", "false"),
        delete_words=("löschen", "1", "true"),
    )
    assert [row.op for row in found.rows] == [1, -1, 1, -1, -1, 1, 1]


@both_encodings
def test_own_fields_may_be_nested_dotted_or_in_arrays(dump):
    record = {"a": {"id": 5}, "b.id": "x", "e": {"do": "remove", "tags": ["t"]}, "at": NOON}
    found = decode([dump(record)], u="a.id", v="b.id", op="e.do", label="e.tags.0", time="at")
    assert found.rows == [Row(-1, 5, "x", "t", NOON, UNSAID)]
    assert decode([dump([1, 2, -1])], u="0", v="1", op="2").rows == [Row(-1, 1, 2)]
    assert decode([dump([1, 2, -1])], u="0", v="1").rows == [Row(1, 1, 2)]
    assert decode([dump({"u": 1, "v": 2, "n": 9})], label="n", time="n").rows == [
        Row(1, 1, 2, 9, 9)
    ]


@both_encodings
@pytest.mark.parametrize("part", ["op", "label", "time"])
def test_a_named_field_must_be_there_so_that_a_typo_is_no_silent_default(dump, part):
    found = decode([dump({"u": 1, "v": 2, "right": 1})], **{part: "rihgt"})
    assert f"'rihgt'; name the right one with --{part}-field" in found.rejects[0]


@both_encodings
def test_the_word_null_allows_an_operation_that_is_left_out(dump):
    values = [dump({"u": 1, "v": 2, **more}) for more in ({}, {"x": None}, {"x": "remove"})]
    found = decode(values, op="x", insert_words=("null",))
    assert ([row.op for row in found.rows], found.warning) == ([1, 1, -1], "")


@both_encodings
def test_unused_parts_are_not_read(dump):
    record = {"op": "like", "u": 1, "v": 2, "label": [], "ts": "soon", "action": "remove"}
    found = decode([dump(record)], op="none", label="none", time="none")
    assert (found.rows, found.warning) == ([Row(1, 1, 2)], "")


@both_encodings
@pytest.mark.parametrize(
    ("more", "path"),
    [
        ({"action": "befriend"}, "action"),
        ({"Op": "-"}, "Op"),
        ({"type": "UNFOLLOW"}, "type"),
        ({"event": "FRIEND_REMOVED"}, "event"),
        ({"delta": -1}, "delta"),
        ({"deleted": True}, "deleted"),
        ({"__deleted": "true"}, "__deleted"),
        ({"meta": {"kind": "delete"}}, "meta.kind"),
    ],
)
def test_an_operation_under_another_name_is_a_misread(dump, more, path):
    plain = [dump({"u": 1, "v": 2})] * 10
    found = decode([*plain, dump({"u": 1, "v": 2, **more}), *plain])
    assert f"'{path}'" in found.warning
    assert found.warning.endswith("[misread]")


@both_encodings
def test_ordinary_fields_are_no_misread(dump):
    others = [{"rating": -1}, {"type": "follow"}, {"deleted": False}, {"note": "do not delete"}]
    others += [{"op": "+", "action": "remove"}, {"u": "remove"}, {"label": "deleted"}]
    others += [{"weight": -0.5}, {"type": "payment"}, {"active": True}, {"status": "pending"}]
    others += [{"from_user": {"active": False, "status": "deleted"}}, {"deleted_at": None}]
    found = decode([dump({"u": 1, "v": 2, **more}) for more in others])
    assert (len(found.rows), found.warning) == (len(others), "")


@pytest.mark.parametrize(
    ("time", "unit", "expected"),
    [
        ("2024-05-01T12:00:00Z", None, NOON),
        ("2024-05-01T14:00:00.250999+02:00", "s", NOON + 250),
        ("2024-05-01T13:00:00.123456789+01:00[Europe/London]", None, NOON + 123),
        ("2024-05-01 12:00:00", None, NOON),
        ("2024-05-01 12:00:00 UTC", None, NOON),
        ("2024-05-01", None, NOON - 12 * 3_600_000),
        ("1969-12-31T23:59:59.9995Z", None, -1),
        (str(NOON), None, NOON),
        (NOON + 0.9, None, NOON),
        (NOON // 1000, "s", NOON),
        (1_714_564_800.001, "s", NOON + 1),
        (NOON * 1000 + 999, "us", NOON),
        (NOON * 10**6 + 999_999, "ns", NOON),
        (-1, "ns", -1),
    ],
)
def test_times_become_milliseconds(time, unit, expected):
    found = decode([dump({"u": 1, "v": 2, "ts": time}) for dump in ENCODINGS], time_unit=unit)
    assert ([row.time for row in found.rows], found.warning) == ([expected] * 2, "")


def test_a_msgpack_timestamp_is_a_time():
    record = {"u": 1, "v": 2, "ts": datetime(2024, 5, 1, 12, tzinfo=UTC)}
    assert decode([msgpack.packb(record, datetime=True)]).rows[0].time == NOON


@pytest.mark.parametrize("time", [NOON // 1000, NOON, NOON * 1000, NOON * 10**6])
def test_the_size_of_a_time_gives_its_unit(time):
    values = [as_json({"u": 1, "v": 2, "ts": each}) for each in (time, NOON, 5)]
    assert [row.time for row in decode(values).rows] == [NOON, NOON, 5]


@pytest.mark.parametrize("encode", ENCODINGS)
def test_a_path_steps_into_a_string_that_holds_json(encode):
    big = 2**70
    inner = ['{"u": 1, "v": [2]}', f' {{"u": {big}, "v": [3]}}', '{"u": 1', "text"]
    found = decode([encode({"payload": each}) for each in inner], u="payload.u", v="payload.v.0")
    assert found.edges == [(1, 1, 2), (1, str(big), 3)]
    assert ("not valid JSON" in found.rejects[2], "no field" in found.rejects[3]) == (True, True)
    deletion = encode({"op": "-", "u": 1, "v": 2, "more": '{"label": 7}'})
    assert decode([deletion], label="more.label").rows[0].label == 7
