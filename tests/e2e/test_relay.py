"""`triest relay` from one topic to another, and on to a worker."""

import json
from contextlib import closing
from pathlib import Path

import msgpack
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
)

from consumer.decode.packed import pack
from consumer.relay.offsets import read_note
from sketch.graph.events import Events, Row
from tests.support.deployment import Deployment, churn, metrics, probe
from tests.support.kafka import ApacheKafka
from tests.support.relays import Relays
from tests.support.system import free_port

EDGE = b'["+", 1, 2]'


def test_it_keeps_order_names_labels_and_times(triest, apache_kafka):
    relays = Relays(triest, apache_kafka, partitions=3)
    dead_letters = apache_kafka.topic(1)
    bulk = [Row(1, f"vertex-{n:040}", n, None, n) for n in range(20_000)]
    producer = Producer(apache_kafka.config(transactional_id="test", message_max_bytes=2_000_000))
    producer.init_transactions(90)
    producer.begin_transaction()
    producer.produce(relays.topic, b'["+", "never", "committed"]', partition=0)
    producer.flush(90)
    producer.abort_transaction(90)
    producer.begin_transaction()
    for partition, value in [
        (0, json.dumps({"u": "zoë", "v": "042", "label": "wire", "ts": 1_700_000_000_001})),
        (0, b"poison"),
        (0, msgpack.packb(["-", -(2**63), "ann"])),
        (2, pack(Events.from_rows(bulk[:10_000]))),
        (2, pack(Events.from_rows(bulk[10_000:]))),
    ]:
        producer.produce(relays.topic, value, partition=partition, timestamp=1_900_000_000)
    producer.commit_transaction(90)

    relay = relays.run("--dead-letter-topic", dead_letters)

    first = [
        Row(1, "zoë", "042", "wire", 1_700_000_000_001),
        Row(-1, -(2**63), "ann", None, 1_900_000_000),
    ]
    assert relays.await_events(20_002) == (
        {0: first, 2: bulk},
        [f"[rejected {count}] A relay reports: it rejected messages." for count in (0, 1)],
    )
    assert max(map(len, apache_kafka.messages(relays.to))) <= 256 * 1024
    (letter,) = apache_kafka.messages(dead_letters)
    assert (letter.value(), dict(letter.headers())["triest.offset"]) == (b"poison", b"3")
    assert "Rejected 1 message(s) so far, the last at partition 0, offset 3" in relay.stderr

    # It goes on from the group's offsets. A group without them would repeat everything.
    apache_kafka.produce(relays.topic, [EDGE], partition=1)
    assert "Stopped after 1 events" in relays.run().stderr
    assert "already holds events" in relays.run("--group", "other", expect=1).stderr
    rows, _ = relays.await_events(20_003)
    assert [len(rows[partition]) for partition in range(3)] == [2, 1, 20_000]


@pytest.mark.slow
def test_the_wrong_format_loses_nothing_and_a_gap_reaches_the_worker(
    triest, apache_kafka, redis_server
):
    site = Deployment(triest, apache_kafka, redis_server)
    relays = Relays(triest, apache_kafka, partitions=2, to=site.topic)
    site.sent = churn(600)
    changes = [
        {"op": "c", "after": {"a": u, "b": v}}
        if op == "+"
        else {"op": "d", "before": {"a": u, "b": v}}
        for op, u, v in site.sent
    ]
    apache_kafka.produce(relays.topic, map(json.dumps, changes), partition=1)
    debezium = "--format", "debezium", "--u-field", "a", "--v-field", "b"

    assert "--format" in relays.run(expect=1).stderr
    relays.run(*debezium)
    site.run()
    site.assert_exact()
    assert site.warning() == ""

    apache_kafka.produce(relays.topic, [b"{}"] * 5, partition=1)
    (deletion,) = apache_kafka.admin.delete_records([TopicPartition(relays.topic, 1, 605)]).values()
    deletion.result()
    assert "--accept-gap" in relays.run(*debezium, expect=1).stderr
    relays.run(*debezium, "--accept-gap")
    site.run()
    assert "A relay reports: Kafka's retention deleted messages" in site.warning()
    assert site.totals()["exact"] == "0"

    # The next worker's own warning joins that one, and does not replace it.
    apache_kafka.produce(site.topic, [b"junk"])
    site.run()
    for words in ("retention deleted messages", "Messages were rejected"):
        assert site.warning().count(words) == 1


@pytest.mark.slow
def test_a_format_that_changes_slowly_is_not_passed(triest, apache_kafka, tmp_path):
    # A relay passes trailing rejects when none has come for 5 s, which a stall could cause.
    (tmp_path / "sitecustomize.py").write_text(
        "from consumer.relay import assignment\nassignment.HOLD_SECONDS *= 1000\n"
    )
    env = {"PYTHONPATH": f"{tmp_path}:{Path(__file__).parents[2]}"}
    relays = Relays(triest, apache_kafka, partitions=1)
    apache_kafka.produce(relays.topic, [EDGE])
    topics = "--brokers", apache_kafka.brokers, "--topic", relays.topic, "--to", relays.to
    limits = "--max-delay", 0.01, "--max-rejects", 60
    relay = triest.spawn("relay", *topics, *limits, "--group", "slow", env=env)
    producer = Producer(apache_kafka.config(enable_idempotence=True))
    with closing(Consumer(apache_kafka.config(group_id="slow"))) as group:

        def messages_read():
            """As of the relay's last commit."""
            (place,) = group.committed([TopicPartition(relays.topic, 0)], 90)
            return max(place.offset, read_note(place.metadata).get("read", 0))

        # The relay commits after each reject, and only the last brings it to its limit.
        for n in range(60):
            relay.wait_for(lambda n=n: messages_read() == 1 + n)
            producer.produce(relays.topic, json.dumps({"who": 0, "whom": n}))
            assert producer.flush(90) == 0
    relay.wait(expect=1)
    assert "Nearly every message is rejected" in relay.stderr
    assert "sitecustomize" not in relay.stderr

    corrected = relays.run("--group", "slow", "--u-field", "who", "--v-field", "whom")
    assert "Stopped after 60 events" in corrected.stderr


@pytest.mark.slow
def test_it_serves_probes_and_outlasts_the_broker(triest, apache_kafka):
    relays = Relays(triest, apache_kafka, partitions=2)
    relays.topic = apache_kafka.topic(5, config={"retention.ms": "123456789"})
    port, relays.fork = free_port(), False
    relay = relays.spawn("--http-port", port, "--log-format", "json")
    relay.wait_for(lambda: probe(port, "/readyz")[0] == 200)

    assert len(apache_kafka.admin.list_topics("packed", 90).topics["packed"].partitions) == 5
    (settings,) = apache_kafka.admin.describe_configs([ConfigResource("topic", "packed")]).values()
    assert settings.result()["retention.ms"].value == "123456789"

    apache_kafka.produce(relays.topic, [EDGE, b"poison"])
    relay.wait_for(lambda: metrics(port)["triest_rejected_total"] == 1)
    assert metrics(port)["triest_events_total"] == 1
    apache_kafka.restart()
    apache_kafka.produce(relays.topic, [b'["-", 1, 2]'])
    rows, _ = relays.await_events(2)
    assert [row.op for row in rows[0]] == [1, -1]
    # Not the total of events, which lacks a commit whose answer came too late.
    wanted = {"triest_lag_messages": 0, "triest_active": 1}
    relay.wait_for(lambda: wanted.items() <= metrics(port).items())
    assert probe(port, "/healthz")[0] == 200

    # With the input gone and back, going on would add the new topic to the old one's count.
    apache_kafka.admin.delete_topics([relays.topic])[relays.topic].result()
    apache_kafka.topic(5, relays.topic)
    relay.wait(expect=1)
    last = [json.loads(line) for line in relay.stderr.splitlines()][-1]
    assert last["level"] == "error"
    assert "made again" in last["message"]


@pytest.mark.slow
def test_it_says_what_it_may_not_do_in_making_the_output(triest):
    authorizer = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
    }
    with ApacheKafka(authorizer) as kafka:
        relays = Relays(triest, kafka, partitions=3)
        deny(kafka, AclOperation.DESCRIBE_CONFIGS, ResourceType.TOPIC, relays.topic)
        deny(kafka, AclOperation.CREATE, ResourceType.TOPIC, "packed")
        deny(kafka, AclOperation.CREATE, ResourceType.BROKER, "kafka-cluster")
        error = relays.run(expect=1).stderr
        assert "--create --topic packed --partitions 3 --replication-factor 1" in error
        relays.to = "allowed"
        log = relays.run().stderr
    assert "with the brokers' default retention" in log
    assert "with the partitions and retention of" not in log


def deny(kafka, denied, kind, name):
    rules = [
        AclBinding(kind, name, ResourcePatternType.LITERAL, "User:*", "*", operation, permission)
        for operation, permission in [
            (AclOperation.ALL, AclPermissionType.ALLOW),
            (denied, AclPermissionType.DENY),
        ]
    ]
    for answer in kafka.admin.create_acls(rules).values():
        answer.result()


@pytest.mark.parametrize(
    "topics",
    [("--to", "edges"), ("--to", "packed", "--dead-letter-topic", "packed")],
)
def test_it_refuses_to_feed_itself(triest, topics):
    brokers = f"127.0.0.1:{free_port()}"
    relay = triest.run("relay", "--brokers", brokers, "--topic", "edges", *topics, expect=2)
    assert "Name another" in relay.stderr
