"""Copies a position to a consumer group, for lag monitors. The worker never reads it back."""

from confluent_kafka import Consumer, KafkaError, TopicPartition

from consumer.kafka.config import KafkaConfig, close_within
from consumer.kafka.position import Position
from consumer.runtime.logs import log


class GroupCommitter:
    """Uses a consumer, since the admin client can abort the process if a broker restarts."""

    def __init__(self, config: KafkaConfig, name: str) -> None:
        self._config = config
        self._name = name
        self._failing = False
        fixed = {"group.id": name, "enable.auto.commit": False}
        self._consumer = config.client(Consumer, {"on_commit": self._committed}, fixed)

    def commit(self, position: Position) -> None:
        """Start a commit, without waiting for the brokers."""
        self._consumer.consume(100, 0)  # Delivers the outcomes of earlier commits.
        if places := [TopicPartition(position.topic, *at) for at in enumerate(position.offsets)]:
            self._consumer.commit(offsets=places, asynchronous=True)

    def close(self) -> None:
        """Waits a few seconds at most for the last commit."""
        close_within(self._consumer, 5)

    def _committed(self, error: KafkaError | None, places: list[TopicPartition]) -> None:
        error = error or next((place.error for place in places if place.error), None)
        if error and not self._failing:
            log.warning(
                "Cannot commit offsets to the group %s (%s). Only lag monitors are affected.",
                self._name,
                self._config.explain(error),
            )
        self._failing = bool(error)
