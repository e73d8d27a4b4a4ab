import json
import sys
from xml.etree import ElementTree

import networkx as nx
import pytest
from click.testing import CliRunner

from consumer.cli.main import program
from consumer.runtime.errors import Stop

GRAPH = nx.powerlaw_cluster_graph(150, 8, 0.6, seed=1)
EDGES = list(GRAPH.edges)


def triangles(edges):
    return sum(nx.triangles(nx.Graph(edges)).values()) // 3


def lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def invoke(*args, text=None, command="evaluate"):
    text = lines(EDGES) if text is None else text
    return CliRunner().invoke(program, [command, "-", *map(str, args)], text)


def evaluate(*args, text=None):
    result = invoke("--json", "--runs", 2, *args, text=text)
    assert result.exit_code == 0, (result.output, result.exception)
    return json.loads(result.stdout)


def rows(report):
    return [(row["algorithm"], row["sample_size"]) for row in report["results"]]


def test_by_default_every_algorithm_runs_at_three_sizes(triest, tmp_path):
    path, picture = tmp_path / r"図 $\frac$.txt", tmp_path / "out.png"
    path.write_text(lines(EDGES))
    process = triest.run("evaluate", path, "--runs", "2", "--plot", picture, fork=False)
    output = process.stdout
    assert "Warning" not in process.stderr
    assert f"{triangles(EDGES):,} at the end (exact)" in output
    table = [line.split()[:2] for line in output.split("\n\n")[1].splitlines()[1:]]
    algorithms = ("fd", "base", "impr", "witness", "auto")
    assert table == [[name, size] for name in algorithms for size in ("12", "56", "280")]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_error_falls_with_the_sample_size_and_is_zero_once_the_graph_fits():
    report = evaluate("--algorithm", "impr", "--sample-size", "5000,100", "--sample-size", 600)
    small, large, whole = report["results"]
    assert rows(report) == [("impr", 100), ("impr", 600), ("impr", 5000)]
    for measure in ("mape", "epsilon"):
        assert small[measure] > large[measure] > whole[measure] == 0
    assert small["pearson"] < large["pearson"] < whole["pearson"] == pytest.approx(1)
    assert (report["edges"], report["triangles"]) == (len(EDGES), triangles(EDGES))
    local = nx.triangles(GRAPH)
    assert [count for _, count in report["top"]] == sorted(local.values(), reverse=True)[:100]
    assert all(local[vertex] == count for vertex, count in report["top"])


def test_a_run_is_what_count_gives_with_that_seed():
    text = lines((f"n{u}", f"n{v}") for u, v in EDGES)
    options = "--algorithm", "witness", "--sample-size", 300, "--seed", -7
    counted = json.loads(invoke(*options, "--json", text=text, command="count").stdout)
    (row,) = evaluate(*options, "--runs", 1, text=text)["results"]
    assert row["triangles"] == counted["triangles"] != triangles(EDGES)


def test_a_dirty_file_shows_the_bias_and_distinct_removes_it():
    text = lines(EDGES + [(v, u) for u, v in EDGES])
    options = "--algorithm", "fd,witness", "--sample-size", 500, "--runs", 5
    report = evaluate(*options, text=text)
    fd, witness = report["results"]
    assert report["triangles"] == triangles(EDGES)
    assert fd["final_error"] > 1 > 0.3 > witness["final_error"]
    assert fd["coverage"] < 0.7 < witness["coverage"]
    result = invoke(*options, text=text)
    assert "fd is biased" in result.stderr
    assert " biased\n" in result.stdout
    fd, _ = evaluate(*options, "--distinct", text=text)["results"]
    assert (fd["final_error"] < 0.3, fd["warning"]) == (True, "")


@pytest.mark.parametrize("order", ["random", "bfs"])
def test_an_order_changes_the_runs_and_not_the_graph(order):
    options = "--algorithm", "impr", "--sample-size", 200
    natural, ordered = evaluate(*options), evaluate(*options, "--order", order)
    assert ordered["triangles"] == natural["triangles"]
    assert ordered["results"][0]["mape"] != natural["results"][0]["mape"]


def test_deletion_models_leave_out_the_insertion_only_algorithms():
    options = "--sample-size", 100, "--deletions"
    report = evaluate(*options, "sliding", "--deletion-span", 700, text=2 * lines(EDGES))
    assert rows(report) == [("fd", 100), ("witness", 100), ("auto", 100)]
    assert (report["edges"], report["triangles"]) == (700, triangles(EDGES[-700:]))
    report = evaluate(*options, "mass", "--deletion-share", 1, "--deletion-span", 100)
    assert report["events"] == 2 * len(EDGES) - report["edges"] > len(EDGES)
    assert report["triangles"] == triangles(EDGES[-report["edges"] :])


@pytest.mark.parametrize("window", ["700events", "700s"])
def test_a_window_is_evaluated_with_witness(window):
    text = lines((u, v, 1_700_000_000 + at) for at, (u, v) in enumerate(EDGES))
    report = evaluate("--window", window, "--sample-size", "200,700", text=text)
    assert rows(report) == [("witness", 200), ("witness", 700)]
    assert report["triangles"] == triangles(EDGES[-700:])
    assert [row["mape"] == 0 for row in report["results"]] == [False, True]


def test_a_multigraph_counts_parallel_edges_also_under_a_deletion_model():
    options, text = ("--multigraph", "--sample-size", 900), 2 * lines(EDGES)
    report = evaluate(*options, text=text)
    assert rows(report) == [("fd", 900), ("base", 900), ("impr", 900)]
    assert report["triangles"] == 8 * triangles(EDGES)
    assert all(row["final_error"] < 0.3 for row in report["results"])
    report = evaluate(*options, "--deletions", "sliding", "--deletion-span", len(EDGES), text=text)
    assert (rows(report), report["triangles"]) == ([("fd", 900)], triangles(EDGES))


def test_file_options_apply():
    text = "w;a;b\n" + "".join(f"0.5;{u};{v}\n" for u, v in EDGES) + "0.5;7;\n"
    options = "--u-field", "a", "--v-field", "b", "--skip-bad-lines", "--algorithm", "fd"
    report = evaluate(*options, text=text)
    assert (report["triangles"], report["rejected"]) == (triangles(EDGES), 1)


@pytest.mark.parametrize(
    ("text", "note"),
    [("1 2\n2 3\n", "never has a triangle"), ("1 2\n2 3\n3 1\n", "Every run was exact")],
)
def test_a_plot_with_no_error_to_draw_says_why(text, note, tmp_path):
    path = tmp_path / "out.svg"
    assert rows(evaluate("--algorithm", "fd", "--plot", path, text=text)) == [("fd", 6)]
    assert ElementTree.parse(path).getroot().tag.endswith("svg")
    assert note in path.read_text()


@pytest.mark.parametrize(
    ("args", "remedy"),
    [
        ("--sample-size 100,000", "Write each number without one"),
        ("--sample-size 50,2", "use a whole number from 6"),
        ("--algorithm fd,best", "is not one of"),
        ("--algorithm witness,fd --window 5events", "use --algorithm witness"),
        ("--algorithm witness --multigraph", "for a multigraph use fd"),
        ("--multigraph --window 5events", "Give one"),
        ("--deletions mass --window 5events", "Give one"),
        ("--order bfs --window 5d", "use a window of events"),
        ("--deletion-span 5", "needs --deletions"),
        ("--deletions sliding --deletion-share 0.5", "needs --deletions mass"),
        ("--deletions mass --deletion-share nan", "above 0"),
        (f"--seed {2**64 - 1}", "the seed is"),
        ("--plot out.txt", ".png, .svg, .pdf"),
        ("--plot no/such/out.png", "not a folder"),
    ],
)
def test_bad_usage_names_the_remedy(args, remedy):
    result = invoke(*args.split())
    assert result.exit_code == 2
    assert remedy in result.stderr


@pytest.mark.parametrize(
    ("args", "text", "remedy"),
    [
        ("--algorithm impr", "+ 1 2\n- 1 2\n", "for deletions use fd, witness or auto"),
        ("--order random", "+ 1 2\n- 1 2\n", "Leave out --order"),
        ("--multigraph", "+ 1 2\n- 1 2\n", "line 2"),
        ("--window 5d", "1 2\n", "--time-field"),
        ("--distinct", "1 1\n2 2\n", "only self-loops"),
        ("", "", "nothing to evaluate"),
    ],
)
def test_a_stream_that_cannot_be_evaluated_names_the_remedy(args, text, remedy):
    error = invoke(*args.split(), text=text).exception
    assert isinstance(error, Stop)
    assert remedy in str(error)


def test_a_missing_matplotlib_is_named_before_any_work(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = invoke("--plot", tmp_path / "out.png", text="not even a graph")
    assert "pip install '.[plot]'" in str(result.exception)


def test_directions_and_ids_that_change_nothing_are_dropped():
    plain = lines([*(("+", *edge) for edge in EDGES), ("-", *EDGES[0])])
    expected = evaluate(text=plain)
    for words in ("add", "remove"), ("follow", "unfollow"):
        report = evaluate(text=plain.replace("+", words[0]).replace("-", words[1]))
        assert (report["top"], rows(report)) == (expected["top"], rows(expected))
    report = evaluate("--id-field", 3, text=lines((*edge, f"k{n}") for n, edge in enumerate(EDGES)))
    assert (report["triangles"], rows(report)) == (triangles(EDGES), rows(evaluate()))


@pytest.mark.parametrize(
    ("text", "options", "remedy"),
    [
        ("follow 1 2\nfollow 2 1\nunfollow 1 2\n", "", "--undirected"),
        ("follow 1 2\nunfollow 2 1\n", "--algorithm fd", "--undirected"),
        ("add 1 2\nadd 2 1\nremove 1 2\n", "", "--undirected"),
        ("1 2 a\n2 3 a\n", "--id-field 3", "--id-field none"),
        ("1 2\n2 3\ndelete-vertex 2\n", "", "triest count"),
    ],
)
def test_a_stream_that_is_more_than_its_pairs_is_refused(text, options, remedy):
    result = invoke(*options.split(), text=text)
    assert isinstance(result.exception, Stop)
    assert remedy in str(result.exception)
    if remedy.startswith("--"):
        assert invoke(*options.split(), *remedy.split(), "--runs", 1, text=text).exit_code == 0


def test_skipped_rows_move_a_window_and_are_no_events():
    edges = [(u, v, "pay", 1_714_564_800) for u, v in ((1, 2), (2, 3), (3, 1))]
    text = lines([("u", "v", "kind", "ts"), *edges, *[(5, 6, "view", 1_714_574_800)] * 2])
    report = evaluate("--window", "1h", "--where", "kind=pay", text=text)
    assert (report["events"], report["triangles"]) == (3, 0)
