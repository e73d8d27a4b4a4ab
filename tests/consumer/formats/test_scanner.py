"""Differential fuzzing: whatever the compiled path takes, the libraries read in the same way."""

import json
import random
import struct

import msgpack
import pytest

from consumer.formats import documents
from consumer.formats.native import NativeReader
from consumer.formats.scanner import MessageScanner
from consumer.formats.settings import Fields
from sketch.graph.events import Row
from tests.support.decoding import ENCODINGS, decode, mutate

SETTINGS = [
    {},
    {"label": "none", "time": "none"},
    {"time_unit": "s"},
    {"time_unit": "ns", "op": "none"},
    {"u": "src", "v": "é.id", "op": "type", "time": "at", "time_unit": "us"},
    {"op": "x", "label": "n", "insert_words": ("0", "Ä"), "delete_words": ("null", "1", "drop")},
    {"delete_words": ("DROP", "é")},
]
EDGES = [0, 1, 2**5, 2**7, 2**8, 2**15, 2**16, 2**31, 2**32, 2**53, 2**63, 2**64, 10**18, 10**19]
EDGES += [limit * 1000**n for limit in (253_402_300_800, 62_135_596_800) for n in range(3)]
INTEGERS = [sign * edge + step for edge in EDGES for sign in (1, -1) for step in (-1, 0, 1)]
WORDS = ["+", "-", "add", "Remove", "DELETE", " del", "-1", "1", "d", "drop", "Ä", "ä", "É", "null"]
TEXTS = [*WORDS, "", "ann", "42", "a\0b", 'q"\\', "\x7f\x80߿ࠀ퟿￿\U00010000\U0010ffff"]
TEXTS += ["é", "x" * 31, "y" * 256, "z" * 257, "WAS_DELETED", "a removed b", "_" * 26 + "unlink"]
OTHERS = [None, True, False, 0.5, -1.0, 1e300, 1e-7, [], [1], {}, {"op": "-"}]
KEYS = ["op", "u", "v", "label", "ts", "x", "U", "OP", "type", "Action", "delta", "", "opx", "w"]
SYNTAX = b'{}[],:"\\ \n\t-+.0019eEuanl/dD\x00\x1f\x7f\x80\x82\x83\x8f\x90\x93\x9f\xa0\xa1\xbf'
SYNTAX += b"\xc0\xc1\xc2\xc3\xc4\xca\xcb\xcc\xcf\xd0\xd3\xd9\xda\xdb\xde\xe0\xed\xf0\xf4\xf5\xff"


def any_value(rng):
    return rng.choice(rng.choice([INTEGERS, TEXTS, TEXTS, OTHERS]))


def any_pairs(rng, fields):
    """Mostly a valid event. Pairs rather than a dict, so that a key may be repeated."""

    def mostly(value):
        return value if rng.random() < 0.85 else any_value(rng)

    def vertex():
        return mostly(rng.choice([rng.randrange(10 ** rng.randint(1, 18)), rng.choice(TEXTS)]))

    pairs = [(fields.get("u", "u"), vertex()), (fields.get("v", "v"), vertex())]
    for key, value in [
        (fields.get("op", "op"), mostly(rng.choice([*WORDS[:5], 1, -1, 0]))),
        (fields.get("label", "label"), vertex()),
        (fields.get("time", "ts"), mostly(rng.choice([*INTEGERS, *[rng.randrange(2**36)] * 200]))),
    ]:
        if rng.random() < 0.6:
            pairs.append((key, value))
    pairs += [(rng.choice(KEYS), any_value(rng)) for _ in range(rng.choice([0, 0, 1, 1, 2]))]
    if rng.random() < 0.03:
        pairs += [(f"k{n}", n) for n in range(16)]
    rng.shuffle(pairs)
    return pairs


def write_json(rng, items, is_map):
    def space():
        return rng.choice(["", "", "", "", " ", "\r\n\t"])

    def one(value):
        return space() + json.dumps(value, ensure_ascii=rng.random() < 0.1) + space()

    body = ",".join(":".join(map(one, item)) if is_map else one(item) for item in items)
    return (space() + (f"{{{body}}}" if is_map else f"[{body}]") + space()).encode()


def write_msgpack(rng, items, is_map):
    """With the wider encodings too, which other languages' libraries choose."""

    def one(value):
        if type(value) is int:
            value = max(-(2**63), min(value, 2**64 - 1))
            if rng.random() < 0.3:
                marker, code = rng.choice(list(zip(range(0xCC, 0xD4), "BHIQbhiq", strict=True)))
                try:
                    return struct.pack(">B" + code, marker, value)
                except struct.error:
                    pass
        if type(value) is str and rng.random() < 0.05:
            return struct.pack(">BH", 0xDA, len(value.encode())) + value.encode()
        return msgpack.packb(value, use_single_float=value == 0.5 and rng.random() < 0.5)

    packer = msgpack.Packer()
    if is_map:
        return packer.pack_map_header(len(items)) + b"".join(one(k) + one(v) for k, v in items)
    return packer.pack_array_header(len(items)) + b"".join(map(one, items))


def any_messages(seed, fields, count):
    rng, messages = random.Random(seed), []
    while len(messages) < count:
        pairs, is_map = any_pairs(rng, fields), rng.random() < 0.8
        size = rng.choice([1, 2, 2, 2, 2, 3])
        items = pairs if is_map else [rng.choice(WORDS), *(value for _, value in pairs[:size])]
        message = rng.choice([write_json, write_msgpack])(rng, items, is_map)
        messages += [message, *(mutate(rng, message, SYNTAX) for _ in range(4))]
        if rng.random() < 0.01:
            messages.append(None)
    return messages


def taken_and_checked(messages, fields):
    """The number of messages that the scanner takes, once the library has agreed on each."""
    events, origin, declined = MessageScanner(NativeReader(Fields(**fields))).scan(messages)
    assert sorted([*origin, *declined]) == list(range(len(messages)))
    library = NativeReader(Fields(**fields))
    for index, row in zip(origin, events.rows(), strict=True):
        assert library.read(documents.parse(messages[index])) == [row], messages[index]
        assert not library.warnings, messages[index]
    return len(origin)


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_the_scanner_agrees_with_the_libraries(seed):
    messages = any_messages(seed, SETTINGS[seed], 50_000)
    assert taken_and_checked(messages, SETTINGS[seed]) > 1500


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_a_batch_of_anything_is_read_or_rejected_alike_on_both_paths(seed):
    messages = any_messages(100 + seed, SETTINGS[seed], 6000)
    found = decode(messages, **SETTINGS[seed])
    assert found.origin == sorted(found.origin)
    assert sorted([*{*found.origin}, *found.rejects]) == [
        index
        for index, message in enumerate(messages)
        if (message or b"").strip() not in (b"[]", b"\x90")
    ]
    assert min(len(found.rows), len(found.rejects)) > 200


@pytest.mark.parametrize(
    "message",
    [
        '{"op":"-","u":-10,"v":"é€😀","ts":0,"w":-0.5e+3,"s":"\\n\\ue00f","t":true,"f":false}',
        '{"u":9223372036854775807,"v":"\U0010ffff퟿ࠀ","label":null, "type":"xyz"}',
        '[ "+", 1, 20 ]',
        msgpack.packb({"u": -200, "v": "é€😀", "ts": 2**32, "w": 0.5, "delta": 1, "n": None}),
        msgpack.packb(["-", 2**63 - 1, 300]),
    ],
)
def test_every_change_of_one_byte_is_declined_or_read_alike(message):
    message = message if isinstance(message, bytes) else message.encode()
    assert taken_and_checked([message], {}) == 1
    changed = [
        message[:at] + new + message[at + width :]
        for at in range(len(message) + 1)
        for new in [b"", *(bytes([byte]) for byte in range(256))]
        for width in (0, 1, len(message))
    ]
    assert taken_and_checked(changed, {}) > 200


@pytest.mark.parametrize("dump", ENCODINGS)
def test_the_common_shapes_never_reach_python(dump):
    records = [
        {"op": "+", "u": 17, "v": 2**62},
        {"op": "unfollow", "u": "ann", "v": "bo", "label": "a", "ts": 1_700_000_000_000},
        {"u": 1, "v": 2, "weight": -0.25, "app": "mobile", "seen": True, "note": None},
        ["-", -5, "ann"],
    ]
    assert taken_and_checked([dump(record) for record in records], {}) == len(records)
    own = {"u": "from", "v": "to", "op": "action", "time": "at", "time_unit": "s"}
    assert taken_and_checked([dump({"from": 1, "to": 2, "action": "ADD", "at": 5})], own) == 1


def test_a_name_too_long_for_a_span_is_not_taken_for_a_short_one():
    values = [dump({"u": "x" * (2**16 + 1), "v": 2}) for dump in ENCODINGS]
    found = decode([*values, b'["+","a",2]'])
    assert (found.rows, list(found.rejects)) == ([Row(1, "a", 2)], [0, 1])
