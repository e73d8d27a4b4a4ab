"""Redis that evicts the lease, or is frozen when the worker is told to stop."""

import signal

import pytest

from tests.support.deployment import Deployment, churn, metrics, probe
from tests.support.system import free_port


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
