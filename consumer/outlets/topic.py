"""Writes each alert to a Kafka topic, as JSON under its id."""

import json
from collections.abc import Sequence

from confluent_kafka import KafkaException, Producer

from consumer.kafka.config import KafkaConfig
from consumer.outlets.courier import Outlet, message
from consumer.runtime.errors import Retry
from consumer.store.findings import Alert

_AT_ONCE, _TIMEOUT_MS = 500, 5000
_DEFAULTS = {"allow.auto.create.topics": True, "topic.metadata.propagation.max.ms": 1000}
_FIXED = {"acks": "all", "message.timeout.ms": _TIMEOUT_MS}


class AlertTopic(Outlet):
    kind = "topic"

    def __init__(self, config: KafkaConfig, topic: str) -> None:
        self._config, self._topic = config, topic
        self._producer = config.client(Producer, _DEFAULTS, _FIXED)

    def send(self, name: str, alerts: Sequence[Alert]) -> int:
        rows = [message(name, alert) for alert in alerts[:_AT_ONCE]]
        outcomes: list[object] = []
        try:
            for row in rows:
                self._producer.produce(
                    *(self._topic, json.dumps(row), row["alert_id"]),
                    on_delivery=lambda error, _: outcomes.append(error),
                )
            if self._producer.flush(2 * _TIMEOUT_MS / 1000):
                outcomes.append("no answer")
        except (BufferError, KafkaException) as error:
            outcomes.append(error)
        if failure := next(filter(None, outcomes), None):
            raise Retry(
                f"Cannot write to {self._topic!r} ({self._config.explain(failure)}). Check that "
                "the topic exists, and that this user may write to it."
            )
        return len(rows)
