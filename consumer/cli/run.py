"""`triest run`: the worker."""

from typing import Any

import click

from consumer.cli.alert_options import alert_options, alert_rules, has_thresholds, outlet_options
from consumer.cli.format_options import format_options, format_settings
from consumer.cli.help import InSections
from consumer.cli.options import (
    Duration,
    groups_option,
    ranking_option,
    sketch_options,
    sketch_settings,
    start_option,
)
from consumer.cli.server_options import redis_option, redis_server, reject_options, service_options
from consumer.cli.snapshot_options import snapshot_of, snapshot_options
from consumer.kafka.options import kafka_config, kafka_options
from consumer.runtime.logs import service_logging
from consumer.runtime.options import Name
from consumer.runtime.signals import stop_on_signals


@click.command(cls=InSections)
@kafka_options
@redis_option
@click.option(
    "--name",
    type=Name(),
    help="The worker's name. Its Redis keys begin with triest:{NAME}:.  [default: the topic]",
)
@sketch_options("auto")
@click.option(
    "--top",
    type=click.IntRange(0, 100_000),
    default=100,
    help="How many of the vertices with the most triangles to publish.",
)
@click.option(
    "--publish-vertices",
    is_flag=True,
    help="Keep a row for every vertex in the sample in the Redis hash top:all, so that any vertex "
    "can be looked up.",
)
@ranking_option
@groups_option(default=False)
@alert_options
@outlet_options
@click.option(
    "--publish-interval",
    type=Duration(),
    default="1s",
    help="How often to write the estimate to Redis.",
)
@click.option(
    "--checkpoint-interval",
    type=Duration(),
    default="10s",
    help="How often to save the sample and the Kafka offsets to Redis.",
)
@click.option(
    "--lease",
    type=Duration(),
    default="10s",
    help="If the active worker dies, a standby takes over within this time.",
)
@click.option(
    "--order",
    type=click.Choice(["partition", "time"]),
    default="time",
    help="The order in which events are counted. time merges the partitions by event time. "
    "partition does not wait for the other partitions, except under a --window.",
)
@start_option
@snapshot_options
@click.option(
    "--resize",
    is_flag=True,
    help="Resume from a checkpoint that was saved with a different --sample-size. Any sample can "
    "shrink. It can grow under witness, and otherwise only while it holds the whole graph.",
)
@format_options
@reject_options
@click.option(
    "--accept-gap",
    is_flag=True,
    help="Continue even if Kafka has lost unread messages, or the topic was deleted and recreated. "
    "The count then carries a warning and is not exact.",
)
@click.option(
    "--exit-at-end",
    is_flag=True,
    help="Exit after reading every message that was in the topic at startup.",
)
@service_options
def command(**options: Any) -> None:
    """Run the worker, which counts a topic's triangles into Redis.

    It resumes from its last checkpoint, if there is one. A second worker with the same --name
    waits as a standby, and takes over if the first one stops.
    """
    for flag in "--dead-letter-topic", "--alert-topic":
        if options[flag[2:].replace("-", "_")] == options["topic"]:
            raise click.UsageError(f"{flag} is the same topic as --topic. Name another.")
    # Signals are caught first, since the imports take a second.
    with stop_on_signals() as stop, service_logging(options["log_format"]):
        from consumer.runtime.monitoring import Monitor
        from consumer.worker.job import WorkerJob
        from consumer.worker.service import serve

        sketch = sketch_settings(options)
        reading = format_settings(options, sketch)
        job = WorkerJob(
            kafka=kafka_config(options),
            redis=redis_server(options),
            topic=options["topic"],
            name=options["name"] or options["topic"],
            sketch=sketch,
            format=reading,
            top=options["top"],
            publish_vertices=options["publish_vertices"],
            ranking=options["ranking"],
            alerts=alert_rules(options, sketch, options["groups"] or has_thresholds()),
            alert_webhook=options["alert_webhook"],
            alert_topic=options["alert_topic"],
            dashboard_url=options["dashboard_url"],
            order=options["order"],
            publish_interval=options["publish_interval"],
            checkpoint_interval=options["checkpoint_interval"],
            lease=options["lease"],
            dead_letter_topic=options["dead_letter_topic"],
            max_rejects=options["max_rejects"],
            accept_gap=options["accept_gap"],
            exit_at_end=options["exit_at_end"],
            start=options["start"],
            accept_new_options=options["accept_new_options"],
            resize=options["resize"],
            snapshot=snapshot_of(options, sketch, reading),
        )
        monitor = Monitor(job.name)
        with monitor.serving(options["http_host"], options["http_port"]):
            serve(job, stop, monitor)
