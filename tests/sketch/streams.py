"""Seeded streams of (op, u, v) or (op, u, v, label), and the truth about them from networkx."""

import itertools
import random

import networkx as nx
import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from sketch import Witness
from sketch.graph.events import Events

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def dirty(count, vertices, seed, deletions=0.3):
    """With repeats, both directions, self-loops and deletions of absent edges."""
    draw = random.Random(seed)
    return [
        (-1 if draw.random() < deletions else 1, draw.randrange(vertices), draw.randrange(vertices))
        for _ in range(count)
    ]


def any_dirty(deletions=0.3):
    sizes = st.tuples(st.integers(0, 150), st.integers(3, 11), st.integers(0, 10**6))
    return sizes.map(lambda size: dirty(*size, deletions))


def cleaned(events):
    """Only the events that change the graph."""
    live, kept = set(), []
    for op, u, v, *label in events:
        edge = (frozenset((u, v)), *label)
        if u != v and (edge in live) == (op < 0):
            live ^= {edge}
            kept.append((op, u, v, *label))
    return kept


def labelled(events, labels, seed=0):
    draw = random.Random(seed)
    return [(*event, draw.randrange(labels)) for event in events]


def inserting(edges):
    return [(1, u, v) for u, v in edges]


def clique(size, first=0):
    return inserting(itertools.combinations(range(first, first + size), 2))


def burst(seed, vertices=30):
    """A clique that comes and mostly goes, and then a dirty stream on a few of its vertices."""
    edges = clique(vertices)
    random.Random(seed).shuffle(edges)
    return edges + [(-1, u, v) for _, u, v in edges[40:]] + dirty(300, 14, seed)


def social(vertices, links, seed):
    """Insertions of a clustered graph with hubs, in random order."""
    edges = list(nx.powerlaw_cluster_graph(vertices, links, 0.8, seed).edges)
    random.Random(seed).shuffle(edges)
    return inserting(edges)


def graph_of(events):
    graph = nx.Graph()
    for op, u, v in events:
        if op > 0 and u != v:
            graph.add_edge(u, v)
        elif graph.has_edge(u, v):
            graph.remove_edge(u, v)
    return graph


def true_locals(events):
    return {vertex: count for vertex, count in nx.triangles(graph_of(events)).items() if count}


def columns(events):
    """The arguments of `update`."""
    op, u, v, *label = np.array(events, np.int64).reshape(len(events), -1).T.copy()
    return u, v, op, *label


def fed(sketch, events):
    """One event at a time."""
    for op, *edge in events:
        (sketch.insert if op > 0 else sketch.delete)(*edge)
    return sketch


def batched(sketch, arguments):
    sketch.update(*arguments)
    return sketch


def locals_of(sketch):
    return dict(sketch.top(10**6))


def history(count, vertices, seed, ids=60):
    """Calls of every kind, as (method, arguments), in shares that differ from seed to seed."""
    draw = random.Random(seed)
    shares = [draw.choice([0, 1, 1]) * most for most in (10, 10, 3, 3, 3, 0.3)]
    shares[seed % 2] = 10
    calls = []
    for at in range(count):
        ends = {"u": draw.randrange(vertices), "v": draw.randrange(vertices)}
        key = {"id": draw.choice([number := draw.randrange(ids), f"row {number}"])}
        kinds = [("insert", ends), ("insert", ends | key), ("delete", ends)]
        kinds += [("delete", ends | key), ("delete", key), ("delete_vertex", {"v": ends["v"]})]
        method, arguments = draw.choices(kinds, shares)[0]
        calls.append((method, arguments | {"ts": 10 * at}))
    return calls


def as_events(calls):
    """One batch, which a sketch takes far more quickly."""
    rows = []
    sketch = Witness(6)
    sketch._add = rows.append
    called(sketch, calls)
    return Events.from_rows(rows)


def called(sketch, calls):
    for method, arguments in calls:
        getattr(sketch, method)(**arguments)
    return sketch
