"""Topics that the options do not settle. Each stop's advice is followed, without a reset."""

import itertools
import json
import shlex
import time
from typing import NamedTuple

import networkx as nx
import pytest
from confluent_kafka import Producer

from tests.support.deployment import Deployment
from tests.support.relays import Relays

# Six accounts follow each other, and then some follows end. Two pairs lose both directions.
FOLLOWS = list(itertools.permutations(range(1, 7), 2))
ENDED = [(u, v) for u, v in FOLLOWS if u < v and u < 4] + [(2, 1), (4, 3)]
LEFT = [each for each in FOLLOWS if each not in ENDED]
PAIRS = [(u, v) for u, v in FOLLOWS if u < v]
PAIRS_LEFT = [each for each in PAIRS if each not in ENDED]
NOON = 1_714_564_800_000


def row_id(u, v):
    return 10 * u + v


def change(op, before, after, **source):
    source = {"connector": "postgresql", "table": "follows", "ts_ms": NOON, **source}
    return {"op": op, "before": before, "after": after, "source": source}


def row(u, v, **more):
    return {"id": row_id(u, v), "u": u, "v": v, **more}


class Case(NamedTuple):
    """A message is a value, or a pair of a key and a value. `before` is read without trouble."""

    before: list
    after: list
    advice: str
    left: list
    options: str = ""
    named: str = ""  # What the stop must say, if not all of `advice`.


def follows(write, ended):
    return [write(u, v) for u, v in FOLLOWS], [ended(u, v) for u, v in ENDED]


ACTIONS = follows(
    lambda u, v: {"u": u, "v": v, "action": "follow"},
    lambda u, v: {"u": u, "v": v, "action": "unfollow"},
)
WORDS = follows(lambda u, v: ["add", u, v], lambda u, v: ["remove", u, v])
ACTIVE = follows(lambda u, v: row(u, v, active=True), lambda u, v: row(u, v, active=False))
SOFT = follows(lambda u, v: row(u, v, deleted_at=None), lambda u, v: row(u, v, deleted_at=NOON))
KEYED = follows(
    lambda u, v: (f"r{u}{v}", {"op": "create", "ref": f"r{u}{v}", "u": u, "v": v}),
    lambda u, v: {"op": "delete", "ref": f"r{u}{v}"},
)
ARRAYS = [[u + 1, v + 1, 7] for u, v in PAIRS]
LOADED = [change("r", None, row(u, v, at=NOON - 10**11 * (u < 4))) for u, v in PAIRS]

CASES = {
    "operation": Case(*ACTIONS, "--op-field action --insert-words null", LEFT),
    "no operation": Case(*ACTIONS, "--op-field none", FOLLOWS),
    "flag": Case(
        *ACTIVE,
        "--op-field active --insert-words true,1,null --delete-words false,0 --directed",
        LEFT,
        named="--op-field active --insert-words true,1,null --delete-words false,0",
    ),
    "flag and id": Case(*ACTIVE, "--id-field id --where active=true", LEFT, named="--id-field"),
    "no flag": Case(*ACTIVE, "--deleted-field none", FOLLOWS),
    "soft deletes": Case(
        *SOFT, "--deleted-field deleted_at --directed", LEFT, named="--deleted-field deleted_at"
    ),
    "soft deletes in a table": Case(
        [change("c", None, each) for each in SOFT[0]],
        [change("u", each | {"deleted_at": None}, each) for each in SOFT[1]],
        "--deleted-field deleted_at",
        LEFT,
        "--format debezium",
    ),
    "directed": Case(*WORDS, "--directed", LEFT),
    "undirected": Case(*WORDS, "--undirected", PAIRS_LEFT),
    "weights": Case([], ARRAYS, "--u-field 0 --v-field 1", PAIRS),
    "word": Case(
        [["+", u, v] for u, v in PAIRS],
        [["defriend", u, v] for u, v in ENDED] + [["+", 5, 5]],
        "--delete-words defriend",
        PAIRS_LEFT,
        named="--delete-words",
    ),
    "tombstones": Case(
        [(f"{u}|{v}", [u, v]) for u, v in PAIRS],
        [(f"{u}|{v}", None) for u, v in ENDED] + [[5, 5]],
        "--tombstones delete",
        PAIRS_LEFT,
    ),
    "ids": Case(*KEYED, "--id-field ref", LEFT, named="--id-field"),
    "vertices": Case(
        [["+", u, v] for u, v in PAIRS],
        [{"op": "-", "u": u, "why": "closed"} for u in (1, 2, 3, *range(7, 14))],
        "--delete-vertex-where why=closed",
        PAIRS_LEFT,
        named="--delete-vertex-where",
    ),
    "new format": Case(
        [[u, v] for u, v in PAIRS[:5]],
        [{"who": u, "whom": v} for u, v in PAIRS[5:]],
        "--u-field who --v-field whom",
        PAIRS,
        "--max-rejects 10",
        named="--u-field",
    ),
    "no limit": Case([[u, v] for u, v in PAIRS], [["like", 1, 2]] * 10, "--max-rejects 0", PAIRS),
    "time": Case(
        [],
        [{"u": u, "v": v, "createdAt": NOON + 86_400_000 * (u > 3)} for u, v in PAIRS],
        "--time-field createdAt",
        PAIRS_LEFT,
        "--window 1h",
    ),
    "no time": Case(
        [],
        [{"u": u, "v": v, "born": "x", "at": NOON} for u, v in PAIRS],
        "--time-field none",
        PAIRS,
        "--window 1h",
    ),
    "first load": Case(
        [], LOADED, "--time-field at", PAIRS_LEFT, "--format debezium --window 1h", "--time-field"
    ),
    "first load, as now": Case(
        [], LOADED, "--time-field none", PAIRS, "--format debezium --window 1h"
    ),
    "another table": Case(
        [change("c", None, row(u, v)) for u, v in PAIRS],
        [change("t", None, None, table="posts")],
        "--where source.table=follows",
        PAIRS,
        "--format debezium",
        "--where source.table=",
    ),
    "flattened": Case(
        [],
        [({"id": row_id(u, v)}, row(u, v)) for u, v in FOLLOWS]
        + [({"id": row_id(u, v)}, None) for u, v in ENDED],
        "--tombstones delete",
        LEFT,
        "--format debezium",
    ),
}


@pytest.fixture
def site(triest, embedded_kafka, redis_server):
    return Deployment(triest, embedded_kafka, redis_server)


def send(kafka, topic, messages, stamp=0):
    def text(part):
        return part if part is None or isinstance(part, str | bytes) else json.dumps(part)

    producer = Producer(kafka.config(enable_idempotence=True))
    for message in messages:
        key, value = message if isinstance(message, tuple) else (None, message)
        producer.produce(topic, text(value), text(key), partition=0, timestamp=stamp)
    assert producer.flush(90) == 0


def assert_counts(site, edges, exact=True):
    graph, totals = nx.Graph(edges), site.totals()
    found = [int(totals[field]) for field in ("triangles", "edges", "exact")]
    assert found == [sum(nx.triangles(graph).values()) // 3, graph.size(), exact], site.warning()


@pytest.mark.parametrize("name", CASES)
def test_following_a_stops_advice_gives_the_right_count(site, name):
    case = CASES[name]
    options = shlex.split(case.options)
    if case.before:
        send(site.kafka, site.topic, case.before)
        site.run(*options)
    send(site.kafka, site.topic, case.after)
    assert (case.named or case.advice) in site.run(*options, expect=1).stderr
    assert (site.totals()["exact"], sum(site.saved_offsets())) == ("0", len(case.before))
    site.run(*options, *shlex.split(case.advice))
    assert_counts(site, case.left, exact=name != "no limit")


def test_a_worker_knows_its_own_table_after_a_restart(site):
    send(site.kafka, site.topic, [change("c", None, row(u, v)) for u, v in PAIRS])
    site.run("--format", "debezium")
    again = [change("c", None, row(u, v)) for u, v in PAIRS_LEFT]
    send(site.kafka, site.topic, [change("t", None, None), *again])
    site.run("--format", "debezium")
    assert_counts(site, PAIRS_LEFT)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["operation", "word", "new format", "tombstones", "another table"])
def test_a_relay_stops_likewise(triest, apache_kafka, redis_server, name):
    case, site = CASES[name], Deployment(triest, apache_kafka, redis_server)
    relays, options = Relays(triest, apache_kafka, 1, to=site.topic), shlex.split(case.options)
    send(apache_kafka, relays.topic, case.before)
    relays.run(*options)
    refusal = relays.run(*options, *shlex.split(case.advice), expect=1).stderr
    assert "other format options" in refusal
    send(apache_kafka, relays.topic, case.after)
    assert (case.named or case.advice) in relays.run(*options, expect=1).stderr
    relays.run(*options, *shlex.split(case.advice))
    relays.await_commits()
    site.run()
    assert_counts(site, case.left)


@pytest.mark.slow
def test_behind_a_relay_the_worker_refuses_a_filter_and_asks_for_a_direction(
    triest, apache_kafka, redis_server
):
    site = Deployment(triest, apache_kafka, redis_server)
    relays = Relays(triest, apache_kafka, 1, to=site.topic)
    send(apache_kafka, relays.topic, WORDS[0] + WORDS[1])
    relays.run()
    relays.await_commits()
    assert "leave them out here" in site.run("--where", "kind=a", expect=1).stderr
    assert "--directed" in site.run(expect=1).stderr
    site.run("--directed")
    assert_counts(site, LEFT)


@pytest.mark.slow
def test_a_relay_reports_a_trailing_reject_once_and_does_not_pass_it(
    triest, apache_kafka, redis_server
):
    site, letters = Deployment(triest, apache_kafka, redis_server), apache_kafka.topic(1)
    relays = Relays(triest, apache_kafka, 1, to=site.topic)
    send(apache_kafka, relays.topic, [[1, 2], [2, 3], {"who": 1, "whom": 3}])
    for _ in range(2):
        relays.run("--dead-letter-topic", letters)
    relays.await_commits()
    site.run()
    assert (site.totals()["rejected"], len(apache_kafka.messages(letters))) == ("1", 1)
    relays.run("--u-field", "who", "--v-field", "whom")
    relays.await_commits()
    site.run()
    assert_counts(site, [(1, 2), (2, 3), (1, 3)], exact=False)


def test_a_misspelt_test_is_refused(site):
    send(site.kafka, site.topic, [{"u": u, "v": v, "spam": u < 4} for u, v in PAIRS])
    assert (
        "No row so far has the field 'spma'" in site.run("--where", "spma!=true", expect=1).stderr
    )
    site.run("--where", "spam!=true")
    assert_counts(site, PAIRS_LEFT)


def test_other_options_are_refused_unless_they_are_meant(site):
    send(site.kafka, site.topic, [{"u": 1, "v": 2, "w": 3}, {"u": 2, "v": 3, "w": 1}])
    site.run()
    send(site.kafka, site.topic, [b"junk"])  # No options can read it, so it is no reason.
    before = site.dump()
    refusal = site.run("--v-field", "w", expect=1).stderr
    assert "--v-field: expected the default, found w" in refusal
    assert site.dump() == before
    site.run("--time-field", "at", "--label-field", "w")  # Nothing reads those.
    send(site.kafka, site.topic, [{"u": 1, "v": 9, "w": 3}])
    site.run("--v-field", "w", "--accept-new-options")
    site.run("--v-field", "w")
    assert_counts(site, [(1, 2), (2, 3), (1, 3)], exact=False)
    assert site.codes() == {"filter_changed", "messages_rejected", "many_rejects"}


def test_a_slow_change_of_format_loses_no_message(site):
    send(site.kafka, site.topic, [[1, 2], [2, 3], {"who": 1, "whom": 3}])
    for _ in range(2):
        site.run()
        assert (site.totals()["rejected"], site.totals()["exact"]) == ("1", "0")
        assert (sum(site.saved_offsets()), site.client.xlen(site.key("rejects"))) == (2, 1)
    site.run("--u-field", "who", "--v-field", "whom")
    assert_counts(site, [(1, 2), (2, 3), (1, 3)])
    assert site.totals()["rejected"] == "0"


@pytest.mark.slow
def test_ids_that_come_too_late_for_a_recount_end_exact(triest, apache_kafka, redis_server):
    site = Deployment(triest, apache_kafka, redis_server)
    send(apache_kafka, site.topic, KEYED[0])
    site.run()
    site.delete_before(5)
    send(apache_kafka, site.topic, KEYED[1])
    site.run(expect=1)
    site.run("--id-field", "ref")
    assert (site.totals()["exact"], site.codes()) == ("0", {"ids_missing"})


def test_a_healthy_topic_with_other_fields_is_never_stopped(site):
    more = {"type": "payment", "weight": -1, "active": True, "memo": "remove", "status": "done"}
    messages = [{"u": u, "v": v, **more, "sent_at": NOON} for u, v in PAIRS]
    send(site.kafka, site.topic, [*messages[:5], b"junk", {"action": "ping"}, *messages[5:]])
    site.run()
    assert_counts(site, PAIRS, exact=False)
    assert site.codes() == {"messages_rejected", "many_rejects"}


@pytest.mark.parametrize("has_time", [True, False])
def test_skipped_rows_move_a_window(site, has_time):
    start, options = (
        round(time.time() * 1000) - 6 * 3_600_000,
        ("--window", "1h", "--where", "kind=a"),
    )
    send(
        site.kafka,
        site.topic,
        [{"u": u, "v": v, "kind": "a", "ts": start} for u, v in PAIRS],
        start,
    )
    site.run(*options)
    assert_counts(site, PAIRS)
    for hours in range(1, 6):
        stamp = start + hours * 3_600_000
        send(site.kafka, site.topic, [{"kind": "b"} | ({"ts": stamp} if has_time else {})], stamp)
    site.run(*options)
    assert_counts(site, [])
    assert (site.totals()["events"], site.totals()["skipped"]) == (str(len(PAIRS)), "5")


def test_a_skipped_row_without_a_time_does_not_take_a_replay_to_today(site):
    edges = [{"u": u, "v": v, "kind": "a", "ts": NOON} for u, v in PAIRS]
    send(site.kafka, site.topic, [*edges[:5], *[{"kind": "b"}] * 5, *edges[5:]])
    site.run("--window", "1h", "--where", "kind=a")
    assert_counts(site, PAIRS)


def test_a_secret_in_a_bad_message_reaches_neither_redis_nor_the_log(site):
    secret, card = "sk_live_s3cret", 4111111111111111
    good = {"u": 1, "v": 2}
    bad = [
        *(
            good | {part: value}
            for part in ("op", "u", "v", "ts")
            for value in ([secret], {secret: card})
        ),
        good | {"op": secret},
        good | {"ts": secret},
        good | {"u": secret * 30},
        good | {"u": card + 0.5},
        {secret: secret},
        [secret, card, card],
        [secret] * 4,
        *(
            text % secret
            for text in ("%s", '"%s"', '{"u": "%s', "%s,a,b", "\0\0\0\0\1%s", "\1%s" + "x" * 20)
        ),
        b"\x93\xa6triest\xae" + secret.encode(),
        b"\x82\xa1u\xae" + secret.encode(),
        None,
    ]
    producer = Producer(site.kafka.config(enable_idempotence=True))
    for value in (good, *bad, good):
        text = value if value is None or isinstance(value, str | bytes) else json.dumps(value)
        producer.produce(site.topic, text, secret, partition=0, headers={secret: secret})
    assert producer.flush(90) == 0
    log = site.run("--window", "1h", "--max-rejects", 0).stderr
    assert site.totals()["rejected"] == str(len(bad))
    everything = log + repr(site.dump())
    assert "reason" in everything
    assert "s3cret" not in everything
    assert "41111111" not in everything
