"""Graphs whose first rows look like no graph, in the layouts that people save them in."""

import json
import random

import networkx as nx
import pytest

from consumer.runtime.errors import Stop

SHAPES = {
    "hubs": lambda seed: nx.powerlaw_cluster_graph(300, 3, 0.5, seed),
    "one hub": lambda seed: nx.wheel_graph(200),
    "star": lambda seed: nx.star_graph(120),
    "tree": lambda seed: nx.balanced_tree(2 + seed % 5, 3),
    "path": lambda seed: nx.path_graph(150),
    "grid": lambda seed: nx.triangular_lattice_graph(9, 12),
    "sparse": lambda seed: nx.gnm_random_graph(5000, 400, seed),
    "cliques": lambda seed: nx.ring_of_cliques(12, 5),
}
NAMES = (
    lambda n: n,
    lambda n: 1_500_000_000 + 7919 * n,  # Telephone numbers, which look like times.
    lambda n: f"user{n}",
    lambda n: f"{n // 100 + 1}.{n // 10 % 10}.{n % 10}",  # Versions, which look like dates.
)
EXTRAS = {
    "weight": lambda draw: draw.randint(1, 99),
    "calls": lambda draw: draw.randint(1, 40),
    "texts": lambda draw: draw.randint(1, 40),
    "share": lambda draw: round(draw.random(), 3),
    "time": lambda draw: draw.randint(1_700_000_000, 1_710_000_000),
    "kind": lambda draw: draw.choice(["work", "home"]),
}
ENDS = (
    *(("u", "v"), ("source", "target"), ("from", "to"), ("node1", "node2"), ("src_id", "dst_id")),
    *(("parent", "child"), ("from_stop", "to_stop"), ("start", "end")),
)
LAYOUTS = ("no header", "header", "ends last", "json")


def saved(shape, layout, seed):
    """The text of a file, its graph, and the columns of its ends."""
    draw = random.Random(f"{shape} {layout} {seed}")
    graph, name = nx.convert_node_labels_to_integers(SHAPES[shape](seed)), draw.choice(NAMES)
    edges = sorted(map(sorted, graph.edges))
    if seed % 2:
        draw.shuffle(edges)
    if draw.random() < 0.2:
        edges[:0] = [(n, n) for n in range(60)]
    extras = draw.sample(list(EXTRAS), draw.randint(1, 3))
    header = [*draw.choice(ENDS), *extras]
    rows = [[name(u), name(v), *(EXTRAS[each](draw) for each in extras)] for u, v in edges]
    ends = (1, 2) if layout == "no header" else header[:2]
    if layout == "json":
        lines = (json.dumps(dict(zip(header, row, strict=True))) + "\n" for row in rows)
        return "".join(lines), graph, ends
    rows = rows if layout == "no header" else [header, *rows]
    rows = [row[2:] + row[:2] for row in rows] if layout == "ends last" else rows
    gap = draw.choice(" \t,;")
    return "".join(gap.join(map(str, row)) + "\n" for row in rows), graph, ends


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_count_is_that_of_networkx(count, write, shape, layout):
    """A graph with next to no cycles may be refused, until its ends are named."""
    for seed in range(6):
        text, graph, ends = saved(shape, layout, seed)
        path, options = write(text), ["--sample-size", 2000]
        try:
            found = count(path, *options)
        except Stop as refusal:
            assert shape in ("star", "tree", "sparse"), (seed, refusal)
            assert "--u-field {} --v-field {}".format(*ends) in str(refusal)
            found = count(path, *options, "--u-field", ends[0], "--v-field", ends[1])
        truth = sum(nx.triangles(graph).values()) // 3, graph.size(), True, ""
        figures = found["triangles"], found["edges"], found["exact"], found["warning"]
        assert figures == truth, (seed, text[:200])
