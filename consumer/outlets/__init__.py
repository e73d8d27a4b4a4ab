"""Takes alerts from Redis to a webhook or a Kafka topic, at least once."""
