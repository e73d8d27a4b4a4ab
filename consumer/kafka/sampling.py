"""A few messages of each partition, to look at. It commits nothing."""

import time
from collections.abc import Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaError, TopicPartition

from consumer.kafka.batch import headers_of
from consumer.kafka.config import KafkaConfig, close_within
from consumer.kafka.failures import failure
from consumer.kafka.fetching import BATCH_BYTES, PEEKING, POLL_SECONDS, fetch_settings
from consumer.kafka.portions import bytes_beside_value
from consumer.kafka.watcher import TopicState

_SECONDS = 10  # For each of the two parts.


def sample_messages(
    config: KafkaConfig, state: TopicState, most: int, most_bytes: int
) -> list[list[Any]]:
    """Two stretches: the oldest, and the newest."""
    ranges = {
        p: bounds
        for p, bounds in enumerate(zip(state.starts, state.ends, strict=True))
        if bounds[0] < bounds[1]
    }
    count, size = (max(total // (2 * len(ranges) or 1), 1) for total in (most, most_bytes))
    oldest = {p: (start, min(end, start + count)) for p, (start, end) in ranges.items()}
    newest = {p: (max(oldest[p][1], end - count), end) for p, (_, end) in ranges.items()}
    consumer = config.client(Consumer, fetch_settings(state.topic), PEEKING)
    try:
        return [_by_time(_read(config, consumer, state, part, size)) for part in (oldest, newest)]
    finally:
        close_within(consumer)


def messages_from(
    config: KafkaConfig, state: TopicState, offsets: Mapping[int, int], most: int
) -> list[list[Any]]:
    """For each partition that has any from its offset on, up to about so many."""
    ends = dict(enumerate(state.ends))
    ranges = {p: (at, min(ends.get(p, 0), at + most)) for p, at in offsets.items()}
    consumer = config.client(Consumer, fetch_settings(state.topic), PEEKING)
    try:
        found = _read(config, consumer, state, ranges, BATCH_BYTES // max(len(ranges), 1))
    finally:
        close_within(consumer)
    by_partition = ([each for each in found if each.partition() == p] for p in ranges)
    return list(filter(None, by_partition))


def _by_time(messages: list[Any]) -> list[Any]:
    """As far as each partition's own order allows."""
    latest: dict[int, int] = {}

    def turn(message: Any) -> int:
        partition = message.partition()
        latest[partition] = max(latest.get(partition, 0), message.timestamp()[1])
        return latest[partition]

    return sorted(messages, key=turn)


def _read(
    config: KafkaConfig,
    consumer: Any,
    state: TopicState,
    ranges: dict[int, tuple[int, int]],
    size: int,
) -> list[Any]:
    """From each partition, the offsets of its range, or as many as fill `size` bytes."""
    name, found = state.topic.name, []
    room = {partition: size for partition, (start, end) in ranges.items() if start < end}
    consumer.incremental_assign([TopicPartition(name, p, ranges[p][0]) for p in room])
    deadline = time.monotonic() + _SECONDS
    while room and time.monotonic() < deadline:
        message = consumer.poll(POLL_SECONDS)
        if message is None or (partition := message.partition()) not in room:
            continue
        if not (error := message.error()):
            if message.offset() < ranges[partition][1]:
                found.append(message)
                room[partition] -= len(message) + bytes_beside_value(
                    message.key(), headers_of(message)
                )
        elif error.code() != KafkaError._PARTITION_EOF:
            raise failure(config, f"a read of {name!r}", error)
        if error or room[partition] <= 0 or message.offset() >= ranges[partition][1] - 1:
            consumer.incremental_unassign([TopicPartition(name, partition)])
            del room[partition]
    consumer.incremental_unassign([TopicPartition(name, partition) for partition in room])
    return found
