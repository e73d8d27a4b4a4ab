"""The topic that relays write: creating it, and finding out whether they wrote to it before."""

import contextlib

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import NewTopic

from consumer.kafka.batch import headers_of
from consumer.kafka.config import KafkaConfig
from consumer.kafka.relayed import ORIGIN_HEADER
from consumer.kafka.sampling import sampling_consumer
from consumer.kafka.topics import REQUEST_SECONDS, MissingTopic, Topics, retry_briefly
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.relay.job import RelayJob
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log

_INHERITED = ("retention.ms", "retention.bytes", "min.insync.replicas")
_TAIL_OFFSETS = 100


def create_if_missing(config: KafkaConfig, topics: Topics, name: str, like: str) -> None:
    """If the brokers refuse, this raises Stop with the command that would create the topic."""
    with contextlib.suppress(MissingTopic):
        topics.describe(name)
        return
    try:
        request = _shaped_like(topics, name, like)
    except KafkaException as error:
        raise config.unreachable(error) from None
    try:
        topics.admin.create_topics([request], request_timeout=REQUEST_SECONDS)[name].result()
        if "retention.ms" in (request.config or {}):
            log.info("Created the topic %s, with the partitions and retention of %s.", name, like)
        else:
            log.warning(
                "Created the topic %s with the brokers' default retention and min.insync.replicas, "
                "since those of %s could not be read: that needs DescribeConfigs. Set them with "
                "kafka-configs.sh, or Kafka may delete events sooner than you expect.",
                name,
                like,
            )
    except KafkaException as error:
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # Another relay was faster.
            pairs = (request.config or {}).items()
            settings = "".join(f" --config {key}={value}" for key, value in pairs)
            raise Stop(
                f"There is no topic {name!r}, and Kafka refused to create it "
                f"({config.explain(error)}). Create it: kafka-topics.sh --bootstrap-server "
                f"{config.brokers} --create --topic {name} --partitions {request.num_partitions} "
                f"--replication-factor {request.replication_factor}{settings}"
            ) from None
    retry_briefly(TopicWatcher(config, name).refresh, REQUEST_SECONDS, MissingTopic, Retry)


def _shaped_like(topics: Topics, name: str, like: str) -> NewTopic:
    partitions = topics.admin.list_topics(like, REQUEST_SECONDS).topics[like].partitions
    replicas = max(len(partition.replicas) for partition in partitions.values())
    found = topics.settings(topics.describe(like))
    settings = {"cleanup.policy": "delete"} | {k: found[k] for k in _INHERITED if k in found}
    return NewTopic(name, len(partitions), replicas, config=settings)


def holds_events_of(job: RelayJob, output: TopicState) -> bool:
    """Whether the last messages of `output` include one that was relayed from the job's input."""
    tails = [
        TopicPartition(output.topic.name, partition, max(start, end - _TAIL_OFFSETS))
        for partition, (start, end) in enumerate(zip(output.starts, output.ends, strict=True))
        if start < end
    ]
    if not tails:
        return False
    config, fixed = job.kafka, {"group.id": job.group, "auto.offset.reset": "earliest"}
    with sampling_consumer(config, {"fetch.wait.max.ms": 10}, fixed) as consumer:
        consumer.assign(tails)
        unread = {tail.partition for tail in tails}
        while unread:
            if (message := consumer.poll(REQUEST_SECONDS)) is None:
                raise config.unreachable("a fetch timed out")
            if (error := message.error()) and error.code() != KafkaError._PARTITION_EOF:
                raise Stop(
                    f"Cannot read the topic {output.topic.name!r} ({config.explain(error)}), to "
                    "check that no event is relayed twice. Grant this user Read on it."
                )
            if (ORIGIN_HEADER, job.topic.encode()) in headers_of(message):
                return True
            if error or message.offset() + 1 >= output.ends[message.partition()]:
                unread.discard(message.partition())
    return False
