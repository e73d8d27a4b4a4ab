"""The queue of Kafka's client follows the weight of keys and headers."""

import pytest
from confluent_kafka import Producer

from consumer.kafka.config import KafkaConfig
from consumer.kafka.position import Position
from consumer.kafka.reader import TopicReader
from consumer.kafka.watcher import TopicWatcher
from tests.support.system import wait_for

HEAVY = b"x" * 20_000


class Recording(KafkaConfig):
    queue = None

    def client(self, kind, defaults=None, *more, **options):
        self.queue = (defaults or {}).get("queued.min.messages", self.queue)
        return super().client(kind, defaults, *more, **options)


@pytest.mark.parametrize("heavy", [{"headers": {"trace": HEAVY}}, {"key": HEAVY}])
def test_the_queue_shrinks_and_grows_and_no_message_is_lost(embedded_kafka, monkeypatch, heavy):
    topic, config = embedded_kafka.topic(1), Recording(embedded_kafka.brokers)
    producer, sent, read = Producer(embedded_kafka.config()), [], []

    def has_read_all():
        read.extend(reader.poll([0]).values)
        reader.advance()
        return len(read) >= len(sent)

    def queue_after(count, **beside):
        for _ in range(count):
            sent.append(b"%d" % len(sent))
            producer.produce(topic, sent[-1], partition=0, **beside)
        assert producer.flush(90) == 0
        wait_for(has_read_all, interval=0)
        has_read_all()
        assert read == sent
        return config.queue

    with TopicWatcher(config, topic) as watcher:
        reader = TopicReader(config, watcher, Position(topic), "a", print)
        try:
            ordinary = queue_after(100, headers={"trace": b"x" * 100}, key=b"1 2")
            assert queue_after(50, **heavy) * len(HEAVY) <= 32 << 20
            monkeypatch.setattr("consumer.kafka.fetching._SETTLED_SECONDS", 0)
            assert queue_after(20_000) == ordinary
        finally:
            reader.close()
