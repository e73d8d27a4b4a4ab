"""Looks at a few of a topic's messages, with a consumer that joins no group and commits nothing."""

import bisect
import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaError, TopicPartition

from consumer.kafka.batch import BATCH_BYTES, headers_of, key_and_header_bytes
from consumer.kafka.config import KafkaConfig, close_within
from consumer.kafka.fetching import POLL_SECONDS, fetch_settings
from consumer.kafka.topics import REQUEST_SECONDS
from consumer.kafka.watcher import TopicState

_READ_SECONDS = 10
_FIXED = {
    "group.id": "triest-peek",  # The client requires a name, even though it never joins the group.
    "auto.offset.reset": "latest",
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
}


@contextlib.contextmanager
def sampling_consumer(
    config: KafkaConfig, defaults: Mapping[str, Any], fixed: Mapping[str, Any] | None = None
) -> Iterator[Any]:
    consumer = config.client(Consumer, defaults, {**_FIXED, **(fixed or {})})
    try:
        yield consumer
    finally:
        close_within(consumer)


def sample_messages(
    config: KafkaConfig, state: TopicState, most: int, most_bytes: int
) -> list[list[Any]]:
    """Two lists of messages, each from all partitions: the topic's oldest, and its newest."""
    ranges = {
        partition: range(start, end)
        for partition, (start, end) in enumerate(zip(state.starts, state.ends, strict=True))
        if start < end
    }
    shares = max(2 * len(ranges), 1)
    count, size = max(most // shares, 1), max(most_bytes // shares, 1)
    oldest = {partition: offsets[:count] for partition, offsets in ranges.items()}
    newest = {partition: offsets[count:][-count:] for partition, offsets in ranges.items()}
    return [_by_time(_read(config, state, part, size)) for part in (oldest, newest)]


def messages_from(
    config: KafkaConfig, state: TopicState, offsets: Mapping[int, int], most: int
) -> list[list[Any]]:
    """A list for each partition that has messages from its offset on, with up to `most` of them."""
    ends = dict(enumerate(state.ends))
    ranges = {p: range(offset, ends.get(p, 0))[:most] for p, offset in offsets.items()}
    found = _read(config, state, ranges, BATCH_BYTES // max(len(ranges), 1))
    by_partition = ([each for each in found if each.partition() == p] for p in ranges)
    return list(filter(None, by_partition))


def offset_after_record_batch(config: KafkaConfig, topic: str, partition: int, start: int) -> int:
    """Find the end of a record batch that the client cannot decompress. Raises Retry.

    The client's error gives only the batch's start. A fetch from any offset inside the batch gives
    the same error, so the end can be found by bisection.
    """
    uncommitted = {"isolation.level": "read_uncommitted"}
    with sampling_consumer(config, {"fetch.wait.max.ms": 100}, uncommitted) as consumer:

        def is_past(offset: int) -> bool:
            consumer.assign([TopicPartition(topic, partition, offset)])
            if (found := consumer.poll(REQUEST_SECONDS)) is None:
                raise config.unreachable("a fetch timed out")
            return bool(found.offset() != start)

        size = 1
        while not is_past(start + size):
            size *= 2
        candidates = range(start + size // 2 + 1, start + size)
        return candidates.start + bisect.bisect_left(candidates, True, key=is_past)


def _by_time(messages: list[Any]) -> list[Any]:
    """Sort by timestamp, but keep the messages of each partition in their order."""
    latest: dict[int, int] = {}

    def sort_time(message: Any) -> int:
        partition = message.partition()
        latest[partition] = max(latest.get(partition, 0), message.timestamp()[1])
        return latest[partition]

    return sorted(messages, key=sort_time)


def _read(config: KafkaConfig, state: TopicState, ranges: dict[int, range], size: int) -> list[Any]:
    """Read each partition's range of offsets, or as much of it as fills `size` bytes."""
    name, found = state.topic.name, []
    room = {partition: size for partition, offsets in ranges.items() if offsets}
    with sampling_consumer(config, fetch_settings(state.topic)) as consumer:
        consumer.incremental_assign([TopicPartition(name, p, ranges[p].start) for p in room])
        deadline = time.monotonic() + _READ_SECONDS
        while room and time.monotonic() < deadline:
            message = consumer.poll(POLL_SECONDS)
            if message is None or (partition := message.partition()) not in room:
                continue
            error, last = message.error(), ranges[partition][-1]
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise config.refused(f"a read of {name!r}", error)
            if not error and message.offset() <= last:
                found.append(message)
                extra_bytes = key_and_header_bytes(message.key(), headers_of(message))
                room[partition] -= len(message) + extra_bytes
            if error or room[partition] <= 0 or message.offset() >= last:
                consumer.incremental_unassign([TopicPartition(name, partition)])
                del room[partition]
    return found
