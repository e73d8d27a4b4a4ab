import itertools
import random

import networkx as nx
import pytest

from consumer.alerts.jumps import JumpDetector
from consumer.alerts.rules import AlertRules
from consumer.alerts.watch import AlertWatch
from consumer.runtime.figures import sketch_fields
from sketch import TriangleCounter, Witness, codec, from_bytes


class Stream:
    """A graph with hubs, in random order. Each step takes a second."""

    def __init__(self, seed, sample_size=20_000, window=8000):
        self.draw = random.Random(seed)
        edges = list(nx.powerlaw_cluster_graph(2000, 8, 0.5, seed).edges)
        self.edges = itertools.cycle(self.draw.sample(edges, len(edges)))
        self.sketch = Witness(sample_size, seed, window_events=window)
        self.detector, self.now, self.alerts = JumpDetector(), 0, []

    def step(self, events=100, more=()):
        self.sketch.update(*zip(*itertools.islice(self.edges, events), *more, strict=True))
        self.now += 1
        counts = self.sketch.local_counts()
        if jump := self.detector.observe(
            sketch_fields(self.sketch) | {"time": None, "carry": self.sketch.estimate().carry},
            counts,
            self.now,
        ):
            self.alerts.append(jump.detail)

    def calm(self, steps):
        for _ in range(steps):
            self.step()

    def ring(self, size, steps):
        members = self.draw.sample(range(500, 2000), size)
        links = list(itertools.combinations(members, 2))
        self.draw.shuffle(links)
        for step in range(steps):
            self.step(more=links[step::steps])
        return set(map(str, members))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("sample_size", "window"), [(20_000, 8000), (1500, 8000), (20_000, None)])
def test_growth_churn_sampling_and_bursts_of_ordinary_events_are_no_jump(seed, sample_size, window):
    stream = Stream(seed, sample_size, window)
    for events in [100] * 30 + [4000] + [100] * 100 + [1, 1, 6000, 1] + [100] * 50:
        stream.step(events)
    assert stream.alerts == []


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sample_size", [600, 4000, 20_000])
def test_a_handover_is_no_jump_and_hides_none(seed, sample_size):
    for ring in (0, 90):
        stream = Stream(seed)
        stream.sketch = TriangleCounter(sample_size, seed)
        stream.calm(120)
        assert stream.sketch.algorithm == "fd"
        stream.sketch.delete(id=1)
        stream.ring(ring, steps=1)
        stream.calm(20)
        assert (stream.sketch.algorithm, len(stream.alerts)) == ("witness", bool(ring))


def test_dropping_the_carry_is_no_jump_and_hides_none():
    stream = Stream(1, sample_size=8000, window=None)
    stream.step(15_000)
    settings, saved = codec.decode(stream.sketch.to_bytes())
    saved.counters["carry"] = -stream.sketch.estimate().triangles / 2  # Far more than by chance.

    def jumps(u, v):
        sketch = from_bytes(codec.encode(settings, saved))
        watch, before = AlertWatch(sketch, AlertRules(groups=False)), sketch.estimate()
        watch.look(last=True)
        sketch.update([-1, *u], [-2, *v], [-1] + [1] * len(u))
        watch.look(last=True)
        assert sketch.estimate().low > 1.5 * before.high
        return len(watch.decider.alerts)

    assert jumps([], []) == 0
    assert jumps(*zip(*itertools.combinations(range(5000, 5060), 2), strict=True)) == 1


@pytest.mark.parametrize("steps", [1, 8, 30])
def test_each_ring_is_one_jump_and_its_members_gained_most(steps):
    stream = Stream(steps)
    for count in (1, 2):
        stream.calm(130)
        members = stream.ring(30, steps)
        stream.calm(5)
        assert len(stream.alerts) == count
        alert = stream.alerts[-1]
        assert len(members & {name for name, _ in alert["vertices"][:40]}) >= 24
        assert alert["triangles"] > 1.1 * alert["before"]


def test_the_gains_are_those_of_networkx_also_past_the_vertices_that_are_kept():
    graph = nx.disjoint_union_all([nx.complete_graph(3)] * 9000 + [nx.complete_graph(20)])
    sketch = Witness(40_000, 1)
    sketch.update(*zip(*graph.edges, strict=True))
    earlier, before = sketch.local_counts(), nx.triangles(graph)
    links = list(itertools.combinations([0, 3, 6, 9, 27_000, 27_001, "new"], 2))
    graph.add_edges_from(links)
    sketch.update(*zip(*links, strict=True))
    gains = {v: n - before.get(v, 0) for v, n in nx.triangles(graph).items()}
    found = dict(sketch.local_counts().gains_since(earlier, 100))
    # One that was not kept is taken to have had as many as the largest of those.
    assert found == {v: gain - (v == "new") for v, gain in gains.items() if gain}


def test_nothing_is_compared_across_an_interruption_or_while_a_known_jump_goes_on():
    stream = Stream(1)
    stream.detector.set_peak(0, stream.now)
    stream.step(8000)
    stream.ring(30, 20)
    stream.calm(100)
    stream.detector.interrupt()
    stream.ring(30, 1)
    assert stream.alerts == []
    stream.ring(30, 1)
    assert len(stream.alerts) == 1
