import json

import pytest

from consumer.store.connection import Redis
from consumer.store.keys import HISTORY_ENTRIES
from consumer.store.lease import Lease
from consumer.store.publisher import Publisher


@pytest.fixture
def lease(redis_server):
    lease = Lease(Redis(redis_server.url), "n", 600)
    assert lease.acquire()
    return lease


def fields(triangles):
    return {"triangles": triangles, "low": 0.25, "exact": False, "warning": ""}


def test_numbers_and_names_arrive_as_they_were(lease, redis_server):
    publisher, client, keys = Publisher(lease), redis_server.client, lease.keys
    top = [(2**63 - 1, 9.5), ("مثلث \x1b[2J", 3.0), *((n, 1.0) for n in range(20_000))]
    others = {"low": 0.5, "high": 2.0**70, "degree": 4.0, "clustering": 1 / 3}
    rows = [{"vertex": vertex, "triangles": count, **others} for vertex, count in top]
    publisher.publish(fields(2.0**60), rows, watched=[{"vertex": "x", "triangles": 0.0, **others}])
    assert '"triangles":0,' in client.hget(keys.top_detail, "x")
    detail = {vertex: json.loads(row) for vertex, row in client.hgetall(keys.top_detail).items()}
    assert detail.pop("x") == {"vertex": "x", "triangles": 0, **others}
    assert detail == {str(row["vertex"]): row | {"vertex": str(row["vertex"])} for row in rows}
    totals = client.hgetall(keys.totals)
    assert int(totals.pop("updated_at")) > 1_700_000_000_000
    numbers = {"triangles": str(2**60), "low": "0.25", "exact": "0", "checkpoint_at": "0"}
    assert totals == numbers | {"warning": ""}
    assert dict(client.zrange(keys.top, 0, -1, withscores=True)) == {str(v): n for v, n in top}
    ((_, entry),) = client.xrange(keys.top_history)
    assert json.loads(entry["top"]) == [[str(vertex), count] for vertex, count in top[:20]]

    publisher.publish(fields(0), [])
    assert not client.exists(keys.top, keys.top_detail)


def test_the_histories_are_capped_and_thinned(lease, redis_server):
    publisher, client = Publisher(lease), redis_server.client
    client.xadd(lease.keys.coarse_history, {"triangles": -1}, id="1-0")
    for number in range(HISTORY_ENTRIES + 5):
        publisher.publish(fields(number), [])
    fine = [int(entry["triangles"]) for _, entry in client.xrange(lease.keys.history)]
    assert fine == list(range(5, HISTORY_ENTRIES + 5))
    coarse = [entry["triangles"] for _, entry in client.xrange(lease.keys.coarse_history)]
    assert coarse == ["-1", "0"]


def test_rejects_that_hold_the_start_of_a_message_are_deleted(lease, redis_server):
    entry = {"partition": "0", "offset": "7", "reason": "why"}
    for fields in (entry | {"head": "s3cret"}, entry):
        redis_server.client.xadd(lease.keys.rejects, fields)
    Publisher(lease)
    assert [fields for _, fields in redis_server.client.xrange(lease.keys.rejects)] == [entry]


def test_a_write_that_arrives_again_or_late_changes_nothing(lease, redis_server, monkeypatch):
    publisher, client, sent = Publisher(lease), redis_server.client, []
    monkeypatch.setattr(
        lease, "write", lambda *args: sent.append(args) or Lease.write(lease, *args)
    )
    publisher.reject(0, 7, "why")
    publisher.publish(fields(1), [])
    publisher.publish(fields(2), [])
    for arguments in reversed(sent):
        Lease.write(lease, *arguments)
    assert client.hget(lease.keys.totals, "triangles") == "2"
    assert (client.xlen(lease.keys.history), client.xlen(lease.keys.rejects)) == (2, 1)
