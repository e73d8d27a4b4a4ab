import json
import random

import msgpack
import networkx as nx
import pytest

from consumer.runtime.errors import Retry
from consumer.store.connection import ITEMS_A_CALL, Redis
from consumer.store.lease import Lease, LeaseLost
from consumer.store.publisher import Publisher
from consumer.store.vertex_rows import VertexRowWriter, VertexTable
from sketch import TriangleCounter
from tests.support.deployment import true_rows


class Site:
    """A sketch, its twin in networkx, and a writer whose calls are recorded."""

    def __init__(self, redis_server):
        self.lease, self.client = Lease(Redis(redis_server.url), "n", 600), redis_server.client
        assert self.lease.acquire()
        self.key, self.calls = self.lease.keys.top_all, []
        self.lease.write = self._write
        self.writer = VertexRowWriter(self.lease)
        self.sketch, self.graph = TriangleCounter(100_000, 1), nx.Graph()
        self._draw = random.Random(1)

    def _write(self, *arguments):
        self.calls.append(arguments)
        return Lease.write(self.lease, *arguments)

    def toggle(self, u, v):
        is_there = self.graph.has_edge(u, v)
        (self.sketch.delete if is_there else self.sketch.insert)(u, v)
        (self.graph.remove_edge if is_there else self.graph.add_edge)(u, v)

    def churn(self):
        """Some vertices come and some go, in numbers that take several calls."""
        for u, v in list(self.graph.edges):
            if self._draw.random() < 0.7:
                self.toggle(u, v)
        for _ in range(ITEMS_A_CALL):
            base = self._draw.randrange(20_000) * 3
            for edge in (base, base + 1), (base, f'é"\n{base}'), (base + 1, f'é"\n{base}'):
                self.toggle(*edge)

    def write(self):
        self.calls.clear()
        self.writer.write(VertexTable(*self.sketch.ranker().table()), lambda: 0)

    def rows(self):
        return {vertex: json.loads(row) for vertex, row in self.client.hgetall(self.key).items()}

    def assert_right(self):
        self.write()
        assert self.rows() == true_rows(self.graph)

    def published_at(self, keeps_all_vertices=True):
        Publisher(self.lease, keeps_all_vertices).publish({"warning": ""}, [])
        return self.client.hget(self.lease.keys.totals, "vertices_at")


@pytest.fixture
def site(redis_server):
    site = Site(redis_server)
    site.churn()
    assert site.published_at() == "0"
    site.assert_right()
    return site


def test_only_what_changed_is_written(site):
    def sent(command):
        calls = (call for call in site.calls if call[4] == command)
        return [cell for call in calls for cell in msgpack.unpackb(call[5])]

    site.write()
    assert [call[4] for call in site.calls] == ["done"]
    for edge in ("a", "b"), ("c", "d"):
        site.toggle(*edge)
    site.write()
    site.toggle("a", "b")
    site.toggle("c", "e")
    site.assert_right()
    assert (sorted(sent("HSET")[::2]), sorted(sent("HDEL"))) == (["c", "e"], ["a", "b"])


def test_the_rows_follow_churn_and_a_handover_down_to_an_empty_graph(site):
    site.sketch.insert(*next(iter(site.graph.edges)))
    assert site.sketch.algorithm == "witness"
    for _ in range(3):
        site.churn()
        site.assert_right()
    for edge in list(site.graph.edges):
        site.toggle(*edge)
    site.assert_right()


def test_rows_that_redis_lost_or_took_back_are_written_again(site):
    keys = site.key, site.lease.keys.writer
    before = {key: site.client.hgetall(key) for key in keys}

    def fail_over():
        for key, fields in before.items():
            site.client.delete(key)
            site.client.hset(key, mapping=fields)

    site.toggle(*next(iter(site.graph.edges)))  # It leaves the number of rows as it was.
    site.write()
    fail_over()
    site.assert_right()
    for harm in (
        fail_over,
        lambda: site.client.delete(site.key),
        lambda: site.client.hset(site.key, b"\xff", "{}"),
        lambda: site.client.flushall() and site.lease.acquire(),
    ):
        site.churn()
        site.write()
        harm()
        site.assert_right()


@pytest.mark.parametrize("calls", [1, 3, 5])
def test_an_update_that_broke_off_is_made_good(site, calls):
    def check():
        if len(site.calls) == calls:
            raise Retry("Redis is away.")

    assert int(site.published_at()) > 0
    site.churn()
    site.writer = VertexRowWriter(site.lease, check)
    with pytest.raises(Retry):
        site.write()
    assert site.published_at() == "0"
    calls = -1
    site.churn()
    site.assert_right()


def test_a_call_that_arrives_late_or_from_a_former_holder_changes_nothing(site):
    site.churn()
    site.write()
    late = list(site.calls)
    site.churn()
    site.write()
    for arguments in late:
        Lease.write(site.lease, *arguments)
    assert site.rows() == (right := true_rows(site.graph))
    site.client.set(site.lease.keys.lease, "another")
    site.churn()
    with pytest.raises(LeaseLost):
        site.write()
    assert site.rows() == right


def test_a_worker_without_the_option_leaves_no_rows_to_grow_old(site):
    assert site.published_at(keeps_all_vertices=False) is None
    assert not site.rows()
