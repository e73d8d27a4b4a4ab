"""Turns the values of Kafka messages into events."""
