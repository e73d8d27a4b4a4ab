"""`triest count`, from the command line to its printed result."""

import contextlib
import csv
import gzip
import json
import os
import pty
import random
import subprocess
import sys

import networkx as nx
import pytest

from sketch import TriestFD

TRIANGLE = "1 2\n2 3\n3 1\n"


def listed(edges):
    return "".join(" ".join(map(str, edge)) + "\n" for edge in edges)


def triangles(graph):
    return sum(nx.triangles(graph).values()) // 3


@pytest.fixture
def graph():
    return nx.powerlaw_cluster_graph(300, 6, 0.6, seed=1)


@pytest.mark.parametrize("algorithm", ["witness", "fd"])
@pytest.mark.parametrize(
    "extra",
    ["1 2\n" * 7, "2 1\n3 2\n1 3\n", "1 1\n2 2\n3 3\n4 4\n"],
    ids=["seven parallel edges", "both directions", "self-loops"],
)
def test_one_triangle_stays_one(count, write, extra, algorithm):
    for content in (TRIANGLE + extra, extra + TRIANGLE):
        result = count(write(content), "--algorithm", algorithm)
        assert (result["triangles"], result["edges"], result["exact"]) == (1, 3, True)
        assert result["transitivity"] == 1
        assert sorted(result["top"]) == [[1, 1], [2, 1], [3, 1]]


@pytest.mark.parametrize("algorithm", ["witness", "fd"])
def test_a_large_star_overflows_no_wedge_count(count, write, algorithm):
    star = listed((0, leaf) for leaf in range(1, 70_001))
    result = count(write(star + "1 2\n"), "--algorithm", algorithm)
    wedges = 70_000 * 69_999 // 2 + 2
    assert wedges > 2**31
    assert result["triangles"] == 1
    assert result["transitivity"] == pytest.approx(3 / wedges, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("algorithm", "sample_size"), [("witness", 10_000), ("fd", 10_000), ("fd", 700)]
)
def test_local_counts_sum_to_three_times_the_global(count, write, graph, algorithm, sample_size):
    options = "--algorithm", algorithm, "--sample-size", sample_size, "--seed", 1, "--top", 300
    result = count(write(listed(graph.edges)), *options, "--ranking", "raw")
    assert result["triangles"] > 0
    assert sum(local for _, local in result["top"]) == pytest.approx(3 * result["triangles"])
    if result["exact"]:
        assert dict(result["top"]) == {v: n for v, n in nx.triangles(graph).items() if n}


@pytest.mark.parametrize("form", ["{} {}", '"{}","{}"', '{{"u": {}, "v": {}}}'])
def test_ids_above_2_to_the_53_stay_distinct(count, write, form):
    ids = [2**53, 2**53 + 1, 2**63 - 2, 2**63 - 1, -(2**63)]
    content = "\n".join(form.format(*edge) for edge in nx.complete_graph(ids).edges)
    result = count(write(content))
    assert result["triangles"] == 10
    assert dict(result["top"]) == dict.fromkeys(ids, 6)


def test_text_from_compressed_standard_input(triest):
    content = gzip.compress(f"9007199254740993 \x1b[2J\n\x1b[2J 1\n1 {2**53 + 1}\n".encode())
    printed = triest.run("count", "-", input=content).stdout
    assert "1 (exact)" in printed
    assert "(witness)" in printed
    assert " 9007199254740993\n" in printed
    assert " \\x1b[2J\n" in printed


def test_deletions_and_a_multigraph(count, write):
    assert count(write(TRIANGLE + "+ 3 4\n+ 4 1\n- 2 1\n"))["triangles"] == 1
    labelled = "op,u,v,label\n+,1,2,a\n+,1,2,b\n+,1,2,c\n+,2,3,a\n+,3,1,a\n-,1,2,b\n"
    assert count(write(labelled), "--multigraph")["triangles"] == 2


def test_windows_by_time_and_by_number(count, write):
    rng = random.Random(3)
    stream = [(*rng.sample(range(30), 2), 1_500_000_000 + 3600 * hour) for hour in range(600)]
    path = write(listed(stream))
    for window, kept in (("10d", 240), ("150events", 150)):
        result = count(path, "--window", window)
        assert result["triangles"] == triangles(nx.Graph(edge[:2] for edge in stream[-kept:]))
        assert (result["window"], result["stderr"]) == (window, "")


def test_a_sketch_that_dislikes_its_stream_warns_on_standard_error(count, write, graph):
    edges = list(graph.edges) + [(v, u) for u, v in graph.edges]
    result = count(write(listed(edges)), "--algorithm", "fd", "--sample-size", 500, "--seed", 1)
    assert "witness" in result["warning"]
    assert result["warning"] in result["stderr"]


def test_an_event_that_the_algorithm_refuses_is_a_bad_line(count, write, triest):
    path = write(TRIANGLE + "- 1 2\n")
    stopped = triest.run("count", path, "--algorithm", "impr", expect=1)
    assert "line 4 " in stopped.stderr
    assert "fd" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert stopped.stdout == ""
    result = count(path, "--algorithm", "impr", "--skip-bad-lines")
    assert (result["triangles"], result["events"], result["rejected"]) == (1, 3, 1)


def test_a_skipped_line_rules_out_exact_as_a_rejected_message_does(count, write, triest):
    assert count(write(TRIANGLE), "--skip-bad-lines")["exact"] is True
    path = write(TRIANGLE + "4\n")
    result = count(path, "--skip-bad-lines", "--groups")
    assert (result["triangles"], result["rejected"], result["exact"]) == (1, 1, False)
    assert result["groups_warning"] == ""  # A larger sample would not help.
    assert "1 (not exact" in triest.run("count", path, "--skip-bad-lines").stdout


def test_an_empty_file_has_no_triangles_and_says_so(count, write):
    result = count(write(""))
    assert (result["triangles"], result["top"]) == (0, [])
    assert "no edges" in result["stderr"]


@pytest.mark.parametrize(
    "options", [["--encoding", "base64"], ["--delimiter", "::"], ["--u-field=1", "--v-field=1"]]
)
def test_bad_usage(triest, write, options):
    assert options[0].split("=")[0] in triest.run("count", write(""), *options, expect=2).stderr


def test_only_a_file_needs_pyarrow():
    modules = "consumer.worker.service, consumer.relay.service, consumer.preview.report"
    program = f"import sys, {modules}; sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_long_work_shows_a_bar_on_a_terminal():
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    shown = b""
    with subprocess.Popen(
        [sys.executable, "-m", "consumer", "count", "-", "--json"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        while b"Counting" not in shown:  # The work lasts for as long as it is fed.
            process.stdin.write(TRIANGLE.encode() * 10_000)
            with contextlib.suppress(BlockingIOError):
                shown += os.read(screen, 4096)
        assert json.loads(process.communicate()[0])["triangles"] == 1
    os.close(screen)
    os.close(terminal)


def vertex_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_an_exact_count_gives_every_vertex_and_the_average_clustering(
    count, write, graph, tmp_path
):
    graph.add_edge(0, 999)
    result = count(
        write("u,v\n" + listed(graph.edges).replace(" ", ",")), "--vertices", tmp_path / "v.csv"
    )
    assert result["average_clustering"] == pytest.approx(nx.average_clustering(graph))
    local, clustering = nx.triangles(graph), nx.clustering(graph)
    found = {
        row.pop("vertex"): [*map(float, row.values())] for row in vertex_rows(tmp_path / "v.csv")
    }
    truth = {
        str(v): [*[local[v]] * 3, graph.degree[v], pytest.approx(clustering[v])] for v in graph
    }
    assert found == truth


def test_a_sampled_count_lists_the_ranking(count, write, graph, tmp_path, triest):
    sketch, path = TriestFD(700, seed=1), write(listed(graph.edges))
    sketch.update(*zip(*graph.edges, strict=True))
    options = "--algorithm", "fd", "--sample-size", "700", "--seed", "1"
    result, rows = count(path, *options, "--vertices", tmp_path / "v.csv"), sketch.ranking(100)
    assert result["ranking"] == [vars(row) for row in rows]
    assert result["top"] == [[row.vertex, row.triangles] for row in rows]
    assert "average_clustering" not in result
    written = [[*map(float, row.values())] for row in vertex_rows(tmp_path / "v.csv")]
    assert written == [list(vars(row).values()) for row in sketch.ranker().everyone()]
    first = triest.run("count", path, *options).stdout.splitlines()[-10].split()
    assert first[1:4] == [f"{rows[0].low:,.0f}", "to", f"{rows[0].high:,.0f}"]


def test_no_name_in_the_csv_is_a_formula(count, write, tmp_path):
    risky = ["=1+1", "+x", "-x", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1", "'quoted"]
    plain = ['a,"b"', "a;=1", "line\nbreak", "é", "007", -5]
    lines = (json.dumps({"u": name, "v": "hub"}) for name in risky + plain)
    options = "--verbatim", "--u-field", "u", "--v-field", "v"
    count(write("\n".join(lines)), *options, "--vertices", tmp_path / "v.csv")
    names = {row["vertex"] for row in vertex_rows(tmp_path / "v.csv")}
    assert names == {"hub", *("'" + name for name in risky), *map(str, plain)}
    assert '"a;=1"' in (tmp_path / "v.csv").read_text(encoding="utf-8")


def test_the_csv_is_refused_before_counting_and_never_replaces_the_input(triest, write, tmp_path):
    path = write(TRIANGLE)
    for target, cause in (path, "FILE itself"), (tmp_path / "no" / "v.csv", "not a folder"):
        assert cause in triest.run("count", path, "--vertices", target, expect=2).stderr
    assert path.read_text() == TRIANGLE
