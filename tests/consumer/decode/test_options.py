import click
import pytest
from click.testing import CliRunner

from consumer.cli.format_options import format_options, format_settings
from consumer.decode.settings import Fields, FormatSettings
from sketch.settings import Settings


def parse(arguments):
    """The settings, or the text of the usage error."""
    found = []
    function = format_options(lambda **options: found.append(format_settings(options)))
    command = click.command("test")(function)
    result = CliRunner().invoke(command, arguments.split(), catch_exceptions=False)
    assert result.exit_code == (0 if found else 2)
    return found[0] if found else result.output


def test_options_become_settings():
    assert parse("") == FormatSettings(window=None)
    assert parse(
        "--u-field a.b --v-field c --op-field d --label-field e --time-field f --time-unit s "
        "--insert-words like,0 --delete-words unlike"
    ).fields == Fields("a.b", "c", "d", "e", "f", ("like", "0"), ("unlike",), "s")


def test_a_sketch_reads_only_the_labels_and_times_that_it_uses():
    def fields(algorithm, **more):
        return parse("--time-field at").for_sketch(Settings(algorithm, 100, **more)).fields

    assert fields("fd") == Fields(label="none", time="none")
    assert fields("fd", multigraph=True) == Fields(time="none")
    assert fields("witness", window_ms=1000) == Fields(label="none", time="at")


def test_the_registry_password_stays_out_of_the_repr():
    settings = parse(
        "--schema-registry-url http://me:secret@127.0.0.1:1 --schema-registry-option a=b=c"
    )
    assert settings.registry == {"url": "http://me:secret@127.0.0.1:1", "a": "b=c"}
    assert "secret" not in repr(settings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--u-field a --v-field a", "one for each end"),
        ("--u-field v", "one for each end"),
        ("--insert-words x,y --delete-words Y", "'y' is in"),
        ("--format debezium --op-field action", "leave --op-field out"),
        ("--format neo4j --delete-words gone", "leave --delete-words out"),
        ("--schema-registry-url me:secret@127.0.0.1:1", "must look like"),
        ("--schema-registry-url http://me:1/secret@127.0.0.1:1", "percent-encoded"),
        ("--schema-registry-option timeout=1", "needs --schema-registry-url"),
        ("--schema-registry-url http://127.0.0.1:1 --schema-registry-option secret", "KEY=VALUE"),
    ],
)
def test_contradictions_are_usage_errors(arguments, message):
    output = parse(arguments)
    assert message in output
    assert "secret" not in output
