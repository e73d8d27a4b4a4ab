"""`triest count`: from a file to estimates, with no servers."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import click

from consumer.cli.file_options import file_argument, file_options, file_settings
from consumer.cli.options import sketch_options, sketch_settings
from consumer.runtime.errors import Stop
from consumer.runtime.logs import announce_compiling
from consumer.runtime.progress import Bar
from consumer.runtime.report import plural, show, sketch_fields
from sketch.algorithms import most_general


@click.command()
@file_argument
@sketch_options(most_general(multigraph=False))
@click.option("--top", type=click.IntRange(min=0), default=100, help="Vertices that --json lists.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@file_options
def command(file: str, top: int, as_json: bool, **options: Any) -> None:
    """Count the triangles in FILE, with no servers.

    FILE is an edge list, CSV, Matrix Market or JSON Lines, compressed or not; - is standard
    input. The --*-field options take a column's name, or its number from 1.
    """
    from consumer.files.reader import print_warning, read_events
    from sketch.catalog import build, memory_bytes

    settings = sketch_settings(options)
    reading = file_settings(options).for_sketch(settings)
    announce_compiling()
    try:
        sketch = build(settings)
    except MemoryError:
        raise Stop(
            f"--sample-size {settings.sample_size} does not fit in memory: it takes about "
            f"{memory_bytes(settings) >> 20:,} MiB. Lower it."
        ) from None
    interrupted = False
    with Bar("Counting") as bar, ThreadPoolExecutor(1) as counter:
        batches = read_events(file, reading, refusal=sketch.refusal, progress=bar.show)
        # The sketch takes each batch while the next is read.
        applying = counter.submit(lambda: None)
        try:
            for events in batches:
                applying.result()
                applying = counter.submit(sketch.apply, events)
        except KeyboardInterrupt:
            if file != "-":
                raise
            interrupted = True  # The only way in which a live pipe ends.
        applying.result()
    fields = {**sketch_fields(sketch), "rejected": batches.skipped}
    if fields["warning"]:
        print_warning(fields["warning"])
    if not as_json:
        del fields["warning"]
    show(fields, sketch.top(top), as_json)
    if interrupted:
        raise Stop(
            f"Interrupted. The count is that of the first {plural(fields['events'], 'event')}."
        )
