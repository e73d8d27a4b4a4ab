"""Relays between two topics, and what they wrote."""

import collections

from confluent_kafka import IsolationLevel, TopicPartition
from confluent_kafka.admin import OffsetSpec

from consumer.decode.packed import unpack
from tests.support.system import wait_for

# So that the group notices a dead relay, and the brokers end its transaction, in seconds.
IMPATIENT = ("-X", "session.timeout.ms=2000", "-X", "transaction.timeout.ms=3000")


class Relays:
    def __init__(self, triest, kafka, partitions, to="packed"):
        self.kafka = kafka
        self.topic = kafka.topic(partitions)
        self.to = to
        self.fork = True  # As for a `Deployment`.
        self._triest = triest
        self._last = None

    def spawn(self, *options):
        topics = "--brokers", self.kafka.brokers, "--topic", self.topic, "--to", self.to
        self._last = self._triest.spawn("relay", *topics, *options, fork=self.fork)
        return self._last

    def run(self, *options, expect=0):
        relay = self.spawn("--exit-at-end", *options)
        relay.wait(expect)
        assert "Traceback" not in relay.stderr
        return relay

    def read(self):
        """The committed rows of each output partition, and the warnings among them."""
        rows, warnings = collections.defaultdict(list), []
        for message in self.kafka.messages(self.to):
            if found := unpack(message.value(), warnings.append).rows():
                rows[message.partition()] += found
        return dict(rows), warnings

    def await_commits(self):
        """A commit shows a moment after it returns."""
        admin = self.kafka.admin
        numbers = admin.list_topics(self.to, 90).topics[self.to].partitions

        def ends(level):
            wanted = {TopicPartition(self.to, number): OffsetSpec.latest() for number in numbers}
            answers = admin.list_offsets(wanted, isolation_level=level)
            return {place.partition: answer.result().offset for place, answer in answers.items()}

        levels = IsolationLevel.READ_UNCOMMITTED, IsolationLevel.READ_COMMITTED
        wait_for(lambda: ends(levels[0]) == ends(levels[1]))

    def await_events(self, count):
        """As `read`, once it holds `count` events: a commit shows a moment after it returns."""

        def enough():
            rows, warnings = self.read()
            return sum(map(len, rows.values())) >= count and (rows, warnings)

        return wait_for(enough, lambda: f"{count} events from {self._last}", interval=0.2)
