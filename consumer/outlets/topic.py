"""Writes each alert to a Kafka topic, as JSON, keyed by the alert's id."""

import json
from collections.abc import Sequence
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer

from consumer.alerts.stored import Alert
from consumer.kafka.config import KafkaConfig
from consumer.outlets.delivery import Outlet
from consumer.outlets.messages import Message, message, shortened, size
from consumer.runtime.errors import Retry
from consumer.runtime.logs import log

_AT_ONCE, _TIMEOUT_MS = 500, 5000
_DEFAULTS = {"allow.auto.create.topics": True, "topic.metadata.propagation.max.ms": 1000}
_FIXED = {"acks": "all", "message.timeout.ms": _TIMEOUT_MS}
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_REMEDY = "Raise the topic's max.message.bytes, and any -X message.max.bytes."


class AlertTopic(Outlet):
    kind = "topic"

    def __init__(self, config: KafkaConfig, topic: str, dashboard: str | None = None) -> None:
        self._config, self._topic, self._dashboard = config, topic, dashboard
        self._producer = config.client(Producer, _DEFAULTS, _FIXED)

    def send(self, name: str, alerts: Sequence[Alert]) -> int:
        rows = [message(name, alert, self._dashboard) for alert in alerts[:_AT_ONCE]]
        # A topic's size limit applies to a whole batch, so a refused alert may fit by itself.
        for row in self._write(rows):
            self._write_alone(row)
        return len(rows)

    def _write_alone(self, whole: Message) -> None:
        """Shorten the alert until the topic accepts it."""
        row = whole
        while self._write([row]):
            row, refused = shortened(row, size(row) - 1), row
            if row == refused:
                raise Retry(f"{self._topic!r} takes no alert. {_REMEDY}")
        if row is not whole:
            log.warning("Alert %s was shortened for the topic. %s", row["alert_id"], _REMEDY)

    def _write(self, rows: Sequence[Message]) -> list[Message]:
        """Returns the rows that were refused as too large. Raises Retry for any other failure."""
        errors: dict[int, object] = dict.fromkeys(range(len(rows)), "no answer")

        def note(at: int, error: object, _message: object = None) -> None:
            errors[at] = error

        for at, row in enumerate(rows):
            try:
                self._producer.produce(
                    self._topic, json.dumps(row), row["alert_id"], on_delivery=partial(note, at)
                )
            except (BufferError, KafkaException) as error:
                note(at, error.args[0])
        self._producer.flush(2 * _TIMEOUT_MS / 1000)
        for failure in filter(None, errors.values()):
            if not (isinstance(failure, KafkaError) and failure.code() in _TOO_LARGE):
                raise Retry(
                    f"Cannot write to {self._topic!r} ({self._config.explain(failure)}). Check "
                    "that the topic exists, and that this user may write to it."
                )
        return [rows[at] for at, failure in errors.items() if failure]
