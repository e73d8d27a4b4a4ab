"""Seeded generators of messages that are valid, or very nearly so."""

import contextlib
import json
import random
import struct

import msgpack

from tests.support.decoding import fields_of, mutate

EDGES = [0, 1, 2**5, 2**7, 2**8, 2**15, 2**16, 2**31, 2**32, 2**53, 2**63, 2**64, 10**18, 10**19]
EDGES += [limit * 1000**n for limit in (253_402_300_800, 62_135_596_800) for n in range(3)]
INTEGERS = [sign * edge + step for edge in EDGES for sign in (1, -1) for step in (-1, 0, 1)]
WORDS = ["+", "-", "add", "Remove", "DELETE", " del", "-1", "1", "d", "drop", "Ä", "ä", "É", "null"]
TEXTS = [*WORDS, "", "ann", "42", "a\0b", 'q"\\', "\x7f\x80\u07ff\u0800\ud7ff\uffff\U00010000"]
TEXTS += ["é", "x" * 31, "y" * 256, "z" * 257, "WAS_DELETED", "a removed b", "_" * 26 + "unlink"]
TEXTS += [
    "\U0010ffff",
    "\ud83d",
    "\ude00\ud83d",
    "a/b\b\f\n\r\t",
    "sixteen letters!",
    "w" * 17 + "é",
]
OTHERS = [None, True, False, 0.0, 0.5, -1.0, 1e300, 1e-7, 10**30, 10**33, [], {}, {"op": "-"}]
KEYS = ["op", "u", "v", "label", "ts", "x", "U", "OP", "type", "Action", "delta", "", "opx", "w"]
KEYS += ["deleted", "active", "createdAt", "0", "1", "é", "u" * 33]
SYNTAX = b'{}[],:"\\ \n\t-+.0019eEuanl/dDTZ\x00\x1f\x7f\x80\x82\x83\x8f\x90\x93\x9f\xa0\xa1\xbf'
SYNTAX += (
    b"\xc0\xc1\xc2\xc3\xc4\xca\xcb\xcc\xcf\xd0\xd3\xd9\xda\xdb\xdc\xde\xe0\xed\xf0\xf4\xf5\xff"
)


class Pairs(list):
    """A map in which a key may be repeated."""


def any_value(rng):
    roll = rng.random()
    if roll < 0.05:
        return Pairs((rng.choice(KEYS), any_value(rng)) for _ in range(rng.randrange(4)))
    if roll < 0.1:
        return [any_value(rng) for _ in range(rng.randrange(4))]
    return rng.choice(rng.choice([INTEGERS, TEXTS, TEXTS, OTHERS]))


def mostly(rng, value, share=0.85):
    return value if rng.random() < share else any_value(rng)


def any_tested(rng):
    """A value for a field that --where tests."""
    numbers = [0, 1, 5, -5, 2.5, -2.5, 2.4999999999999996, 0.1, 5.0, 10**15 + 1, 2**63 - 1, 1e-7]
    texts = [
        "a",
        "b",
        " a ",
        "A",
        "",
        " ",
        "5",
        "5.0",
        "05",
        "2.50",
        "-0",
        "5.",
        "1e1",
        "AQ==",
        "é",
    ]
    return mostly(rng, rng.choice([*numbers, *texts, None, True, False]))


def any_iso_time(rng):
    def number(usual, *edges):
        return f"{rng.choice(edges) if rng.random() < 0.15 else rng.choice(usual):02}"

    year = rng.choice([rng.randrange(10_000), rng.choice([0, 1, 2, 1900, 2000, 2023, 2024, 9999])])
    month, day = number(range(1, 13), 0, 2, 2, 13), number(range(1, 29), 0, 29, 30, 31, 32)
    text = rng.choice("-----/").join([f"{year:04}", month, day])
    if rng.random() < 0.1:
        return text
    hour, minute = number(range(24), 0, 23, 24), number(range(60), 0, 59, 60)
    text += f"{rng.choice('TTTT t')}{hour}:{minute}"
    text += f":{number(range(60), 0, 59, 60)}" * (rng.random() < 0.85)
    if rng.random() < 0.6:
        text += rng.choice("....,") + "".join(rng.choices("0123456789", k=rng.randrange(12)))
    hour, minute = rng.choice("+-") + number(range(15), 23, 24), number(range(60), 0, 59, 60)
    return text + rng.choice(["", "Z", "Z", "z", " UTC", hour, hour + minute, f"{hour}:{minute}"])


def any_time(rng):
    if rng.random() < 0.4:
        return any_iso_time(rng)
    if rng.random() < 0.2:
        return f"{abs(rng.choice(INTEGERS))}.{rng.randrange(10 ** rng.randint(1, 10))}"
    return rng.choice(INTEGERS) if rng.random() < 0.3 else rng.randrange(2**36)


def place(rng, record, path, value):
    """Put `value` at a dotted path of `record`: mostly nested, but some steps as one key."""
    step, _, rest = path.partition(".")
    if isinstance(record, Pairs):
        while rest and rng.random() < 0.1:
            more, _, rest = rest.partition(".")
            step += f".{more}"
        inner = next((item for key, item in record if key == step), None)
    else:
        record += [None] * (int(step) + 1 - len(record))
        inner = record[int(step)]
    if rest and isinstance(inner, Pairs) and rng.random() < 0.97:
        place(rng, inner, rest, value)
        return
    if rest:
        inner = [] if rest[0].isdecimal() and rng.random() < 0.8 else Pairs()
        place(rng, inner, rest, value)
        value = inner
    if isinstance(record, Pairs):
        record.insert(rng.randint(0, len(record)), (step, value))
    else:
        record[int(step)] = value


def write_json(rng, value):
    def space():
        return rng.choice([" ", "\r\n\t"]) if rng.random() < 0.15 else ""

    def write(value):
        if isinstance(value, Pairs):
            text = "{" + ",".join(f"{write(k)}:{write(v)}" for k, v in value) + space() + "}"
        elif isinstance(value, list):
            text = "[" + ",".join(map(write, value)) + space() + "]"
        elif isinstance(value, str) and rng.random() < 0.03:
            units = value.encode("utf-16-be", "surrogatepass").hex(" ", 2).upper().split()
            text = '"' + "".join(f"\\u{unit}" for unit in units) + '"'
        elif rng.random() < 0.3:
            text = json.dumps(value).replace("/", "\\/")
        else:
            text = _UNESCAPED(value)
        return space() + text + space()

    return write(value).encode(errors="surrogatepass")


_UNESCAPED = json.JSONEncoder(ensure_ascii=False).encode


def write_msgpack(rng, value):
    """With the wider encodings too, which other languages' libraries choose."""
    if type(value) is int and abs(value) < 2**63 and rng.random() < 0.03:  # As a timestamp.
        return struct.pack(">3sIq", b"\xc7\x0c\xff", rng.randrange(11 * 10**8), value)
    if isinstance(value, list):
        is_map = isinstance(value, Pairs)
        head = bytes([(0x80 if is_map else 0x90) | len(value) & 15])
        if len(value) > 15 or rng.random() < 0.05:
            head = struct.pack(">BH", 0xDE if is_map else 0xDC, len(value))
        items = [item for pair in value for item in pair] if is_map else value
        return head + b"".join(write_msgpack(rng, item) for item in items)
    if type(value) is int:
        value = max(-(2**63), min(value, 2**64 - 1))
        if rng.random() < 0.3:
            width = rng.randrange(8)
            with contextlib.suppress(struct.error):
                return struct.pack(">B" + "BHIQbhiq"[width], 0xCC + width, value)
    if type(value) is str and rng.random() < 0.05:
        text = value.encode(errors="surrogatepass")
        return struct.pack(">BH", 0xDA, len(text)) + text
    single = value == 0.5 and rng.random() < 0.5
    return msgpack.packb(value, use_single_float=single, unicode_errors="surrogatepass")


def with_mutations(rng, message, count):
    return [message, *(mutate(rng, message, SYNTAX) for _ in range(count))]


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
    {"id": ("n", "a.id"), "where": ["w=a,5"], "deleted": "gone"},
    {"u": "a.*", "delete_vertex_where": ["w=a"], "directed": True},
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
        path = fields.get(part, default).replace("*", "0")
        share = 1 if part in ("u", "v") else 0.8 if part in fields else 0.5
        is_placed = part != "label" or path != fields.get("u")
        if is_placed and rng.random() < share and (path[0].isdecimal() or not in_array):
            place(rng, record, path, value)
    tested = [each.path for each in fields_of(fields).tests if each.path != "v"]
    for path in (*tested, *fields.get("id", ())):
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
