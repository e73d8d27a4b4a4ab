"""Ids and directions: what Witness counts must be the graph of the rows that live."""

import json
import random

import networkx as nx
import pytest

from sketch.graph.sampler import AmbiguousDeletion
from tests.consumer.decode.test_changes import (
    CANAL,
    MAXWELL,
    canal,
    cockroach,
    debezium,
    dms,
    goldengate,
    maxwell,
    neo4j,
    without,
)
from tests.support.decoding import as_json, captured, counts, decode

ONE_KEY, TWO_KEYS = ("id",), ("tenant", "serial")


def graph_counts(rows):
    graph = nx.Graph((row["u"], row["v"]) for row in rows)
    return sum(nx.triangles(graph).values()) // 3, graph.number_of_edges()


def history(seed, names, moves_ends=True, moves_keys=True, truncates=True):
    """Each change's old row, new row and table, and then the counts of the accepted rows.

    Six vertices give many parallel and mutual rows. The posts have the same keys as the follows.
    """
    rng, table = random.Random(seed), {}

    def any_key():
        return tuple(rng.randrange(100, 100 + 30 // len(names) ** 3) for _ in names)

    for _ in range(150):
        key, roll, (u, v) = any_key(), rng.random(), rng.sample(range(6), 2)
        row = {"u": u, "v": rng.choice([v] * 5 + [None] * moves_ends)}
        row |= {"status": rng.choice(["ok"] * 4 + ["no", None])}
        own, old, name = dict(zip(names, key, strict=True)), table.get(key), "follows"
        if roll < 0.01 and truncates:
            old = new = None
            table.clear()
        elif roll < 0.1:
            post, name = own | {"text": "hello"}, "posts"
            old, new = rng.choice([(None, post), (post, None), (None, None if truncates else post)])
        elif old and roll < 0.3:
            old, new = table.pop(key), None
        elif old and roll < 0.45 and moves_keys and (other := any_key()) not in table:
            new = table[other] = table.pop(key) | dict(zip(names, other, strict=True))
        else:
            kept = {"u": old["u"], "v": old["v"]} if old and not moves_ends else {}
            new = table[key] = own | row | kept
        live = [each for each in table.values() if each["v"] is not None and each["status"] == "ok"]
        yield (old, new, name), graph_counts(live)


def key_of(row, names):
    return {name: row[name] for name in names}


def without_nulls(row):
    return row and {name: value for name, value in row.items() if value is not None}


def split(old, new, names):
    """A change of key as a deletion and an insertion."""
    is_moved = old and new and key_of(old, names) != key_of(new, names)
    return [(old, None), (None, new)] if is_moved else [(old, new)]


def debezium_messages(old, new, table, names, identity="full", wrap=lambda each: each):
    if not (old or new):
        yield None, wrap(debezium(old, new, table) | {"op": "t"})
        return
    for was, now in split(old, new, names):
        key = wrap(key_of(now or was, names))
        change = debezium(was, now, table, "postgresql")
        if identity == "default" and was:
            fillers = dict.fromkeys(was) | {"u": 0} | key_of(was, names)
            change["before"] = None if now else fillers
        yield key, wrap(change)
        if not now:
            yield key, None


def with_schemas(*change):
    return debezium_messages(*change, wrap=lambda each: {"schema": {"fields": []}, "payload": each})


def default_identity(*change):
    return debezium_messages(*change, identity="default")


def flattened_messages(old, new, table, names):
    for was, now in split(old, new, names):
        marks = {"__deleted": "false" if now else "true", "__table": table}
        yield key_of(now or was, names), (now or dict.fromkeys(was) | key_of(was, names)) | marks


def maxwell_messages(old, new, table, names):
    if not (old or new):
        yield None, MAXWELL | {"type": "table-drop", "table": table}
        return
    key = {f"pk.{name}": (new or old)[name] for name in names}
    yield {"database": "app", "table": table} | key, maxwell(old, new, table)


def maxwell_without_nulls(*change):
    for key, message in maxwell_messages(*change):
        rows = {name: without_nulls(message[name]) for name in ("data", "old") if name in message}
        parts = [{name[3:]: value} for name, value in (key or {}).items() if name[:3] == "pk."]
        yield key and [key["database"], key["table"], parts], message | rows


def canal_messages(old, new, table, names):
    change = canal(old, new, table) if old or new else CANAL | {"type": "TRUNCATE", "table": table}
    yield None, change | {"pkNames": names}


def cockroach_messages(old, new, table, names):
    for was, now in split(old, new, names):
        yield [*key_of(now or was, names).values()], cockroach(was, now, table) | {"topic": table}


def cockroach_without_diff(*change):
    return ((key, without(message, "before")) for key, message in cockroach_messages(*change))


def goldengate_messages(old, new, table, names):
    if not (old or new):
        yield None, {"table": table, "op_type": "T"}
        return
    yield "_".join(str((new or old)[name]) for name in names), goldengate(old, new, table)


def dms_messages(old, new, table, names):
    message = dms(without_nulls(old), without_nulls(new), table)
    if not (old or new):
        message["metadata"] |= {"record-type": "control", "operation": "truncate-table"}
    row = new or old
    yield ".".join(str(row[name]) for name in names) if row else f"app.{table}", message


def dms_with_old_keys(old, new, table, names):
    return dms_messages((old and new and key_of(old, names)) or old, new, table, names)


def neo4j_messages(old, new, table, names):
    ends = {"u": "x", "v": "y"}
    message = neo4j(*(row and without_nulls(ends | row) for row in (old, new)), table)
    message["event"]["elementId"] = f"{table}:{key_of(new or old, names)}"
    yield None, message


def neo4j_diffs(old, new, table, names):
    [(_, message)] = neo4j_messages(old, new, table, names)
    if old and new:
        changed = [name for name in new if old[name] != new[name]]
        for state, row in (("before", old), ("after", new)):
            message["event"]["state"][state] = {"properties": without_nulls(key_of(row, changed))}
    message["metadata"]["captureMode"] = "DIFF"
    yield None, message


NO_TRUNCATES = {"truncates": False}
RELATIONSHIPS = {"truncates": False, "moves_ends": False, "moves_keys": False}
SOURCES = {
    debezium_messages: ("source.table", {}),
    with_schemas: ("source.table", {}),
    default_identity: ("source.table", {}),
    flattened_messages: ("__table", NO_TRUNCATES),
    maxwell_messages: ("table", {}),
    maxwell_without_nulls: ("table", {}),
    canal_messages: ("table", {}),
    cockroach_messages: ("topic", NO_TRUNCATES),
    cockroach_without_diff: ("topic", NO_TRUNCATES),
    goldengate_messages: ("table", {}),
    dms_messages: ("metadata.table-name", {}),
    dms_with_old_keys: ("metadata.table-name", {}),
    neo4j_messages: ("event.type", RELATIONSHIPS),
    neo4j_diffs: ("event.type", RELATIONSHIPS),
}


def encoded(part):
    return part if part is None else part.encode() if isinstance(part, str) else as_json(part)


def read(messages, format="cdc", **options):
    keys, values = ([encoded(each[at]) for each in messages] for at in (0, 1))
    return decode(values, format, keys=keys, **options)


@pytest.mark.parametrize("write", SOURCES)
@pytest.mark.parametrize(("seed", "names"), [(1, ONE_KEY), (2, TWO_KEYS), (3, ("serial",))])
def test_the_graph_is_that_of_the_table_at_every_step(write, seed, names):
    table, limits = SOURCES[write]
    status = "event.state.after.properties.status" if limits is RELATIONSHIPS else "status"
    messages, expected = [], {}
    for change, counted in history(seed, names, **limits):
        messages += write(*change, names)
        expected[len(messages)] = counted
    found = read(messages, where=[f"{table}=follows", f"{status}=ok"])
    for end in [*expected][::5]:
        rows = [row for row, origin in zip(found.rows, found.origin, strict=True) if origin < end]
        assert counts(found._replace(rows=rows)) == expected[end]
    assert max(expected.values())[0] > 0


@pytest.mark.parametrize(
    "write", [w for w in SOURCES if w not in (with_schemas, flattened_messages)]
)
def test_every_dialect_passes_over_bad_text_in_a_field_that_is_not_read(write):
    row = {"id": 7, "u": 1, "v": 2, "status": "ok"}
    ((key, value),) = write(None, row, "follows", ONE_KEY)
    damaged = b'{"unread": "\xff", ' + encoded(value)[1:]
    found = decode([damaged], "cdc", keys=[encoded(key)])
    assert found == read([(key, value)])
    assert len(found.rows) == 1


@pytest.mark.parametrize("write", [debezium_messages, default_identity, maxwell_messages])
@pytest.mark.parametrize(("names", "ids"), [(ONE_KEY, ()), (TWO_KEYS, TWO_KEYS)])
def test_without_keys_the_id_is_in_a_column(write, names, ids):
    steps = list(history(4, names))
    messages = [(None, value) for change, _ in steps for _, value in write(*change, names)]
    found = read(messages, id=ids, where=[f"{SOURCES[write][0]}=follows", "status=ok"])
    assert counts(found) == steps[-1][1] > (0, 0)


@pytest.mark.parametrize(
    ("table", "names"),
    [
        *((table, ["id"]) for table in ("ints", "texts", "uuids", "nullable")),
        *(("pairs", ["u", "v"]), ("halves", ["u", "seq"])),
    ],
)
def test_postgresql_needs_no_more_than_its_default_identity(table, names):
    values = [json.loads(each) for each in captured(f"default-identity-{table}") if each]
    messages = [(key_of(each["after"] or each["before"], names), each) for each in values]
    assert counts(read(messages[:1], "debezium")) == (0, 1)
    assert counts(read(messages, "debezium")) == (0, 0)


def test_the_same_table_in_two_databases_has_rows_of_its_own():
    rows = {"eu": {"id": 1, "u": 1, "v": 2}, "us": {"id": 1, "u": 3, "v": 4}}
    messages = [(None, maxwell(None, row) | {"database": name}) for name, row in rows.items()]
    assert counts(read(messages)) == (0, 2)


def test_the_changes_in_one_message_do_not_share_its_key():
    changes = [debezium(None, {"id": n, "u": n, "v": n + 1}) for n in range(3)]
    assert counts(read([({"id": 0}, changes)])) == (0, 3)


def test_a_row_without_the_named_id_is_rejected():
    message = debezium(None, {"id": 1, "u": 1, "v": 2})
    assert "check --id-field" in read([(None, message)], id=("typo",)).rejects[0]


def test_with_no_id_a_flattened_row_that_is_no_edge_is_rejected():
    row = {"u": 1, "v": 2, "status": "no", "__deleted": "false"}
    found = read([(None, row)], id=("none",), where=["status=ok"])
    assert ("may be an update" in found.rejects[0], "[deletion_rejected]" in found.warning) == (
        True,
        True,
    )


def test_a_mongodb_update_without_its_document_matters_only_if_it_changed_what_is_read():
    def change(op, after, changed):
        update = {"updatedFields": json.dumps(changed), "removedFields": None}
        rows = {"before": None, "after": after and json.dumps(after), "updateDescription": update}
        return {"id": '{"$oid": "65f1"}'}, {"op": op, "source": {"connector": "mongodb"}, **rows}

    first, last = change("c", {"u": 1, "v": 2}, {}), change("d", None, {})
    assert counts(read([first, change("u", None, {"note": "x"})])) == (0, 1)
    assert counts(read([first, change("u", {"u": 1, "v": 3}, {"v": 3}), last])) == (0, 0)
    assert "post_image" in read([first, change("u", None, {"v": 3})]).rejects[1]


def test_goldengate_may_log_only_the_key_of_an_old_row():
    def update(**changed):
        return "1", goldengate(None, {"ID": 1} | changed) | {"op_type": "U", "before": {"ID": 1}}

    rows = [(str(n), goldengate(None, {"ID": n, "u": n, "v": n + 1})) for n in (1, 2, 3)]
    assert counts(read([*rows, update(u=4, v=2), update(note="x")])) == (1, 3)
    assert "ALLCOLS" in read([update(v=4)]).rejects[0]


def test_a_neo4j_diff_that_leaves_a_test_open_is_rejected():
    old = {"id": 1, "u": 1, "v": 2, "status": "no", "kind": "spam"}
    messages = list(neo4j_diffs(old, old | {"status": "ok"}, "follows", ONE_KEY))
    tests = [f"event.state.after.properties.{each}" for each in ("status=ok", "kind!=spam")]
    assert "txLogEnrichment" in read(messages, where=tests).rejects[0]


def test_cockroachdb_may_delete_a_row_that_was_not_there():
    messages = [([1], cockroach(None, {"u": 1, "v": 2})), ([2], cockroach(None, None))]
    assert counts(read(messages)) == (0, 1)


def test_an_unfollow_in_jetstream_names_only_its_record():
    def commit(did, operation, rkey, subject=None, collection="app.bsky.graph.follow"):
        own = {"operation": operation, "collection": collection, "rkey": rkey}
        return None, {
            "did": did,
            "commit": own | ({"record": {"subject": subject}} if subject else {}),
        }

    follows = [commit(u, "create", v, v) for u, v in ("ab", "ba", "bc", "ca")]
    others = [
        commit("a", "create", "x", {"uri": "x"}, "like"),
        (None, {"did": "a", "identity": {}}),
    ]
    options = {"u": "did", "v": "commit.record.subject", "op": "commit.operation"}
    options |= {"id": ("did", "commit.rkey"), "where": ["commit.collection=app.bsky.graph.follow"]}
    messages = [*follows, *others, commit("a", "delete", "b"), commit("b", "delete", "a")]
    assert counts(read(messages[:-1], "auto", **options)) == (1, 3)
    assert counts(read(messages, "auto", **options)) == (0, 2)


@pytest.mark.parametrize(
    ("key", "options"),
    [
        (str, {"id": ("kafka:key",)}),
        (lambda number: {"id": number}, {"id": ("kafka:key.id",)}),
        (lambda number: {"id": number}, {"id": ("id",), "tombstones": True}),
        (str, {"id": ("id",), "tombstones": True}),
    ],
)
def test_a_tombstone_deletes_the_record_in_its_key(key, options):
    rows = [{"id": 1, "u": 1, "v": 2}, {"id": 2, "u": 1, "v": 2}, {"id": 3, "u": 2, "v": 3}]
    messages = [*((key(row["id"]), row) for row in rows), (key(1), None), (key(3), None)]
    assert counts(read(messages, "auto", **options)) == (0, 1)


def test_a_row_replaces_or_deletes_the_one_with_its_id():
    rows = [{"id": n, "u": u, "v": v, "ok": True} for n, u, v in ((1, 1, 2), (2, 2, 3), (3, 3, 4))]
    rows += [rows[2] | {"v": 1}, rows[0] | {"ok": False}, rows[1] | {"v": None}]
    values, options = list(map(as_json, rows)), {"id": ("id",), "where": ["ok=true"]}
    found = [counts(decode(values[:end], **options)) for end in (3, 4, 5, 6)]
    assert found == [(0, 3), (1, 3), (0, 2), (0, 1)]


def test_words_and_options_give_the_direction():
    def edges(insert, delete, **options):
        events = [[insert, 1, 2], [insert, 2, 1], [delete, 1, 2]]
        return counts(decode(list(map(as_json, events)), **options))[1]

    assert (edges("+", "-"), edges("follow", "unfollow")) == (0, 1)
    assert (edges("add", "remove", directed=False), edges("+", "-", directed=True)) == (0, 1)
    with pytest.raises(AmbiguousDeletion):
        edges("add", "remove")


def test_a_vertex_is_deleted_by_our_word_or_by_a_test():
    edges = [as_json({"u": u, "v": v}) for u, v in ((1, 2), (2, 3), (3, 1))]
    assert counts(decode([*edges, b'{"op": "delete-vertex", "u": 1}'])) == (0, 1)
    closing = b'{"kind": "closed", "u": 1}'
    assert counts(decode([*edges, closing], delete_vertex_where=["kind=closed"])) == (0, 1)
