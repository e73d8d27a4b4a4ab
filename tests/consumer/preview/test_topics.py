"""`triest preview` on messages. tests/e2e/test_mixed_topics.py has it on a real broker."""

import json
import random
import shlex

import click
import msgpack
import networkx as nx
import pytest
from confluent_kafka import Message

from consumer.cli.format_options import format_options, format_settings
from consumer.decode.decoder import Decoder
from consumer.kafka.batch import Batch
from consumer.preview import report
from consumer.preview.excerpts import Options, TopicExcerpt
from sketch import TriangleCounter
from sketch.settings import Settings
from tests.consumer.decode.test_changes import debezium
from tests.support.decoding import garble

EDGES = list(nx.karate_club_graph().edges)
ROWS = [(100 + n, u, v) for n, (u, v) in enumerate([(0, 9), *EDGES])]  # The first is to end.
FOLLOW = "app.bsky.graph.follow"


def messages(records):
    """Each is a value, or a key and a value."""

    def encoded(part):
        return part if part is None or isinstance(part, bytes) else json.dumps(part).encode()

    pairs = (each if isinstance(each, tuple) else (None, each) for each in records)
    return [Message(key=encoded(key), value=encoded(value), partition=0) for key, value in pairs]


def options_of(words):
    command = click.command()(format_options(lambda **_: None))
    return command.make_context("run", list(words)).params


def preview(records, options=""):
    settings, sent = format_settings(options_of(options.split())), messages(records)
    excerpt = TopicExcerpt("t", [sent[:2], sent[2:]] if len(sent) > 60 else [sent], settings)
    given = Options(settings.format, settings.fields, settings.tombstones_delete)
    return report.preview(excerpt, given, [])


def commit(actor, operation, rkey, subject=None, collection=FOLLOW):
    record = {"record": {"$type": collection, "subject": subject}} if subject else {}
    inner = {"operation": operation, "collection": collection, "rkey": f"r{rkey}"} | record
    return {"did": f"did:example:{actor}", "time_us": 1, "kind": "commit", "commit": inner}


def account(actor, **state):
    return {"did": f"did:example:{actor}", "time_us": 1, "kind": "account", "account": state}


def table(**more):
    return [{"id": key, "src": u, "dst": v} | more for key, u, v in ROWS]


def changes(rows):
    return [({"id": row["id"]}, debezium(None, row, connector="postgresql")) for row in rows]


ADDS = [{"op": "add", "u": u, "v": v} for u, v in EDGES]
FIRST, ENDS = table()[0], "--u-field src --v-field dst"
STREAMS = {
    "jetstream": (
        [
            *(commit(u, "create", key, f"did:example:{v}") for key, u, v in ROWS),
            *(commit(n, "create", n, {"uri": "at://x"}, "app.bsky.feed.like") for n in range(99)),
            commit(1, "create", "b", "did:example:9", "app.bsky.graph.block"),
            commit(1, "update", "self", None, "app.bsky.actor.profile"),
            commit(0, "delete", 100),
            *(commit(50, "create", v, f"did:example:{v}") for v in (0, 1)),
            account(50, active=False, status="deleted"),
            account(1, active=False, status="deactivated"),
        ],
        "--u-field did --v-field commit.record.subject --op-field commit.operation --id-field "
        f"did,commit.rkey --where commit.collection={FOLLOW} --insert-words update "
        "--delete-vertex-where account.status=deleted",
    ),
    "default replica identity": (
        [
            *changes(table()),
            ({"id": 100}, debezium({"id": 100, "src": 0, "dst": 0}, None, connector="postgresql")),
            ({"id": 100}, None),
        ],
        f"--format debezium {ENDS}",
    ),
    "changes with deleted_at": (
        [
            *changes(table(deleted_at=None)),
            ({"id": 100}, debezium(FIRST | {"deleted_at": None}, FIRST | {"deleted_at": 17})),
        ],
        f"--format debezium {ENDS} --deleted-field deleted_at",
    ),
    "changes with active": (
        [
            *changes(table(active=1)),
            ({"id": 100}, debezium(FIRST | {"active": 1}, FIRST | {"active": 0})),
        ],
        f"--format debezium {ENDS} --where active=1",
    ),
    "flattened changes": (
        [*table(__deleted="false"), FIRST | {"__deleted": "true"}],
        f"--format debezium {ENDS}",
    ),
    "active": (
        [*table(active=True), FIRST | {"active": False}],
        f"{ENDS} --id-field id --where active=true",
    ),
    "active, and ids of events": (
        [*table(active=True), FIRST | {"id": 999, "active": False}],
        f"{ENDS} --op-field active --insert-words true --delete-words false",
    ),
    "deleted_at": (
        [*table(deleted_at=None), FIRST | {"deleted_at": "2024-05-01"}],
        f"{ENDS} --deleted-field deleted_at --id-field id",
    ),
    "an id with other ends": ([*table(), FIRST | {"dst": 1}], f"{ENDS} --id-field id"),
    "an id with a null end": ([*table(), FIRST | {"dst": None}], f"{ENDS} --id-field id"),
    "an id alone": ([*table(op="add"), {"op": "remove", "id": 100}], f"{ENDS} --id-field id"),
    "an id and one end": (
        [
            *({"op": "+", "link_id": key, "u": u, "v": v} for key, u, v in ROWS),
            {"op": "-", "link_id": 100, "u": 0},
        ],
        "--id-field link_id",
    ),
    "ids of events": ([*table(op="add"), FIRST | {"op": "remove", "id": 999}], ENDS),
    "ids of groups": ([{"id": n // 3, "u": u, "v": v} for n, (u, v) in enumerate(EDGES)], ""),
    "ids of messages": (
        [{"mail_id": max(n, 1), "u": u, "v": v} for n, (u, v) in enumerate(EDGES)],
        "",
    ),
    "a vertex": (
        [
            *ADDS,
            *({"op": "add", "u": u, "v": v} for u, v in [(0, 9), (0, 50), (50, 1)]),
            {"op": "remove", "u": 50},
            {"op": "remove", "u": 0, "v": 9},
        ],
        "--delete-vertex-where op=remove --delete-vertex-where v=null",
    ),
    "our own word for a vertex": (
        [*ADDS, {"op": "add", "u": 50, "v": 1}, {"op": "delete-vertex", "u": 50}],
        "",
    ),
    "tombstones of edges": (
        [*((b"%d|%d" % (u, v), [u, v]) for _, u, v in ROWS), (b"0|9", None)],
        "--tombstones delete",
    ),
    "tombstones of ids": (
        [*((b"k%d" % key, {"u": u, "v": v}) for key, u, v in ROWS), (b"k100", None)],
        "--id-field kafka:key",
    ),
    "tombstones of rows": (
        [*(({"id": row["id"]}, row) for row in table()), ({"id": 100}, None)],
        f"{ENDS} --id-field kafka:key",
    ),
}


@pytest.mark.parametrize("name", STREAMS)
def test_the_command_that_it_suggests_gives_the_right_count(name):
    records, expected = STREAMS[name]
    found = preview(records)
    options = options_of(shlex.split(found["command"]))
    assert options == options_of(expected.split())
    assert (found["with_command"]["rejected"], found["with_command"]["warnings"]) == (0, [])
    batch, sketch = Batch(messages(records)), TriangleCounter(1000)
    decoded = Decoder(format_settings(options, Settings("auto", 1000))).decode(
        batch.values, batch.key
    )
    sketch.apply(decoded.events)
    assert (decoded.misread, sketch.estimate().triangles, sketch.estimate().edges) == (None, 45, 78)
    assert preview(records, expected)["command"] == found["command"]


@pytest.mark.parametrize("name", STREAMS)
def test_garbled_messages_still_give_a_printable_report(name):
    draw, records = random.Random(name), STREAMS[name][0]
    pairs = [each if isinstance(each, tuple) else (None, each) for each in records]
    for _ in range(5):
        garbled = [tuple(garble(draw, part) for part in pair) for pair in pairs]
        text = report.as_text(preview(garbled))
        assert "Such as" in text and text.replace("\n", "").isprintable()


def test_a_key_that_is_one_end_is_not_taken_for_an_id():
    found = preview([*((b"%d" % u, [u, v]) for u, v in EDGES), (b"0", None)])
    assert found["command"] == ""
    assert list(found["examples"].values()) == ["a tombstone with the key 0"]


def test_what_would_stop_a_worker_is_a_warning():
    found = preview(STREAMS["active"][0], ENDS)
    [warning] = found["warnings"]
    assert warning.startswith("A worker would stop.") and "'active'" in warning


def test_skipped_rows_are_no_insertions():
    found = preview([{"u": 1, "v": 2, "kind": kind} for kind in "abb"], "--where kind=a")
    assert (found["inserts"], found["skipped"]) == (1, 2)


def test_each_kind_of_reject_has_an_example_and_unknown_words_are_listed():
    bad = [msgpack.packb({"op": word, "u": 1, "v": 2}) for word in ("poke", "poke", "wave", "like")]
    found = preview([*ADDS, *bad, b"\x1b[2J \xff" + b"x" * 1000], "--where op!=like")
    word, damaged = found["examples"].values()
    assert word == '{"op":"poke","u":1,"v":2}'
    assert damaged.startswith("\\x1b[2J \\xffxxx") and len(damaged) < 320
    assert found["unknown_words"] == {"poke": 2, "wave": 1}
    text = report.as_text(found)
    assert f"Such as {word}\n" in text and "Unknown words: poke (2), wave (1)\n" in text


def test_json_that_is_cut_short_at_any_place_is_one_kind_of_reject():
    cut_short = [b'{"op": "+", "u": 1, "v": 2}'[:size] for size in range(1, 21)]
    assert list(preview([*ADDS, *cut_short])["reasons"].values()) == [20]


@pytest.mark.parametrize(
    ("records", "options"),
    [
        ([["ann", "bo", 1], ["bo", None, 1]], "--u-field 0 --v-field 1"),
        ([{"op": "poke", "u": 1, "v": 2}, {"u": 1}], "--op-field none"),
        (changes([FIRST]), ""),
    ],
)
def test_a_field_that_is_not_read_as_the_operation_has_no_unknown_words(records, options):
    found = preview(records, options)
    assert (found["rejected"], found["unknown_words"]) == (1, {})


def test_the_unknown_word_of_an_array_is_listed():
    assert preview([["+", 1, 2], ["poke", 1, 2], [1, 3]])["unknown_words"] == {"poke": 1}


@pytest.mark.parametrize(
    ("words", "options", "advice"),
    [
        (("add", "add", "remove"), "", "pass --directed; if not, --undirected"),
        (("+", "+", "-"), "", "To keep the other direction, pass --directed"),
        (("add", "add", "remove"), "--undirected", None),
        (("add", "add", "add"), "", None),
        (("follow", "follow", "unfollow"), "", None),
        (("add", "add", "delete-vertex"), "", None),
    ],
)
def test_both_directions_are_pointed_out_only_where_they_matter(words, options, advice):
    records = [{"op": op, "u": u, "v": 3 - u} for op, u in zip(words, (1, 2, 1), strict=True)]
    hints = [
        (each["code"], advice in each["text"]) for each in preview(records, options)["remarks"]
    ]
    assert hints == [("both_directions", True)] * bool(advice)


def test_a_filtered_stream_draws_no_hint_on_the_rows_that_it_skips():
    assert preview(STREAMS["jetstream"][0])["remarks"] == []
