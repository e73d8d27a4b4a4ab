"""`python -m consumer.demo.feed`: publishes the demo's social network to a real broker."""

import time
from typing import Any

import click

from consumer.demo.social import STEP_S, social_stream
from consumer.kafka.options import kafka_config, kafka_options
from consumer.kafka.producer import EventProducer
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.signals import stop_on_signals
from consumer.runtime.text import printable
from sketch.graph.events import Events


@click.command(context_settings={"auto_envvar_prefix": "TRIEST"})
@kafka_options
@click.option("--seed", type=int, help="The stream's random seed.  [default: random]")
def command(topic: str, seed: int | None, **options: Any) -> None:
    """Publish a made-up social network, about 2,000 events a second, until stopped."""
    try:
        with stop_on_signals() as stop:
            producer = EventProducer(kafka_config(options), topic)
            for step in social_stream(seed):
                due = time.monotonic() + STEP_S
                producer.send(Events.from_rows(step.rows))
                producer.flush()
                stop.sleep(due - time.monotonic())
                if stop.is_set:
                    return
    except (Retry, Stop) as error:
        raise click.ClickException(printable(error)) from None


if __name__ == "__main__":
    command()
