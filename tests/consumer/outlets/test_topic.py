import json
from contextlib import closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from consumer.kafka.config import KafkaConfig
from consumer.outlets.topic import AlertTopic
from tests.support.system import wait_for
from tests.support.webhook import alerts, send_all


@pytest.mark.parametrize("whose", ["topic", "client"])
def test_a_small_limit_shortens_only_the_alert_that_is_over_it(apache_kafka, whose, logged):
    limits = {"topic": 10**6, "client": 10**6, whose: 2000}
    topic = apache_kafka.topic(1, config={"max.message.bytes": limits["topic"]})
    names = [f"{n:x>100}" for n in range(500)]
    waiting = alerts(1, names) + alerts(40)[1:]
    config = KafkaConfig(apache_kafka.brokers, None, [f"message.max.bytes={limits['client']}"])
    send_all(AlertTopic(config, topic), waiting)

    with closing(Consumer(apache_kafka.config(group_id="reader"))) as reader:
        reader.assign([TopicPartition(topic, 0, 0)])
        rows = [json.loads(wait_for(lambda: reader.poll(1)).value()) for _ in waiting]
    large, *small = sorted(rows, key=lambda row: row["alert_id"])
    assert [row["alert_id"] for row in small] == [f"w:{alert.id}" for alert in waiting[1:]]
    assert all(row["members"] == ["ann", "bo-2"] for row in small)
    assert (large["shortened"], large["size"], large["members"][0]) == (True, 500, names[0])
    assert "Raise the topic's max.message.bytes" in logged.text
