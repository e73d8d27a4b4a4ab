"""A topic, a Redis and workers between them; streams to feed them; and the truth about those."""

import itertools
import json
import random
import urllib.error
import urllib.request
from contextlib import closing

import msgpack
import networkx as nx
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

QUICK = ("--publish-interval", 0.1, "--checkpoint-interval", 0.3, "--sample-size", 20_000)
# No stall of the machine outlasts this. A test that needs a lease to end calls `expire_lease`.
LONG_LEASE = ("--lease", 600)


def endless_churn(seed=1):
    """A clean stream of (op, u, v) over 60 vertices, of which nearly half are deletions."""
    draw, live = random.Random(seed), set()
    while True:
        edge = tuple(sorted(draw.sample(range(60), 2)))
        yield ("-" if edge in live else "+", *edge)
        live ^= {edge}


def churn(count):
    return list(itertools.islice(endless_churn(), count))


def graph_of(events):
    graph = nx.Graph()
    for op, u, v in events:
        if op == "+":
            graph.add_edge(u, v)
        elif graph.has_edge(u, v):
            graph.remove_edge(u, v)
    return graph


def triangles(events):
    return sum(nx.triangles(graph_of(events)).values()) // 3


def true_rows(graph):
    """What `top:all` must hold while the count is exact."""
    return {
        str(vertex): {
            "vertex": str(vertex),
            **dict.fromkeys(("triangles", "low", "high"), count),
            "degree": (degree := graph.degree[vertex]),
            "clustering": count / max(degree * (degree - 1) / 2, 1),
        }
        for vertex, count in nx.triangles(graph).items()
        if graph.degree[vertex]
    }


def fed(sketch, events):
    for op, u, v in events:
        (sketch.insert if op == "+" else sketch.delete)(u, v)
    return sketch


def probe(port, path):
    """The status and the body; the status is 0 if nothing listens."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=60) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def metrics(port):
    families = text_string_to_metric_families(probe(port, "/metrics")[1])
    return {sample.name: sample.value for family in families for sample in family.samples}


def without_overridden(words):
    """A command line less each option that comes again later, and its value."""
    words, dropped = list(map(str, words)), set()
    for at, word in enumerate(words):
        if word.startswith("--") and word in words[at + 1 :]:
            dropped |= {at} if words[at + 1].startswith("-") else {at, at + 1}
    return [word for at, word in enumerate(words) if at not in dropped]


class Deployment:
    """`options` go to every worker. `client` reads Redis as text; `url` is what workers get.

    Workers are forked, unless `fork` is turned off for a test of how the program starts or ends.
    """

    def __init__(self, triest, kafka, redis_server, partitions=1, options=()):
        self.kafka = kafka
        self.redis = redis_server
        self.url = redis_server.url
        self.name = self.topic = kafka.topic(partitions)
        self.partitions = partitions
        self.sent = []
        self.fork = True
        self._triest = triest
        self._options = options

    @property
    def client(self):
        return self.redis.client

    def spawn(self, *options):
        servers = "--brokers", self.kafka.brokers, "--redis-url", self.url
        names = "--topic", self.topic, "--name", self.name
        words = without_overridden(
            [*servers, *names, *QUICK, *LONG_LEASE, *self._options, *options]
        )
        return self._triest.spawn("run", *words, fork=self.fork)

    def run(self, *options, expect=0):
        worker = self.spawn("--exit-at-end", *options)
        worker.wait(expect)
        assert "Traceback" not in worker.stderr
        return worker

    def expire_lease(self):
        """Do what time would to the lease of a worker that is dead or frozen."""
        assert self.client.delete(self.key("lease"))

    def kill(self, worker):
        """Kill the worker that holds the lease, and let the next one have it."""
        worker.kill()
        self.expire_lease()

    def keep_lease(self):
        """Make the lease look renewed to `reset` and `restore`, which wait for a sign of life."""
        assert self.client.persist(self.key("lease"))

    def send(self, events, producer=None):
        """Each edge keeps to one partition. Half the messages are JSON, and half msgpack."""
        if producer is None:
            producer = Producer(self.kafka.config(enable_idempotence=True))
            producer.list_topics(self.topic, 90)
        for op, u, v in events:
            value = msgpack.packb([op, u, v]) if u % 2 else json.dumps({"op": op, "u": u, "v": v})
            producer.produce(self.topic, value, partition=(u + v) % self.partitions)
        assert producer.flush(180) == 0
        self.sent += events

    def delete_before(self, offset):
        """Do to partition 0 what retention would."""
        (answer,) = self.kafka.admin.delete_records(
            [TopicPartition(self.topic, 0, offset)]
        ).values()
        answer.result()

    def key(self, suffix):
        return f"triest:{{{self.name}}}:{suffix}"

    def totals(self):
        return self.client.hgetall(self.key("global"))

    def warning(self):
        return self.totals().get("warning", "")

    def codes(self):
        return set(filter(None, self.totals().get("warning_codes", "").split(",")))

    def detail(self, key="top:detail"):
        rows = self.client.hgetall(self.key(key))
        return {vertex: json.loads(row) for vertex, row in rows.items()}

    def top(self):
        return dict(self.client.zrange(self.key("top"), 0, -1, withscores=True))

    def saved(self):
        """The record of the current checkpoint, or an empty one."""
        manifest = self.client.hget(self.key("checkpoint"), "manifest")
        return json.loads(manifest)["about"] if manifest else {}

    def saved_offsets(self):
        return self.saved().get("offsets", [])

    def group_offsets(self):
        places = [TopicPartition(self.topic, number) for number in range(self.partitions)]
        with closing(Consumer(self.kafka.config(group_id=f"triest-{self.name}"))) as monitor:
            return [place.offset for place in monitor.committed(places, 90)]

    def dump(self):
        """Everything in Redis, to compare before and after."""
        client = self.redis.connect()
        read = {b"hash": client.hgetall, b"stream": client.xrange}
        return {key: read.get(client.type(key), client.dump)(key) for key in client.scan_iter()}

    def await_events(self, worker, count=None):
        """Wait until the worker has published all that was sent, or `count` events."""
        count = len(self.sent) if count is None else count

        def arrived():
            totals = self.totals()
            return int(totals.get("events", -1)) >= count and totals["lag"] == "0"

        worker.wait_for(arrived)

    def await_checkpoint(self, worker):
        worker.wait_for(lambda: sum(self.saved_offsets()) >= len(self.sent))

    def assert_exact(self, claimed=True):
        """Redis holds the true count of all that was sent, with no event lost or doubled."""
        totals, graph = self.totals(), graph_of(self.sent)
        local = {str(vertex): count for vertex, count in nx.triangles(graph).items()}
        found = [int(totals[field]) for field in ("triangles", "edges", "events", "exact", "lag")]
        assert found == [sum(local.values()) // 3, graph.size(), len(self.sent), claimed, 0]
        top = self.top()
        assert top == {vertex: local[vertex] for vertex in top}
        largest = sorted(filter(None, local.values()), reverse=True)[:100]
        assert sorted(top.values(), reverse=True) == largest

    def assert_same_as(self, sketch):
        """Redis holds the very result of a sketch that was never interrupted."""
        totals, estimate = self.totals(), sketch.estimate()
        for field in ("triangles", "low", "high", "edges", "sampled"):
            assert float(totals[field]) == pytest.approx(getattr(estimate, field), rel=1e-12), field
        assert int(totals["events"]) == sketch.tallies()["events"]
        assert int(totals["exact"]) == estimate.exact
        rows = sketch.ranking(100)
        assert self.top() == {str(row.vertex): row.triangles for row in rows}
        assert self.detail() == {str(r.vertex): vars(r) | {"vertex": str(r.vertex)} for r in rows}
