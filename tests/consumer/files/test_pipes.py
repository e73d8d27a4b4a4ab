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
from consumer.runtime.errors import Stop


@pytest.fixture
def pipe(monkeypatch):
    """A function that writes to standard input, the batch that is awaited, and the warnings."""
    monkeypatch.setattr("consumer.files.source.FIRST_WAIT_SECONDS", 0.01)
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


def fed(monkeypatch, *chunks):
    """Standard input brings these one at a time, and then never ends."""

    def text(_source):
        yield from chunks
        raise KeyboardInterrupt

    monkeypatch.setattr(FileSource, "text", text)


DISJOINT = b"".join(b"%d %d\n" % (n, 100 + n) for n in range(60))


def test_events_are_not_published_while_the_columns_are_ambiguous(monkeypatch, write):
    fed(monkeypatch, DISJOINT, b"1 2\n2 3\n")
    sending = read_events(write("")).unambiguous()
    assert (next(sending).size, next(sending).size) == (60, 2)
    fed(monkeypatch, DISJOINT)
    with pytest.raises(KeyboardInterrupt):
        next(read_events(write("")).unambiguous())


@pytest.mark.parametrize("limit", ["HOLD_EVENTS", "HOLD_SECONDS"])
def test_an_ambiguity_that_lasts_is_a_refusal_before_the_pipe_ends(monkeypatch, write, limit):
    monkeypatch.setattr(f"consumer.files.reader.{limit}", 0)
    fed(monkeypatch, DISJOINT)
    with pytest.raises(Stop, match="--u-field 1 --v-field 2"):
        next(read_events(write("")).unambiguous())


def test_ctrl_c_shows_the_count_so_far_and_fails(monkeypatch):
    fed(monkeypatch, b"1 2\n2 3\n3 1\n" * 20)
    result = CliRunner().invoke(program, ["count", "-", "--json"], "")
    assert json.loads(result.stdout)["triangles"] == 1
    assert "the first 60 events" in str(result.exception)


def test_ctrl_c_shows_no_count_from_ambiguous_columns(monkeypatch, refusal):
    fed(monkeypatch, DISJOINT)
    assert "share no vertex" in refusal("-")
