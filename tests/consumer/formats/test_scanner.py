"""Differential fuzzing: whatever the compiled path takes, the plain reader reads alike."""

import random

import msgpack
import pytest

from consumer.formats import documents
from consumer.formats.native import NativeReader
from consumer.formats.settings import Fields
from sketch.graph.events import Row
from tests.consumer.formats.fuzzing import (
    KEYS,
    TEXTS,
    WORDS,
    Pairs,
    any_iso_time,
    any_tested,
    any_time,
    any_value,
    mostly,
    one_byte_changes,
    place,
    with_mutations,
    write_json,
    write_msgpack,
)
from tests.support.decoding import ENCODINGS, as_json, decode, fields_of, mutate

SETTINGS = [
    {},
    {"label": "none", "time": "none"},
    {"time_unit": "s"},
    {"time_unit": "ns", "op": "none"},
    {"u": "src", "v": "é.id", "op": "type", "time": "at", "time_unit": "us"},
    {"op": "x", "label": "n", "insert_words": ("0", "Ä"), "delete_words": ("null", "1", "drop")},
    {"delete_words": ("DROP", "é")},
    {"u": "a.id", "v": "a.to.0", "op": "e.what.a_rather_long_name", "time": "e.at"},
    {"u": "a.b", "v": "a.c.d", "label": "a.b", "op": "e.op", "insert_words": ("null", "")},
    {"u": "from.id", "v": "to.11.id"},
    {"u": "0", "v": "1.id", "op": "2"},
    {"u": "1", "v": "0"},
    {"where": ["w=a,5,é,true"]},
    {"where": ["w!=null,2.5,1000000000000001", "v!=null"]},
    {"where": ["e.x.y>=2.5", "w<5"], "time_unit": "d"},
    {"where": ["w>0.1"], "insert_words": ("0",), "delete_words": ("null",)},
    {"u": "1", "v": "0", "where": ["2<=0"]},
]


def any_record(rng, fields):
    """Mostly a valid event."""

    def vertex():
        return mostly(rng, rng.choice([rng.randrange(10 ** rng.randint(1, 18)), rng.choice(TEXTS)]))

    in_array = fields.get("u", "u")[0].isdecimal() and rng.random() < 0.8
    if not in_array and rng.random() < 0.2:
        items = [rng.choice(WORDS), vertex(), vertex(), vertex()]
        return items[rng.randrange(2) : rng.choice([2, 3, 3, 4])]
    record = [] if in_array else Pairs()
    for part, default, value in [
        ("u", "u", vertex()),
        ("v", "v", vertex()),
        ("op", "op", mostly(rng, rng.choice([*WORDS[:5], 1, -1, 0]))),
        ("label", "label", vertex()),
        ("time", "ts", mostly(rng, any_time(rng))),
    ]:
        path = fields.get(part, default)
        share = 1 if part in ("u", "v") else 0.8 if part in fields else 0.5
        is_placed = part != "label" or path != fields.get("u")
        if is_placed and rng.random() < share and (path[0].isdecimal() or not in_array):
            place(rng, record, path, value)
    for path in (each.path for each in fields_of(fields).where if each.path != "v"):
        if rng.random() < 0.9 and (path[0].isdecimal() or not in_array):
            place(rng, record, path, any_tested(rng))
    paths = [path for path in fields.values() if isinstance(path, str)]
    for _ in range(0 if in_array else rng.choice([0, 0, 1, 1, 2])):
        path = rng.choice([*KEYS, *paths, *(path.partition(".")[0] for path in paths)])
        place(rng, record, path, any_value(rng))
    return record


def any_messages(seed, fields, count):
    rng, messages = random.Random(seed), []
    while len(messages) < count:
        write = rng.choice([write_json, write_msgpack])
        messages += with_mutations(rng, write(rng, any_record(rng, fields)), 4)
        if rng.random() < 0.01:
            messages.append(None)
    return messages


def taken_and_checked(messages, fields):
    """The number of messages that the scanner takes, once the library has agreed on each."""
    events, origin, declined, skipped = NativeReader(fields_of(fields)).scanner().scan(messages)
    library = NativeReader(fields_of(fields))
    rows = dict.fromkeys({*range(len(messages))} - {*declined})
    assert len(rows) == len(origin) + skipped
    for index, row in (rows | dict(zip(origin.tolist(), events.rows(), strict=True))).items():
        record = documents.parse(messages[index])
        assert library.read(record) == [row], messages[index]
        assert not (library.warnings or library.is_several(record)), messages[index]
    return len(rows)


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_the_scanner_agrees_with_the_libraries(seed):
    messages = any_messages(seed, SETTINGS[seed], 15_000)
    assert taken_and_checked(messages, SETTINGS[seed]) > 300


@pytest.mark.parametrize("seed", [n for n, each in enumerate(SETTINGS) if "where" not in each])
def test_a_batch_of_anything_is_read_or_rejected_alike_on_both_paths(seed):
    messages = any_messages(100 + seed, SETTINGS[seed], 3000)
    found = decode(messages, **SETTINGS[seed])
    assert found.origin == sorted(found.origin)
    assert sorted([*{*found.origin}, *found.rejects]) == [
        index
        for index, message in enumerate(messages)
        if (message or b"").strip() not in (b"[]", b"\x90")
    ]
    assert min(len(found.rows), len(found.rejects)) > 100


@pytest.mark.parametrize(
    "message",
    [
        '{"op":"-","u":-10,"v":"é€😀","ts":0,"w":-0.5e+3,"s":"\\n\\ue00f","t":true,"f":false}',
        '{"u":9223372036854775807,"v":"\U0010ffff퟿ࠀ","label":null, "type":"xyz"}',
        '[ "+", 1, 20 ]',
        r'{"u":"\ud83d\uDE00\u00e9\"","\u0076":1,"x":[{"y":[]},{}]}',
        '{"u":1,"v":2,"ts":"2024-02-29T23:59:59.25-09:30"}',
        msgpack.packb({"u": 1, "x": [{"y": []}, {}], "v": "sixteen letters é", "ts": "1999-12-31"}),
        msgpack.packb({"u": -200, "v": "é€😀", "ts": 2**32, "w": 0.5, "delta": 1, "n": None}),
        msgpack.packb(["-", 2**63 - 1, 300]),
    ],
)
def test_every_change_of_one_byte_is_declined_or_read_alike(message):
    message = message if isinstance(message, bytes) else message.encode()
    assert taken_and_checked([message], {}) == 1
    assert taken_and_checked(one_byte_changes(message), {}) > 200


@pytest.mark.parametrize("dump", ENCODINGS)
def test_the_common_shapes_never_reach_python(dump):
    records = [
        {"op": "+", "u": 17, "v": 2**62},
        {"op": "unfollow", "u": "ann", "v": "bo", "label": "a", "ts": 1_700_000_000_000},
        {"u": 1, "v": 2, "weight": -0.25, "app": "mobile", "seen": True, "note": None},
        {"u": "zoë", "v": "😀", "ts": "2024-05-01T12:00:00.250+02:00", "via": {"ids": [2**63]}},
        ["-", -5, "ann"],
        [3, "ann"],
    ]
    assert taken_and_checked([dump(record) for record in records], {}) == len(records)
    own = {"u": "from", "v": "to", "op": "action", "time": "at", "time_unit": "s"}
    assert taken_and_checked([dump({"from": 1, "to": 2, "action": "ADD", "at": 5})], own) == 1
    nested = {"u": "ends.0.id", "v": "ends.1.id", "op": "event.type"}
    record = {"event": {"type": "remove"}, "ends": [{"id": 1}, {"id": "ann"}]}
    assert taken_and_checked([dump(record)], nested) == 1


@pytest.mark.parametrize("dump", ENCODINGS)
def test_filtered_messages_never_reach_python(dump):
    where = {"where": ["event.kind=follow,like", "amount>=10"]}
    records = [{"event": {"kind": kind}, "u": 1, "v": 2, "amount": 10} for kind in ("like", "post")]
    records += {"event": {"kind": "post"}, "op": "remove"}, {"amount": "12.50", "heartbeat": 1}
    assert taken_and_checked(list(map(dump, records)), where) == len(records)


def test_a_key_is_known_from_an_earlier_message_only_if_it_is_the_same_in_the_same_place():
    unescaped_in_place = [rb'{"u":1,"\u0076":2}', b'{"u":1,"vu0076":2}']
    elsewhere = [b'{"x":{"u":1},"v":2}', b'{"x":5,"u":1,"v":2}', b'{"x":{"u":1},"v":2}']
    assert taken_and_checked(unescaped_in_place + elsewhere, {}) == 2


def test_iso_times_are_declined_or_read_alike():
    rng = random.Random(1)
    times = [any_iso_time(rng).encode() for _ in range(10_000)]
    times += [mutate(rng, time, b"0129:-+.TZ ") for time in times]
    assert taken_and_checked([b'{"u":1,"v":2,"ts":"%b"}' % time for time in times], {}) > 3000


def test_a_path_with_an_unusual_position_is_left_to_the_plain_reader():
    found = decode([b'["ann","bo"]', b'["ann","-"]'], u="0", v="1", op="01", insert_words=("null",))
    assert (found.edges, list(found.rejects)) == ([(-1, "ann", "-")], [0])


def test_a_damaged_packed_message_is_not_taken_for_an_array():
    assert "version" in decode([msgpack.packb(["triest", 7, 2])], u="1", v="2").rejects[0]


def test_the_events_keep_their_names_and_no_more_of_the_batch():
    values = [as_json({"op": "+", "u": "zoë", "v": 2, "label": "x", "note": "long " * 99})] * 2
    events, *_ = NativeReader(Fields()).scanner().scan(values)
    assert events.text.tobytes().decode() == "zoëx" * 2


def test_a_name_too_long_for_a_span_is_not_taken_for_a_short_one():
    values = [dump({"u": "x" * (2**16 + 1), "v": 2}) for dump in ENCODINGS]
    found = decode([*values, b'["+","a",2]'])
    assert (found.rows, list(found.rejects)) == ([Row(1, "a", 2)], [0, 1])
