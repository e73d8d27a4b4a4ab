"""Relays join, leave, die and freeze under a live stream, and every event arrives once, in order.

The long form kills partition leaders. To set the number of faults, and to replay their order:

    TRIEST_RELAY_FAULTS=60 TRIEST_RELAY_SEED=7 pytest -s tests/faults/test_relay_faults.py
"""

import itertools
import os
import random
import re
import threading
import time

import msgpack
import pytest
from confluent_kafka import Producer

from tests.support.clusters import KafkaCluster
from tests.support.deployment import Deployment, endless_churn
from tests.support.kafka import SHORT_SESSION
from tests.support.relays import IMPATIENT, Relays
from tests.support.system import wait_for

pytestmark = pytest.mark.slow

FAULTS = int(os.environ.get("TRIEST_RELAY_FAULTS", 5))
SEED = int(os.environ.get("TRIEST_RELAY_SEED", 1))
PARTITIONS = 8
RELAYS = 3
BURST = 40
INTERNAL_TOPICS = ("__consumer_offsets", "__transaction_state")


class Feeder(threading.Thread):
    """Sends small bursts until told to stop, with one unreadable message in each."""

    def __init__(self, kafka, topic):
        super().__init__(daemon=True)
        self.sent, self.poison = [], []
        self._stream = endless_churn()
        self._producer = Producer(kafka.config(enable_idempotence=True, message_timeout_ms=0))
        self._topic = topic
        self._enough = threading.Event()

    def run(self):
        while not self._enough.wait(0.01):
            burst = list(itertools.islice(self._stream, BURST))
            for event in burst:
                self._producer.produce(self._topic, msgpack.packb(event), partition=home(event))
            self.poison.append(f"poison {len(self.poison)}".encode())
            self._producer.produce(self._topic, self.poison[-1], partition=home(burst[0]))
            self.sent += burst
            self._producer.poll(0)

    def finish(self):
        self._enough.set()
        self.join()
        assert self._producer.flush(180) == 0


def home(event):
    return (event[1] + event[2]) % PARTITIONS


class Fleet:
    def __init__(self, relays, dead_letters, chance, progress):
        # A short delay keeps a transaction open most of the time, for the faults to fall into.
        self._options = "--dead-letter-topic", dead_letters, "--max-delay", 0.005, *IMPATIENT
        self._relays = relays
        self._chance = chance
        self._progress, self._dead_broker = progress, None
        self.running = [relays.spawn(*self._options) for _ in range(RELAYS)]
        self.all = list(self.running)

    def settle(self):
        """Wait until the running relays share all partitions among themselves."""

        def shared():
            for relay in self.running:
                assert relay.returncode is None, f"exit code {relay.returncode} from {relay}"
            held = [share(relay) for relay in self.running]
            return all(held) and sorted(p for own in held for p in own) == list(range(PARTITIONS))

        wait_for(shared, lambda: f"a settled group of {self.running}", timeout=240)

    def strike(self, fault):
        time.sleep(self._chance.uniform(0.1, 0.5))
        victim = self.running.pop(self._chance.randrange(len(self.running)))
        getattr(self, fault)(victim)
        self.settle()

    def kill(self, victim):
        victim.kill()
        self._add()

    def stop(self, victim):
        victim.stop()
        self._add()

    def add(self, victim):
        self._add()
        self.running.append(victim)
        self.settle()
        self.running.pop(0).kill()

    def freeze(self, victim):
        victim.freeze()
        self.settle()  # Without it: its session has timed out, and others have its partitions.
        time.sleep(self._chance.uniform(0, 2))  # Now before, now after its transaction's timeout.
        victim.thaw()
        self.running.append(victim)

    def restart_broker(self, victim):
        self._relays.kafka.restart()
        self.running.append(victim)

    def kill_leader(self, victim):
        """Of a partition of the input or the output. It stays dead through the next faults."""
        relays, kafka = self._relays, self._relays.kafka
        self.revive_broker()
        topic = self._chance.choice([relays.topic, relays.to])
        self._dead_broker = kafka.leader(topic, self._chance.randrange(PARTITIONS))
        self._dead_broker.stop(kill=True)
        self.running.append(victim)
        before = self._progress()
        wait_for(lambda: self._progress() > before + 2000, "events after the kill", timeout=240)

    def revive_broker(self):
        if self._dead_broker:
            self._dead_broker.start()
            for topic in (self._relays.topic, self._relays.to, *INTERNAL_TOPICS):
                self._relays.kafka.await_replicas(topic)
        self._dead_broker = None

    def _add(self):
        self.running.append(self._relays.spawn(*self._options))
        self.all.append(self.running[-1])


def share(relay):
    lines = re.findall(r"Relaying partitions? ([\d, ]+)\.", relay.stderr)
    return [int(partition) for partition in lines[-1].split(",")] if lines else []


@pytest.mark.timeout(300 + 60 * FAULTS)
def test_every_event_arrives_once_through_faults(triest, apache_kafka, redis_server):
    first = ["kill", "freeze", "add", "freeze", "stop"]
    survive(triest, apache_kafka, redis_server, first, ["kill", "restart_broker"])


@pytest.mark.long
@pytest.mark.timeout(600 + 120 * FAULTS)
def test_relays_outlive_the_leaders_of_their_partitions(triest, redis_server):
    with KafkaCluster(SHORT_SESSION) as kafka:
        first = ["kill_leader", "kill", "kill_leader", "freeze", "kill_leader"]
        survive(triest, kafka, redis_server, first, ["add"])


def survive(triest, kafka, redis_server, first_faults, other_faults):
    chance = random.Random(SEED)
    site = Deployment(triest, kafka, redis_server, PARTITIONS)
    relays = Relays(triest, kafka, PARTITIONS, to=site.topic)
    dead_letters = kafka.topic(1)
    fleet = Fleet(relays, dead_letters, chance, lambda: int(site.totals().get("events", 0)))
    worker = site.spawn()
    fleet.settle()
    feeder = Feeder(kafka, relays.topic)
    feeder.start()

    more = max(0, FAULTS - len(first_faults))
    faults = first_faults + chance.choices(first_faults + other_faults, k=more)
    for fault in faults:
        fleet.strike(fault)
    fleet.revive_broker()
    feeder.finish()

    site.sent = feeder.sent
    site.await_events(worker)
    # An unreadable message comes after the last event.
    worker.wait_for(lambda: int(site.totals()["rejected"]) >= len(feeder.poison))
    for relay in fleet.running:
        relay.stop()
    worker.stop()
    site.run()  # Anything doubled at the very end would show now.
    site.assert_exact(claimed=False)
    assert (int(site.totals()["rejected"]), site.codes() - {"many_rejects"}) == (
        len(feeder.poison),
        {"messages_rejected"},
    )
    rows, _ = relays.read()
    for partition in range(PARTITIONS):
        found = [("+" if row.op > 0 else "-", row.u, row.v) for row in rows[partition]]
        assert found == [event for event in feeder.sent if home(event) == partition]
    letters = [message.value() for message in kafka.messages(dead_letters)]
    assert sorted(letters) == sorted(feeder.poison)
    logs = "".join(relay.stderr for relay in fleet.all)
    assert "Traceback" not in logs
    print(
        f"{len(feeder.sent):,} events, {site.totals()['triangles']} triangles;",
        {fault: faults.count(fault) for fault in sorted(set(faults))},
        f"{logs.count('refused a transaction')} transactions refused",
    )
