"""Messages that cannot be counted: a few, a burst, or all of them."""

import json

import pytest
from confluent_kafka import Producer

from consumer.decode.packed import pack
from sketch.graph.events import DELETE, INSERT, Events, Row
from tests.support.deployment import Deployment, churn, triangles

EVENTS = churn(3000)


@pytest.fixture
def site(triest, apache_kafka, redis_server):
    return Deployment(triest, apache_kafka, redis_server)


def test_rejects_are_listed_once_and_reach_the_dead_letter_topic_whole(site):
    letters = site.kafka.topic(1)
    poison = [b"", None, b"\xc1", b'{"u": 1}', b"[" * 50_000, b'"' + b"x" * 900_000 + b'"']
    site.send(EVENTS[:1000])
    producer = Producer(site.kafka.config(enable_idempotence=True))
    for value in poison:
        producer.produce(site.topic, value, b"key", partition=0, headers={"trace": b"7"})
    producer.flush(90)
    site.send(EVENTS[1000:])

    # The first worker dies before any checkpoint, so the second meets the same messages.
    options = "--dead-letter-topic", letters, "--checkpoint-interval", "1h"
    worker = site.spawn(*options)
    site.await_events(worker)
    site.kill(worker)
    site.run(*options)
    site.assert_exact(claimed=False)
    assert (site.totals()["rejected"], site.codes()) == (
        "6",
        {"messages_rejected", "deletion_rejected"},
    )

    listed = [entry for _, entry in site.redis.connect().xrange(site.key("rejects"))]
    delivered = site.kafka.messages(letters)[-len(poison) :]
    assert [letter.value() for letter in delivered] == poison
    for offset, (letter, entry) in enumerate(zip(delivered, listed, strict=True), 1000):
        headers = dict(letter.headers())
        assert (letter.key(), headers["trace"]) == (b"key", b"7")
        assert headers["triest.topic"] == site.topic.encode()
        assert headers["triest.partition"] == entry[b"partition"] == b"0"
        assert headers["triest.offset"] == entry[b"offset"] == b"%d" % offset
        assert headers["triest.reason"] == entry[b"reason"] != b""


@pytest.mark.slow
def test_no_checkpoint_passes_a_dead_letter_that_was_not_delivered(site):
    letters = site.kafka.topic(1, config={"max.message.bytes": "1000"})
    site.send(EVENTS[:100])
    site.run()
    site.kafka.produce(site.topic, [b"x" * 5000])
    assert "max.message.bytes" in site.run("--dead-letter-topic", letters, expect=1).stderr
    assert site.saved_offsets() == [100]


def renamed(events):
    return [json.dumps({"op": op, "who": u, "whom": v}) for op, u, v in events]


RIGHT_FIELDS = "--u-field", "who", "--v-field", "whom"


@pytest.mark.slow
def test_the_wrong_format_stops_the_worker_and_loses_nothing(site):
    # From the first message. Even a handful is not passed.
    site.kafka.produce(site.topic, renamed(EVENTS[:5]))
    assert "Nearly every message is rejected" in site.run(expect=1).stderr
    assert sum(site.saved_offsets()) == 0
    site.sent += EVENTS[:5]
    site.run(*RIGHT_FIELDS)
    site.assert_exact()

    # In a healthy stream whose producer changes, with many checkpoints due on the way.
    site.send(EVENTS[5:1000])
    worker = site.spawn("--max-rejects", 1500, "--checkpoint-interval", 0.01)
    site.await_checkpoint(worker)
    later = [("+", 100 + at, 101 + at) for at in range(2000)]
    site.kafka.produce(
        site.topic, renamed(later[:84])
    )  # Too few, so far, to make the format suspect.
    worker.wait_for(lambda: site.totals()["rejected"] == "84")
    site.kafka.produce(site.topic, renamed(later[84:1000]))
    worker.wait_for(lambda: site.totals()["rejected"] == "1000")
    assert "Nearly every recent message was rejected" in site.warning()
    site.kafka.produce(site.topic, renamed(later[1000:]))
    worker.wait(expect=1)
    assert site.saved_offsets() == [1000]
    site.sent += later
    site.run(*RIGHT_FIELDS)
    site.assert_exact()
    assert (site.totals()["rejected"], site.warning()) == ("0", "")


def test_a_burst_of_poison_does_not_wedge_a_healthy_stream(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server)
    site.send(EVENTS[:1000])
    site.kafka.produce(site.topic, [b"poison"] * 5000)
    site.send(EVENTS[1000:])
    site.run()
    site.assert_exact(claimed=False)
    assert (site.totals()["rejected"], site.codes()) == (
        "5000",
        {"messages_rejected", "many_rejects"},
    )
    assert sum(site.saved_offsets()) == 8000
    assert site.client.xlen(site.key("rejects")) == 1000


def test_a_refused_deletion_costs_a_packed_message_only_that_event(
    triest, embedded_kafka, redis_server
):
    site = Deployment(triest, embedded_kafka, redis_server)
    edges = [(1, 2), (2, 3), (1, 3), (3, 4), (2, 4)]
    rows = [Row(INSERT, *edge) for edge in edges]
    mixed = pack(Events.from_rows([*rows[:2], Row(DELETE, 1, 2), *rows[2:]]))
    site.kafka.produce(site.topic, [mixed, b'["-", 2, 3]'])
    for _ in range(2):
        site.run("--algorithm", "base")
        assert "deletion_rejected" in site.codes()
    totals = site.totals()
    assert int(totals["triangles"]) == triangles([("+", *edge) for edge in edges])
    assert (totals["events"], totals["rejected"], totals["exact"]) == ("5", "2", "0")
    first, second = (
        entry["reason"]
        for _, entry in site.redis.connect(decode_responses=True, encoding_errors="replace").xrange(
            site.key("rejects")
        )
    )
    assert "skipped 1 of the message's events" in first
    assert "fd" in second
