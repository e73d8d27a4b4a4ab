"""Where a transaction puts its reports among the events."""

from confluent_kafka import Message

from consumer.decode.decoder import Decoder
from consumer.decode.packed import unpack
from consumer.decode.reports import report_text
from consumer.decode.settings import FormatSettings
from consumer.kafka.batch import Batch
from consumer.kafka.trailing import TrailingRejects
from consumer.relay.pending import HeldRejects, PendingTransaction
from consumer.relay.warnings import StandingWarnings
from consumer.runtime.clock import SYSTEM_CLOCK

EVENT, BAD = b'["+", 1, 2]', b"poison"


def gathered(*batches):
    """Each batch is a list of partitions and values."""
    held, trailing, decoder = HeldRejects(), TrailingRejects(), Decoder(FormatSettings())
    pending, offset = PendingTransaction(StandingWarnings(), held, True, 10_000, SYSTEM_CLOCK), 0
    for rows in batches:
        numbered = enumerate(rows, offset)
        batch = Batch([Message("t", p, at, value=v, timestamp=(1, 1)) for at, (p, v) in numbered])
        decoded = decoder.decode(batch.values)
        pending.add(batch, decoded, trailing.follow(batch, decoded))
        offset += len(rows)
    return pending


def written(pending, partition):
    """The number of events in each message, and its report."""
    found = []
    for value in pending.messages()[partition]:
        texts = []
        found.append((unpack(value, texts.append).size, "".join(texts)))
    return found


def test_the_events_before_a_reject_announce_it_and_only_in_its_partition():
    pending = gathered([(0, EVENT), (1, EVENT)], [(1, EVENT), (0, EVENT), (0, BAD), (0, EVENT)])
    assert written(pending, 0) == [(2, report_text(0)), (0, report_text(1)), (1, "")]
    assert written(pending, 1) == [(2, "")]
    assert len(pending.rejects.letters) == 1


def test_a_trailing_reject_is_held_until_a_message_follows_it():
    held = gathered([(0, EVENT), (0, BAD)])
    assert (written(held, 0), held.rejects.letters) == ([(1, "")], [])
    followed = gathered([(0, EVENT), (0, BAD)], [(0, EVENT)])
    assert written(followed, 0) == [(1, report_text(0)), (0, report_text(1)), (1, "")]
