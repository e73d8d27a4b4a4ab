"""`triest preview`: look at a topic or a file before counting it."""

import json
import re
from typing import Any

import click

from consumer.cli.file_options import file_settings, layout_options
from consumer.cli.format_options import field_settings, format_options, format_settings
from consumer.cli.help import InSections
from consumer.cli.options import json_option, was_given
from consumer.kafka.options import kafka_config, kafka_options_with


@click.command(cls=InSections)
@click.argument(
    "file", required=False, type=click.Path(exists=True, dir_okay=False, allow_dash=True)
)
@kafka_options_with(topic_required=False)
@format_options
@layout_options
@json_option
def command(file: str | None, **options: Any) -> None:
    """Show the fields of FILE or of --topic, and what these options make of them.

    It reads a sample, and suggests a command to start from. It changes nothing, and needs no Redis.
    """
    from consumer.kafka.sampling import sample_messages
    from consumer.kafka.watcher import TopicWatcher
    from consumer.preview import excerpts, report
    from sketch.compiled.jit import interpreting

    topic = options["topic"]
    source = click.get_current_context().get_parameter_source("topic")
    if not (file or topic) or (file and source is click.core.ParameterSource.COMMANDLINE):
        raise click.UsageError("Give either FILE or --topic.")
    excerpt: excerpts.Excerpt
    if file:
        from consumer.preview.file_excerpt import FileExcerpt  # Only a file needs pyarrow.

        excerpt = FileExcerpt(file, file_settings(options | {"skip_bad_lines": True}))
        start = ["triest", "count", file]
    else:
        settings, config = format_settings(options), kafka_config(options)
        state = TopicWatcher(config, topic).refresh()
        stretches = sample_messages(config, state, excerpts.MAX_MESSAGES, excerpts.MAX_BYTES)
        excerpt = excerpts.TopicExcerpt(topic, stretches, settings)
        start = ["triest", "run", "--brokers", config.brokers, "--topic", topic]
    tombstones_delete = not file and options["tombstones"] == "delete"
    given = excerpts.Options(options["format"], field_settings(options), tombstones_delete)
    with interpreting():
        found = report.preview(excerpt, given, [*start, *_kept(options)])
    click.echo(json.dumps(found) if options["as_json"] else report.as_text(found))


def _kept(options: dict[str, Any]) -> list[str]:
    """The other given options that the suggested command needs. Secrets are left out."""
    words: list[str] = []
    for name in ("kafka_config", "schema_registry_url", "delimiter", "encoding"):
        if was_given(name):
            words += f"--{name.replace('_', '-')}", re.sub(r"//[^/,]*@", "//", str(options[name]))
    for name in ("header", "comments", "verbatim"):
        if was_given(name):
            words.append(f"--{name}" if options[name] else f"--no-{name}")
    return words
