"""Kafka in memory: a log, and as much of confluent-kafka's clients as triest uses.

test_log.py checks that it behaves as Apache Kafka does.
"""

import bisect
import collections
import uuid
from concurrent.futures import Future
from dataclasses import dataclass, field
from types import SimpleNamespace as Fields

from confluent_kafka import (
    OFFSET_INVALID,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
    Uuid,
)
from confluent_kafka.admin import OffsetSpec

from consumer.kafka.batch import Batch
from consumer.kafka.batch_consumer import BatchConsumer
from consumer.kafka.config import KafkaConfig


class Clock:
    def __init__(self):
        self._seconds = 1_800_000_000.0

    def now_ms(self):
        return round(self._seconds * 1000)

    def monotonic(self):
        return self._seconds

    def thread_time(self):
        return 0.0

    def sleep(self, seconds):
        self._seconds += seconds


class Crash(BaseException):
    """The process that was calling has died."""


@dataclass
class Record:
    offset: int
    value: bytes | None
    key: bytes | None
    stamp: int
    headers: list | None
    transaction: "Transaction | None"
    expires_at_ms: int | None = None  # Of a tombstone that the cleaner has seen.


@dataclass
class Partition:
    records: list = field(default_factory=list)
    start: int = 0
    end: int = 0
    open_from: dict = field(default_factory=dict)  # The first offset of each open transaction.

    @property
    def stable_end(self):
        return max(min(self.open_from.values(), default=self.end), self.start)

    def readable(self, offset=0, committed=True):
        first = bisect.bisect_left(self.records, offset, key=lambda record: record.offset)
        if not committed:
            return self.records[first:]
        return [
            record
            for record in self.records[first:]
            if record.offset < self.stable_end
            and not (record.transaction and record.transaction.aborted)
        ]

    def delete_before(self, offset):
        self.start = max(self.start, offset)
        self.records = [record for record in self.records if record.offset >= self.start]

    def compact(self, retention_ms, now_ms):
        """Returns what it removed. The cleaner leaves alone the last message, which is active."""
        old = self.readable()[:-1]
        last = {record.key: record for record in old}
        gone = set()
        for record in old:
            if last[record.key] is not record or (record.expires_at_ms or 2**62) <= now_ms:
                gone.add(record.offset)
            elif record.value is None and not record.expires_at_ms:
                record.expires_at_ms = now_ms + retention_ms
        self.records = [record for record in self.records if record.offset not in gone]
        return [record for record in old if record.offset in gone]


class Transaction:
    def __init__(self, ends_at_ms=0, commits=False):
        """The brokers end it at that time, unless its producer has."""
        self.partitions, self.aborted = [], False
        self.ends_at_ms, self.commits = ends_at_ms, commits

    def end(self, commit):
        """Its marker takes an offset in each partition."""
        self.aborted = not commit
        for partition in self.partitions:
            del partition.open_from[self]
            partition.end += 1
        self.partitions = []


class Log(KafkaConfig):
    """`draw` decides how much each fetch brings. It stands in for the settings of a cluster."""

    def __init__(self, draw, clock):
        super().__init__("memory:9092")
        self.draw, self.clock = draw, clock
        self.topics, self.settings, self.ids = {}, {}, {}
        self.committed = {}  # By group and partition.
        self.members, self.generation = [], 0  # Of the relays' group.
        self.transactions = {}  # The latest, by the name of its producer.
        self.crash_in_commit = False

    def create(self, topic, partitions, settings=None):
        self.topics[topic] = [Partition() for _ in range(partitions)]
        self.settings[topic] = {"cleanup.policy": "delete", **(settings or {})}
        self.ids[topic] = Uuid(1 + len(self.ids), uuid.UUID(int=1).int)

    def grow(self, topic, partitions):
        self.topics[topic] += [Partition() for _ in range(partitions - len(self.topics[topic]))]

    def append(self, topic, number, value, key=None, stamp=None, headers=None, transaction=None):
        partition = self.topics[topic][number]
        if transaction and transaction not in partition.open_from:
            partition.open_from[transaction] = partition.end
            transaction.partitions.append(partition)
        stamp = stamp or self.clock.now_ms()
        record = Record(partition.end, value, key, stamp, headers, transaction)
        partition.records.append(record)
        partition.end += 1
        return record

    def leave(self, member):
        if member in self.members:
            self.members.remove(member)
            self.generation += 1

    def client(self, kind, defaults=None, fixed=None, on_log=None):
        stand_ins = {Consumer: _Consumer, BatchConsumer: _BatchConsumer, Producer: _Producer}
        return stand_ins.get(kind, _Admin)(self, {**(defaults or {}), **(fixed or {})})


def _done(value):
    future = Future()
    future.set_result(value)
    return future


class _Admin:
    def __init__(self, log, _settings):
        self._log = log

    def list_topics(self, topic, timeout):
        listed = Fields(error=None, partitions=self._log.topics[topic])
        return Fields(cluster_id="memory", brokers=[1], topics={topic: listed})

    def describe_topics(self, names, request_timeout):
        (name,) = names.topic_names
        return {
            name: _done(Fields(topic_id=self._log.ids[name], partitions=self._log.topics[name]))
        }

    def describe_configs(self, resources, request_timeout):
        settings = self._log.settings[resources[0].name]
        return {resources[0]: _done({key: Fields(value=v) for key, v in settings.items()})}

    def list_offsets(self, wanted, isolation_level, request_timeout):
        found = {at: self._offset(at, spec, isolation_level) for at, spec in wanted.items()}
        return {at: _done(Fields(offset=offset)) for at, offset in found.items()}

    def _offset(self, at, spec, level):
        partition = self._log.topics[at.topic][at.partition]
        if type(spec) is type(OffsetSpec.earliest()):
            return partition.start
        if type(spec) is type(OffsetSpec.latest()):
            return partition.stable_end if level == IsolationLevel.READ_COMMITTED else partition.end
        later = (each.offset for each in partition.records if each.stamp >= spec.timestamp)
        offset = next(later, -1)
        return offset if offset < partition.stable_end else -1


class _Consumer:
    def __init__(self, log, settings):
        self._log, self._settings = log, settings
        self._next, self._positions, self._watermarks, self._told_end = {}, {}, {}, {}
        self._topic = self._callbacks = self._generation = None
        self._partition_count = 0

    def assign(self, places):
        self.unassign()
        self.incremental_assign(places)

    def unassign(self):
        self._next, self._positions, self._told_end = {}, {}, {}

    def incremental_assign(self, places):
        for place in places:
            self._topic, self._next[place.partition] = place.topic, place.offset

    def incremental_unassign(self, places):
        for place in places:
            self._next.pop(place.partition, None)
            self._positions.pop(place.partition, None)

    def seek(self, place):
        self._next[place.partition] = place.offset

    def subscribe(self, topics, on_assign, on_revoke):
        (self._topic,), self._callbacks = topics, (on_assign, on_revoke)
        self._log.members.append(self)
        self._log.generation += 1

    def consume(self, count, timeout):
        draw, messages = self._log.draw, []
        if self._callbacks:
            self._follow_group()
        for number in draw.sample(sorted(self._next), len(self._next)):
            if len(messages) < count and draw.random() < 0.8:
                messages += self._fetch(
                    number, min(count - len(messages), draw.choice([1, 5, 500]))
                )
        return messages

    def poll(self, timeout):
        found = (message for number in list(self._next) for message in self._fetch(number, 1))
        return next(found, None)

    def position(self, places):
        return [
            TopicPartition(
                at.topic, at.partition, self._positions.get(at.partition, OFFSET_INVALID)
            )
            for at in places
        ]

    def get_watermark_offsets(self, place, cached):
        return OFFSET_INVALID, self._watermarks.get(place.partition, OFFSET_INVALID)

    def committed(self, places, timeout):
        group = self._settings["group.id"]
        return [self._log.committed.get((group, at.partition), at) for at in places]

    def commit(self, offsets, asynchronous):
        """Only lag monitors read what a worker commits."""

    def consumer_group_metadata(self):
        return self._settings["group.id"], self._generation

    def memberid(self):
        return "member"

    def close(self):
        self._log.leave(self)

    def _follow_group(self):
        log, count = self._log, len(self._log.topics[self._topic])
        if count > self._partition_count > 0 and log.draw.random() < 0.3:  # It takes a while.
            log.generation += 1
        if self._generation != log.generation:
            self._generation, self._partition_count = log.generation, count
            own = range(log.members.index(self), count, len(log.members))
            on_assign, on_revoke = self._callbacks
            on_revoke(self, [])
            on_assign(self, [TopicPartition(self._topic, number) for number in own])

    def _fetch(self, number, most):
        partition, offset = self._log.topics[self._topic][number], self._next[number]
        where = {"topic": self._topic, "partition": number}
        self._watermarks[number] = partition.end
        if not partition.start <= offset <= partition.end:
            del self._next[number]
            return [Message(**where, error=KafkaError(KafkaError._AUTO_OFFSET_RESET, "range"))]
        committed = self._settings.get("isolation.level") != "read_uncommitted"
        records = partition.readable(offset, committed)
        messages = [
            Message(
                **where,
                **{"offset": r.offset, "value": r.value, "key": r.key, "headers": r.headers},
                timestamp=(1, r.stamp),
            )
            for r in records[:most]
        ]
        end = partition.stable_end if committed else partition.end
        after = records[most - 1].offset + 1 if len(records) >= most else end
        if after > offset:
            self._next[number] = self._positions[number] = after
        is_news = len(records) < most and self._told_end.get(number) != after
        if is_news and self._settings.get("enable.partition.eof"):
            self._told_end[number] = after
            notice = KafkaError(KafkaError._PARTITION_EOF)
            messages.append(Message(**where, offset=after, error=notice))
        return messages


class _BatchConsumer(_Consumer):
    def __init__(self, log, settings):
        super().__init__(log, settings)
        self._held = collections.defaultdict(list)

    def peek(self, counts):
        draw = self._log.draw
        for number, count in counts.items():
            more = min(count - len(self._held[number]), draw.choice([0, 1, 5, 500, 500]))
            if more > 0 and number in self._next:
                self._held[number] += self._fetch(number, more)
        return Batch([message for number in counts for message in self._held[number]])

    def release(self, counts):
        for number, count in counts.items():
            del self._held[number][:count]

    def incremental_unassign(self, places):
        super().incremental_unassign(places)
        for place in places:
            self._held.pop(place.partition, None)

    def get_watermark_offsets(self, place, cached):
        """The client goes on fetching between two calls."""
        return OFFSET_INVALID, self._log.topics[place.topic][place.partition].end


class _Producer:
    def __init__(self, log, settings):
        self._log, self._name = log, settings["transactional.id"]
        self._group, self._places = None, []

    def init_transactions(self, timeout):
        self.abort_transaction(timeout)

    def begin_transaction(self):
        self._log.transactions[self._name] = Transaction(self._log.clock.now_ms() + 15_000)

    def produce(self, topic, value, partition, headers=None):
        transaction = self._log.transactions[self._name]
        self._log.append(topic, partition, value, headers=headers, transaction=transaction)

    def send_offsets_to_transaction(self, places, group_metadata, timeout):
        (self._group, generation), self._places = group_metadata, places
        if generation != self._log.generation:
            raise KafkaException(KafkaError(KafkaError.ILLEGAL_GENERATION))

    def commit_transaction(self, timeout):
        if self._log.crash_in_commit:
            self._log.crash_in_commit = False
            raise Crash
        self._log.transactions[self._name].end(commit=True)
        self._log.committed.update({(self._group, at.partition): at for at in self._places})

    def abort_transaction(self, timeout):
        transaction = self._log.transactions.pop(self._name, None)
        if transaction and transaction.partitions:
            transaction.end(commit=False)

    def poll(self, timeout):
        return 0
