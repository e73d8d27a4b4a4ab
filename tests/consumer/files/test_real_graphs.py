"""Public graphs as they are distributed. The counts are igraph's, of the simple graph."""

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

from consumer.cli.main import program

# Edges, triangles, and whether the file repeats edges.
GRAPHS = {
    "facebook_combined.txt": (88_234, 1_612_010, False),
    "email-Enron.txt.gz": (183_831, 727_044, True),
    "ca-GrQc.txt": (14_484, 48_260, True),
    "ca-AstroPh.mtx": (198_050, 1_351_441, False),
    "com-dblp.txt.gz": (1_049_866, 2_224_385, False),
    "facebook-wosn.txt.gz": (817_090, 3_501_542, False),
    "twitch-de.csv": (153_138, 603_088, False),
    "sx-mathoverflow.txt.gz": (187_986, 1_403_919, True),
    "CollegeMsg.txt.gz": (13_838, 14_319, True),
    "as-733.events.gz": (12_572, 6_584, False),
}


def room_for(edges):
    return str(edges + 20_000)


@pytest.mark.parametrize("name", GRAPHS)
def test_count(data_folder, count, name):
    edges, triangles, _ = GRAPHS[name]
    result = count(data_folder / name, "--sample-size", room_for(edges))
    assert (result["edges"], result["triangles"], result["exact"]) == (edges, triangles, True)
    assert "Warning" not in result["stderr"]


def test_publish_and_run(data_folder, apache_kafka, redis_server, triest):
    found = {}
    for name, (edges, _, repeats) in GRAPHS.items():
        topic = apache_kafka.topic(4)
        kafka = ["--brokers", apache_kafka.brokers, "--topic", topic]
        packed = ["--packed"] * (edges > 100_000)
        published = CliRunner().invoke(
            program, ["publish", str(data_folder / name), *kafka, *packed]
        )
        assert published.exit_code == 0, published.exception
        sketch = ["--sample-size", room_for(edges), *["--algorithm", "witness"] * repeats]
        triest.run("run", *kafka, *sketch, "--redis-url", redis_server.url, "--exit-at-end")
        totals = redis_server.client.hgetall(f"triest:{{{topic}}}:global")
        assert (totals["exact"], totals["rejected"], totals["warning"]) == ("1", "0", ""), name
        found[name] = float(totals["edges"]), float(totals["triangles"]), repeats
    assert found == GRAPHS


def test_a_window_over_unsorted_seconds(data_folder, count):
    path = data_folder / "sx-mathoverflow.txt.gz"
    table = np.loadtxt(path, np.int64)
    recent = table[table[:, 2] > table[:, 2].max() - 365 * 86_400]
    graph = nx.Graph((u, v) for u, v, _ in recent.tolist() if u != v)
    result = count(path, "--window", "365d")
    assert result["edges"] == graph.number_of_edges()
    assert result["triangles"] == sum(nx.triangles(graph).values()) // 3


@pytest.mark.parametrize("algorithm", ["fd", "witness"])
def test_the_top_list_from_a_twentieth_of_a_graph(count, data_folder, algorithm):
    path = data_folder / "twitch-de.csv"
    truth = dict(count(path, "--top", 10_000)["top"])
    options = "--algorithm", algorithm, "--sample-size", 153_138 // 20, "--seed"
    rows = [row for seed in range(5) for row in count(path, *options, seed)["ranking"]]
    counts, last_place = [truth.get(row["vertex"], 0) for row in rows], sorted(truth.values())[-100]
    assert sum(count >= last_place for count in counts) > 5 * 73
    assert 0.75 < sum(row["triangles"] for row in rows) / sum(counts) < 1.35
    assert sum(row["low"] <= n <= row["high"] for row, n in zip(rows, counts, strict=True)) > 5 * 85
