"""Whether the brokers are new enough for the guarantees, judged by what they can do."""

import re

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from consumer.kafka.config import KafkaConfig
from consumer.kafka.topics import REQUEST_SECONDS, Topic
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning

# Version 3 of this request, from Kafka 2.5 (KIP-447), is the first to name the group's member.
_OFFSET_COMMIT = re.compile(r"ApiKey TxnOffsetCommit \(28\) Versions \d+\.\.(\d+)")
_FENCING_VERSION = 3


def topic_id_warnings(topic: Topic) -> list[CountWarning]:
    if topic.id or topic.built_in:  # The built-in broker cannot delete a topic.
        return []
    return [CountWarning(Code.NO_TOPIC_ID, topic=topic.name)]


def require_fencing(config: KafkaConfig, topic: Topic) -> None:
    """Raises Stop if the brokers would take the transaction of a relay that has left its group."""
    if topic.id:  # Ids came later than fencing.
        return
    # librdkafka does without fencing silently, and tells the brokers' versions only to its log.
    lines: list[str] = []
    admin = config.client(AdminClient, fixed={"debug": "feature"}, on_log=lines.append)
    try:
        admin.list_topics(topic.name, REQUEST_SECONDS)
    except KafkaException as error:
        raise config.unreachable(error) from None
    admin.poll(0)
    found = min(map(int, _OFFSET_COMMIT.findall("\n".join(lines))), default=None)
    if found is None or found < _FENCING_VERSION:
        raise Stop(
            f"Kafka at {config.brokers} is too old to fence a relay that has lost its "
            f"partitions, so events could be relayed twice (TxnOffsetCommit: expected version "
            f"{_FENCING_VERSION}, found {found or 'none'}). Use Kafka 2.5 or later, or let the "
            "worker read the topic itself."
        )
