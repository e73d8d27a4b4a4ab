"""`triest run`: the worker."""

from typing import Any

import click

from consumer.cli.format_options import format_options, format_settings
from consumer.cli.options import (
    Duration,
    groups_option,
    ranking_option,
    sketch_options,
    sketch_settings,
    start_option,
)
from consumer.cli.server_options import redis_option, redis_server, reject_options, service_options
from consumer.kafka.options import kafka_config, kafka_options
from consumer.runtime.logs import announce_compiling, service_logging
from consumer.runtime.options import Name
from consumer.runtime.signals import stop_on_signals


@click.command()
@kafka_options
@redis_option
@click.option("--name", type=Name(), help="Names the Redis keys.  [default: the topic]")
@sketch_options("fd")
@click.option("--top", type=click.IntRange(0, 100_000), default=100, help="Vertices to publish.")
@ranking_option
@groups_option
@click.option("--publish-interval", type=Duration(), default="1s", help="Time between estimates.")
@click.option(
    "--checkpoint-interval", type=Duration(), default="10s", help="Time between checkpoints."
)
@click.option(
    "--lease", type=Duration(), default="10s", help="A standby takes over within this time."
)
@click.option(
    "--order",
    type=click.Choice(["partition", "time"]),
    default="partition",
    help="time merges the partitions by event time, for a topic on which one edge's events may "
    "lie in several. A window always does.",
)
@start_option
@click.option(
    "--resize",
    is_flag=True,
    help="Carry on from a checkpoint that has another --sample-size. Any sample can shrink; fd, "
    "base and impr can grow only while they hold the whole graph.",
)
@format_options
@reject_options
@click.option(
    "--accept-gap",
    is_flag=True,
    help="Go on, under a lasting warning, if Kafka has lost unread messages or the topic was "
    "made again.",
)
@click.option(
    "--exit-at-end", is_flag=True, help="Stop at the end offsets that were seen at the start."
)
@service_options
def command(**options: Any) -> None:
    """Count a topic's triangles, and keep the estimate in Redis.

    It resumes from its checkpoint. A second worker of the same name waits as a standby.
    """
    if options["dead_letter_topic"] == options["topic"]:
        raise click.UsageError("--dead-letter-topic is the topic being read. Name another.")
    # Signals are caught first, since the imports take a second.
    with stop_on_signals() as stop, service_logging(options["log_format"]):
        from consumer.runtime.monitoring import Monitor
        from consumer.worker.job import WorkerJob
        from consumer.worker.service import serve

        job = WorkerJob(
            kafka=kafka_config(options),
            redis=redis_server(options),
            topic=options["topic"],
            name=options["name"] or options["topic"],
            sketch=sketch_settings(options),
            format=format_settings(options),
            top=options["top"],
            ranking=options["ranking"],
            groups=options["groups"],
            order=options["order"],
            publish_interval=options["publish_interval"],
            checkpoint_interval=options["checkpoint_interval"],
            lease=options["lease"],
            dead_letter_topic=options["dead_letter_topic"],
            max_rejects=options["max_rejects"],
            accept_gap=options["accept_gap"],
            exit_at_end=options["exit_at_end"],
            start=options["start"],
            resize=options["resize"],
        )
        announce_compiling()
        monitor = Monitor(job.name)
        with monitor.serving(options["http_host"], options["http_port"]):
            serve(job, stop, monitor)
