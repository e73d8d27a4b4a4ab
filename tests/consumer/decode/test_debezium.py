import json
import random
from functools import partial

import pytest

from sketch.graph.events import Row
from tests.consumer.decode.test_changes import debezium
from tests.support import decoding
from tests.support.decoding import ENCODINGS, as_json, captured, counts, garble

# As `--algorithm fd` reads them. test_records.py has the ids and directions.
decode = partial(decoding.decode, records=False)

FOLLOWS = {"u": "follower", "v": "followee"}
BIG = 9007199254740993
INSERTED = [(1, 1, 2), (1, 2, 3), (1, 0, 1), (1, 3, 1), (1, BIG, 2)]
NOON = 1_714_564_800_000


@pytest.mark.parametrize("name", ["envelope", "envelope-with-schema"])
def test_envelopes_replay_the_table(name):
    found = decode(captured(name)[:-1], "debezium", **FOLLOWS)
    assert found.edges == [*INSERTED, (-1, BIG, 2), (1, BIG, 3), (-1, 0, 1)]
    assert found[1:] == ([0, 1, 2, 3, 4, 6, 6, 7], {}, "", 0)


@pytest.mark.parametrize("name", ["envelope", "envelope-with-schema"])
def test_a_truncate_deletes_everything(name):
    assert counts(decode(captured(name)[:-1], "debezium", records=True, **FOLLOWS)) == (1, 4)
    assert counts(decode(captured(name), "debezium", records=True, **FOLLOWS)) == (0, 0)


def test_labels_and_times_come_from_columns_or_the_log():
    values = captured("envelope")
    logged = [json.loads(values[n])["source"]["ts_ms"] for n in (4, 6)]
    moved = [values[4], values[6]]
    assert [row.time for row in decode(moved, "debezium", **FOLLOWS).rows] == [*logged, logged[1]]
    assert decode(moved, "debezium", **FOLLOWS, label="id", time="since").rows == [
        Row(1, BIG, 2, 5, NOON + 250),
        Row(-1, BIG, 2, 5, logged[1]),
        Row(1, BIG, 3, 5, NOON + 250),
    ]
    assert decode(moved, "debezium", **FOLLOWS, time="none").rows[0].time is None


def test_an_update_moves_an_edge_only_if_it_is_another_edge():
    def update(**after):
        return as_json({"op": "u", "before": {"u": 1, "v": 2, "label": "a"}, "after": after})

    values = [update(u=2, v="1", label="a"), update(u=1, v=2, label="b"), update(u=1, v=None)]
    found = decode(values, "debezium")
    assert found.rows == [Row(-1, 1, 2, "a"), Row(1, 1, 2, "b"), Row(-1, 1, 2, "a")]


@pytest.mark.parametrize("table", ["ints", "texts", "uuids", "nullable"])
def test_an_old_row_without_its_ends_is_rejected_with_the_remedy(table):
    values = captured(f"default-identity-{table}")
    found = decode(values, "debezium")
    assert found.origin == [0]
    assert list(found.rejects) == list(range(1, len(values) - 1))
    assert all("REPLICA IDENTITY FULL" in reason for reason in found.rejects.values())


def test_a_key_of_both_ends_is_enough_for_deletes():
    found = decode(captured("default-identity-pairs"), "debezium")
    assert found.edges == [(1, 0, 6), (-1, 0, 6), (1, 0, 7), (-1, 0, 7)]
    assert list(found.rejects) == [1]


def test_a_key_of_one_end_makes_the_other_read_0_and_is_a_misread():
    warning = decode(captured("default-identity-halves"), "debezium").warning
    assert "null or 0 for one end" in warning
    assert "REPLICA IDENTITY FULL" in warning


def test_flattened_rows_insert_and_delete_but_cannot_update():
    values = captured("flattened-with-op")
    found = decode(values, "debezium", **FOLLOWS)
    assert found.edges == [*INSERTED, (-1, 0, 1)]
    assert found.rows[3].time == json.loads(values[3])["__source_ts_ms"]
    assert list(found.rejects) == [5, 6]
    assert "whole envelopes" in found.rejects[5]


def test_flattened_rows_need_no_more_than_their_deleted_flag():
    values = captured("flattened-with-schema")
    found = decode(values[:5] + values[7:], "debezium", id=("none",), **FOLLOWS)
    assert (found.edges, found.rejects, found.warning) == ([*INSERTED, (-1, 0, 1)], {}, "")


def test_the_wrong_format_or_columns_are_named():
    for name in ("envelope", "envelope-with-schema"):
        assert "--format debezium" in decode(captured(name)).rejects[0]
    assert "--format debezium" in decode(captured("flattened-with-op"), **FOLLOWS).warning
    assert "triest preview" in decode(captured("envelope"), "debezium").rejects[0]
    native = [as_json({"op": op, "u": 1, "v": 2}) for op in ("+", "-", "remove")]
    for format in ("debezium", "neo4j"):
        found = decode([*native, b'["+",1,2]'], format)
        assert ["--format" in reason for reason in found.rejects.values()] == [True] * 4


def change(op, before=None, after=None):
    return as_json({"op": op, "before": before, "after": after})


def replayed(found):
    """The edges that are left."""
    edges = set()
    for op, u, v in found.edges:
        (edges.add if op == 1 else edges.remove)(frozenset((u, v)))
    return edges


@pytest.mark.parametrize("seed", range(20))
def test_null_ends_and_soft_deletes_leave_the_edges_of_the_table(seed):
    draw, table, values = random.Random(seed), {}, []
    for _ in range(200):
        key = draw.randrange(1, 9)  # Each row has a `u` of its own, so that no two share an edge.
        row = {"u": key, "v": draw.choice([None, 20, 21]), "gone": draw.choice([None, None, NOON])}
        if key in table and draw.random() < 0.3:
            values.append(change("d", table.pop(key)))
        else:
            values.append(change("u" if key in table else "c", table.get(key), row))
            table[key] = row
    found = decode(values, "debezium", deleted="gone")
    live = {frozenset((r["u"], r["v"])) for r in table.values() if r["v"] and not r["gone"]}
    assert (replayed(found), found.rejects, found.warning) == (live, {}, "")


def test_a_null_in_a_column_outside_the_key_may_not_have_been_logged():
    values = [as_json(debezium({"u": 2, "v": None}, None, connector="postgresql"))]
    assert "REPLICA IDENTITY FULL" in decode(values, "debezium", keys=[b'{"u": 2}']).warning
    assert decode(values, "debezium") == ([], [], {}, "", 0)  # With no key, all is logged.


def test_soft_deletes_that_are_not_being_read_name_the_option():
    row = {"u": 1, "v": 2, "deleted_at": None}
    values = [change("c", None, row), change("u", row, row | {"deleted_at": NOON})]
    assert decode(values[:1], "debezium").warning == ""
    assert "--deleted-field deleted_at" in decode(values, "debezium").warning
    assert decode(values, "debezium", deleted="none")[2:] == ({}, "", 0)
    assert "--deleted-field" in decode(values, "debezium", deleted="typo").rejects[1]


def test_numeric_ends_are_their_numbers_where_a_schema_says_so():
    found = decode(captured("numeric-with-schema"), "debezium")
    triangle = [(1, 1, 2), (1, 2, 70_000), (1, 70_000, 1)]
    assert found.edges == [*triangle, (1, 3, -5), (-1, 3, -5)]
    assert (list(found.rejects), found.warning) == ([4], "")
    found = decode(captured("numeric-with-schema"), "debezium", v="w")
    assert found.edges[:3] == triangle


@pytest.mark.parametrize("name", ["numeric", "numeric-as-string"])
def test_numeric_ends_without_a_schema_name_the_setting(name):
    for value in captured(name)[:3]:
        assert "schemas.enable=true" in decode([value], "debezium").warning


def test_captured_nulls_and_soft_deletes_leave_the_edges_of_the_table():
    found = decode(captured("nulls-and-soft-deletes"), "debezium", deleted="deleted_at")
    assert replayed(found) == set(map(frozenset, [(1, 2), (2, 3), (5, 1)]))
    assert (found.rejects, found.warning) == ({}, "")


@pytest.mark.parametrize(
    ("format", "value", "known"),
    [
        ("auto", None, True),
        ("auto", b'["-", 1, null]', True),
        ("auto", b'{"op": "remove", "u": 1}', True),
        ("auto", b'{"op": "FRIEND_REMOVED", "u": 1, "v": 2}', True),
        ("auto", b'{"op": "drop", "u": 1, "v": 2}', True),
        ("debezium", change("x"), True),
        ("auto", b'{"op": "+", "u": 1, "note": "removed"}', False),
        ("auto", b"junk", False),
        ("debezium", change("d"), True),
        ("debezium", change("c"), False),
    ],
)
def test_a_rejected_deletion_draws_a_warning(format, value, known):
    found = decode([value], format)
    assert (list(found.rejects), "[deletion_rejected]" in found.warning) == ([0], known)


@pytest.mark.parametrize("name", ["cloud-events", "cloud-events-with-schema"])
def test_debezium_cloud_events(name):
    found = decode(captured(name), "debezium")
    assert found.edges == [(1, 1, 2), (1, 2, 3), (-1, 2, 3), (1, 2, 4), (-1, 1, 2)]
    assert all(NOON < row.time < 2 * NOON for row in found.rows[2:])
    assert (found.rejects, found.warning) == ({}, "")


def test_debezium_on_mongodb():
    """In the shape of Debezium's manual. Not captured."""
    uuid = {"$binary": "AAAAAAAAAAAAAAAAAAAABw==", "$type": "04"}
    old = {
        "_id": {"$oid": "65f1"},
        "u": {"$oid": "65a0"},
        "v": {"$numberLong": "0"},
        "at": {"$date": 5},
    }
    new = old | {"v": uuid}

    def change(op, before, after):
        rows = {"before": before and json.dumps(before), "after": after and json.dumps(after)}
        return as_json({"op": op, **rows, "source": {"connector": "mongodb", "ts_ms": NOON}})

    changes = [change("c", None, old), change("u", old, new), change("d", None, None)]
    found = decode(changes, "debezium", time="at")
    assert found.rows == [
        Row(1, "65a0", "0", None, 5),
        Row(-1, "65a0", "0", None, NOON),
        Row(1, "65a0", "00000000-0000-0000-0000-000000000007", None, 5),
    ]
    assert "changeStreamPreAndPostImages" in found.rejects[2]


@pytest.mark.parametrize("format", ["debezium", "auto"])
def test_garbled_changes_give_events_or_a_reject_and_never_both(format):
    rng = random.Random(3)
    names = ("envelope", "flattened-with-op", "flattened-without-deletes")
    records = [json.loads(value) for name in names for value in captured(name) if value]
    values = [rng.choice(ENCODINGS)(garble(rng, rng.choice(records))) for _ in range(3000)]
    found = decode(values, format, **FOLLOWS)
    assert not set(found.origin) & set(found.rejects)
    assert min(len(found.rows), len(found.rejects)) > 200
