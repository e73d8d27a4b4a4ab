"""A pipe whose writer is slow, and has not finished."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from consumer.cli.main import program
from consumer.files.reader import read_events
from consumer.files.source import FileSource


@pytest.fixture
def pipe(monkeypatch):
    """A function that writes to standard input, the batch that is awaited, and the warnings."""
    monkeypatch.setattr("consumer.files.layout.PATIENCE_S", 0.01)
    source, sink = os.pipe()
    warnings = []
    with os.fdopen(source) as stdin, ThreadPoolExecutor(1) as reader:
        monkeypatch.setattr(sys, "stdin", stdin)
        batch = reader.submit(next, read_events("-", warn=warnings.append))
        yield lambda text: os.write(sink, text.encode()), batch, warnings
        os.close(sink)


def edges(batch):
    return [(row.u, row.v) for row in batch.result(timeout=120).rows()]


@pytest.mark.parametrize("text", ["1 2\n", "+ 1 2\n", '{"u": 1, "v": 2}\n', "to,from\n2,1\n"])
def test_the_first_edge_does_not_wait_for_others(pipe, text):
    write, batch, warnings = pipe
    write(text)
    assert (edges(batch), warnings) == ([(1, 2)], [])


@pytest.mark.parametrize("top", ["weight,target,source\n", "Friends\nweight,target,source\n"])
def test_a_heading_waits_for_its_first_row(pipe, top):
    write, batch, _ = pipe
    write(top)
    with pytest.raises(TimeoutError):
        batch.result(timeout=0.1)
    write("7,2,1\n")
    assert edges(batch) == [(1, 2)]


def test_columns_are_doubted_before_the_pipe_ends(monkeypatch):
    monkeypatch.setattr("consumer.files.layout.PATIENCE_S", 0.01)
    monkeypatch.setattr("consumer.files.reader.PIPE_DOUBT_SECONDS", 0)
    source, sink = os.pipe()
    with os.fdopen(source) as stdin, os.fdopen(sink, "wb", 0) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        batches = read_events("-", warn=lambda _: None)
        for lines in b"900 1 2\n901 2 3\n902 3 1\n", b"903 3 4\n":
            writer.write(lines)
            next(batches)
    assert "--u-field 2 --v-field 3" in batches.warnings[0].text


def test_ctrl_c_shows_the_count_so_far_and_fails(monkeypatch):
    def blocks(_source):
        yield b"1 2\n2 3\n3 1\n" * 20
        raise KeyboardInterrupt

    monkeypatch.setattr(FileSource, "blocks", blocks)
    result = CliRunner().invoke(program, ["count", "-", "--json"], "")
    assert json.loads(result.stdout)["triangles"] == 1
    assert "the first 60 events" in str(result.exception)
