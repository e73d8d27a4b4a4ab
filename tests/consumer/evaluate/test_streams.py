from collections import Counter

import networkx as nx
import numpy as np
import pytest

from consumer.evaluate import streams
from sketch.graph.events import DELETE, INSERT, Events, Row


def insertions(pairs):
    return Events.from_rows(Row(INSERT, *pair) for pair in pairs)


def pairs_of(events):
    return [(row.u, row.v) for row in events.rows()]


def test_distinct_keeps_first_insertions_whatever_their_direction_or_spelling():
    events = insertions([(1, "a"), ("a", "1"), (2, "2"), ("01", "a"), (1, "a"), (3, 1)])
    assert pairs_of(streams.distinct(events)) == [(1, "a"), ("01", "a"), (3, 1)]


def test_distinct_in_a_multigraph_drops_only_equal_labels():
    rows = [(1, 2), (2, 1), (1, 2, 0), (2, 1, "0"), (1, 2, "x"), (1, 3, "x"), (1, 2, "x")]
    kept = streams.distinct(insertions(rows), multigraph=True).rows()
    assert kept == [Row(INSERT, *rows[at]) for at in (0, 1, 2, 4, 5)]


def test_shuffling_keeps_every_event_and_follows_the_seed():
    pairs = [(f"v{n}", n % 7) for n in range(50)]
    one, same, other = (
        pairs_of(streams.shuffled(insertions(pairs), np.random.default_rng(seed)))
        for seed in (1, 1, 2)
    )
    assert Counter(one) == Counter(pairs)
    assert one == same != other


@pytest.mark.parametrize("seed", range(5))
def test_breadth_first_takes_each_component_outwards_from_one_vertex(seed):
    graph = nx.disjoint_union(nx.grid_2d_graph(6, 7), nx.gnm_random_graph(30, 70, seed=1))
    ordered = pairs_of(streams.breadth_first(insertions(graph.edges), np.random.default_rng(seed)))
    assert sorted(ordered) == sorted(graph.edges)

    def starts_from(root):
        depth = nx.shortest_path_length(graph, root)
        size = graph.subgraph(depth).number_of_edges()
        depths = [min(depth.get(u, -1), depth.get(v, -1)) for u, v in ordered[:size]]
        return size if depths == sorted(depths) and depths[0] == 0 else 0

    while ordered:
        size = max(map(starts_from, ordered[0]))
        assert size
        ordered = ordered[size:]


def test_sliding_deletes_the_oldest_edge_before_each_insertion():
    events = insertions([(n, "hub") for n in range(4)])
    rows = streams.sliding(events, 2).rows()
    assert [(row.op, row.u) for row in rows] == [(1, 0), (1, 1), (-1, 0), (1, 2), (-1, 1), (1, 3)]
    assert streams.sliding(events, 9).rows() == events.rows()
    assert (events.op == INSERT).all()


@pytest.mark.parametrize("share", [0.3, 0.8, 1.0])
def test_mass_deletions_come_at_their_rate_and_take_their_share_of_live_edges(share):
    events = insertions([(n, -1) for n in range(20_000)])
    stream = streams.mass_deleted(events, 100, share, np.random.default_rng(3))
    live, purges, exposed, last = set(), 0, 0, INSERT
    for op, u in zip(stream.op.tolist(), stream.u.tolist(), strict=True):
        if op == INSERT:
            live.add(u)
        else:
            purges += last == INSERT
            exposed += len(live) * (last == INSERT)
            live.remove(u)
        last = op
    assert stream.u[stream.op == INSERT].tolist() == events.u.tolist()
    assert purges == pytest.approx(200, abs=45)
    assert np.sum(stream.op == DELETE) / exposed == pytest.approx(share, abs=0.015)
