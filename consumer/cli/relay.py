"""`triest relay`: the scale-out stage."""

from typing import Any

import click

from consumer.cli.format_options import format_options, format_settings
from consumer.cli.options import Duration, start_option
from consumer.cli.server_options import reject_options, service_options
from consumer.kafka.options import kafka_config, kafka_options
from consumer.runtime.logs import announce_compiling, service_logging
from consumer.runtime.options import Name
from consumer.runtime.signals import stop_on_signals


@click.command()
@kafka_options
@click.option(
    "--to",
    type=Name(),
    required=True,
    help="The topic for the worker to read. Created, shaped like --topic, if it is missing.",
)
@click.option(
    "--group",
    type=Name(),
    help="The consumer group that the relays share.  [default: triest-relay-TOPIC-TO]",
)
@click.option(
    "--max-delay", type=Duration(), default="0.2", help="Longest time to gather events for."
)
@start_option
@format_options
@reject_options
@click.option(
    "--accept-gap",
    is_flag=True,
    help="Go on, under a lasting warning from the worker, if events would be lost or repeated.",
)
@click.option(
    "--exit-at-end",
    is_flag=True,
    help="Stop once the group has passed the end offsets that were seen at the start.",
)
@service_options
def command(**options: Any) -> None:
    """Pack a topic's events into another, exactly once, for the worker to read faster.

    Start any number of relays with the same options. Kafka shares the partitions among them.
    """
    topic, to = options["topic"], options["to"]
    if to == topic:
        raise click.UsageError("--to is the topic being read. Name another.")
    if options["dead_letter_topic"] in (topic, to):
        raise click.UsageError("--dead-letter-topic is --topic or --to. Name another.")
    with service_logging(options["log_format"]), stop_on_signals() as stop:
        from consumer.relay.job import RelayJob
        from consumer.relay.service import serve
        from consumer.runtime.monitoring import Monitor

        job = RelayJob(
            kafka=kafka_config(options),
            topic=topic,
            to=to,
            group=options["group"] or f"triest-relay-{topic}-{to}",
            format=format_settings(options),
            max_delay=options["max_delay"],
            dead_letter_topic=options["dead_letter_topic"],
            max_rejects=options["max_rejects"],
            accept_gap=options["accept_gap"],
            exit_at_end=options["exit_at_end"],
            start=options["start"],
        )
        announce_compiling()
        monitor = Monitor(job.group)
        with monitor.serving(options["http_host"], options["http_port"]):
            serve(job, stop, monitor)
