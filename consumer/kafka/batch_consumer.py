"""A consumer with a queue for each partition, which makes no Python object for a message.

Messages are read with `peek` and `release`. The settings and the other methods are the same as in
confluent-kafka's `Consumer`. Only one thread at a time may use it. Its callbacks run inside `peek`.
"""

import contextlib
import ctypes
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from confluent_kafka import KafkaError, KafkaException, TopicPartition
from numpy.typing import NDArray

from consumer.kafka import librdkafka as lib
from consumer.kafka.batch import NO_EPOCH, Batch
from consumer.kafka.native_batch import NativeBatch, destroy_messages

_NOTHING = np.empty(0, np.intp)
_MOST_NOTICES, _SEEK_MS, _REASON_BYTES = 100, 10_000, 512


class BatchConsumer:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._topic = ""
        self._queues: dict[int, int] = {}
        self._fetched: dict[int, NDArray[np.intp]] = {}  # Peeked at, and not yet released.
        self._callbacks: list[Any] = []  # ctypes frees a callback that nothing refers to.
        conf, reason = lib.conf_new(), ctypes.create_string_buffer(_REASON_BYTES)
        # Without `log.queue`, librdkafka would call the logger from its own threads.
        settings = {**settings, "log.queue": True}
        is_set = all(self._set(conf, *each, reason) for each in settings.items())
        self._client = is_set and lib.new(lib.CONSUMER, conf, reason, len(reason))
        if not self._client:
            lib.conf_destroy(conf)
            raise ValueError(reason.value.decode(errors="replace"))
        # Freeing a message is a tenth of the work done on it, so another thread does that.
        self._thread = ThreadPoolExecutor(1, "freeing")
        self._freeing = self._thread.submit(destroy_messages, _NOTHING)
        lib.set_log_queue(self._client, None)
        lib.poll_set_consumer(self._client)
        self._notices = lib.queue_get_consumer(self._client)
        self._serve_callbacks()  # A login may need its first token.

    def peek(self, counts: Mapping[int, int]) -> Batch:
        """The next messages of these partitions, one partition after another. It never waits.

        A partition gives all its unreleased messages again, and then new ones up to its count.
        """
        self._serve_callbacks()
        for partition, count in counts.items():
            if (more := count - len(held := self._fetched[partition])) > 0:
                new = _consume(self._queues[partition], more)
                self._fetched[partition] = np.concatenate([held, new]) if len(held) else new
        handles = np.concatenate([_NOTHING, *(self._fetched[partition] for partition in counts)])
        return NativeBatch.of(self._topic, handles)

    def release(self, counts: Mapping[int, int]) -> None:
        """Free the first messages that `peek` gave, up to the count for each partition."""
        done = np.concatenate([self._fetched[each][:count] for each, count in counts.items()])
        self._fetched |= {each: self._fetched[each][count:] for each, count in counts.items()}
        self._freeing.result()
        self._freeing = self._thread.submit(destroy_messages, done)

    def incremental_assign(self, places: Sequence[TopicPartition]) -> None:
        for place in places:
            self._topic, self._fetched[place.partition] = place.topic, _NOTHING
            queue = lib.queue_get_partition(self._client, place.topic.encode(), place.partition)
            # This must precede the assignment, or messages could land in the common queue.
            lib.queue_forward(queue, None)
            self._queues[place.partition] = queue
        with _listed(places) as (listed, _):
            _check(lib.incremental_assign(self._client, listed))

    def incremental_unassign(self, places: Sequence[TopicPartition]) -> None:
        with _listed(places) as (listed, _):
            _check(lib.incremental_unassign(self._client, listed))
        for place in places:
            self._drop(place.partition)

    def seek(self, place: TopicPartition) -> None:
        with _listed([place]) as (listed, (entry,)):
            _check(lib.seek_partitions(self._client, listed, _SEEK_MS))
            if entry.contents.err:
                raise KafkaException(KafkaError(entry.contents.err))

    def position(self, places: Sequence[TopicPartition]) -> list[TopicPartition]:
        """The offsets after all the messages that `peek` has given, released or not."""
        with _listed(places) as (listed, entries):
            lib.position(self._client, listed)
            return [
                TopicPartition(
                    at.topic, at.partition, entry.contents.offset, "", lib.get_leader_epoch(entry)
                )
                for at, entry in zip(places, entries, strict=True)
            ]

    def get_watermark_offsets(self, place: TopicPartition, cached: bool) -> tuple[int, int]:
        assert cached
        low, high = ctypes.c_int64(-1), ctypes.c_int64(-1)
        where = place.topic.encode(), place.partition
        lib.get_watermark_offsets(self._client, *where, ctypes.byref(low), ctypes.byref(high))
        return low.value, high.value

    def close(self) -> None:
        self._thread.shutdown()
        for partition in list(self._queues):
            self._drop(partition)
        lib.queue_destroy(self._notices)
        lib.destroy_flags(self._client, lib.NO_CONSUMER_CLOSE)  # It joined no group.

    def _drop(self, partition: int) -> None:
        queue, handles = self._queues.pop(partition), self._fetched.pop(partition)
        destroy_messages(handles)
        # Reading from the queue makes librdkafka free the messages of an ended assignment.
        destroy_messages(_consume(queue, 1))
        lib.queue_destroy(queue)

    def _serve_callbacks(self) -> None:
        """Reading the common queue runs the callbacks. Its errors are about the unused group."""
        if len(handles := _consume(self._notices, _MOST_NOTICES)):
            notices = NativeBatch.of(self._topic, handles)
            has_messages = not notices.is_error.all()
            destroy_messages(handles)
            if has_messages:
                raise KafkaException(KafkaError(KafkaError._STATE, "a partition left its queue"))

    def _set(self, conf: int, key: str, value: Any, reason: Any) -> bool:
        """Apply one setting. If librdkafka refuses it, this returns False and fills `reason`."""

        def on_error(_client: int, code: int, text: bytes, _opaque: int) -> None:
            value(KafkaError(code, text.decode(errors="replace")))

        def on_log(_client: int, _level: int, facility: bytes, text: bytes) -> None:
            value.info((facility + b" " + text).decode(errors="replace"))

        def on_token(client: int, _config: bytes | None, _opaque: int) -> None:
            token, expiry = value()
            parts = token.encode(), round(expiry * 1000), b"", None, 0
            if lib.set_token(client, *parts, reason, len(reason)):
                lib.set_token_failure(client, reason.value)

        callbacks: dict[str, Any] = {
            "error_cb": (lib.conf_set_error_cb, lib.ErrorCallback, on_error),
            "logger": (lib.conf_set_log_cb, lib.LogCallback, on_log),
            "oauth_cb": (lib.conf_set_token_cb, lib.TokenCallback, on_token),
        }
        if key in callbacks:
            install, kind, function = callbacks[key]
            self._callbacks.append(kind(function))
            install(conf, self._callbacks[-1])
            return True
        text = str(value).lower() if isinstance(value, bool) else str(value)
        return not lib.conf_set(conf, key.encode(), text.encode(), reason, len(reason))


def _consume(queue: int, most: int) -> NDArray[np.intp]:
    handles = np.empty(most, np.intp)
    return handles[: max(lib.consume_batch_queue(queue, 0, handles.ctypes.data, most), 0)]


@contextlib.contextmanager
def _listed(places: Sequence[TopicPartition]) -> Iterator[tuple[int, list[Any]]]:
    """Copy `places` into an `rd_kafka_topic_partition_list_t`. Yields the list and its entries."""
    listed, entries = lib.list_new(len(places)), []
    try:
        for place in places:
            entry = lib.list_add(listed, place.topic.encode(), place.partition)
            entry.contents.offset = place.offset
            epoch = place.leader_epoch
            lib.set_leader_epoch(entry, NO_EPOCH if epoch is None else epoch)
            entries.append(entry)
        yield listed, entries
    finally:
        lib.list_destroy(listed)


def _check(error: int | None) -> None:
    if error:
        code = lib.error_code(error)
        lib.error_destroy(error)
        raise KafkaException(KafkaError(code))
