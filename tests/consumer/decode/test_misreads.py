"""Each misread, with its advice followed from that message on, as after a restart."""

import itertools

import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.packed import pack
from consumer.decode.settings import FormatSettings
from consumer.decode.tables import NO_TABLE
from sketch.graph.events import DIRECTED, Events, Row
from tests.consumer.decode.test_changes import CANAL, MAXWELL, NOON, canal, debezium, maxwell
from tests.consumer.decode.test_records import encoded, read
from tests.support.decoding import counts, decode, fields_of

# With a mutual pair. The messages after these end 1→2 or 3→1, or add an edge.
ENDS = [(1, 2), (2, 1), (2, 3), (3, 1)]
ROWS = [{"u": u, "v": v} for u, v in ENDS]
WITH_IDS = [row | {"id": number} for number, row in enumerate(ROWS, 1)]
LAST = ROWS[3]
NULL_INSERTS = {"insert_words": ("null",)}
FLAG_WORDS = {"insert_words": ("true", "1", "null"), "delete_words": ("false", "0")}


def plain(*records):
    return [(None, record) for record in records]


def inserted(write, rows=WITH_IDS, **more):
    return plain(*(write(None, row | more) for row in rows))


def postgresql(old, new):
    return debezium(old, new, connector="postgresql")


UNFOLLOW = plain(*(row | {"action": "follow"} for row in ROWS), ROWS[0] | {"action": "unfollow"})
REMOVAL = plain(*ROWS, LAST | {"meta": {"type": "remove"}})
DELETED = plain(*(row | {"deleted_at": None} for row in ROWS), LAST | {"deleted_at": NOON})
INACTIVE = plain(*(row | {"active": True} for row in ROWS), LAST | {"active": False})
WEIGHTS = plain([2, 3, 7], [3, 4, 7])
SOFT = [
    *inserted(debezium, is_deleted=0),
    *plain(debezium(WITH_IDS[3] | {"is_deleted": 0}, WITH_IDS[3] | {"is_deleted": 1})),
]
SWITCHED = [
    *inserted(debezium, active=1),
    *plain(debezium(WITH_IDS[3] | {"active": 1}, WITH_IDS[3] | {"active": 0})),
]
UNMARKED = [*(({"id": row["id"]}, row) for row in WITH_IDS), ({"id": 4}, None)]
UPSERTS = plain(
    *({"after": row | {"n": n}} for n, row in (*enumerate(ROWS), (3, {"u": 3, "v": 4})))
)
BY_ONE_END = [({"u": row["u"]}, debezium(None, row)) for row in ROWS]
BOSSES = [({"u": u}, postgresql(None, {"u": u, "v": v})) for u, v in ((1, 2), (2, 3), (3, 1))]
BOSSES.append(({"u": 3}, postgresql({"u": 3, "v": 0}, None)))
HALF_ROW = plain(
    postgresql(None, {"u": 1, "v": 0, "n": 5}), postgresql({"u": 1, "v": 0, "n": 5}, None)
)
NAMES = plain(debezium(None, {"u": 1, "v": "john"}))
DROP = [*inserted(maxwell), *plain({"database": "old", "type": "database-drop", "ts": 1})]
TRUNCATE = [*inserted(canal), *plain(CANAL | {"type": "TRUNCATE", "table": "posts"})]
OWN_DROP = [*inserted(maxwell), *plain(MAXWELL | {"type": "database-drop", "table": None})]

# The messages, their format and options; a piece of the advice, the options that it adds, and the
# triangles and edges that are then right.
CASES = [
    (
        UNFOLLOW,
        "auto",
        {},
        "--op-field action --insert-words null",
        {"op": "action", **NULL_INSERTS},
        (1, 3),
    ),
    (
        REMOVAL,
        "auto",
        {},
        "--op-field meta.type --insert-words null",
        {"op": "meta.type", **NULL_INSERTS},
        (0, 2),
    ),
    (REMOVAL, "auto", {}, "--op-field none", {"op": "none"}, (1, 3)),
    (DELETED, "auto", {}, "--deleted-field deleted_at", {"deleted": "deleted_at"}, (0, 2)),
    (DELETED, "auto", {}, "--deleted-field none", {"deleted": "none"}, (1, 3)),
    (
        INACTIVE,
        "auto",
        {},
        "--op-field active --insert-words true,1,null --delete-words false,0",
        {"op": "active", **FLAG_WORDS},
        (0, 2),
    ),
    (INACTIVE, "auto", {}, "--deleted-field none", {"deleted": "none"}, (1, 3)),
    (WEIGHTS, "auto", {}, "--u-field 0 --v-field 1", {"u": "0", "v": "1"}, (0, 2)),
    (WEIGHTS, "auto", {}, "--insert-words", {"insert_words": ("2", "3")}, (0, 2)),
    (SOFT, "debezium", {}, "--deleted-field is_deleted", {"deleted": "is_deleted"}, (0, 2)),
    (SOFT, "debezium", {}, "--deleted-field none", {"deleted": "none"}, (1, 3)),
    (SWITCHED, "debezium", {}, "--where active=true,1", {"where": ["active=true,1"]}, (0, 2)),
    (UNMARKED, "debezium", {}, "--tombstones delete", {"tombstones": True}, (0, 2)),
    (UPSERTS, "cdc", {}, "--id-field", {"id": ("n",)}, (0, 3)),
    (UPSERTS, "cdc", {}, "--id-field none", {"id": ("none",)}, (1, 4)),
    (BY_ONE_END, "debezium", {}, "--id-field a,b", {"id": ("u", "v")}, (1, 3)),
    (BOSSES, "debezium", {}, "--id-field kafka:key", {"id": ("kafka:key",)}, (0, 2)),
    (HALF_ROW, "debezium", {}, "--id-field none", {"id": ("none",)}, (0, 0)),
    (NAMES, "debezium", {}, "--where 'v!=null'", {"where": ["v!=null"]}, (0, 1)),
    (DROP, "cdc", {}, "--where database=NAME", {"where": ["database=app"]}, (1, 3)),
    (OWN_DROP, "cdc", {}, "--where database=NAME", {"where": ["database=app"]}, (0, 0)),
    (TRUNCATE, "cdc", {}, "--where table=NAME", {"where": ["table=follows"]}, (1, 3)),
]


@pytest.mark.parametrize(("messages", "format", "given", "advice", "added", "expected"), CASES)
def test_the_advice_gives_the_right_count(messages, format, given, advice, added, expected):
    keys, values = ([encoded(each[at]) for each in messages] for at in (0, 1))
    decoder = Decoder(FormatSettings(format, fields_of(given)))
    at, cause = decoder.decode(values, keys.__getitem__).after(NO_TABLE)[0].misread
    assert advice in cause
    before, after = (
        read(messages[:at], format, **given),
        read(messages[at:], format, **given | added),
    )
    assert (before.rejects, before.warning) == ({}, "")
    assert counts(after._replace(rows=before.rows + after.rows)) == expected


def test_a_time_in_another_field_is_a_misread_only_under_a_window():
    values = [encoded(LAST | {"createdAt": NOON})]
    assert decode(values).warning == ""
    assert "--time-field createdAt" in decode(values, window=True).warning
    for time, expected in (("createdAt", NOON), ("none", None)):
        assert decode(values, window=True, time=time) == (
            [Row(1, 3, 1, time=expected)],
            [0],
            {},
            "",
            0,
        )


def test_a_time_in_1970_is_a_misread_until_its_unit_is_given():
    values = [encoded(debezium(None, LAST | {"at": 19_844}))]
    assert "--time-unit d; if not, pass --time-unit ms" in decode(values, "cdc", time="at").warning
    for unit, expected in (("d", NOON - 12 * 3_600_000), ("ms", 19_844)):
        found = decode(values, "cdc", time="at", time_unit=unit)
        assert (found.rows[0].time, found.warning) == (expected, "")


def test_packed_messages_cannot_be_tested():
    values = [pack(Events.from_rows(Row(1, *ends) for ends in ENDS))]
    assert "leave them out here" in decode(values, where=["kind=a"]).warning
    assert counts(decode(values)) == (1, 3)


def test_every_row_of_a_list_keeps_the_direction_that_the_advice_may_need():
    values = [encoded({"action": "follow", "u": 1, "to": [2, 3]})]
    assert [row.form for row in decode(values, v="to.*").rows] == [DIRECTED] * 2


def test_other_keys_in_the_batch_hide_no_suspect():
    names = ("".join(each) for each in itertools.product("abcdefg", repeat=3))
    values = [*(encoded(LAST | {name: {name: 1}}) for name in names), encoded(LAST | {"verb": "x"})]
    assert "'verb'" in decode(values).warning
