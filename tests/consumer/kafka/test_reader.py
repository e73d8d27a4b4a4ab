import contextlib
import itertools
import random
from concurrent.futures import Future

import numpy as np
import pytest
from confluent_kafka import Producer

from consumer.decode.packed import pack, unpack
from consumer.kafka.batch import BATCH_BYTES
from consumer.kafka.config import KafkaConfig
from consumer.kafka.gaps import GapPolicy
from consumer.kafka.position import Position
from consumer.kafka.reader import TopicReader
from consumer.kafka.topics import Topic
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.runtime.errors import Retry, Stop
from sketch.graph.events import Events
from tests.support.system import wait_for


@contextlib.contextmanager
def opened(kafka, topic, **options):
    config, position = KafkaConfig(kafka.brokers), Position(topic)
    with TopicWatcher(config, topic) as watcher:
        source = TopicReader(config, watcher, position, "g", pytest.fail, **options)
        with contextlib.closing(source):
            yield source, position


@pytest.mark.slow
def test_the_position_follows_the_batches_whatever_their_sizes_and_pauses(
    apache_kafka, monkeypatch
):
    monkeypatch.setattr("consumer.kafka.reader._PASSED_BYTES", 500_000)
    topic, draw = apache_kafka.topic(3), random.Random(1)
    sent = [[b"x"] * 20_000 + [bytes(400_000)] * 20 + [None] * 5000 for _ in range(3)]
    for partition, values in enumerate(sent):
        apache_kafka.produce(topic, values, partition)
    read, held_back = [[], [], []], set()

    def step():
        if draw.random() < 0.3:
            held_back.symmetric_difference_update({draw.randrange(3)})
        wanted = [*{0, 1, 2} - held_back]
        batch = source.poll(wanted)
        assert source.poll(wanted) is batch
        assert sum(map(len, filter(None, batch.values))) <= BATCH_BYTES
        for partition, offset, value in zip(
            batch.partitions, batch.offsets, batch.values, strict=True
        ):
            assert offset == len(read[partition])
            read[partition].append(value)
        source.advance()
        assert position.offsets == list(map(len, read))
        return source.caught_up

    with opened(apache_kafka, topic, to_end=True) as (source, position):
        step()
        apache_kafka.produce(topic, [b"after the start"] * 100, 1)
        wait_for(step, timeout=240, interval=0)
    assert read == sent


def test_packed_events_come_once_and_in_order_whatever_the_limits_and_restarts(apache_kafka):
    topic, draw, totals = apache_kafka.topic(3), random.Random(2), []
    for partition in range(3):
        bounds = np.cumsum([0, *draw.choices([1, 30, 700, 4000], k=30)])
        parts = [np.arange(*span) for span in itertools.pairwise(bounds)]
        values = [pack(Events.blank(len(u))._replace(u=u, v=u + 1)) for u in parts]
        apache_kafka.produce(topic, values, partition)
        totals.append(bounds[-1])
    read, partial = [[], [], []], 0

    def step():
        nonlocal partial
        held_back = {number for number in range(3) if draw.random() < 0.15}
        # How many polls come back empty is up to the broker, so the cuts are not left to chance.
        limit = draw.choice([500, 1500, 100_000] if partial > 5 else [500, 1500])
        batch = source.poll([*{0, 1, 2} - held_back], limit)
        parts = list(map(unpack, batch.values))
        # The pieces of a message keep the size that they were cut to.
        sizes = np.bincount(batch.partitions, [part.size for part in parts])
        assert sizes.max(initial=0) <= max(limit, 1500)
        for partition, events in zip(batch.partitions, parts, strict=True):
            assert partition not in held_back
            read[partition] += events.u.tolist()
        source.advance()
        partial += bool(position.partial)
        if position.partial and draw.random() < 0.2:
            source.close()
        return source.caught_up

    with opened(apache_kafka, topic, to_end=True) as (source, position):
        wait_for(step, timeout=240, interval=0)
    assert read == [list(range(total)) for total in totals]
    assert partial > 5


@pytest.mark.slow
def test_a_partition_that_was_set_aside_still_passes_its_last_marker(apache_kafka, monkeypatch):
    monkeypatch.setattr("consumer.kafka.reader._PASSED_BYTES", 0)
    topic, producer = apache_kafka.topic(2), Producer(apache_kafka.config(transactional_id="a"))
    apache_kafka.produce(topic, [b"other"], 1)
    producer.init_transactions(90)
    producer.begin_transaction()
    producer.produce(topic, b"first", partition=0)
    producer.commit_transaction(90)

    def read_until(partition, offset):
        def step():
            source.poll([partition])
            source.advance()
            return position.offsets[partition] >= offset

        wait_for(step, timeout=30, interval=0.01)

    with opened(apache_kafka, topic) as (source, position):
        read_until(0, 1)
        read_until(1, 1)
        source.poll([1])
        source.advance()
        read_until(0, 2)
        assert source.caught_up


def test_a_batch_has_every_part_of_its_messages(embedded_kafka):
    topic, producer = embedded_kafka.topic(1), Producer(embedded_kafka.config())
    sent = [
        (b"key", b"value", [("a", b"1"), ("\u00fc", None), ("a", b"")], 5),
        (None, None, [], 6),
        (b"", b"", [("only", bytes(70_000))], 7),
        (bytes(range(256)), bytes(range(256)) * 300, [], 8),
    ]
    for key, value, headers, stamp in sent:
        producer.produce(topic, value, key, 0, timestamp=stamp, headers=headers)
    assert producer.flush(90) == 0
    read = []

    def step():
        batch = source.poll([0])
        for at in range(len(batch)):
            parts = batch.key(at), batch.values[at], batch.headers(at), batch.timestamps[at]
            letter = batch.message(at)
            assert parts == (letter.key(), letter.value(), letter.headers(), letter.timestamp()[1])
            read.append(parts)
        source.advance()
        return len(read) == len(sent)

    with opened(embedded_kafka, topic) as (source, _):
        wait_for(step, interval=0.01)
    assert read == sent


def test_a_topic_that_ends_before_the_position_stops_the_worker():
    position, state = (
        Position("t", "id", [50, 9]),
        TopicState(Topic("t", "id", 2), [0, 0], [40, 12]),
    )
    with pytest.raises(Stop, match="now ends before"):
        position.reconcile(state, GapPolicy(False))
    assert position == Position("t", "id", [50, 9])
    (warning,) = position.reconcile(state, GapPolicy(True))
    assert (position.offsets, warning.code) == ([40, 9], "log_truncated")


def test_retention_up_to_the_position_loses_nothing():
    position = Position("t", "id", [50])
    assert not position.reconcile(TopicState(Topic("t", "id", 1), [50], [60]), GapPolicy(False))
    assert position == Position("t", "id", [50])


def test_a_broker_that_has_not_heard_of_new_partitions_is_no_sign_of_a_new_topic():
    position, stale = Position("t", "id", [50, 9]), TopicState(Topic("t", "id", 1), [0], [60])
    with pytest.raises(Retry, match="expected 2, found 1"):
        position.reconcile(stale, GapPolicy(True))
    assert position == Position("t", "id", [50, 9])


def test_the_watcher_warns_of_compaction_and_waits_for_no_answer_for_ever(
    apache_kafka, caplog, monkeypatch
):
    monkeypatch.setattr("consumer.runtime.logs.log.handlers", [caplog.handler])
    config = KafkaConfig(apache_kafka.brokers)
    for policy, warned in (("delete", False), ("compact,delete", True)):
        topic = apache_kafka.topic(1, config={"cleanup.policy": policy})
        with TopicWatcher(config, topic) as watcher:
            assert (f"{topic!r} is compacted" in caplog.text) == warned

    monkeypatch.setattr("consumer.kafka.topics.ANSWER_SECONDS", 0.01)
    monkeypatch.setattr(watcher.topics.admin, "describe_topics", lambda *_, **__: {topic: Future()})
    with pytest.raises(Retry, match="does not answer"):
        watcher.refresh()


def test_the_watcher_starts_although_a_broker_answers_with_errors_for_a_moment(
    embedded_kafka, monkeypatch
):
    watcher = TopicWatcher(KafkaConfig(embedded_kafka.brokers), embedded_kafka.topic(1))
    describe, errors = watcher.topics.describe, [Retry("No leader.")] * 3

    def fail_at_first(name):
        if errors:
            raise errors.pop()
        return describe(name)

    monkeypatch.setattr(watcher.topics, "describe", fail_at_first)
    with watcher:
        assert watcher.latest and not errors


def test_the_watcher_does_not_start_if_the_errors_go_on(embedded_kafka, monkeypatch):
    def fail(_name):
        raise Retry("No leader.")

    watcher = TopicWatcher(KafkaConfig(embedded_kafka.brokers), "edges")
    monkeypatch.setattr(watcher.topics, "describe", fail)
    monkeypatch.setattr("consumer.kafka.watcher._START_SECONDS", 0.2)
    with pytest.raises(Retry, match="No leader"), watcher:
        pass
