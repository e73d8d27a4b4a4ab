import random
from functools import partial

import pytest

from sketch.graph.events import Row
from tests.support import decoding
from tests.support.decoding import ENCODINGS, as_json, garble

# As `--algorithm fd` reads them. test_records.py has the ids and directions.
decode = partial(decoding.decode, records=False)

NOON = 1_714_564_800_000


def neo4j_change(kind, operation, time="2024-05-01T12:00:00Z"):
    """In the shape of Neo4j's manual and its Kafka connector's schema. Not captured."""
    event = {"elementId": "5:db:9", "eventType": kind, "operation": operation, "state": {}}
    if kind in ("r", "RELATIONSHIP"):
        event["start"] = {"elementId": "4:db:1", "keys": {"Person": [{"name": "ann"}]}}
        event["end"] = {"elementId": "4:db:2", "keys": {"Person": [{"name": "bo"}]}}
    return {"id": "A7", "txId": 12, "seq": 0, "metadata": {"txCommitTime": time}, "event": event}


@pytest.mark.parametrize("dump", ENCODINGS)
@pytest.mark.parametrize(
    ("kinds", "operations", "time"),
    [
        ("n r", "c u d", "2024-05-01T12:00:00Z"),
        ("NODE RELATIONSHIP", "CREATE UPDATE DELETE", {"S": None, "TZDT": "2024-05-01T12:00:00Z"}),
    ],
)
def test_neo4j_relationships_are_edges_and_nodes_are_skipped(dump, kinds, operations, time):
    changes = [neo4j_change(k, o, time) for k in kinds.split() for o in operations.split()]
    for records in (changes, [{"schema": {}, "payload": change} for change in changes]):
        found = decode([*map(dump, records), None], "neo4j")
        rows = [Row(op, "4:db:1", "4:db:2", "5:db:9", NOON) for op in (1, -1)]
        assert found == (rows, [3, 5], {}, "", 3)


def test_neo4j_vertices_may_be_named_by_their_keys():
    paths = {"u": "event.start.keys.Person.0.name", "v": "event.end.keys.Person.0.name"}
    found = decode([as_json(neo4j_change("r", op)) for op in "cx"], "neo4j", **paths)
    assert found.edges == [(1, "ann", "bo")]
    assert "is not one of Neo4j's" in found.rejects[1]


def test_neo4j_keys_in_the_default_payload_and_the_warning_about_element_ids(caplog, monkeypatch):
    monkeypatch.setattr("consumer.runtime.logs.log.handlers", [caplog.handler])
    change = neo4j_change("RELATIONSHIP", "CREATE")
    change["event"]["start"]["keys"]["Person"][0]["name"] = {"type": "S", "I64": None, "S": "ann"}
    change["event"]["end"]["keys"]["Person"][0]["name"] = {"type": "I64", "I64": 7, "S": None}
    paths = {"u": "event.start.keys.Person.0.name", "v": "event.end.keys.Person.0.name"}
    assert decode([as_json(change)], "neo4j", **paths).edges == [(1, "ann", 7)]
    assert "restored" not in caplog.text
    decode([], "neo4j")
    assert "changes when Neo4j is restored" in caplog.text


@pytest.mark.parametrize(("operation", "known"), [("d", True), ("c", False)])
def test_a_rejected_deletion_draws_a_warning(operation, known):
    found = decode([as_json({"event": {"eventType": "r", "operation": operation}})], "neo4j")
    assert (list(found.rejects), "[deletion_rejected]" in found.warning) == ([0], known)


@pytest.mark.parametrize("format", ["neo4j", "debezium", "auto"])
def test_garbled_changes_give_events_or_a_reject_and_never_both(format):
    rng = random.Random(3)
    records = [neo4j_change("r", op, {"TZDT": "2024-05-01"}) for op in "cud"]
    values = [rng.choice(ENCODINGS)(garble(rng, rng.choice(records))) for _ in range(1200)]
    found = decode(values, format)
    assert not set(found.origin) & set(found.rejects)
    assert len(found.rejects) > 200
    assert len(found.rows) > 200 if format == "neo4j" else not found.rows
