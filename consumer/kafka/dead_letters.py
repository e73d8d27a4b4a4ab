"""Rejected messages, copied whole to another topic with their reason and origin."""

from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from consumer.kafka.batch import headers_of
from consumer.kafka.config import KafkaConfig
from consumer.kafka.topics import REQUEST_SECONDS, Topics
from consumer.runtime.errors import Retry, Stop

QUEUE_BYTES = 128 << 20

# The brokers' limit, and not the client's, decides which letters are too large.
_DEFAULTS = {
    "allow.auto.create.topics": True,
    "message.max.bytes": 100_000_000,
    "queue.buffering.max.kbytes": QUEUE_BYTES >> 10,
}
_FIXED = {"acks": "all", "message.timeout.ms": 0}  # A letter is retried for ever.


def dead_letter(message: Message, reason: str) -> dict[str, Any]:
    """The arguments of `Producer.produce`, other than the topic, that copy `message`."""
    origin = {
        "triest.reason": reason,
        "triest.topic": message.topic(),
        "triest.partition": message.partition(),
        "triest.offset": message.offset(),
        "triest.timestamp": message.timestamp()[1],
    }
    added = [(key, str(value).encode(errors="replace")) for key, value in origin.items()]
    headers = [*headers_of(message), *added]
    return {"key": message.key(), "value": message.value(), "headers": headers}


class DeadLetters:
    """Delivers at least once: a replay after a crash sends a letter again."""

    def __init__(self, config: KafkaConfig, topic: str) -> None:
        self._config = config
        self._topic = topic
        self._producer = config.client(Producer, _DEFAULTS, _FIXED)
        self._failure: object = None

    def check_topic(self, topics: Topics) -> None:
        """Raises MissingTopic, unless the topic exists or the brokers create topics on demand."""
        topics.auto_create(self._topic, self._producer)

    def send(self, message: Message, reason: str) -> None:
        """Raises Retry, having sent nothing, if too many letters are waiting."""
        letter = dead_letter(message, reason)
        self._producer.poll(0)
        try:
            self._producer.produce(self._topic, on_delivery=self._delivered, **letter)
        except BufferError:
            raise self._waiting() from None
        except KafkaException as error:
            self._failure = error
        self._check()

    def flush(self) -> None:
        """Returns only when the brokers hold every letter sent so far."""
        waiting = self._producer.flush(REQUEST_SECONDS)
        self._check()
        if waiting:
            raise self._waiting()

    def _delivered(self, error: KafkaError | None, _message: Message) -> None:
        self._failure = self._failure or error

    def _waiting(self) -> Retry:
        return Retry(
            f"Rejected messages are still waiting to reach the dead-letter topic {self._topic!r}. "
            "Check that its brokers are running."
        )

    def _check(self) -> None:
        if self._failure:
            raise Stop(
                f"Cannot write a rejected message to the dead-letter topic {self._topic!r} "
                f"({self._config.explain(self._failure)}). Nothing was skipped. Check that it "
                "exists, that this user may write to it, and that its max.message.bytes is above "
                "that of the topic being read."
            )
