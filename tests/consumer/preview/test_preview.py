"""`triest preview` on files. test_topics.py has it on messages."""

import json
import shlex

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from click.testing import CliRunner

from consumer.cli.main import program
from tests.consumer.decode import test_changes

GRAPH = nx.karate_club_graph()


@pytest.fixture
def preview(tmp_path):
    def preview(records, *options, as_json=True):
        path = tmp_path / "a sample"
        path.write_text("".join(f"{r if isinstance(r, str) else json.dumps(r)}\n" for r in records))
        done = CliRunner().invoke(
            program, ["preview", str(path), *options, *["--json"] * as_json], catch_exceptions=False
        )
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout) if as_json else done.stdout

    return preview


def follow(u, v, action="FOLLOW_ADDED"):
    return {
        "action": action,
        "actor": {"id": u},
        "object": {"id": v},
        "at": f"2024-05-01T12:{u:02}",
    }


STREAMS = {
    "nested": [*(follow(*e) for e in [*GRAPH.edges, (0, 9)]), follow(0, 9, "FOLLOW_REMOVED")],
    "flag": [
        {"u": u, "v": v, "is_deleted": n}
        for u, v, n in [*((*e, 0) for e in GRAPH.edges), (0, 9, 0), (0, 9, 1)]
    ],
    "table with a flag": [
        "id,source,target,deleted_at",
        *(f"{100 + n},{u},{v}," for n, (u, v) in enumerate([(0, 9), *GRAPH.edges])),
        "100,0,9,2024-05-01",
    ],
    "lists": [{"sender": u, "recipient": [v for v in GRAPH[u] if v > u]} for u in GRAPH],
    "time first": [f"{9000 + 20 * n} {u} {v}" for n, (u, v) in enumerate(GRAPH.edges)],
    "null ends": ["from,to,note", *(f"{u},{v},x" for u, v in GRAPH.edges), "3,,x"],
    **{
        write.__name__: [
            write(None, {"id": 99 + n, "src": u, "dst": v}) for n, (u, v) in enumerate(GRAPH.edges)
        ]
        for write in (test_changes.debezium, test_changes.canal, test_changes.dms)
    },
}


@pytest.mark.parametrize("name", STREAMS)
def test_the_command_that_it_suggests_gives_the_right_count(preview, name):
    command = shlex.split(preview(STREAMS[name])["command"])
    found = json.loads(CliRunner().invoke(program, [*command[1:], "--json"]).stdout)
    assert (found["triangles"], found["edges"], found["exact"]) == (45, 78, True)


def test_the_fields_and_what_the_options_make_of_them(preview):
    records = [*STREAMS["nested"], follow(1, 2, "LIKE"), follow(1, None), follow(2, None)]
    options = "--u-field actor.id --v-field object.id --op-field action --where action!=LIKE"
    found = preview(
        records,
        *options.split(),
        "--insert-words",
        "follow_added",
        "--delete-words",
        "follow_removed",
    )
    fields = {each["path"]: each for each in found["fields"]}
    assert list(fields) == ["action", "actor.id", "object.id", "at"]
    assert fields["action"]["values"] == {"FOLLOW_ADDED": 81, "FOLLOW_REMOVED": 1, "LIKE": 1}
    assert ("values" in fields["object.id"], fields["object.id"]["types"]) == (
        False,
        ["integer", "null"],
    )
    assert [found[key] for key in ("inserts", "deletes", "skipped", "rejected")] == [79, 1, 1, 2]
    assert [("is null" in reason, count) for reason, count in found["reasons"].items()] == [
        (True, 2)
    ]
    assert (found["with_command"]["skipped"], found["with_command"]["rejected"]) == (3, 0)


@pytest.mark.parametrize(
    ("lines", "options", "codes"),
    [
        (["1 2", "2 3", "3 1", "- 1 2"], "", []),
        (["follower_id,followee_id", "1,2", "2,1"], "", []),
        (["1 2", "2 1", "- 1 2"], "", ["both_directions"]),
        (["1 2", "2 1", "- 1 2"], "--directed", []),
        (["1 2", "2 1", "- 1 2"], "--undirected", []),
        (["userId,movieId", "1,2", "2,3", "3,1"], "", ["two_kinds_of_id"]),
        (["u1 m1", "u2 m2", "u3 m1"], "", ["ends_never_meet", "two_kinds_of_id"]),
        (["Ann bo", "bo ann"], "", ["names_differ_in_case"]),
        (["Ann bo", "cy ann"], "--normalize case", []),
        (['["ann ", "bo"]', '["bo", "ann"]'], "--verbatim", ["names_differ_in_spaces"]),
        (['{"u": 1, "v": 2, "status": "ok"}'], "--where stauts!=no", ["unknown_field"]),
        (
            ["from,to,what", *(f"{n},{n + 1},{'ab'[n % 2]}" for n in range(6))],
            "",
            ["several_kinds"],
        ),
    ],
)
def test_what_it_points_out(preview, lines, options, codes):
    assert [each["code"] for each in preview(lines, *options.split())["remarks"]] == codes


def test_a_bad_line_and_its_word_are_shown(preview):
    found = preview([{"op": word, "u": 1, "v": 2} for word in ("+", "poke", "poke")])
    assert list(found["examples"].values()) == ['{"op": "poke", "u": 1, "v": 2}']
    assert found["unknown_words"] == {"poke": 2}


def test_the_columns_of_a_file_that_count_refuses_are_shown(preview):
    found = preview(["layer,x,y", "1,2,4", "1,3,5"])
    assert [each["path"] for each in found["fields"]] == ["layer", "x", "y"]
    assert "--u-field" in found["warnings"][-1]


def test_it_reads_only_the_start_of_a_long_file(preview):
    found = preview(f"{n} {n + 1}" for n in range(200_000))
    assert found["lines"] == found["inserts"] == 10_000


@pytest.mark.parametrize("form", ["graphml", "parquet", "mtx"])
def test_the_start_of_other_forms(tmp_path, form):
    graph, path = nx.path_graph(12_000), tmp_path / f"path.{form}"
    nx.set_edge_attributes(graph, 3, "weight")
    if form == "graphml":
        nx.write_graphml(graph, path)
        path.write_bytes(path.read_bytes()[:-99])  # It does not read so far.
    elif form == "parquet":
        columns = map(list, zip(*graph.edges(data="weight"), strict=True))
        pq.write_table(pa.table(list(columns), ["source", "target", "weight"]), path)
    else:
        scipy.io.mmwrite(path, nx.to_scipy_sparse_array(graph))
    found = json.loads(CliRunner().invoke(program, ["preview", str(path), "--json"]).stdout)
    assert (len(found["fields"]), found["rejected"], found["warnings"]) == (3, 0, [])
    assert 9_990 < found["inserts"] <= 10_000


def test_a_name_cannot_drive_the_terminal(preview):
    text = preview([{"u": "\x1b[2J", "v": "\x1b[2j", "\x07\n": "\x1b"}], as_json=False)
    assert "\\x1b[2J" in text
    assert text.replace("\n", "").isprintable()
