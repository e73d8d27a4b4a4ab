"""Change streams. The messages are written to match each product's manual, and not captured."""

import base64
import json
import random
from functools import partial

import pytest

from consumer.decode.fields import INITIAL_LOAD_MS
from sketch.graph.events import HEARTBEAT
from tests.support import decoding
from tests.support.decoding import ENCODINGS, as_json, counts, garble

# As `--algorithm fd` reads them. test_records.py has the ids and directions.
decode = partial(decoding.decode, records=False)

NOON = 1_714_564_800_000


def changed(old, new):
    return {name: value for name, value in old.items() if value != new[name]}


def by_kind(old, new, insert, update, delete):
    return delete if new is None else update if old else insert


def debezium(old, new, table="follows", connector="mysql"):
    source = {"connector": connector, "table": table, "ts_ms": NOON}
    return {"before": old, "after": new, "op": by_kind(old, new, *"cud"), "source": source}


def maxwell(old, new, table="follows"):
    kind = by_kind(old, new, "insert", "update", "delete")
    message = {
        "database": "app",
        "table": table,
        "type": kind,
        "ts": NOON // 1000,
        "data": new or old,
    }
    return message | ({"old": changed(old, new)} if old and new else {})


def canal(old, new, table="follows"):
    def texts(row):
        return [{name: None if value is None else str(value) for name, value in row.items()}]

    kind = by_kind(old, new, "INSERT", "UPDATE", "DELETE")
    rows = {"data": texts(new or old), "old": texts(changed(old, new)) if old and new else None}
    return {
        "database": "app",
        "table": table,
        "isDdl": False,
        "type": kind,
        "es": NOON,
        "ts": 1,
    } | rows


def cockroach(old, new, table="follows"):
    return {"after": new, "before": old, "updated": f"{NOON}000000.0000000000", "table": table}


def goldengate(old, new, table="follows"):
    rows = {"before": old, "after": new and (changed(new, old) if old else new)}
    head = {
        "table": table,
        "op_type": by_kind(old, new, *"IUD"),
        "op_ts": "2024-05-01 12:00:00.000000",
    }
    return head | {name: row for name, row in rows.items() if row is not None}


def dms(old, new, table="follows"):
    kind = by_kind(old, new, "insert", "update", "delete")
    metadata = {
        "record-type": "data",
        "operation": kind,
        "timestamp": "2024-05-01T12:00:00.000000Z",
    }
    image = {"before-image": old} if old and new else {}
    return {"data": new or old, "metadata": metadata | {"table-name": table}} | image


def neo4j(old, new, table="follows"):
    row, state = (
        new or old,
        {"before": old and {"properties": old}, "after": new and {"properties": new}},
    )
    event = {
        "eventType": "r",
        "operation": by_kind(old, new, *"cud"),
        "type": table,
        "state": state,
    }
    event |= {"start": {"elementId": row["u"]}, "end": {"elementId": row["v"]}}
    return {"txId": 1, "event": event, "metadata": {"txCommitTime": "2024-05-01T12:00:00Z"}}


TABLES = {
    debezium: "source.table",
    **dict.fromkeys((maxwell, canal, cockroach, goldengate), "table"),
    dms: "metadata.table-name",
}


def history(seed, moves=True):
    """Each change's old row, new row and table; and the edges of the accepted rows at the end."""
    rng, table, changes = random.Random(seed), {}, []
    for _ in range(300):
        key = rng.randrange(1, 15)  # Each row has a `u` of its own, so that no two share an edge.
        v = rng.choice([None, 20, 21, 22]) if moves else 20
        row = {"id": key, "u": key, "v": v, "status": rng.choice(["ok", "ok", "no", None]), "n": 1}
        if rng.random() < 0.1:
            changes.append((None, {"id": key, "text": "hello"}, "posts"))
        elif key in table and rng.random() < 0.3:
            changes.append((table.pop(key), None, "follows"))
        else:
            changes.append((table.get(key), row, "follows"))
            table[key] = row
    return changes, {
        (str(r["u"]), str(r["v"])) for r in table.values() if r["v"] and r["status"] == "ok"
    }


def replayed(found):
    edges = set()
    for op, u, v in found.edges:
        assert ((str(u), str(v)) in edges) == (op < 0)
        edges ^= {(str(u), str(v))}
    return edges


@pytest.mark.parametrize("write", TABLES)
@pytest.mark.parametrize("seed", range(3))
def test_the_edges_are_the_rows_of_the_table_that_pass(write, seed):
    changes, edges = history(seed)
    where = ["status=ok", f"{TABLES[write]}=follows"]
    found = decode([as_json(write(*change)) for change in changes], "cdc", where=where)
    assert (replayed(found), found.rejects, found.warning) == (edges, {}, "")
    assert {row.time for row in found.rows} == {NOON}
    rows = [[row for row in change[:2] if row] for change in changes]
    passing = [[row for row in own if row.get("status") == "ok"] for own in rows]
    pairs = zip(rows, passing, strict=True)
    assert found.skipped == sum(a != b and not any(row["v"] for row in b) for a, b in pairs)


@pytest.mark.parametrize("format", ["cdc", "neo4j"])
def test_a_relationship_that_crosses_the_filter(format):
    changes, edges = history(1, moves=False)
    values = [as_json(neo4j(*change)) for change in changes if change[2] == "follows"]
    found = decode(values, format, where=["event.state.after.properties.status=ok"])
    assert (replayed(found), found.rejects) == (edges, {})


ROW, MOVED = {"id": 1, "u": 1, "v": 2}, {"id": 1, "u": 1, "v": 6}
CANAL = {"database": "app", "table": "follows", "isDdl": True, "data": None}
MAXWELL = {"database": "app", "table": "follows", "ts": 1}


def control(operation):
    metadata = {"record-type": "control", "operation": operation, "table-name": "follows"}
    return {"control": {}, "metadata": metadata}


def ddl(text):
    return {"source": {"table": "follows"}, "ddl": text, "tableChanges": []}


def test_bookkeeping_is_skipped():
    notes = [
        *(CANAL | {"type": kind} for kind in ("TIDB_WATERMARK", "ALTER", "QUERY")),
        *(MAXWELL | {"type": kind} for kind in ("bootstrap-start", "table-alter")),
        *(control("create-table"), {"resolved": "1.0"}),
        *(ddl("ALTER TABLE follows ADD n int"), {"ts_ms": 1}, {"op": "m", "source": {}}),
        {"status": "BEGIN", "id": "5", "event_count": None},
    ]
    assert decode(list(map(as_json, notes)), "cdc") == ([], [], {}, "", len(notes))


@pytest.mark.parametrize(
    ("write", "emptying"),
    [
        (canal, CANAL | {"type": "TRUNCATE"}),
        (canal, CANAL | {"type": "ERASE"}),
        (maxwell, MAXWELL | {"type": "table-drop"}),
        (dms, control("truncate-table")),
        (goldengate, {"table": "follows", "op_type": "T"}),
        (debezium, ddl("TRUNCATE TABLE follows")),
    ],
)
def test_only_the_table_of_the_edges_takes_them_with_it(write, emptying):
    def read(*messages, **options):
        return decode(list(map(as_json, messages)), "cdc", records=True, **options)

    own, other = write(None, ROW), write(None, MOVED, "posts")
    assert counts(read(own, emptying)) == (0, 0)
    assert counts(read(emptying, other)) == (0, 1)
    for before in ([other], [own, other], [other, own]):
        assert "Name the one that does" in read(*before, emptying).warning
    elsewhere = emptying | {"table": "posts"}
    assert counts(read(own, elsewhere, where=["table!=posts"])) == (0, 1)


def without(message, key):
    return {name: value for name, value in message.items() if name != key}


@pytest.mark.parametrize(
    ("message", "remedy"),
    [
        (without(maxwell(ROW, MOVED), "old"), "binlog_row_image"),
        (canal(ROW, MOVED) | {"old": None}, "enable-old-value"),
        (without(cockroach(ROW, MOVED), "before"), "option diff"),
        (without(cockroach(ROW, None), "before"), "option diff"),
        (without(goldengate(ROW, MOVED), "before") | {"after": MOVED}, "ALLCOLS"),
        (goldengate({"id": 1, "v": 2}, {"id": 1, "v": 6}), "ALLCOLS"),
        (without(dms(ROW, MOVED), "before-image"), "BeforeImageSettings"),
        (debezium(ROW | {"u": None}, MOVED | {"u": None}, connector="oracle"), "SUPPLEMENTAL LOG"),
        (MOVED | {"op": "u", "__deleted": "false"}, "whole envelopes"),
        (MOVED | {"cdc_op": "u", "__deleted": "false"}, "whole envelopes"),
    ],
)
def test_a_change_without_its_old_row_names_the_remedy(message, remedy):
    before = [as_json(debezium(None, ROW)), as_json(debezium(ROW, None))]
    found = decode([*before, as_json(message)], "cdc")
    assert remedy in found.rejects.get(2, found.warning)


@pytest.mark.parametrize(
    ("column", "write", "lacking"),
    [
        ("type", maxwell, without(maxwell(ROW, MOVED | {"type": "follow"}), "old")),
        ("type", maxwell, maxwell({"id": 1}, None)),
        ("source", debezium, debezium(ROW, MOVED | {"source": "follow"}) | {"before": None}),
    ],
)
def test_the_envelope_does_not_stand_in_for_a_column_of_the_same_name(column, write, lacking):
    values = [as_json(write(None, ROW | {column: "follow"})), as_json(lacking)]
    found = decode(values, "cdc", where=[f"{column}=follow"])
    assert (len(found.edges), list(found.rejects), found.skipped) == (1, [1], 0)


def test_a_partial_update_matters_only_if_it_changes_a_column_that_is_read():
    old = {"id": 1, "u": None, "v": None, "status": "no", "note": "a"}
    values = [
        as_json(debezium(old, old | new, connector="oracle"))
        for new in ({"note": "b"}, {"status": "ok"})
    ]
    assert list(decode(values, "debezium", where=["status=ok"]).rejects) == [1]


@pytest.mark.parametrize("filler", [None, "", 0])
def test_a_delete_whose_tested_column_was_not_logged_is_not_skipped(filler):
    keys = [{"u": 1, "v": 2, "status": filler}, {"id": 5, "u": 0, "v": 0, "status": filler}]
    whole = {"id": 5, "u": 1, "v": 3, "status": filler}
    values = [as_json(debezium(row, None, connector="postgresql")) for row in (*keys, whole)]
    found = decode(values, "debezium", where=["status=1"])
    assert (found.edges, list(found.rejects), found.skipped) == ([(-1, 1, 2)], [1], 1)


def with_schema(change, **columns):
    fields = [{"field": name, **kind} for name, kind in columns.items()]
    return as_json(
        {"schema": {"fields": [{"field": "after", "fields": fields}]}, "payload": change}
    )


@pytest.mark.parametrize("option", [None, "us"])
@pytest.mark.parametrize(
    ("name", "value", "time"),
    [
        ("Timestamp", NOON, NOON),
        ("MicroTimestamp", NOON * 1000, NOON),
        ("NanoTimestamp", NOON * 10**6, NOON),
        ("Date", 19_844, NOON - 12 * 3_600_000),
        ("IsoDate", "2024-05-01Z", NOON - 12 * 3_600_000),
    ],
)
def test_a_schema_gives_the_unit_of_a_time(name, value, time, option):
    message = with_schema(
        debezium(None, ROW | {"at": value}), at={"name": f"io.debezium.time.{name}"}
    )
    found = decode([message] * 3, "debezium", time="at", time_unit=option)
    assert ([row.time for row in found.rows], found.warning) == ([time] * 3, "")


def test_a_row_of_the_first_load_has_no_time_but_its_own():
    values = [as_json(debezium(None, ROW | {"at": at}) | {"op": "r"}) for at in (5, None)]
    assert [row.time for row in decode(values, "debezium").rows] == [INITIAL_LOAD_MS] * 2
    assert [row.time for row in decode(values, "debezium", time="at").rows] == [5, INITIAL_LOAD_MS]


def test_under_a_window_a_change_that_gives_no_event_moves_the_clock():
    values = [as_json({"resolved": f"{NOON}000000.0"}), as_json(maxwell(None, ROW))]
    found = decode(values, "cdc", where=["u=7"], window=True)
    assert [(row.time, row.form) for row in found.rows] == [(NOON, HEARTBEAT)] * 2


def test_a_date_in_digits():
    values = [
        as_json({"u": 1, "v": 2, "ts": ts}) for ts in ("20240501", "20240501120000", "20241301")
    ]
    assert [row.time for row in decode(values).rows] == [NOON - 12 * 3_600_000, NOON, 20241301]
    assert decode(values, time_unit="ms").rows[0].time == 20240501


def test_a_flag_of_0_is_not_set_however_it_is_encoded():
    def flags(n):
        digits = base64.b64encode(bytes([n])).decode()
        mongodb = ({tag: str(n)} for tag in ("$numberLong", "$numberDouble", "$numberDecimal"))
        return [digits, {"scale": 0, "value": digits}, str(n), *mongodb]

    values = [as_json(debezium(None, ROW | {"gone": flag})) for flag in flags(0) + flags(1)]
    values.append(as_json(debezium(None, json.dumps(ROW | {"gone": {"$numberLong": "0"}}))))
    assert decode(values, "debezium", deleted="gone")[1:4] == ([*range(6), 12], {}, "")


def test_a_decimal_is_tested_as_its_number():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    amounts = (base64.b64encode(n.to_bytes(2)).decode() for n in (1050, 1051))
    values = [with_schema(debezium(None, ROW | {"amount": a}), amount=decimal) for a in amounts]
    assert decode(values, "debezium", where=["amount>10.5"])[1:] == ([1], {}, "", 1)


def test_a_decimal_label_keeps_the_form_that_earlier_releases_saved():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}
    message = with_schema(debezium(None, ROW | {"id": "AQAB"}), id=decimal)
    assert decode([message], "debezium", label="id").rows[0].label == "AQAB"


def test_garbled_changes_give_events_or_a_reject():
    rng, changes = random.Random(3), history(1)[0]
    records = [write(*change) for write in TABLES for change in changes]
    records += [neo4j(None, ROW), ddl("x"), control("drop-table")] * 50
    values = [rng.choice(ENCODINGS)(garble(rng, rng.choice(records))) for _ in range(4000)]
    found = decode(values, "cdc", where=["status!=no"])
    assert min(len(found.rows), len(found.rejects), found.skipped) > 200
