"""Redis that limits arguments, evicts the lease, or is frozen when the worker is told to stop."""

import itertools
import signal

import pytest

from consumer.dashboard.alerts import list_alerts
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.deployment import Deployment, churn, graph_of, metrics, probe, true_rows
from tests.support.proxy import ArgumentLimit
from tests.support.system import free_port


def test_no_call_has_too_many_arguments(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server)
    cliques = (range(start, start + 12) for start in range(0, 4200, 12))
    edges = [("+", *edge) for each in cliques for edge in itertools.combinations(each, 2)]
    site.send(edges[:5000])
    embedded_kafka.produce(site.topic, [b'{"u": 1}'] * 1000)
    site.send(edges[5000:])
    site.client.sadd(site.key("watch"), *range(-1000, 0))
    site.client.hset(site.key("top:all"), mapping={f"gone {n}": "{}" for n in range(5000)})
    options = "--top", 5000, "--groups", "--publish-vertices", "--max-rejects", 2000
    with ArgumentLimit(redis_server.port) as proxy:
        site.run("--redis-url", proxy.url, "--sample-size", 30_000, *options)
        alerts = site.key("history:alerts")
        entry = next(each for _, each in site.client.xrange(alerts) if each["kind"] == "group")
        for _ in range(4000):
            site.client.xadd(alerts, entry)
        assert len(list_alerts(ResultsReader(Redis(proxy.url)), site.name, "1")) > 100
    assert 1000 < proxy.most <= 3999
    assert sum(site.saved_offsets()) == len(site.sent) + 1000
    assert site.client.xlen(site.key("rejects")) == 1000
    assert (len(site.top()), len(site.detail())) == (4200, 5200)
    assert site.detail("top:all") == true_rows(graph_of(site.sent))


@pytest.mark.slow
def test_an_evicted_lease_is_reported(triest, embedded_kafka, redis_server):
    site, port = Deployment(triest, embedded_kafka, redis_server), free_port()
    site.send(churn(100))
    worker = site.spawn("--http-port", port)
    site.await_checkpoint(worker)

    def leave_room(size):
        site.client.config_set("maxmemory", site.client.info("memory")["used_memory"] + size)

    def warns():
        return 'code="checkpoint_fails"' in probe(port, "/metrics")[1]

    def recovers():
        site.client.config_set("maxmemory", 0)
        site.await_checkpoint(worker)
        site.await_events(worker)
        worker.wait_for(lambda: not (site.codes() or warns()))
        site.assert_exact()

    # There is room for the estimate, and not for a checkpoint of long names.
    site.client.config_set("maxmemory-policy", "volatile-lru")
    leave_room(700_000)
    names = [("+", f"{n:u>250}", f"{n:v>250}") for n in range(4000)]
    embedded_kafka.produce(site.topic, [f'{{"u": "{u}", "v": "{v}"}}' for _, u, v in names])
    site.sent += names
    worker.wait_for(lambda: "maxmemory-policy" in site.warning(), 30)
    assert site.codes() == {"checkpoint_fails"}
    assert site.client.info("stats")["evicted_keys"]
    assert "maxmemory-policy" in worker.stderr
    assert warns()
    recovers()

    site.client.config_set("maxmemory", 1)  # Now nothing can be written.
    worker.wait_for_log("Taking the lease is failing")
    worker.wait_for(warns, 30)
    assert metrics(port)["triest_warning"] == 1
    recovers()


@pytest.mark.long
def test_a_stop_does_not_wait_out_a_frozen_redis(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server)
    site.url += "?socket_timeout=600"  # So a request alone would outlast the test.
    site.send(churn(100))
    worker = site.spawn()
    site.await_checkpoint(worker)
    redis_server.freeze()
    try:
        worker.send_signal(signal.SIGTERM)
        worker.wait(expect=1, timeout=30)
    finally:
        redis_server.thaw()
    assert "The last state was not saved" in worker.stderr
