"""Three brokers, and old ones. `make test-long` runs these."""

import json
import time

import pytest

from tests.support.clusters import KafkaCluster, OldKafka
from tests.support.deployment import Deployment, churn, probe
from tests.support.relays import Relays
from tests.support.system import free_port

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]

EVENTS = churn(2000)


def test_a_frozen_leader_shows_in_readiness_and_is_left_behind(triest, redis_server):
    with KafkaCluster() as kafka:
        site, port = Deployment(triest, kafka, redis_server), free_port()
        relays = Relays(triest, kafka, 1)
        relays.topic = site.topic
        site.send(EVENTS[:1000])
        worker, _ = site.spawn("--http-port", port), relays.spawn()
        site.await_events(worker)
        relays.await_events(1000)

        leader = kafka.leader(site.topic, 0)
        kafka.brokers = ",".join(n.brokers for n in kafka.nodes.values() if n is not leader)
        leader.freeze()
        frozen = time.monotonic()
        worker.wait_for(lambda: probe(port, "/readyz")[0] == 503, timeout=30)
        print(f"Not ready after {time.monotonic() - frozen:.0f} s")
        site.send(EVENTS[1000:])
        print(f"A producer got through after {time.monotonic() - frozen:.0f} s")
        # Without a timeout of its own, a fetch would wait for a minute.
        worker.wait_for(lambda: site.totals()["events"] == "2000", timeout=30)
        print(f"Counted after {time.monotonic() - frozen:.0f} s")
        worker.wait_for(lambda: probe(port, "/readyz")[0] == 200)
        site.assert_exact()
        assert len(relays.await_events(2000)[0][0]) == 2000
        print(f"Relayed after {time.monotonic() - frozen:.0f} s")


@pytest.mark.parametrize(
    ("version", "may_relay", "has_ids"),
    [("2.4.1", False, False), ("2.5.1", True, False), ("2.8.2", True, True)],
)
def test_an_old_broker_is_refused_or_warned_of_by_what_it_can_do(
    triest, redis_server, version, may_relay, has_ids
):
    with OldKafka(version) as kafka:
        site = Deployment(triest, kafka, redis_server)
        site.sent = EVENTS
        relays = Relays(triest, kafka, 1, to=site.topic)
        if may_relay:
            kafka.produce(relays.topic, map(json.dumps, EVENTS))
            relays.run()
            relays.await_events(len(EVENTS))
        else:
            assert "Use Kafka 2.5 or later" in relays.run(expect=1).stderr
            lines = "".join(f"{op} {u} {v}\n" for op, u, v in EVENTS)
            triest.run(
                "publish", "-", "--brokers", kafka.brokers, "--topic", site.topic, input=lines
            )
        site.run()
        site.assert_exact(claimed=has_ids)
        assert site.codes() == (set() if has_ids else {"no_topic_id"})
