"""The study's own parts: its baseline, its streams, and that its programs run."""

import gzip
import importlib

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import data
from benchmarks.accuracy import common, coverage, rings, turnover
from benchmarks.accuracy.mascot import Mascot
from consumer.evaluate.numbering import number_vertices
from sketch.graph.events import INSERT, Events, Row

GRAPH = nx.powerlaw_cluster_graph(80, 10, 0.6, seed=4)
EDGES = Events.from_rows(Row(INSERT, *edge) for edge in GRAPH.edges)


def test_mascot_matches_its_definition():
    p, kept = 0.4, np.random.default_rng(0).random(EDGES.size) < 0.4
    sample, improved = nx.empty_graph(GRAPH), np.zeros(len(GRAPH))
    for (u, v), keep in zip(GRAPH.edges, kept, strict=True):
        for apex in nx.common_neighbors(sample, u, v):
            improved[[u, v, apex]] += p**-2
        if keep:
            sample.add_edge(u, v)
    basic = [count / p**3 for _, count in sorted(nx.triangles(sample).items())]
    mascot = Mascot(number_vertices(EDGES), kept, p)
    mascot.read_to(100)
    assert sum(basic) > 0
    assert mascot.read_to(EDGES.size) == pytest.approx(np.array([basic, improved]))


@pytest.mark.parametrize("turnovers", [1, 20])
def test_every_number_of_turnovers_ends_on_the_same_graph(turnovers):
    stream, graph = turnover.turned_over(EDGES, 200, turnovers), nx.Graph()
    for op, u, v, *_ in stream.rows():
        (graph.add_edge if op == INSERT else graph.remove_edge)(u, v)
    assert stream.size == 200 + 2 * 200 * turnovers
    assert set(map(frozenset, graph.edges)) == set(map(frozenset, list(GRAPH.edges)[-200:]))
    assert (len(graph) > len(GRAPH)) == (turnovers == 20)


@pytest.mark.parametrize(
    ("program", "rows"),
    [
        ("coverage", 9),
        ("insertions", 4),
        ("deletions", 4),
        ("reference", 14),
        ("dirty", 8),
        ("turnover", 2),
        ("burst", 4),
    ],
)
def test_each_program_prints_its_table(program, rows, tmp_path, monkeypatch):
    text = "".join(f"{u} {v}\n" for u, v in nx.gnm_random_graph(50, 1000, seed=1).edges).encode()
    for name in ("enron", "mathoverflow", "as733"):
        (tmp_path / data.FILES[name]).write_bytes(gzip.compress(text))
    monkeypatch.setattr(common, "GRAPHS", ["enron"])
    monkeypatch.setattr(data, "CHURN_WINDOW", 700)
    monkeypatch.setattr(coverage, "TARGETS", (2, 10, 30))
    main = importlib.import_module(f"benchmarks.accuracy.{program}").main
    images = ["--images", tmp_path] if program in ("coverage", "insertions") else []
    result = CliRunner().invoke(main, ["--data", tmp_path, "--seeds", "2", *images])
    assert result.exit_code == 0, result.exception
    assert len(result.stdout.strip().splitlines()) == 2 + rows
    assert len(list(tmp_path.glob("*.png"))) == bool(images)


@pytest.mark.parametrize(
    ("name", "events", "triangles"),
    [
        ("growth", 187_986, 1_403_919),
        ("as733", 232_638, 6_584),
        ("enron", 183_831, 727_044),
        ("facebook", 88_234, 1_612_010),
    ],
)
def test_real_streams_have_their_known_counts(name, events, triangles, data_folder):
    stream = data.stream(data_folder, name)
    assert (stream.size, common.exact(stream).triangles) == (events, triangles)


@pytest.mark.parametrize("name", rings.WINDOWS)
def test_rings_planted_in_real_streams_are_found(name, data_folder):
    stream, window = rings.background(data_folder, name), rings.WINDOWS[name]
    for ring in (*rings.RINGS, *(ring._replace(hubs=20) for ring in rings.RINGS)):
        assert rings.found(stream, window, ring, range(10)) >= 9, ring
