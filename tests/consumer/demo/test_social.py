import itertools
import random

import networkx as nx

from consumer.demo.servers import RETAINED_BYTES
from consumer.demo.social import RING, social_stream
from consumer.demo.steps import file_steps
from consumer.formats.packed import unpack
from sketch.graph.events import INSERT, Events, Row


def replay(steps, graph):
    """The story, each time that it has come to its end."""
    for story, chapter in itertools.groupby(steps, lambda step: step.story):
        for row in (row for step in chapter for row in step.rows):
            assert row.u != row.v
            assert graph.has_edge(row.u, row.v) != (row.op == INSERT)
            (graph.add_edge if row.op == INSERT else graph.remove_edge)(row.u, row.v)
        yield story


def test_the_stream_is_clean_and_the_ring_forms_and_dissolves_again_and_again():
    graph, rings = nx.Graph(), 0
    for story in replay(itertools.islice(social_stream(1), 230), graph):
        spam = {vertex for vertex, degree in graph.degree if degree and vertex.startswith("spam")}
        if "complete" in story:
            counts = nx.triangles(graph)
            assert set(sorted(counts, key=counts.get)[-RING:]) == spam
            rings += 1
        elif "taken down" in story:
            assert not spam
        assert graph.number_of_edges() < 27_000
    assert rings == 2


def test_without_deletions_the_stream_ends_with_the_ring_in_place():
    steps, graph = list(social_stream(1, deletions=False)), nx.Graph()
    assert {row.op for step in steps for row in step.rows} == {INSERT}
    list(replay(steps, graph))
    assert graph.degree["spam-00"] == RING - 1


def test_a_file_of_long_names_is_cut_well_below_the_brokers_retention():
    chance = random.Random(1)
    rows = [Row(INSERT, chance.randbytes(128).hex(), "x" * 256) for _ in range(30_000)]
    steps = list(file_steps("", [Events.from_rows(rows[:10]), Events.from_rows(rows[10:])]))
    assert max(len(step.message) for step in steps) <= RETAINED_BYTES / 8
    assert [row for step in steps for row in unpack(step.message).rows()] == rows
    assert sum(step.events for step in steps) == len(rows)
