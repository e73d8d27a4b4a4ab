"""Delivers the alerts in Redis to a webhook or a Kafka topic, each at least once."""
