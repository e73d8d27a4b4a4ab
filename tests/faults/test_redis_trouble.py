"""Redis that restarts, forgets, fills up or fails over under a running worker."""

from contextlib import ExitStack

import pytest
import redis

from tests.support.certificates import self_signed
from tests.support.clusters import RedisPair
from tests.support.deployment import Deployment, churn, probe
from tests.support.proxy import Proxy
from tests.support.redis_server import RedisServer
from tests.support.system import free_port, wait_for

EVENTS = churn(5000)


def test_redis_flushed_restarted_frozen_and_full(triest, embedded_kafka, redis_server):
    site, port = Deployment(triest, embedded_kafka, redis_server), free_port()
    site.url += "?socket_timeout=1"
    worker = site.spawn("--http-port", port)

    def recovers():
        site.await_checkpoint(worker)
        site.await_events(worker)
        worker.wait_for(lambda: site.warning() == "" and probe(port, "/readyz")[0] == 200)
        site.assert_exact()

    def suffers(events):
        site.send(events)
        worker.wait_for(lambda: probe(port, "/readyz")[0] == 503)
        assert probe(port, "/healthz")[0] == 200

    site.send(EVENTS[:1000])
    recovers()
    standby = site.spawn()
    standby.wait_for_log("On standby")

    site.client.flushall()  # While the topic is idle.
    recovers()
    site.client.delete(site.key("checkpoint"))
    recovers()

    redis_server.stop(kill=True)
    suffers(EVENTS[1000:2000])
    worker.wait_for_log("does not answer")
    redis_server.start()
    recovers()

    redis_server.freeze()
    suffers(EVENTS[2000:3000])
    redis_server.thaw()
    recovers()

    site.client.config_set("maxmemory", 1)
    suffers(EVENTS[3000:])
    worker.wait_for_log("is out of memory")
    site.client.config_set("maxmemory", 0)
    recovers()

    # The state came from memory each time: neither worker started again from the topic's head.
    assert (worker.stderr + standby.stderr).count("from the beginning") == 1


def test_a_write_whose_reply_is_lost_is_not_applied_twice(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server)
    with Proxy(redis_server.port) as proxy:
        proxy.trigger, proxy.fault = b"there is no field 'v'", "lose_reply"
        site.send(EVENTS[:1000])
        embedded_kafka.produce(site.topic, [b'{"u": 1}'])
        worker = site.spawn("--redis-url", proxy.url)
        worker.wait_for(lambda: proxy.hits >= 3)
        proxy.trigger, proxy.hits = b'"parts"', 0  # Now the switch of each checkpoint.
        site.send(EVENTS[1000:])
        worker.wait_for(lambda: proxy.hits >= 3)
        proxy.trigger = None
        site.await_events(worker)
        worker.stop()
    assert site.client.xlen(site.key("rejects")) == 1
    assert "from the checkpoint at 5,000 events" in site.run().stderr
    site.assert_exact(claimed=False)
    assert site.totals()["rejected"] == "1"


@pytest.mark.slow
def test_sentinel_failover(triest, embedded_kafka):
    with ExitStack() as stack:
        quick = "--repl-diskless-sync-delay", 0
        master = stack.enter_context(RedisServer(*quick, local=True))
        replica = stack.enter_context(
            RedisServer("--replicaof", "127.0.0.1", master.port, local=True)
        )
        wait_for(lambda: replica.client.info()["master_link_status"] == "up")
        config = f"sentinel monitor main 127.0.0.1 {master.port} 1\n"
        config += (
            "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 2000\n"
        )
        sentinel = stack.enter_context(RedisServer("--sentinel", config=config))
        site = Deployment(triest, embedded_kafka, master)
        site.url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}/main"

        site.send(EVENTS[:2000])
        worker = site.spawn()
        site.await_checkpoint(worker)
        wait_for(lambda: sentinel.client.sentinel_slaves("main"))
        master.stop(kill=True)
        site.redis = replica
        site.send(EVENTS[2000:])
        site.await_events(worker)
        worker.stop()
        site.assert_exact()
        assert sum(site.saved_offsets()) == len(EVENTS)


@pytest.mark.slow
def test_cluster_while_the_slot_moves(triest, embedded_kafka):
    with ExitStack() as stack:
        buses = [free_port() for _ in range(2)]
        arguments = "--cluster-enabled", "yes", "--cluster-port"
        nodes = [stack.enter_context(RedisServer(*arguments, bus, local=True)) for bus in buses]
        seed, owner = (node.client.execute_command for node in nodes)
        site = Deployment(triest, embedded_kafka, nodes[1])
        slot = redis.cluster.key_slot(site.key("global").encode())
        owner("CLUSTER", "ADDSLOTS", slot)
        seed("CLUSTER", "ADDSLOTS", *(other for other in range(16384) if other != slot))
        seed("CLUSTER", "MEET", "127.0.0.1", nodes[1].port, buses[1])
        wait_for(lambda: all("state:ok" in ask("CLUSTER", "INFO") for ask in (seed, owner)))

        site.url = nodes[0].url  # A plain URL, of a node that holds none of the keys.
        site.send(EVENTS[:2000])
        worker = site.spawn()
        site.await_checkpoint(worker)

        seed_id, owner_id = (ask("CLUSTER", "MYID") for ask in (seed, owner))
        seed("CLUSTER", "SETSLOT", slot, "IMPORTING", owner_id)
        owner("CLUSTER", "SETSLOT", slot, "MIGRATING", seed_id)
        while keys := owner("CLUSTER", "GETKEYSINSLOT", slot, 100):
            owner("MIGRATE", "127.0.0.1", nodes[0].port, "", 0, 60_000, "REPLACE", "KEYS", *keys)
        seed("CLUSTER", "SETSLOT", slot, "NODE", seed_id)  # The other learns it by gossip.

        site.redis = nodes[0]
        site.send(EVENTS[2000:])
        site.await_events(worker)
        worker.stop()
        site.url = f"redis+cluster://127.0.0.1:{free_port()},127.0.0.1:{nodes[1].port}"
        assert "from the checkpoint at 5,000 events" in site.run().stderr
        site.assert_exact()
        triest.run("reset", "--redis-url", site.url, "--name", site.name, "--yes")
        assert site.client.dbsize() == 0


def test_tls_and_a_user_limited_to_the_names_keys(triest, embedded_kafka, tmp_path):
    certificate, key = self_signed(tmp_path)
    port = free_port()
    tls = "--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key
    with RedisServer(*tls, "--tls-auth-clients", "no", source="local") as server:
        site = Deployment(triest, embedded_kafka, server)
        rules = "on >hunter@2 ~triest:* +@read +@write +@connection +eval +time -@dangerous"
        server.client.execute_command("ACL", "SETUSER", "worker", *rules.split())
        site.send(EVENTS[:500])
        url = f"rediss://worker:hunter%402@127.0.0.1:{port}"
        untrusted = site.run("--redis-url", url, expect=1).stderr
        assert "certificate verify failed" in untrusted
        url += f"?ssl_ca_certs={certificate}"
        wrong = site.run("--redis-url", url.replace("%402", "3"), expect=1).stderr
        assert "refused the login" in wrong
        assert "hunter" not in untrusted + wrong + site.run("--redis-url", url).stderr
        site.assert_exact()


@pytest.mark.slow
def test_a_failover_behind_one_address_is_followed_by_worker_and_standby(triest, embedded_kafka):
    events = churn(3000)
    with RedisPair() as pair:
        site = Deployment(triest, embedded_kafka, pair)
        site.send(events[:1000])
        worker = site.spawn()
        site.await_checkpoint(worker)
        standby = site.spawn()
        standby.wait_for_log("On standby")
        pair.fail_over()
        site.send(events[1000:2000])
        site.await_events(worker)
        site.kill(worker)
        site.send(events[2000:])
        site.await_events(standby)
        site.assert_exact()
