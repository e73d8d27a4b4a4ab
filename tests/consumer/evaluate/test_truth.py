"""The truth is checked by brute force, on streams with every kind of dirt."""

import itertools
import math
import random
from collections import Counter

import pytest

from consumer.evaluate import truth as truth_module
from consumer.evaluate.numbering import number_vertices
from consumer.evaluate.truth import Truth
from consumer.runtime.errors import Stop
from sketch.graph.events import DELETE, INSERT, Events, Row
from sketch.settings import Settings

VERTICES = [*range(7), "ann", "bo", "007"]


def dirty_rows(count, seed):
    """Repeats, both directions, self-loops, absent deletions, and 3 written as "3"."""
    draw = random.Random(seed)
    return [
        Row(
            INSERT if draw.random() < 0.7 else DELETE,
            *(draw.choice([vertex, str(vertex)]) for vertex in draw.choices(VERTICES, k=2)),
            label=draw.choice([1, "1", 2, "x"]),
            time=10 * at,
        )
        for at in range(count)
    ]


def brute_force(rows, rules):
    """Each vertex's triangles after `rows`, and the number of edges."""
    if rules.window_events:
        rows = rows[-rules.window_events :]
    if rules.window_ms:
        rows = [row for row in rows if row.time > rows[-1].time - rules.window_ms]
    last = {
        (frozenset([str(row.u), str(row.v)]), rules.multigraph and str(row.label)): row.op
        for row in rows
    }
    copies = Counter(edge for (edge, _), op in last.items() if op == INSERT and len(edge) == 2)
    local = Counter()
    for corners in itertools.combinations(map(str, VERTICES), 3):
        sides = itertools.combinations(corners, 2)
        local.update(dict.fromkeys(corners, math.prod(copies[frozenset(s)] for s in sides)))
    return local, copies.total()


@pytest.mark.parametrize(
    "rules",
    [
        Settings("base", 6),
        Settings("fd", 6, multigraph=True),
        Settings("witness", 6, window_events=60),
        Settings("witness", 6, window_ms=555),
    ],
    ids=["simple", "multigraph", "event window", "time window"],
)
def test_the_truth_is_exact_at_every_point_of_a_dirty_stream(rules, monkeypatch):
    monkeypatch.setattr(truth_module, "FIRST_COUNTER_SIZE", 8)
    monkeypatch.setattr("consumer.evaluate.numbering.PART_EVENTS", 7)
    rows = dirty_rows(437, seed=5)
    events = Events.from_rows(rows)
    truth, numbers = Truth(events, rules), number_vertices(events).numbers
    assert (len(truth.points), len(truth.local), truth.points[-1]) == (100, 10, 437)
    assert truth.triangles.max() > 20
    for point, triangles in zip(truth.points, truth.triangles, strict=True):
        local, edges = brute_force(rows[:point], rules)
        assert 3 * triangles == local.total()
        if point in truth.local:
            assert {str(name): truth.local[point][at] for name, at in numbers.items()} == local
    assert truth.final.edges == edges
    assert {str(vertex): count for vertex, count in truth.top} == +local


def test_a_vertex_is_seen_from_its_first_edge(monkeypatch):
    monkeypatch.setattr("consumer.evaluate.numbering.PART_EVENTS", 3)
    rows = [Row(INSERT, 0, 0), Row(DELETE, 1, 2), Row(INSERT, 2, 3), Row(INSERT, 3, 4)]
    truth = Truth(Events.from_rows(rows), Settings("fd", 6))
    assert truth.points == [1, 2, 3, 4]
    assert truth.seen(3).tolist() == [False, False, True, True, False]


def test_a_graph_too_large_for_the_counter_is_refused_not_estimated(monkeypatch):
    monkeypatch.setattr(truth_module, "MAX_MULTIGRAPH_SAMPLE_SIZE", 10)
    events = Events.from_rows(Row(INSERT, 1, 2) for _ in range(11))
    with pytest.raises(Stop, match="too many for an exact count"):
        Truth(events, Settings("fd", 6, multigraph=True))
