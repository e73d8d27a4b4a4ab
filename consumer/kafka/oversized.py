"""Finds the end of a batch that the client cannot unpack, since its error gives only the start."""

import bisect
from typing import Any

from confluent_kafka import Consumer, TopicPartition

from consumer.kafka.config import KafkaConfig, close_within
from consumer.kafka.fetching import PEEKING
from consumer.kafka.gaps import Place
from consumer.kafka.topics import REQUEST_SECONDS


def place_after_batch(config: KafkaConfig, error: Any) -> Place:
    """A fetch from any offset inside the batch fails in the same way. Raises Retry."""
    topic, partition, start = error.topic(), error.partition(), error.offset()
    consumer = config.client(
        Consumer, {"fetch.wait.max.ms": 100}, PEEKING | {"isolation.level": "read_uncommitted"}
    )

    def is_past(offset: int) -> bool:
        consumer.assign([TopicPartition(topic, partition, offset)])
        if (found := consumer.poll(REQUEST_SECONDS)) is None:
            raise config.unreachable("a fetch timed out")
        return bool(found.offset() != start)

    try:
        size = 1
        while not is_past(start + size):
            size *= 2
        rest = range(start + size // 2 + 1, start + size)
        return Place(rest.start + bisect.bisect_left(rest, True, key=is_past))
    finally:
        close_within(consumer)
