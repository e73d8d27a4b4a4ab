import itertools
import random

import networkx as nx
import pytest

from consumer.decode.packed import unpack
from consumer.demo.servers import RETAINED_BYTES
from consumer.demo.social import RING, social_stream
from consumer.demo.steps import file_steps
from sketch import Witness
from sketch.graph.events import INSERT, Events, Row


def replay(steps, graph):
    """The last step of each story, once it has been applied."""
    for _, chapter in itertools.groupby(steps, lambda step: step.story):
        for step in chapter:
            for row in step.rows:
                assert row.u != row.v
                assert graph.has_edge(row.u, row.v) != (row.op == INSERT)
                (graph.add_edge if row.op == INSERT else graph.remove_edge)(row.u, row.v)
        yield step


@pytest.mark.slow
def test_hubs_own_the_top_list_and_groups_find_each_ring_of_ordinary_accounts():
    graph, rings = nx.Graph(), 0
    for story, _, ring in replay(itertools.islice(social_stream(1), 240), graph):
        if "complete" in story:
            counts, sketch = nx.triangles(graph), Witness(30_000)
            assert all(name.startswith("hub") for name in sorted(counts, key=counts.get)[-25:])
            assert [name[:4] for name in ring] == ["user"] * RING
            sketch.update(*zip(*graph.edges, strict=True))
            assert sorted(sketch.groups(1)[0].members) == ring
            rings += 1
        elif "taken down" in story:
            assert graph.subgraph(ring).size() < 10
        assert graph.number_of_edges() < 27_000
    assert rings == 2


def test_without_deletions_the_stream_ends_with_the_ring_in_place():
    steps, graph = list(social_stream(1, deletions=False)), nx.Graph()
    assert {row.op for step in steps for row in step.rows} == {INSERT}
    list(replay(steps, graph))
    assert nx.density(graph.subgraph(steps[-1].ring)) > 0.9


def test_a_file_of_long_names_is_cut_well_below_the_brokers_retention():
    chance = random.Random(1)
    rows = [Row(INSERT, chance.randbytes(128).hex(), "x" * 256) for _ in range(30_000)]
    steps = list(file_steps("", [Events.from_rows(rows[:10]), Events.from_rows(rows[10:])]))
    assert max(len(step.message) for step in steps) <= RETAINED_BYTES / 8
    assert [row for step in steps for row in unpack(step.message).rows()] == rows
    assert sum(step.events for step in steps) == len(rows)
