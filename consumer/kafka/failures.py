"""Sorts Kafka's errors into those that need an operator and those that are worth a retry."""

from confluent_kafka import KafkaError

from consumer.kafka.config import KafkaConfig
from consumer.runtime.errors import Retry, Stop

_SIZE = "Raise the topic's max.message.bytes, or give its value with -X message.max.bytes=N."
_LOG = "Check the broker's log."
_REMEDIES = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "Grant this user access to the topic.",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "Grant this user Read on the consumer group (--group).",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: (
        "Grant this user Write on the transactional ids that begin with the name of --group."
    ),
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: "Grant this user IdempotentWrite on the cluster.",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "Another program uses the group. Change --group.",
    KafkaError.INVALID_SESSION_TIMEOUT: "Set -X session.timeout.ms within the brokers' limits.",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "Lower -X transaction.timeout.ms.",
    KafkaError.FENCED_INSTANCE_ID: "Give each relay its own group.instance.id, or none.",
    KafkaError.INVALID_RECORD: (
        "A compacted topic cannot hold a stream of events. Use one with cleanup.policy=delete."
    ),
    KafkaError.MSG_SIZE_TOO_LARGE: _SIZE,
    KafkaError.RECORD_LIST_TOO_LARGE: _SIZE,
    # After these a client would skip what it could not read.
    KafkaError.INVALID_MSG: _LOG,
    KafkaError._BAD_MSG: _LOG,
    KafkaError._BAD_COMPRESSION: _LOG,
    KafkaError._NOT_IMPLEMENTED: _LOG,
}


def failure(config: KafkaConfig, step: str, error: KafkaError) -> Retry | Stop:
    """`step` completes "Kafka refused"."""
    cause = f"Kafka at {config.brokers} refused {step} ({config.explain(error)})."
    if error.code() in _REMEDIES:
        return Stop(f"{cause} Nothing is lost. {remedy(error)}")
    return Retry(f"{cause} {remedy(error)}")


def remedy(error: KafkaError) -> str:
    if error.code() == KafkaError._MSG_TIMED_OUT:
        return "Check that the brokers are running and that enough replicas are in sync."
    return _REMEDIES.get(error.code(), _LOG)
