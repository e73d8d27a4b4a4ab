"""`triest relay`: the scale-out stage."""

from typing import Any

import click

from consumer.cli.format_options import format_options, format_settings
from consumer.cli.help import InSections
from consumer.cli.options import Duration, start_option
from consumer.cli.server_options import reject_options, service_options
from consumer.kafka.options import kafka_config, kafka_options
from consumer.kafka.start import EARLIEST
from consumer.runtime.logs import service_logging
from consumer.runtime.options import Name
from consumer.runtime.signals import stop_on_signals


@click.command(cls=InSections)
@kafka_options
@click.option(
    "--to",
    type=Name(),
    required=True,
    help="The output topic, which the worker reads. If it does not exist, it is created with the "
    "partitions, replicas and retention of --topic.",
)
@click.option(
    "--group",
    type=Name(),
    help="The consumer group that the relays share.  [default: triest-relay-TOPIC-TO]",
)
@click.option(
    "--max-delay",
    type=Duration(),
    default="0.2",
    help="How long to collect events before writing them to --to.",
)
@start_option
@format_options
@reject_options
@click.option(
    "--accept-gap",
    is_flag=True,
    help="Continue even if events would be lost or repeated. The worker's count then carries a "
    "warning and is not exact.",
)
@click.option(
    "--exit-at-end",
    is_flag=True,
    help="Exit once the relays have read every message that was in the topic at startup.",
)
@service_options
def command(**options: Any) -> None:
    """Batch a topic's events so that the worker reads them faster.

    A relay decodes the messages of --topic, and writes their events to --to in large packed
    messages, each event exactly once. Start any number of relays with the same options: Kafka
    shares the partitions among them.
    """
    topic, to = options["topic"], options["to"]
    if to == topic:
        raise click.UsageError("--to is the same topic as --topic. Name another.")
    if options["dead_letter_topic"] in (topic, to):
        raise click.UsageError("--dead-letter-topic is the same as --topic or --to. Name another.")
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
            start=options["start"] or EARLIEST,
            accept_new_options=options["accept_new_options"],
        )
        monitor = Monitor(job.group)
        with monitor.serving(options["http_host"], options["http_port"]):
            serve(job, stop, monitor)
