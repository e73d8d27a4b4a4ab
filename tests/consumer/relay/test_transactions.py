"""What Kafka lets a relay commit, on a real broker."""

import contextlib

import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from consumer.kafka.config import KafkaConfig
from consumer.kafka.gaps import Place
from consumer.kafka.topics import Topic
from consumer.kafka.trailing import Trail
from consumer.relay.bookmarks import Bookmark
from consumer.relay.doubts import RelayDoubts
from consumer.relay.job import RelayJob
from consumer.relay.member import Member, Rebalanced
from consumer.relay.pending import PendingTransaction, Withheld
from consumer.relay.transactions import Transactions
from consumer.runtime.clock import SYSTEM_CLOCK
from consumer.runtime.errors import Retry, Stop
from tests.support.system import wait_for

BOOKMARKS = {0: Bookmark(Place(0), 0, {})}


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


def gather(member, messages):
    pending, decoder = (
        PendingTransaction(
            RelayDoubts(), keep_letters=True, message_bytes=10_000, clock=SYSTEM_CLOCK
        ),
        Decoder(FormatSettings()),
    )

    def more():
        for batch in member.fetch(1).batches():
            pending.add(batch, decoder.decode(batch.values), Trail({}, set()), Withheld())
        return pending.events + pending.rejected == messages

    wait_for(more, "the messages")
    return pending


def commit(job, pending, group_metadata):
    with contextlib.closing(Transactions(job, f"relay-{id(pending)}")) as transactions:
        transactions.start(lambda: True)
        transactions.commit(pending, BOOKMARKS, [0], group_metadata)


def written(kafka, job, member):
    (place,) = wait_for(lambda: member.committed([0]))
    counts = [len(kafka.messages(topic)) for topic in (job.to, job.dead_letter_topic)]
    return max(place.offset, 0), *counts


def test_a_relay_that_lost_its_partitions_commits_nothing(apache_kafka):
    job = make_job(apache_kafka)
    apache_kafka.produce(job.topic, [b'["+", 1, 2]', b"poison"])
    with joined(job) as first:
        pending, stale_ticket = gather(first, 2), first.group_metadata
    with joined(job) as second:
        successor = gather(second, 2)
        with pytest.raises(Retry, match="refused a transaction"):
            commit(job, pending, stale_ticket)
        assert written(apache_kafka, job, second) == (0, 0, 0)
        commit(job, successor, second.group_metadata)
        # With the report of a reject, and that of the offset.
        wait_for(lambda: written(apache_kafka, job, second) == (2, 3, 1))


@pytest.mark.slow
def test_a_refused_dead_letter_takes_the_events_and_offsets_with_it(apache_kafka):
    job = make_job(apache_kafka, letter_bytes=1000)
    apache_kafka.produce(job.topic, [b'["+", 1, 2]', b"poison" * 1000])
    with joined(job) as member:
        with pytest.raises(Stop, match=f"{job.dead_letter_topic}.*max.message.bytes"):
            commit(job, gather(member, 2), member.group_metadata)
        assert written(apache_kafka, job, member) == (0, 0, 0)
