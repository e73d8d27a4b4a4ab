"""What Kafka lets a relay commit, on a real broker."""

import contextlib

import pytest

from consumer.decode.settings import FormatSettings
from consumer.kafka.batch import Place
from consumer.kafka.config import KafkaConfig
from consumer.kafka.dead_letters import dead_letter
from consumer.kafka.topics import Topic
from consumer.relay.job import RelayJob
from consumer.relay.member import Member, Rebalanced
from consumer.relay.transactions import Transactions
from consumer.runtime.clock import SYSTEM_CLOCK
from consumer.runtime.errors import Retry, Stop
from tests.support.system import wait_for


def make_job(kafka, letter_bytes=1_000_000):
    topics = kafka.topic(1), kafka.topic(1)
    dead_letters = kafka.topic(1, config={"max.message.bytes": str(letter_bytes)})
    config = KafkaConfig(kafka.brokers)
    return RelayJob(config, *topics, "relays", FormatSettings(), 0.1, dead_letters, 0, False, False)


@contextlib.contextmanager
def joined(job):
    with contextlib.closing(Member(job, Topic(job.topic, "", 1), SYSTEM_CLOCK)) as member:
        member.join()
        with pytest.raises(Rebalanced):
            wait_for(lambda: not member.fetch(1), "partitions")
        member.start_at({0: Place(0)})
        yield member


def gather(member, count):
    messages = []

    def more():
        batch = member.fetch(1).messages
        messages.extend(map(batch.message, range(len(batch))))
        return len(messages) == count

    wait_for(more, "the messages")
    return messages


def commit(job, fetched, group_metadata):
    """The first message is relayed, and the second is a dead letter."""
    event, reject = fetched
    messages = [
        {"topic": job.to, "value": event.value()},
        {"topic": job.dead_letter_topic, **dead_letter(reject, "why")},
    ]
    offsets = [Place(reject.offset() + 1).in_partition(job.topic, 0)]
    with contextlib.closing(Transactions(job.kafka, f"relay-{id(fetched)}")) as transactions:
        transactions.start(lambda: True)
        transactions.commit(messages, offsets, group_metadata)


def written(kafka, job, member):
    (place,) = wait_for(lambda: member.committed([0]))
    counts = [len(kafka.messages(topic)) for topic in (job.to, job.dead_letter_topic)]
    return max(place.offset, 0), *counts


def test_a_relay_that_lost_its_partitions_commits_nothing(apache_kafka):
    job = make_job(apache_kafka)
    apache_kafka.produce(job.topic, [b'["+", 1, 2]', b"poison"])
    with joined(job) as first:
        fetched, stale_metadata = gather(first, 2), first.group_metadata
    with joined(job) as second:
        successor = gather(second, 2)
        with pytest.raises(Retry, match="refused a transaction"):
            commit(job, fetched, stale_metadata)
        assert written(apache_kafka, job, second) == (0, 0, 0)
        commit(job, successor, second.group_metadata)
        wait_for(lambda: written(apache_kafka, job, second) == (2, 1, 1))


@pytest.mark.slow
def test_a_refused_dead_letter_takes_the_events_and_offsets_with_it(apache_kafka):
    job = make_job(apache_kafka, letter_bytes=1000)
    apache_kafka.produce(job.topic, [b'["+", 1, 2]', b"poison" * 1000])
    with joined(job) as member:
        with pytest.raises(Stop, match=f"{job.dead_letter_topic}.*max.message.bytes"):
            commit(job, gather(member, 2), member.group_metadata)
        assert written(apache_kafka, job, member) == (0, 0, 0)
