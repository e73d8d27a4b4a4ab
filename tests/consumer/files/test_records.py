"""Directions, ids, deleted vertices and heartbeats, in tables and JSON Lines alike."""

import json

import pytest
from click.testing import CliRunner

from consumer.cli.main import program
from tests.consumer.files.histories import OPTIONS, as_csv, as_json_lines, history

NOON = 1_714_564_800
TRIANGLE = [{"u": u, "v": v} for u, v in ((1, 2), (2, 3), (3, 1))]
forms = pytest.mark.parametrize("form", [as_csv, as_json_lines])


def graph(found):
    assert (found["exact"], found["warning"]) == (True, "")
    return found["triangles"], found["edges"]


@forms
@pytest.mark.parametrize("kind", OPTIONS)
def test_the_count_is_that_of_networkx(write, count, form, kind):
    rows, expected = history(kind)
    assert graph(count(write(form(rows)), *OPTIONS[kind].split())) == expected


@pytest.mark.parametrize("word", ["", "+ ", "add "])
@pytest.mark.parametrize("repeats", [1, 30])
@pytest.mark.parametrize("time", ["", f" {NOON}"])
def test_a_line_with_one_end_deletes_a_vertex(write, count, word, repeats, time):
    edges = "".join(f"{word}{edge}{time}\n" for edge in ("1 2", "2 3", "3 1", "3 4", "4 1"))
    path = write(edges * repeats + f"delete-vertex 4{time}\n")
    assert graph(count(path, *["--window", "1h"] * bool(time))) == (1, 3)


def test_a_deletion_by_id_needs_no_cells_for_the_ends(write, count):
    path = write("add a 1 2\nadd b 2 3\nadd c 3 1\nadd d 3 4\nremove d\n")
    assert graph(count(path, "--id-field", "2")) == (1, 3)


def test_reasons_name_the_columns_of_a_table(write, refusal):
    top = "op,key,from,to\nadd,a,1,2\n"
    assert "no id in 'key'" in refusal(write(top + "add,NULL,2,3\n"), "--id-field", "key")
    assert "lacks 'from' or 'to'" in refusal(write(top + "remove,,2,\n"), "--id-field", "key")
    assert "a word, 'drop', that is unknown" in refusal(write(top + "drop,a,1,2\n"))


@forms
def test_an_ambiguous_deletion_gives_no_count(write, count, refusal, form):
    rows = [{"op": "add"} | row for row in (*TRIANGLE, {"u": 2, "v": 1})]
    path = write(form([*rows, {"op": "remove", "u": 1, "v": 2}]))
    assert "--directed" in refusal(path)
    assert "--directed" in refusal(path, "--alerts")
    assert graph(count(path, "--directed")) == (1, 3)
    assert graph(count(path, "--undirected")) == (0, 2)


def test_an_algorithm_without_records_refuses_their_options(write):
    options = "--directed", "--algorithm", "fd"
    done = CliRunner().invoke(program, ["count", str(write("1 2\n")), *options])
    assert (done.exit_code, "witness" in done.stderr) == (2, True)


@forms
def test_skipped_rows_move_the_clock_and_are_no_events(write, count, form):
    rows = [row | {"kind": "pay", "ts": NOON} for row in TRIANGLE]
    rows += [*[{"kind": "login", "ts": NOON + 7200}] * 2, {"kind": "login"}]
    path = write(form(rows))
    found = count(path, "--window", "1h", "--where", "kind=pay")
    assert (graph(found), found["events"], found["skipped"]) == ((0, 0), 3, 3)
    assert "All 6 rows" in count(path, "--window", "1h", "--where", "kind=x")["warning"]


def test_ambiguities_in_json_cannot_be_skipped(write, refusal):
    path = write(as_json_lines([*TRIANGLE, {"u": 1, "v": 2, "action": "remove"}]))
    assert "line 4 " in refusal(path, "--skip-bad-lines")
    path = write(as_json_lines(TRIANGLE))
    assert "no row has the field 'kind'" in refusal(path, "--where", "kind!=x", "--skip-bad-lines")
    assert "both ends would be 'v'" in refusal(path, "--u-field", "v")


def test_a_first_load_needs_a_time_of_its_own_under_a_window(write, count, refusal):
    rows = ({"op": "r", "ts_ms": NOON * 1000, "after": row | {"at": NOON}} for row in TRIANGLE)
    path, options = write("\n".join(map(json.dumps, rows))), ["--format", "cdc", "--window", "1h"]
    assert "--time-field" in refusal(path, *options, "--skip-bad-lines")
    assert graph(count(path, *options, "--time-field", "at")) == (1, 3)
