"""`triest publish` and its producer, against real brokers."""

import json
import random
from collections import defaultdict

import msgpack
import pytest
from confluent_kafka import Producer

from consumer.cli import publish
from consumer.decode.decoder import Decoder
from consumer.decode.fields import INITIAL_LOAD_MS
from consumer.decode.packed import unpack
from consumer.decode.settings import FormatSettings
from consumer.kafka.config import KafkaConfig
from consumer.kafka.producer import EventProducer
from consumer.runtime.errors import Retry, Stop
from sketch import TriangleCounter
from sketch.graph.events import Events, Row
from tests.consumer.files.histories import OPTIONS, as_csv, as_json_lines, history
from tests.support.kafka import ApacheKafka
from tests.support.system import free_port


def random_rows(count):
    rng = random.Random(2)
    numbers, names = [*range(-3, 30), 2**63 - 1], [*map(str, range(30)), "ann", "Zoë", "x" * 200]
    return [
        Row(
            rng.choice([1, -1]),
            rng.choice(numbers),
            rng.choice(names),
            None,
            1_500_000_000_000 + number,
        )
        for number in range(count)
    ]


def by_partition(messages, rows_of):
    found = defaultdict(list)
    for message in messages:
        found[message.partition()] += rows_of(message.value())
    return found


def single(value):
    event = msgpack.unpackb(value)
    return [Row({"+": 1, "-": -1}[event["op"]], event["u"], event["v"], None, event["ts"])]


def test_single_and_packed_events_land_in_order_where_murmur2_puts_them(kafka, triest, tmp_path):
    rows = random_rows(3000)
    keys = ["|".join(sorted([str(row.u), str(row.v)])).encode() for row in rows]
    reference, plain, packed = (kafka.topic(7) for _ in range(3))
    producer = Producer(kafka.config(partitioner="murmur2", enable_idempotence=True))
    for row, key in zip(rows, keys, strict=True):
        producer.produce(reference, json.dumps(row), key)
    assert producer.flush(60) == 0
    expected = by_partition(kafka.messages(reference), lambda value: [Row(*json.loads(value))])
    assert len(expected) > 3

    text = "".join(f"{'+-'[row.op < 0]} {row.u} {row.v} {row.time}\n" for row in rows)
    (path := tmp_path / "events").write_text(text, encoding="utf-8")
    # So short a queue fills many times.
    options = "--brokers", kafka.brokers, "--verbatim", "-X", "queue.buffering.max.messages=500"
    printed = triest.run("publish", path, "--topic", plain, *options).stdout
    assert f"3,000 events to {plain}" in printed
    messages = kafka.messages(plain)
    assert by_partition(messages, single) == expected
    assert sorted(message.key() for message in messages) == sorted(keys)

    limit = "-X", "message.max.bytes=8000"
    triest.run("publish", "-", "--topic", packed, "--packed", *options, *limit, input=text)
    messages = kafka.messages(packed)
    assert by_partition(messages, lambda value: unpack(value).rows()) == expected
    assert len(expected) < len(messages) < 100


def test_a_bad_line_and_what_was_published_before_it(embedded_kafka, triest, tmp_path):
    text = "100000 200000\n" * 90_000 + "oops\n"
    (path := tmp_path / "edges").write_text(text)
    topic = embedded_kafka.topic()
    options = "--brokers", embedded_kafka.brokers, "--topic", topic, "--packed"

    def published():
        return sum(unpack(message.value()).size for message in embedded_kafka.messages(topic))

    said = triest.run("publish", "-", *options, input=text, expect=1).stderr
    assert f"after {(before := published()):,} events" in said
    assert before > 0

    said = triest.run("publish", path, *options, expect=1).stderr
    assert "line 90001 " in said
    assert "Nothing was published" in said
    assert published() == before

    said = triest.run("publish", path, *options, "--skip-bad-lines").stderr
    assert said.count("line 90001 ") == 1
    assert published() == before + 90_000


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("from,to,action\n1,2,follow\n2,3,follow\n1,2,unfollow\n", "--op-field action"),
        ("1 2 1\n2 3 1\n1 2 -1\n", "--op-field 3"),
        ("".join(f"t{n} n{n} n{n + 1}\n" for n in range(50_000)), "--u-field 2"),
    ],
    ids=["a named column", "a column of signs", "the ends"],
)
def test_an_ambiguous_file_publishes_nothing(
    embedded_kafka, triest, tmp_path, is_piped, text, remedy
):
    (path := tmp_path / "edges").write_text(text)
    topic = embedded_kafka.topic()
    options = "--brokers", embedded_kafka.brokers, "--topic", topic
    done = triest.run("publish", "-" if is_piped else path, *options, input=text, expect=1)
    assert remedy in done.stderr
    assert embedded_kafka.messages(topic) == []


def counted_from(messages):
    """With default options, and one partition after another."""
    counter = TriangleCounter(1000, seed=1)
    values = [each.value() for each in sorted(messages, key=lambda each: -each.partition())]
    decoded = Decoder(FormatSettings()).decode(values)
    assert (decoded.rejects, decoded.misread) == ([], None)
    counter.apply(decoded.events)
    return counter.estimate().triangles, counter.estimate().edges


@pytest.mark.parametrize("kind", OPTIONS)
def test_the_topic_means_what_the_file_does(embedded_kafka, triest, tmp_path, kind):
    rows, expected = history(kind)
    (path := tmp_path / "rows").write_text(as_csv(rows))
    topic = embedded_kafka.topic()
    options = "--brokers", embedded_kafka.brokers, "--topic", topic, *OPTIONS[kind].split()
    triest.run("publish", path, *options)
    messages = embedded_kafka.messages(topic)
    assert counted_from(messages) == expected
    assert ({each.partition() for each in messages} == {0}) == (kind in ("vertices", "closed"))


def test_a_pipe_keeps_to_one_partition_only_if_its_options_say_so(embedded_kafka, triest):
    topic = embedded_kafka.topic()
    command = "publish", "-", "--brokers", embedded_kafka.brokers, "--topic", topic
    said = triest.run(*command, input=as_csv(history("vertices")[0]), expect=1).stderr
    assert "Save it to a file" in said
    rows, expected = history("closed")
    triest.run(*command, *OPTIONS["closed"].split(), input=as_json_lines(rows))
    assert counted_from(embedded_kafka.messages(topic)) == expected


def test_a_first_load_and_a_truncate_are_packed(embedded_kafka, triest):
    def published(*changes):
        topic = embedded_kafka.topic()
        options = "--brokers", embedded_kafka.brokers, "--topic", topic, "--format", "debezium"
        triest.run("publish", "-", *options, input=as_json_lines(changes))
        return embedded_kafka.messages(topic)

    loaded = {"op": "r", "ts_ms": 1_714_564_800_000, "after": {"u": 1, "v": 2}}
    [message] = published(loaded)
    assert unpack(message.value()).time.tolist() == [INITIAL_LOAD_MS]
    truncate = {"op": "t", "before": None, "after": None, "source": {"table": "links"}}
    assert counted_from(published(loaded, truncate)) == (0, 0)


@pytest.mark.slow
def test_a_missing_topic_and_failed_deliveries_are_named(apache_kafka, monkeypatch):
    monkeypatch.setattr("consumer.kafka.topics._CREATION_SECONDS", 0.3)
    config = KafkaConfig(apache_kafka.brokers, overrides=["message.timeout.ms=1000"])
    with pytest.raises(Stop, match=r"no topic 'edgse'.*--create"):
        EventProducer(config, "edgse")

    def deliver(producer):
        producer.send(Events.from_rows(random_rows(2000)))
        producer.flush()

    small = apache_kafka.topic(1, config={"max.message.bytes": "1000"})
    with pytest.raises(Stop, match=rf"'{small}'.*too large.*max\.message\.bytes"):
        deliver(EventProducer(KafkaConfig(apache_kafka.brokers), small, packed=True))

    producer = EventProducer(config, apache_kafka.topic())
    apache_kafka.stop(kill=True)
    with pytest.raises(Stop, match=rf"{apache_kafka.brokers}.*timed out.*brokers are running"):
        deliver(producer)


@pytest.mark.slow
def test_brokers_that_create_topics_may_create_this_one(caplog, monkeypatch):
    monkeypatch.setattr("consumer.runtime.logs.log.handlers", [caplog.handler])
    with ApacheKafka({"auto.create.topics.enable": "true", "num.partitions": 3}) as kafka:
        producer = EventProducer(KafkaConfig(kafka.brokers), "fresh")
        producer.send(Events.from_rows(random_rows(50)))
        producer.flush()
        assert len(kafka.messages("fresh")) == 50
    assert "no topic 'fresh'" in caplog.text
    assert "3 partition" in caplog.text


def test_brokers_that_do_not_answer_are_named(monkeypatch):
    monkeypatch.setattr("consumer.kafka.topics.REQUEST_SECONDS", 0.5)
    brokers = f"127.0.0.1:{free_port()}"
    with pytest.raises(Retry, match=f"{brokers} does not answer"):
        EventProducer(KafkaConfig(brokers), "edges")


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.mark.parametrize("rate", [0.5, 70, 1000])
def test_the_rate_is_kept_and_a_stall_is_not_made_up_in_a_burst(monkeypatch, rate):
    monkeypatch.setattr(publish, "time", clock := Clock())
    rows = random_rows(2000)

    def batches():
        yield Events.from_rows(rows[:999])
        clock.sleep(5000)
        yield Events.from_rows(rows[999:])

    sent = [(clock.now, row) for part in publish.paced(batches(), rate) for row in part.rows()]
    assert [row for _, row in sent] == rows
    for first, last in ((0, 998), (999, 1999)):
        assert sent[last][0] - sent[first][0] == pytest.approx((last - first) / rate, abs=0.11)
