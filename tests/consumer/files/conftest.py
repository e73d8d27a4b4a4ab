import dataclasses
import json

import pytest
from click.testing import CliRunner

from consumer.cli.main import program
from consumer.decode.settings import Fields
from consumer.files.reader import read_events
from consumer.files.settings import FileSettings
from consumer.runtime.errors import Stop
from tests.support.decoding import fields_of


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name that says nothing of their form."""

    def write(content):
        path = tmp_path / "graph"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """The rows in some content, and the warnings. Takes `FileSettings`' and `Fields`' arguments."""

    def read(content, **options):
        names = {field.name for field in dataclasses.fields(Fields)} & options.keys()
        fields = fields_of({name: options.pop(name) for name in names})
        warnings = []
        batches = read_events(write(content), FileSettings(fields, **options), warn=warnings.append)
        return [row for events in batches for row in events.rows()], warnings

    return read


@pytest.fixture
def count():
    """Runs `triest count --json` in this process. Its standard error is under `stderr`."""

    def count(path, *options):
        arguments = ["count", str(path), "--json", *map(str, options)]
        result = CliRunner().invoke(program, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return {**json.loads(result.stdout), "stderr": result.stderr}

    return count


@pytest.fixture
def refusal():
    """Runs `triest count`, which must print no count, and gives what it says."""

    def refusal(path, *options):
        result = CliRunner().invoke(program, ["count", str(path), *options])
        assert isinstance(result.exception, Stop), result.output
        assert (result.exit_code, result.stdout) == (1, "")
        return str(result.exception)

    return refusal
