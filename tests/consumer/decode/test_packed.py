import collections
import random
from pathlib import Path

import msgpack
import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.native import encode
from consumer.decode.packed import PREFIX, pack, pack_within, split, unpack
from consumer.decode.reports import report_message
from consumer.decode.settings import FormatSettings
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import (
    DIRECTED,
    EITHER_WAY,
    HAS_ID,
    HEARTBEAT,
    NO_ENDS,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Events,
    Row,
)
from tests.support.decoding import decode, mutate

FIXTURE = Path(__file__).parents[2] / "fixtures" / "packed-v1.msgpack"
FIXTURE_ROWS = [
    Row(1, 17, "ann"),
    Row(-1, "zoë", -(2**63), "likes", 1_714_564_800_000),
    Row(1, 2**63 - 1, "042", 0, -1),
]
FIXTURE_2 = FIXTURE.with_name("packed-v2.msgpack")
FIXTURE_2_ROWS = [
    Row(1, 17, "ann", form=DIRECTED),
    Row(-1, 17, "ann", form=DIRECTED | EITHER_WAY),
    Row(1, "zoë", 2, "follows\x1f7", 1_714_564_800_000, DIRECTED | HAS_ID),
    Row(-1, 0, 0, 7, form=DIRECTED | HAS_ID | NO_ENDS),
    Row(-1, "zoë", 0, form=WHOLE_VERTEX),
    Row(-1, 0, 0, form=WHOLE_GRAPH),
    Row(1, 0, 0, time=1_714_564_800_001, form=HEARTBEAT),
    Row(1, 1, 2),
]
FIXTURE_WARNING = "A relay skipped a gap."


def read_slowly(message):
    """The layout as docs/events.md gives it, in plain Python."""
    _, _, (count, *columns, text, _) = msgpack.unpackb(message)

    def cells(base, offsets):
        width = len(offsets) // max(count, 1)
        pieces = [offsets[n * width : (n + 1) * width] for n in range(count)]
        return [(base + int.from_bytes(p, "little") + 2**63) % 2**64 - 2**63 for p in pieces]

    op, form, *named, time = (cells(*column) for column in columns)
    for bit, column in zip((1, 2, 4), named, strict=True):
        for n in range(count):
            if form[n] & bit:
                column[n], text = text[: column[n]].decode(), text[column[n] :]
    assert text == b""
    u, v, label = named
    return [
        Row(op[n], u[n], v[n], label[n] if form[n] & 8 else None, t, form[n] & ~15)
        for n, t in enumerate(None if t == -(2**63) else t for t in time)
    ]


def any_rows(rng, count):
    reach = 2 ** rng.choice([0, 7, 8, 15, 16, 31, 32, 63])
    texts, labels, times = (rng.choice([0, 0.5, 1]) for _ in range(3))

    def name():
        if rng.random() < texts:
            return "".join(rng.choices("a7é€😀", k=rng.choice([1, 3, 64])))
        return rng.randrange(-reach, reach)

    return [
        Row(
            rng.choice([1, -1]),
            name(),
            name(),
            name() if rng.random() < labels else None,
            rng.randrange(-1000, 2**41) if rng.random() < times else None,
        )
        for _ in range(count)
    ]


def test_the_stored_message_of_version_1_still_loads():
    found = decode([FIXTURE.read_bytes()])
    assert found == (FIXTURE_ROWS, [0, 0, 0], {}, f"{FIXTURE_WARNING} [reported]", 0)


def test_version_2_is_read_and_written_as_it_was_stored():
    message = FIXTURE_2.read_bytes()
    assert decode([message], window=None).rows == read_slowly(message) == FIXTURE_2_ROWS
    assert pack(Events.from_rows(FIXTURE_2_ROWS)) == message
    assert msgpack.unpackb(message)[1] == 2


def test_every_kind_of_event_comes_back_whole_or_in_pieces():
    rng = random.Random(5)
    for _ in range(100):
        rows = rng.choices(FIXTURE_2_ROWS + any_rows(rng, 4), k=rng.randint(1, 20))
        message = pack(Events.from_rows(rows))
        assert rows_or_reject([message]) == rows_or_reject(split(message, 3)) == rows


@pytest.mark.parametrize(
    ("version", "op", "form"),
    [
        (1, 1, DIRECTED),
        (2, 1, WHOLE_GRAPH),
        (2, 1, WHOLE_VERTEX),
        (2, -1, HEARTBEAT),
        (2, -1, NO_ENDS),
        (2, -1, WHOLE_GRAPH | WHOLE_VERTEX),
        (2, 1, HAS_ID),
        (2, 1, 4096),
        (2, 1, 65_536),
        (2, 1, -2),
    ],
)
def test_a_form_that_its_version_or_operation_cannot_have_is_rejected(version, op, form):
    found = decode([handmade(version, op=[op, b""], form=[form | 1, b""])])
    assert "a form is unknown" in found.rejects[0]


def test_version_1_is_written_if_it_will_do():
    assert pack(Events.from_rows(FIXTURE_ROWS), FIXTURE_WARNING) == FIXTURE.read_bytes()


def test_any_events_come_back_as_they_were():
    rng = random.Random(1)
    for _ in range(300):
        rows = any_rows(rng, rng.choice([0, 1, 2, 40]))
        message = pack(Events.from_rows(rows))
        assert unpack(message).rows() == read_slowly(message) == rows


def test_only_what_is_used_takes_room():
    plain = Events.from_rows(Row(1, 10**12 + n, n % 200) for n in range(10_000))
    assert len(pack(plain)) < 3 * 10_000 + 100
    named = Events.from_rows(Row(1, f"user{n}", "x" * 200) for n in range(1000))
    assert len(pack(named.take(slice(5, 6)))) < 300


@pytest.mark.parametrize("limit", [1000, 20_000, 10**9])
def test_a_batch_splits_in_order_within_the_limit(limit):
    rows = [Row(1, n, n + 1) for n in range(3000)] + [Row(-1, "x" * 256, "y" * 256, "z" * 256)] * 50
    pieces = list(pack_within(Events.from_rows(rows), limit))
    assert max(len(message) for _, message in pieces) <= limit
    assert [count for count, _ in pieces] == [unpack(message).size for _, message in pieces]
    assert decode([message for _, message in pieces]).rows == rows
    assert (len(pieces) == 1) == (limit == 10**9)
    assert list(pack_within(Events.blank(0), limit)) == []


def test_packed_and_single_messages_keep_their_order():
    rows = [Row(1, f"a{n}", n) for n in range(8)]
    values = [
        pack(Events.from_rows(rows[:3])),
        encode(rows[3]),
        b"junk",
        b'{"u": "a4", "v": 4, "nested": {}}',
        pack(Events.from_rows(rows[5:7])),
        encode(rows[7]),
    ]
    found = decode(values)
    assert (found.rows, found.origin, list(found.rejects)) == (rows, [0, 0, 0, 1, 3, 4, 4, 5], [2])
    assert decode(values[:1], "debezium").rows == rows[:3]


def handmade(version=1, **changes):
    parts = {"count": 2, "op": [1, b""], "form": [1, b""], "u": [0, b"\1\2"], "v": [5, b"\0\1"]}
    parts |= {"label": [0, b""], "time": [-(2**63), b""], "text": "aé".encode(), "warning": ""}
    return msgpack.packb(["triest", version, list((parts | changes).values())])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"count": 3}, "disagrees with the count"),
        ({"count": -2}, "count is wrong"),
        ({"count": 2**40}, "count is wrong"),
        ({"count": 2.0}, "count is wrong"),
        ({"extra": 0}, "nine parts"),
        ({"op": [0, b"\1\0"]}, "an operation"),
        ({"op": [257, b""]}, "an operation"),
        ({"op": 1}, "not [base, offsets]"),
        ({"form": [257, b""]}, "a form"),
        ({"form": [5, b""]}, "without a label"),
        ({"label": [3, b""]}, "without a label"),
        ({"v": [5, b""]}, "disagrees with the count"),
        ({"v": [5, bytes(6)]}, "disagrees with the count"),
        ({"v": [2**63, b"\0\1"]}, "a base"),
        ({"v": [5, [0, 1]]}, "not a bin"),
        ({"u": [0, b"\0\3"]}, "1 to 256 bytes"),
        ({"u": [2, b"\0\xff"], "text": b"x" * 259}, "1 to 256 bytes"),
        ({"u": [0, b"\2\1"]}, "inside a character"),
        ({"time": [2**62, b""]}, "a time"),
        ({"text": b"ab"}, "too short"),
        ({"text": b"abcd"}, "too long"),
        ({"text": b"a\xc3\x28"}, "not UTF-8"),
        ({"text": "abc"}, "not a bin"),
        ({"text": bytes(2**24)}, "too large"),
        ({"warning": None}, "its warning"),
    ],
)
def test_a_damaged_message_gives_no_event_at_all(changes, cause):
    found = decode([handmade(), handmade(**changes)])
    assert found.rows == [Row(1, "a", 5), Row(1, "é", 6)]
    assert cause in found.rejects[1]


def test_a_newer_version_is_named_and_leaves_a_warning():
    found = decode([handmade(version=3)])
    assert "this release reads 1 to 2" in found.rejects[0]
    assert "upgrade triest. [packed_rejected]" in found.warning


def test_reports_keep_their_codes_and_any_other_text_is_short_printable_and_reported():
    gap = CountWarning(Code.RETENTION_GAP, text="Gone.")
    texts = ["\x1b[2J", "x" * 5000, "[window_idle] Passing.", "[later_code] New."]
    values = [report_message(gap), report_message(7), *(handmade(warning=t) for t in texts)]
    shown = ["\\x1b[2J", "x" * 1000, *texts[2:]]
    reports = Decoder(FormatSettings()).decode(values).reports
    relayed = CountWarning(Code.RETENTION_GAP, text="A relay reports: Gone.")
    others = [CountWarning(Code.REPORTED, text=text) for text in shown]
    assert reports == list(enumerate([relayed, 7, *others]))


def rows_or_reject(messages):
    try:
        return [row for message in messages for row in unpack(message).rows()]
    except Reject:
        return None


def test_a_message_in_pieces_gives_what_it_gives_whole_even_if_damaged():
    rng, outcomes = random.Random(4), collections.Counter()
    for _ in range(3000):
        message = pack(Events.from_rows(any_rows(rng, rng.choice([0, 1, 5, 9]))))
        if rng.random() < 0.6:
            message = PREFIX + mutate(rng, message.removeprefix(PREFIX))
        whole, size = rows_or_reject([message]), rng.randint(1, 4)
        start = rng.randrange(len(whole)) if whole else 0
        pieces = split(message, size, start)
        assert rows_or_reject(pieces) == (whole and whole[start:])
        if whole is None:
            assert len(pieces) == 1
        else:
            assert all(unpack(piece).size == size for piece in pieces[:-1])
        outcomes[whole is None] += 1
    assert min(outcomes.values()) > 500


def test_fuzzed_messages_are_rejected_or_hold_valid_events():
    rng, read = random.Random(2), 0
    for _ in range(500):
        message = pack(Events.from_rows(any_rows(rng, rng.choice([0, 1, 2, 4]))))
        for _ in range(30):
            damaged = PREFIX + mutate(rng, message.removeprefix(PREFIX))
            try:
                rows = unpack(damaged).rows()
            except Reject:
                continue
            assert rows == read_slowly(damaged) == Events.from_rows(rows).rows()
            assert {row.op for row in rows} <= {1, -1}
            read += 1
    assert 1000 < read < 10_000
