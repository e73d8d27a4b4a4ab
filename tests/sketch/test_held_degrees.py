"""What each held vertex keeps from the events, against plain dictionaries."""

import math
import random

import numpy as np
import pytest

from sketch import TriestFD, TriestImpr, Witness
from sketch.graph import vertices
from tests.sketch.streams import batched, cleaned, columns, dirty, fed, graph_of, social


def records(sketch):
    """By vertex: its held degree as of now, and its means."""
    sketch.estimate()
    sampler = sketch._sampler
    numbers = vertices.held(sampler.graph)
    held, means = sampler.records(numbers), sampler.graph.means[numbers].tolist()
    return {int(r["key"]): (int(r["seen"]), *m) for r, m in zip(held, means, strict=True)}


def after_event(held, op, u, v, edges):
    """The records of the vertices that were held."""
    counted = {w: (seen + op * (w in (u, v)), *rest) for w, (seen, *rest) in held.items()}
    moved = {}
    for own, other in ((u, v), (v, u)) if op > 0 else ():
        if own in held:
            seen, size, ratio, events = counted[own]
            other_seen, _, other_ratio, _ = counted.get(other, (1, 0, 1, 0))
            degree, other_degree = max(seen, 1), max(other_seen, 1)
            events = min(events + 1, degree)
            size += (other_ratio * math.sqrt(other_degree / edges) - size) * 2 / (events + 1)
            ratio += (min(other_degree / degree, 1) - ratio) * 2 / (events + 1)
            moved[own] = seen, size, ratio, events
    return counted | moved


@pytest.mark.parametrize("kind", [TriestFD, TriestImpr, Witness])
def test_a_vertex_follows_its_events_from_the_one_that_it_entered_with(kind):
    events = cleaned(dirty(3000, 40, seed=3, deletions=0 if kind is TriestImpr else 0.3))
    stepped, held, fresh = kind(60, seed=1), {}, (1, 0, 1, 0)
    for op, u, v in events:
        edges = stepped.estimate().edges + (kind is not Witness)
        expected = after_event(held, op, u, v, max(edges, 1))
        held = records(fed(stepped, [(op, u, v)]))
        for vertex, record in held.items():
            # An end whose last edge makes way for this one starts again.
            if not (record == fresh and op > 0 and vertex in (u, v)):
                assert record == pytest.approx(expected[vertex], rel=0.005)
    assert max(record[3] for record in held.values()) > 5
    assert batched(kind(60, seed=1), columns(events)).to_bytes() == stepped.to_bytes()


@pytest.mark.parametrize("start", [0, -(10**6), 2**59])
@pytest.mark.parametrize("window", [1, 7, 1000, 5001])
def test_under_a_window_a_degree_is_two_periods_and_part_of_a_third(window, start):
    """Hubs are touched often and others rarely, and some pauses are longer than a period."""
    draw, length = random.Random(1), -(-window // 2)
    sketch, times, now = Witness(10_000, 1, window_ms=window), {}, start
    sketch.update([0] * 9, [0] * 9, ts=[np.datetime64(now, "ms")] * 9)
    for leaf in range(100, 1600):
        now += draw.choice([0] * 60 + [1, window // 40] * 10 + [window * 3 // 4])
        hub = int(20 * draw.random() ** 3)
        sketch.insert(hub, hub, ts=np.datetime64(now, "ms"))  # Shows who has left the window.
        times = {w: own for w, own in times.items() if own[-1] > now - window}
        sketch.insert(hub, leaf, ts=np.datetime64(now, "ms"))
        times.setdefault(hub, []).append(now)
        weights = {0: 1, 1: 1, 2: 1 - now % length / length}
        found = records(sketch)
        for vertex, own in times.items():
            degree = sum(weights.get(now // length - time // length, 0) for time in own)
            assert abs(found[vertex][0] - degree) <= 0.5 + 1e-9


@pytest.mark.parametrize("lifetime", [2000, 10**6])
def test_under_a_window_hubs_are_near_their_true_degrees_with_deletions_or_without(lifetime):
    edges, events = social(4000, 12, seed=1), []
    for at, event in enumerate(edges):
        events += [event, (-1, *edges[at - lifetime][1:])] if at >= lifetime else [event]
    graph = graph_of(events[-20_000:])
    hubs = sorted(graph, key=graph.degree)[-10:]
    found = records(batched(Witness(20_000, 1, window_events=20_000), columns(events)))
    assert np.mean([abs(found[hub][0] / graph.degree[hub] - 1) for hub in hubs]) < 0.1
