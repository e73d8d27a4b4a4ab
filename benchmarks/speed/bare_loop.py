"""The yardstick: read COUNT messages as fast as the client can, and discard them.

Usage: python -m benchmarks.speed.bare_loop BROKERS TOPIC COUNT. Prints the seconds taken.
"""

import sys
import time

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from consumer.kafka.fetching import BATCH_MESSAGES, POLL_SECONDS, fetch_settings
from consumer.kafka.topics import Topic

# The worker's own, but with no bound on memory and no checksums.
FAST_FETCH = fetch_settings(Topic("", "", 1)) | {
    "fetch.max.bytes": 50 << 20,
    "max.partition.fetch.bytes": 1 << 20,
    "queued.min.messages": 100_000,
    "check.crcs": False,
}


def main(brokers: str, topic: str, count: str) -> None:
    settings = {"bootstrap.servers": brokers, "group.id": "bare", "enable.auto.commit": False}
    consumer = Consumer({**FAST_FETCH, **settings})
    partitions = consumer.list_topics(topic, 30).topics[topic].partitions
    start, left = time.perf_counter(), int(count)
    consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])
    while left > 0:
        left -= len(consumer.consume(min(left, BATCH_MESSAGES), POLL_SECONDS))
    print(time.perf_counter() - start)
    consumer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
