"""What the brokers say of a topic: its id, its number of partitions and its settings."""

from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource

from consumer.kafka.config import KafkaConfig
from consumer.runtime.errors import Stop
from consumer.runtime.logs import log

REQUEST_SECONDS = 10
# The client does not always keep to its own timeout when a broker goes away.
ANSWER_SECONDS = 2 * REQUEST_SECONDS


class MissingTopic(Stop):
    """The brokers answered, and know no such topic."""


class Topic(NamedTuple):
    """`id` changes when a topic is deleted and made again. It is "" if the brokers give none.

    `brokers` counts those of the cluster. `built_in` says that they are librdkafka's own.
    """

    name: str
    id: str
    partitions: int
    brokers: int = 1
    built_in: bool = False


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
            if (cluster.cluster_id or "").startswith("mockCluster"):  # It would not answer.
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

    def settings(self, topic: Topic) -> dict[str, str]:
        """Empty if the brokers refuse them, as to a user without DescribeConfigs. Raises Retry."""
        if topic.built_in:  # It would leave the request unanswered.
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
