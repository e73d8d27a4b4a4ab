"""Brokers that restart, and topics that grow, lose messages or are made again."""

import json

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions

from tests.support.certificates import self_signed
from tests.support.deployment import Deployment, churn, probe, triangles
from tests.support.kafka import ApacheKafka
from tests.support.relays import Relays
from tests.support.system import free_port, wait_for

EVENTS = churn(4000)
TRIANGLE = [("+", 101, 102), ("+", 102, 103), ("+", 101, 103)]


@pytest.fixture
def site(triest, apache_kafka, redis_server):
    return Deployment(triest, apache_kafka, redis_server)


def partition_count(site):
    listed = site.kafka.admin.list_topics(timeout=60).topics.get(site.topic)
    return len(listed.partitions) if listed else 0


def grow(site, partitions):
    site.kafka.admin.create_partitions([NewPartitions(site.topic, partitions)])[site.topic].result()
    wait_for(lambda: partition_count(site) == partitions)


def recreate(site):
    site.kafka.admin.delete_topics([site.topic])[site.topic].result()
    wait_for(lambda: not partition_count(site))
    site.kafka.topic(1, site.topic)


@pytest.mark.slow
def test_the_broker_is_killed_and_comes_back(triest, killable_kafka, redis_server):
    site = Deployment(triest, killable_kafka, redis_server)
    port, site.fork = free_port(), False
    site.send(EVENTS[:2000])
    worker = site.spawn("--http-port", port)
    site.await_events(worker)
    site.kafka.stop(kill=True)
    worker.wait_for(lambda: f"Kafka at {site.kafka.brokers} does not answer" in site.warning())
    assert (probe(port, "/healthz")[0], probe(port, "/readyz")[0]) == (200, 503)
    site.kafka.start()
    site.send(EVENTS[2000:])
    site.await_events(worker)
    worker.wait_for(lambda: site.warning() == "")
    site.assert_exact()

    site.kafka.stop(kill=True)
    worker.stop()
    assert site.saved_offsets() == [4000]


@pytest.mark.slow
def test_added_partitions_are_read_and_merged(site):
    site.send(EVENTS[:2000])
    worker = site.spawn()
    site.await_events(worker)
    grow(site, 3)
    worker.wait_for_log("grown from 1 to 3 partitions")
    site.partitions = 3
    site.send(EVENTS[2000:])
    site.await_events(worker)
    worker.stop()
    site.assert_exact()
    assert site.warning() == ""

    grow(site, 4)
    site.partitions = 4
    site.send(TRIANGLE)
    site.run()
    site.assert_exact()


@pytest.mark.slow
def test_only_committed_transactions_count_and_lag_reaches_zero(site):
    producer = Producer(site.kafka.config(transactional_id="test"))
    producer.init_transactions(90)

    def begin(events):
        producer.begin_transaction()
        site.send(events, producer)

    def abort():
        producer.abort_transaction(90)
        del site.sent[-len(TRIANGLE) :]

    begin(EVENTS[:1000])
    producer.commit_transaction(90)
    begin(TRIANGLE)
    abort()
    begin(TRIANGLE)
    site.run()  # The open transaction holds back the end, and not the exit.
    abort()
    site.assert_exact()

    worker = site.spawn()
    begin(EVENTS[1000:])
    producer.commit_transaction(90)
    begin(TRIANGLE)
    abort()
    end = len(EVENTS) + 3 * len(TRIANGLE) + 5  # A marker ends each transaction.
    worker.wait_for(lambda: site.saved_offsets() == [end] == site.group_offsets())
    site.await_events(worker)
    site.assert_exact()


def test_retention_passes_the_checkpoint(site):
    site.send(EVENTS[:1000])
    site.run()
    site.send([*EVENTS[1000:1500], *TRIANGLE])
    site.delete_before(1500)
    refusal = site.run(expect=1).stderr
    for words in ("retention deleted 500 messages", "--accept-gap", "triest reset"):
        assert words in refusal
    assert "The worker has stopped" in site.warning()
    assert site.saved_offsets() == [1000]

    for options in (["--accept-gap"], []):  # The warning outlasts the option.
        site.run(*options)
        totals = site.totals()
        assert "retention deleted 500 messages" in totals["warning"]
        assert (totals["events"], totals["exact"]) == ("1003", "0")
        assert int(totals["triangles"]) == triangles(EVENTS[:1000]) + 1


@pytest.mark.slow
def test_retention_passes_a_running_worker_and_a_first_start_finds_no_head(
    triest, killable_kafka, redis_server
):
    site = Deployment(triest, killable_kafka, redis_server)
    site.send(EVENTS[:1000])
    worker = site.spawn()
    site.await_checkpoint(worker)
    worker.freeze()
    site.kafka.restart(kill=True)  # Or a fetch in flight would bring the messages after all.
    site.send([*EVENTS[1000:1500], *TRIANGLE])
    site.delete_before(1500)
    worker.thaw()
    worker.wait(expect=1)
    assert "retention deleted 500 messages" in worker.stderr
    assert site.saved_offsets() == [1000]

    site.name = "latecomer"
    refusal = site.run(expect=1).stderr
    assert all(each in refusal for each in ("--snapshot", "--window", "--start", "--accept-gap"))
    assert not site.client.keys(site.key("*"))
    for options in (["--start", "earliest"], []):
        site.run(*options)
        assert "first 1,500 messages of the topic were gone" in site.warning()
        assert (site.totals()["triangles"], site.totals()["exact"]) == ("1", "0")


@pytest.mark.slow
def test_the_topic_is_made_again(site):
    site.send(TRIANGLE)
    worker = site.spawn()
    site.await_checkpoint(worker)
    recreate(site)
    worker.wait(expect=1)
    assert "deleted and made again" in worker.stderr

    site.send(EVENTS)  # More than before, so the old offset is valid in the new topic.
    assert "deleted and made again" in site.run(expect=1).stderr
    assert site.totals()["events"] == "3"
    site.run("--accept-gap")
    assert "deleted and made again" in site.warning()
    assert int(site.totals()["triangles"]) == triangles(site.sent)


@pytest.mark.slow
def test_sasl_over_tls(triest, redis_server, tmp_path):
    certificate, key = self_signed(tmp_path)
    store = tmp_path / "store.pem"
    store.write_text(key.read_text() + certificate.read_text())
    login = "org.apache.kafka.common.security.plain.PlainLoginModule required user_ann=hunter2;"
    listener = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": store,
        "sasl.enabled.mechanisms": "PLAIN",
        "plain.sasl.jaas.config": login,
    }
    settings = {f"listener.name.secure.{name}": value for name, value in listener.items()}
    properties = tmp_path / "client.properties"
    properties.write_text(
        f"# The worker\nsecurity.protocol=SASL_SSL\nssl.ca.location={certificate}\n"
        "sasl.mechanism=PLAIN\nsasl.username=ann\nsasl.password = hunter2\n"
    )
    with ApacheKafka(settings, secure="SASL_SSL") as kafka:
        secure = "--brokers", kafka.secure_brokers, "--kafka-config", properties
        site = Deployment(triest, kafka, redis_server, 2, secure)
        wrong = site.spawn("-X", "sasl.password=hunter3")
        relays, site.sent = Relays(triest, kafka, 2, to=site.topic), EVENTS
        kafka.produce(relays.topic, map(json.dumps, EVENTS))
        relay = relays.run(*secure)
        relays.await_events(len(EVENTS))
        right = site.run("-X", "debug=conf,security")
        site.assert_exact()
        assert site.group_offsets() == site.saved_offsets()
        wrong.wait(expect=1)
    (line,) = wrong.stderr.splitlines()
    assert f"Kafka at {kafka.secure_brokers} does not answer" in line
    assert "Invalid username or password" in line
    assert "librdkafka" in right.stderr
    assert "hunter" not in wrong.stderr + relay.stderr + right.stderr + repr(site.dump())
