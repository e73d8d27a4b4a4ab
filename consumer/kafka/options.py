"""The options that name Kafka, for the `triest` commands and for the demo's feed."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from consumer.runtime.errors import Stop
from consumer.runtime.options import Decorator, Name, bundle

if TYPE_CHECKING:  # `--help` must not wait for Kafka's client to load.
    from consumer.kafka.config import KafkaConfig


def kafka_options_with(topic_required: bool) -> Decorator:
    return bundle(
        click.option(
            "--brokers",
            metavar="HOST:PORT,...",
            help="Kafka's bootstrap servers.  [default: those in --kafka-config, or "
            "localhost:9092]",
        ),
        click.option(
            "--topic", type=Name(), required=topic_required, help="The Kafka topic of edge events."
        ),
        click.option(
            "--kafka-config",
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            help="A file of Kafka client (librdkafka) settings, such as those for SASL and TLS, "
            "with one key=value on each line.",
        ),
        click.option(
            "-X",
            "kafka_settings",
            metavar="KEY=VALUE",
            multiple=True,
            help="One Kafka client setting, which overrides --kafka-config. May be repeated.",
        ),
    )


kafka_options = kafka_options_with(topic_required=True)


def kafka_config(options: dict[str, Any]) -> "KafkaConfig":
    from consumer.kafka.config import KafkaConfig

    try:
        return KafkaConfig(options["brokers"], options["kafka_config"], options["kafka_settings"])
    except Stop as error:
        raise click.UsageError(str(error)) from None
