"""Two workers under a seeded series of kills, freezes and server restarts, while events flow.

Nearly half of the events are deletions, and the final count must be networkx's. On one partition,
every estimate seen must also equal that of an uninterrupted run. The long form kills partition
leaders and fails Redis over:

    TRIEST_FAULTS=1000 TRIEST_FAULT_SEED=20261225 make test-long ARGS="-s -k failovers"
"""

import collections
import contextlib
import itertools
import os
import random
import signal
import threading
import time

import pytest
import redis
from confluent_kafka import Producer

from sketch import TriestFD
from tests.support.clusters import KafkaCluster, RedisPair
from tests.support.deployment import Deployment, endless_churn, fed
from tests.support.kafka import SHORT_SESSION
from tests.support.redis_server import RedisServer
from tests.support.system import wait_for

pytestmark = pytest.mark.slow

FAULTS = int(os.environ.get("TRIEST_FAULTS", "8"))
SEED = int(os.environ.get("TRIEST_FAULT_SEED", "1"))
# Leases really expire here. One that a stall ends early is one more fault, and changes no result.
LEASE_SECONDS = 1


class Faults:
    """Each method named in `KINDS` is a fault. A run goes through them in shuffled rounds."""

    KINDS = (
        "kill_holder",
        "kill_both",
        "kill_in_checkpoint",
        "terminate_holder",
        "freeze_holder",
        "restart_redis",
        "flush_redis",
        "restart_kafka",
    )

    def __init__(self, site):
        self.site = site
        self.draw = random.Random(SEED)
        self.workers = [site.spawn(), site.spawn()]
        self.published = {}

    def run(self):
        rounds = (self.draw.sample(self.KINDS, len(self.KINDS)) for _ in itertools.count())
        kinds = list(itertools.islice(itertools.chain.from_iterable(rounds), FAULTS))
        for kind in kinds:
            holder = self.working_holder()
            time.sleep(self.draw.uniform(0, 0.3))
            getattr(self, kind)(holder)
        return collections.Counter(kinds)

    def kill_holder(self, holder):
        holder.kill()

    def kill_both(self, _holder):
        for worker in self.workers:
            worker.kill()

    def kill_in_checkpoint(self, holder):
        # A draft lasts about a millisecond, so the kill lands just before or after its switch.
        with contextlib.suppress(TimeoutError):
            draft = self.site.key("checkpoint:draft")
            wait_for(lambda: self.site.client.exists(draft), timeout=3, interval=0)
        holder.kill()

    def terminate_holder(self, holder):
        holder.stop()

    def freeze_holder(self, holder):
        holder.freeze()
        time.sleep(self.draw.uniform(0.5, 2.5) * LEASE_SECONDS)
        holder.thaw()

    def restart_redis(self, _holder):
        self.site.redis.restart(kill=self.draw.random() < 0.7)

    def flush_redis(self, _holder):
        self.site.client.flushall()

    def restart_kafka(self, _holder):
        self.site.kafka.restart(kill=self.draw.random() < 0.7)

    def working_holder(self):
        """Wait until the count moves again, and give the worker that moves it."""
        seen = set()

        def moving():
            self.replace_the_dead()
            with contextlib.suppress(redis.RedisError):
                seen.add(self.site.totals().get("events"))
                self.note_history()
                token = self.site.client.get(self.site.key("lease")) or ""
                holders = [worker for worker in self.workers if f":{worker.pid}:" in token]
                return len(seen - {None}) > 2 and holders and holders[0]
            return None

        return wait_for(moving, lambda: f"progress by {self.workers}", timeout=240)

    def replace_the_dead(self):
        for index, worker in enumerate(self.workers):
            if worker.returncode is not None:
                # Only a start that met a server's restart may fail by itself.
                away = "does not answer" in worker.stderr and "Counting" not in worker.stderr
                assert worker.returncode in (0, -signal.SIGKILL) or away, worker
                assert "Traceback" not in worker.stderr, worker
                assert "unusable" not in worker.stderr, worker
                self.workers[index] = self.site.spawn()

    def note_history(self):
        self.published.update(self.site.client.xrevrange(self.site.key("history"), count=50))


class ClusterFaults(Faults):
    """For three brokers, and for a Redis with a replica."""

    KINDS = (
        *Faults.KINDS[:5],
        "kill_leader",
        "demote_redis",
        "kill_redis",
        "roll_back_redis",
        "flush_redis",
    )

    def __init__(self, site):
        super().__init__(site)
        self.dead_broker = None

    def kill_leader(self, _holder):
        """Other faults come while it is dead, and while it recovers."""
        kafka, topic = self.site.kafka, self.site.topic
        self.revive_broker()
        kafka.await_replicas(topic)
        self.dead_broker = kafka.leader(topic, self.draw.randrange(self.site.partitions))
        self.dead_broker.stop(kill=True)

    def terminate_holder(self, holder):
        self.revive_broker()
        super().terminate_holder(holder)

    def revive_broker(self):
        if self.dead_broker:
            self.dead_broker.start()
        self.dead_broker = None

    def demote_redis(self, _holder):
        self.site.redis.fail_over()

    def kill_redis(self, _holder):
        self.site.redis.fail_over(kill=True)

    def roll_back_redis(self, _holder):
        self.site.redis.fail_over(meanwhile=lambda: time.sleep(self.draw.uniform(0.3, 1)))


@contextlib.contextmanager
def flowing(site):
    stream, ended, failures = endless_churn(seed=SEED), threading.Event(), []
    producer = Producer(site.kafka.config(enable_idempotence=True, message_timeout_ms=0))

    def feed():
        try:
            while not ended.wait(0.02):
                site.send(list(itertools.islice(stream, 40)), producer)
        except Exception as error:
            failures.append(error)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield
    finally:
        ended.set()
        feeder.join()
    assert not failures


def survive(triest, kafka, server, partitions, sample_size, kind=Faults):
    options = "--lease", LEASE_SECONDS, "--checkpoint-interval", 0.2, "--seed", SEED
    site = Deployment(triest, kafka, server, partitions, [*options, "--sample-size", sample_size])
    faults = kind(site)
    with flowing(site):
        tally = faults.run()
        faults.working_holder()
    for worker in faults.workers:
        worker.kill()
    site.run()
    print(f"seed {SEED}: {len(site.sent):,} events, {len(faults.published):,} estimates, {tally}")
    assert (site.totals()["rejected"], site.warning()) == ("0", "")
    return site, faults.published.values()


@pytest.fixture
def durable_redis():
    with RedisServer("--appendonly", "yes") as server:
        yield server


@pytest.mark.timeout(300 + 60 * FAULTS)
def test_one_partition_is_identical_to_an_uninterrupted_run(triest, killable_kafka, durable_redis):
    site, published = survive(triest, killable_kafka, durable_redis, 1, sample_size=300)
    # Not the last estimate alone: each one that was seen on the way.
    sketch, done = TriestFD(300, SEED), 0
    for entry in sorted(published, key=lambda entry: int(entry["events"])):
        fed(sketch, site.sent[done : (done := int(entry["events"]))])
        assert float(entry["triangles"]) == sketch.estimate().triangles
    fed(sketch, site.sent[done:])
    assert not sketch.estimate().exact
    site.assert_same_as(sketch)


@pytest.mark.timeout(300 + 60 * FAULTS)
def test_eight_partitions_end_at_the_exact_count(triest, killable_kafka, durable_redis):
    site, _ = survive(triest, killable_kafka, durable_redis, 8, sample_size=20_000)
    site.assert_exact()


@pytest.mark.long
@pytest.mark.timeout(600 + 60 * FAULTS)
def test_three_brokers_and_redis_failovers_lose_and_double_nothing(triest):
    with KafkaCluster(SHORT_SESSION) as kafka, RedisPair() as pair:
        site, _ = survive(triest, kafka, pair, 6, sample_size=20_000, kind=ClusterFaults)
        site.assert_exact()
