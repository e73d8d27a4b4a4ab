"""The simulator's log beside Apache Kafka: the same script must give the same observations."""

import contextlib
import random
import time

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

from consumer.kafka.config import KafkaConfig
from consumer.kafka.watcher import TopicWatcher
from consumer.runtime.clock import SYSTEM_CLOCK
from consumer.runtime.errors import Retry
from tests.simulator.log import Log, Transaction
from tests.support.kafka import QUICK_CLEANER, ApacheKafka
from tests.support.system import wait_for

START = int(time.time()) * 1000
SETTINGS = {
    "cleanup.policy": "compact,delete",
    "delete.retention.ms": "3600000",
    "min.cleanable.dirty.ratio": "0",
    "segment.ms": "1800000",
}


class Simulated:
    def __init__(self):
        self.config, self._transaction = Log(random.Random(1), SYSTEM_CLOCK), None
        self.config.create("t", 1, SETTINGS)
        self._partition = self.config.topics["t"][0]

    def send(self, key, value, stamp, in_transaction=False):
        self._transaction = self._transaction or Transaction()
        transaction = self._transaction if in_transaction else None
        self.config.append("t", 0, value, key, START + stamp, transaction=transaction)

    def end(self, commit):
        self._transaction.end(commit)
        self._transaction = None

    def delete_before(self, offset):
        self._partition.delete_before(offset)

    def grow(self):
        self.config.grow("t", 2)

    def compact(self):
        self._partition.compact(3_600_000, SYSTEM_CLOCK.now_ms())


class Real:
    def __init__(self, kafka):
        self.config, self._kafka, self._is_open = KafkaConfig(kafka.brokers), kafka, False
        kafka.topic(1, "t", SETTINGS)
        self._plain = Producer(kafka.config())
        self._transactional = Producer(kafka.config(transactional_id="t"))
        self._transactional.init_transactions(90)

    def send(self, key, value, stamp, in_transaction=False):
        producer = self._transactional if in_transaction else self._plain
        if in_transaction and not self._is_open:
            producer.begin_transaction()
            self._is_open = True
        producer.produce("t", value, key, 0, timestamp=START + stamp)
        assert producer.flush(90) == 0

    def end(self, commit):
        producer, self._is_open = self._transactional, False
        (producer.commit_transaction if commit else producer.abort_transaction)(90)

    def delete_before(self, offset):
        (answer,) = self._kafka.admin.delete_records([TopicPartition("t", 0, offset)]).values()
        answer.result()

    def grow(self):
        self._kafka.admin.create_partitions([NewPartitions("t", 2)])["t"].result()

    def compact(self):
        """Its cleaner comes by itself, once a much later timestamp has closed the segment."""


SCRIPT = [
    lambda log: [log.send(key, b"1", stamp) for stamp, key in enumerate([b"a", b"b", b"c", b"d"])],
    lambda log: [log.send(b"e", b"open", 10, True), log.send(b"f", b"behind it", 11)],
    lambda log: log.end(commit=True),
    lambda log: [log.send(b"g", b"aborted", 20, True), log.end(commit=False)],
    lambda log: log.grow(),
    lambda log: [log.send(b"b", b"2", 30), log.send(b"c", None, 31)],
    lambda log: [log.send(b"z", b"active", 2_000_000), log.compact()],
    lambda log: log.delete_before(4),
]


def observe(config, offset):
    """What the watcher sees, and what a consumer gets from that offset until the end."""
    watcher = TopicWatcher(config, "t")
    state = watcher.refresh()
    seen = [
        state.starts,
        state.ends,
        state.written,
        [watcher.offsets_since(state, START + t) for t in (2, 11)],
    ]
    fixed = {"group.id": "g", "auto.offset.reset": "error", "enable.partition.eof": True}
    place = TopicPartition("t", 0, offset)
    with contextlib.closing(config.client(Consumer, {"fetch.wait.max.ms": 10}, fixed)) as consumer:
        consumer.assign([place])
        while not (message := wait_for(lambda: consumer.consume(1, 1), interval=0)[0]).error():
            seen.append((message.offset(), message.key(), message.value(), message.timestamp()))
        seen.append(message.error().name())
        if message.error().name() == "_PARTITION_EOF":
            high = consumer.get_watermark_offsets(place, cached=True)[1]
            seen += [
                message.offset(),
                high,
                consumer.position([place])[0].offset >= message.offset(),
            ]
    return seen


@pytest.mark.slow
def test_it_gives_what_kafka_gives():
    with ApacheKafka(QUICK_CLEANER) as kafka:
        simulated, real = Simulated(), Real(kafka)
        for step in SCRIPT:
            step(simulated), step(real)
            for offset in (4, 0):
                expected, seen = observe(simulated.config, offset), []

                def agrees(offset=offset, expected=expected, seen=seen):
                    with contextlib.suppress(Retry):  # A new partition takes a moment.
                        seen[:] = observe(real.config, offset)
                    return seen == expected

                wait_for(agrees, lambda e=expected, s=seen: f"{e}, not {s}", timeout=40)
