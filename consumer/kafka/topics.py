"""What the brokers say of a topic: its id, its number of partitions and its settings."""

import contextlib
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from confluent_kafka import KafkaError, KafkaException, Producer, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource

from consumer.kafka.config import KafkaConfig
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log

Result = TypeVar("Result")

REQUEST_SECONDS = 10
# The client does not always keep to its own timeout when a broker goes away.
ANSWER_SECONDS = 2 * REQUEST_SECONDS

_CREATION_SECONDS = 3
_PAUSE_SECONDS = 0.1


class MissingTopic(Stop):
    """The brokers answered, and know no such topic."""


class Topic(NamedTuple):
    """`id` changes when a topic is deleted and made again. It is "" if the brokers give none.

    `brokers` is the number of brokers in the cluster. `built_in` says that the cluster is the mock
    one inside librdkafka, which the demo uses.
    """

    name: str
    id: str
    partitions: int
    brokers: int = 1
    built_in: bool = False


def retry_briefly(
    request: Callable[[], Result], seconds: float, *errors: type[Exception]
) -> Result:
    """Repeat a request while it raises one of `errors`, and raise the last one after `seconds`.

    For a moment after a topic is created or a leader changes, brokers answer with errors.
    """
    deadline = time.monotonic() + seconds
    while True:
        try:
            return request()
        except errors:
            if time.monotonic() >= deadline:
                raise
        time.sleep(_PAUSE_SECONDS)


class Topics:
    def __init__(self, config: KafkaConfig) -> None:
        self._config = config
        self.admin = config.client(AdminClient, {"socket.timeout.ms": REQUEST_SECONDS * 1000})

    def describe(self, name: str) -> Topic:
        """Raises MissingTopic, Stop if access is denied, and otherwise Retry."""
        try:
            cluster = self.admin.list_topics(name, timeout=REQUEST_SECONDS)
            listed = cluster.topics[name]
            if listed.error:
                raise KafkaException(listed.error)
            # The built-in broker would leave the next request unanswered.
            if (cluster.cluster_id or "").startswith("mockCluster"):
                return Topic(name, "", len(listed.partitions), built_in=True)
            names = TopicCollection([name])
            answers = self.admin.describe_topics(names, request_timeout=REQUEST_SECONDS)
            found = answers[name].result(ANSWER_SECONDS)
        except TimeoutError:
            raise self._config.unreachable("a request timed out") from None
        except KafkaException as error:
            self.admin.poll(0)  # Delivers the reasons for failed connections.
            raise self._explain(name, error.args[0]) from None
        has_id = found.topic_id.get_most_significant_bits() != 0
        topic_id = str(found.topic_id) if has_id else ""
        return Topic(name, topic_id, len(found.partitions), max(len(cluster.brokers), 1))

    def auto_create(self, name: str, producer: Producer) -> Topic:
        """Like `describe`, but first lets the brokers create the topic, if they do so on demand."""

        def request() -> Topic:
            with contextlib.suppress(KafkaException):
                producer.list_topics(name, timeout=REQUEST_SECONDS)  # This is what creates it.
            return self.describe(name)

        return retry_briefly(request, _CREATION_SECONDS, MissingTopic, Retry)

    def settings(self, topic: Topic) -> dict[str, str]:
        """The topic's settings, or none if this user may not read them. Raises Retry."""
        if topic.built_in:  # That broker would leave the request unanswered.
            return {"cleanup.policy": "delete"}
        resource = ConfigResource(ConfigResource.Type.TOPIC, topic.name)
        try:
            answers = self.admin.describe_configs([resource], request_timeout=REQUEST_SECONDS)
            entries = answers[resource].result(ANSWER_SECONDS)
        except TimeoutError:
            raise self._config.unreachable("a request timed out") from None
        except KafkaException as error:
            if error.args[0].code() in (KafkaError._TIMED_OUT, KafkaError._TRANSPORT):
                raise self._config.unreachable(error) from None
            return {}
        return {key: entry.value for key, entry in entries.items() if entry.value is not None}

    def warn_if_compacted(self, topic: Topic) -> None:
        if "compact" in self.settings(topic).get("cleanup.policy", ""):
            log.warning(
                "The topic %r is compacted, so Kafka may drop events before they are read. If it "
                "is keyed by edge, pass --tombstones delete; otherwise set its cleanup.policy to "
                "delete.",
                topic.name,
            )

    def _explain(self, name: str, error: KafkaError) -> Exception:
        brokers = self._config.brokers
        if error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return MissingTopic(
                f"Kafka at {brokers} has no topic {name!r}. Check the name, or create it: "
                f"kafka-topics.sh --bootstrap-server {brokers} --create --topic {name}"
            )
        if error.code() == KafkaError.TOPIC_EXCEPTION:
            return Stop(f"{name!r} is not a topic name. Use letters, digits, '.', '_' and '-'.")
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            return Stop(f"Kafka denies access to the topic {name!r}. Grant this user access to it.")
        return self._config.unreachable(error)
