"""`triest publish`: sends the events of a file to a topic."""

import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from consumer.cli.file_options import file_argument, file_options, file_settings
from consumer.cli.help import InSections
from consumer.files.settings import FileSettings
from consumer.kafka.options import kafka_config, kafka_options
from consumer.runtime.errors import Stop
from consumer.runtime.progress import Bar
from consumer.runtime.report import describe_columns
from consumer.runtime.text import plural, printable

if TYPE_CHECKING:
    from sketch.graph.events import Events

_STEP_SECONDS = 0.05


def _rate(_context: click.Context, _option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not 0.001 <= value < math.inf:
        raise click.BadParameter("Give a number of events per second, at least 0.001.")
    return value


@click.command(cls=InSections)
@file_argument
@kafka_options
@click.option(
    "--packed", is_flag=True, help="Pack thousands of events into each message, which is faster."
)
@click.option(
    "--rate",
    type=float,
    callback=_rate,
    help="Events to publish per second.  [default: as fast as possible]",
)
@file_options
def command(file: str, topic: str, packed: bool, rate: float | None, **options: Any) -> None:
    """Publish the edges in FILE to a Kafka topic.

    FILE is an edge list, or a CSV, JSON Lines, Parquet or graph file, and may be compressed. Give -
    to read standard input. Options take a column's name or its number, counted from 1.
    """
    from consumer.files.reader import read_events
    from consumer.kafka.producer import EventProducer
    from consumer.runtime.compiling import announce_compiling

    settings = file_settings(options)
    announce_compiling()
    producer = EventProducer(kafka_config(options), topic, packed)

    if file != "-" and Path(file).is_file():
        total, needs_one_partition = _check(file, settings)
        batches = read_events(file, settings, warn=lambda _already_printed: None)
        sending: Iterable[Events] = batches
    else:
        # A pipe cannot be read ahead, and these may delete a vertex or a table at any point.
        needs_one_partition = settings.format != "auto" or bool(settings.fields.delete_vertex_where)
        total, batches = None, read_events(file, settings)
        sending = batches.unambiguous()
    producer.is_spread = not needs_one_partition

    with Bar("Publishing") as bar:
        try:
            for events in paced(sending, rate) if rate else sending:
                producer.send(events)
                bar.show(producer.sent, total)
        except (Stop, KeyboardInterrupt) as error:
            producer.flush()
            cause = error if isinstance(error, Stop) else "Interrupted."
            sent = plural(producer.sent, "event")
            raise Stop(f"{cause} Publishing stopped after {sent}.") from None
        producer.flush()
    if total not in (None, producer.sent):
        raise Stop(
            f"{file} changed while it was read: it had {total:,} events, and {producer.sent:,} "
            "were published. Publish a file that is no longer being written."
        )
    if batches.columns:
        click.echo(f"Read the columns {printable(describe_columns(batches.columns))}.", err=True)
    if batches.skipped:
        click.echo(f"Skipped {plural(batches.skipped, 'row')}.", err=True)
    partitions = plural(producer.partitions, "partition")
    if not producer.is_spread and producer.partitions > 1:
        partitions = f"partition 0 of {producer.partitions:,}, to keep them in order"
    click.echo(f"Published {plural(producer.sent, 'event')} to {topic} ({partitions}).")


def _check(file: str, settings: FileSettings) -> tuple[int, bool]:
    """Read the whole file. Returns the number of events, and whether they need one partition.

    If publishing stopped halfway, the corrected file would then repeat the events of its start.
    """
    from consumer.files.reader import read_events
    from consumer.kafka.producer import Order

    total, order = 0, Order()
    try:
        with Bar("Checking") as bar:
            for events in read_events(file, settings, progress=bar.show):
                total += events.size
                order.watch(events)
    except Stop as error:
        raise Stop(f"{error} Nothing was published.") from None
    return total, order.needs_one_partition


def paced(batches: Iterable["Events"], rate: float) -> Iterator["Events"]:
    """The same events in small batches, `rate` a second. Lost time is not made up in a burst."""
    step = max(1, int(rate * _STEP_SECONDS))
    due = time.monotonic()
    for events in batches:
        for start in range(0, events.size, step):
            part = events.take(slice(start, start + step))
            now = time.monotonic()
            time.sleep(max(0, due - now))
            due = max(due, now - _STEP_SECONDS) + part.size / rate
            yield part
