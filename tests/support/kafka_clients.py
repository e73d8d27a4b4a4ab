"""Writing to and reading from a test's broker."""

import itertools
import logging

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition

from tests.support.system import wait_for

TIMEOUT_S = 90

_SILENT = logging.Logger("test-client", logging.CRITICAL + 1)
_READER = {"auto_offset_reset": "earliest", "enable_auto_commit": False, "fetch_wait_max_ms": 20}


class Clients:
    """What a test does with any broker. Subclasses set `brokers`."""

    _numbers = itertools.count(1)

    def config(self, **more):
        """Settings for a quiet client of the test's own. Underscores stand for dots."""
        settings = {"bootstrap_servers": self.brokers, "reconnect_backoff_max_ms": 200, **more}
        return {"logger": _SILENT} | {k.replace("_", "."): v for k, v in settings.items()}

    def produce(self, topic, values, partition=0):
        """Write each value to one partition, and wait until the broker has them all."""
        errors = []
        producer = Producer(self.config(max_in_flight=1, queue_buffering_max_messages=0))
        producer.list_topics(topic, TIMEOUT_S)
        for value in values:
            producer.produce(
                topic, value, partition=partition, on_delivery=lambda e, _: e and errors.append(e)
            )
        assert producer.flush(TIMEOUT_S) == 0
        assert not errors

    def messages(self, topic):
        """Every committed message of a topic, partition by partition."""
        consumer = Consumer(self.config(group_id="test", enable_partition_eof=True, **_READER))
        try:
            unread = set(consumer.list_topics(topic, TIMEOUT_S).topics[topic].partitions)
            consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unread])
            found = []

            def read_some():
                for message in consumer.consume(10_000, 0.05):
                    if message.error() is None:
                        found.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unread.discard(message.partition())
                return not unread

            wait_for(read_some, lambda: f"the end of {topic} {unread}", interval=0)
        finally:
            consumer.close()
        return sorted(found, key=lambda message: message.partition())
