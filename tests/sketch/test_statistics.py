"""Beyond the sample size: no bias, the right variance, and intervals that cover."""

import itertools
import math
from collections import Counter
from fractions import Fraction
from functools import partial

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from sketch import TriangleCounter, TriestBase, TriestFD, TriestImpr, Witness, codec
from sketch.triest.pairing import chance_of_three
from tests.sketch import twins
from tests.sketch.streams import (
    as_events,
    batched,
    burst,
    called,
    cleaned,
    clique,
    columns,
    dirty,
    graph_of,
    history,
    inserting,
    labelled,
    locals_of,
    social,
    true_locals,
)

pytestmark = pytest.mark.slow


def runs(make, events, seeds):
    arguments = columns(events)
    return (batched(make(seed), arguments) for seed in range(seeds))


def assert_unbiased(sketches, truth):
    """Checks the total and every vertex, with enough runs to notice a bias of 10% in the total."""
    table = np.array(
        [
            [sketch.estimate().triangles, *(found.get(vertex, 0) for vertex in truth)]
            for sketch in sketches
            for found in [locals_of(sketch)]
        ]
    )
    expected = np.array([sum(truth.values()) / 3, *truth.values()])
    errors = table.std(axis=0) / math.sqrt(len(table))
    assert 0 < errors[0] < 0.025 * expected[0]
    assert (abs(table.mean(axis=0) - expected) < 4 * errors).all()


def mass_deletion():
    doomed = clique(30, first=100)
    return clique(14) + doomed + [(-1, u, v) for _, u, v in doomed]


def redelivered():
    events = cleaned(dirty(1500, 26, seed=4))
    return events[:500] + events[350:700] + events[600:]


GROWTH = cleaned(dirty(400, 22, seed=1, deletions=0))
CASES = {
    "base": (TriestBase, 50, GROWTH),
    "impr": (TriestImpr, 30, GROWTH),
    "fd under churn": (TriestFD, 70, cleaned(dirty(3000, 24, seed=2))),
    "fd after mass deletion": (TriestFD, 120, mass_deletion()),
    "witness, dirty": (Witness, 120, dirty(2000, 26, seed=3)),
    "witness, dirty and small": (Witness, 30, dirty(2000, 26, seed=3)),
    "witness, redelivered": (Witness, 60, redelivered()),
    "witness after mass deletion": (Witness, 200, mass_deletion()),
    "carry": (Witness, 30, GROWTH),
    "carry, with repeats": (Witness, 30, dirty(400, 22, seed=1, deletions=0)),
    "carry, dropped midway": (Witness, 30, [*GROWTH[:120], (-1, *GROWTH[0][1:]), *GROWTH[120:]]),
    "witness after a burst": (Witness, 40, burst(1)),
    "witness just after a burst": (Witness, 90, burst(1)[:-200]),
    "witness in a second burst": (Witness, 40, burst(1) + burst(2)[:200]),
}


@pytest.mark.parametrize("case", CASES)
def test_estimates_are_unbiased(case):
    kind, size, events = CASES[case]
    assert_unbiased(runs(lambda seed: kind(size, seed), events, 1200), true_locals(events))


def calls_of(events):
    return [("insert" if op > 0 else "delete", {"u": u, "v": v}) for op, u, v in events]


# Clean until long after the overflow, and with unpaired deletions then.
CLEAN = calls_of(GROWTH + [(-1, u, v) for _, u, v in GROWTH[:30]])
MIXED = history(500, 22, seed=5, ids=150)
ROWS = [("insert", {"u": u, "v": v, "id": at}) for at, (_, u, v) in enumerate(dirty(500, 16, 1))]
RECORD_CASES = {
    "follows": (Witness, 45, {"directed": True}, calls_of(dirty(1500, 20, seed=1, deletions=0.6))),
    "rows": (Witness, 110, {}, ROWS + [("delete", {"id": at}) for at in range(499, 200, -1)]),
    "every kind": (Witness, 70, {"directed": True}, MIXED),
    "under a window": (Witness, 70, {"directed": True, "window_events": 400}, MIXED * 3),
    "a handover": (TriangleCounter, 55, {}, [*CLEAN, ("delete_vertex", {"v": 0})]),
    "a handover, and then more": (TriangleCounter, 55, {"directed": True}, CLEAN + MIXED[:120]),
    "a handover, and a replay": (TriangleCounter, 40, {}, CLEAN + CLEAN[60:120]),
    "a handover, and a rise": (TriangleCounter, 60, {}, CLEAN + CLEAN[:9] + calls_of(burst(1))),
}


@pytest.mark.parametrize("case", RECORD_CASES)
def test_records_and_the_handover_leave_no_bias_and_keep_their_intervals(case):
    kind, size, options, calls = RECORD_CASES[case]
    events, truth = as_events(calls), called(twins.TwinRecords(**options), calls).locals()
    estimates, triangles = [], sum(truth.values()) / 3

    def run(seed):
        sketch = kind(size, seed, **options)
        sketch.apply(events)
        estimates.append(sketch.estimate())
        return sketch

    assert_unbiased(map(run, range(2000)), truth)
    assert np.mean([each.low <= triangles <= each.high for each in estimates]) > 0.92


@pytest.mark.parametrize("kind", [TriestBase, TriestImpr, TriestFD])
def test_multigraph_estimates_are_unbiased(kind):
    events = cleaned(labelled(dirty(500, 10, 5, deletions=0.3 if kind is TriestFD else 0), 4))
    live = Counter()
    for op, u, v, _ in events:
        live[frozenset((u, v))] += op
    truth = twins.local_counts(twins.triangles_of(live.elements()))
    assert_unbiased(runs(lambda seed: kind(30, seed, multigraph=True), events, 800), truth)


def test_windows_are_unbiased():
    events = dirty(3000, 24, seed=6, deletions=0.1)
    truth = true_locals(events[-400:])
    assert_unbiased(runs(lambda seed: Witness(50, seed, window_events=400), events, 800), truth)

    def timed(seed):
        sketch = Witness(50, seed, window_ms=4000)
        sketch.update(*arguments, ts=10 * np.arange(len(events)))
        return sketch

    arguments = columns(events)
    assert_unbiased(map(timed, range(800, 1600)), truth)


def test_new_edges_are_not_starved_after_churn():
    """With the paper's coin of M/t, the mean here is about 10 and not 2,300."""
    path = inserting((i, i + 1) for i in range(100, 400))
    churn = [(op, u, v) for _ in range(5) for _, u, v in path for op in (-1, 1)]
    events = path + churn + clique(25)
    assert_unbiased(runs(lambda seed: TriestFD(200, seed), events, 500), true_locals(events))


def test_kappa_makes_up_for_samples_of_under_three_edges():
    doomed = inserting((100, leaf) for leaf in range(101, 107))
    events = clique(4) + doomed + [(-1, u, v) for _, u, v in doomed]
    assert chance_of_three(6, 6, 6) < 0.75
    assert_unbiased(runs(lambda seed: TriestFD(6, seed), events, 7000), true_locals(events))


def test_every_sample_of_a_size_is_equally_likely():
    star = inserting((0, leaf) for leaf in range(1, 13))
    events = star[:10] + [(-1, 0, leaf) for leaf in (2, 9, 4, 7)] + star[10:11]
    samples = Counter(
        frozenset(codec.decode(sketch.to_bytes())[1].columns["ends_cells"].tolist()) - {0}
        for sketch in runs(lambda seed: TriestFD(6, seed), events, 5000)
    )
    live = list(graph_of(events)[0])
    possible = [frozenset(s) for size in range(3, 7) for s in itertools.combinations(live, size)]
    assert set(samples) <= set(possible)
    chances = [stats.hypergeom.pmf(len(s), 10, 7, 6) / math.comb(7, len(s)) for s in possible]
    assert stats.chisquare([samples[s] for s in possible], np.multiply(chances, 5000))[1] > 0.001


def corrected_variance(edges, size, factor=2):
    """The paper's variance of BASE, with `factor` on every term for a pair of triangles."""
    triangles = [
        set(three)
        for three in itertools.combinations(range(len(edges)), 3)
        if twins.triangles_of(edges[i] for i in three)
    ]

    def chance(count):
        return Fraction(math.perm(size, count), math.perm(len(edges), count))

    pairs = Counter(len(a | b) for a, b in itertools.combinations(triangles, 2))
    return len(triangles) * (1 / chance(3) - 1) + factor * sum(
        number * (chance(count) / chance(3) ** 2 - 1) for count, number in pairs.items()
    )


K6 = [(u, v) for _, u, v in clique(6)]
PARALLEL = [(0, 1)] * 5 + [(1, 2)] * 3 + [(0, 2), (2, 3), (2, 3), (0, 3), (1, 3), (3, 4)]


@pytest.mark.parametrize(("edges", "multigraph"), [(K6, False), (PARALLEL, True)])
def test_base_has_the_corrected_variance(edges, multigraph):
    expected = corrected_variance(edges, 8)
    weight = Fraction(math.perm(len(edges), 3), math.perm(8, 3))
    every = [weight * sum(twins.triangles_of(s).values()) for s in itertools.combinations(edges, 8)]
    assert sum(x * x for x in every) / len(every) - (sum(every) / len(every)) ** 2 == expected
    sketches = runs(lambda seed: TriestBase(8, seed, multigraph), inserting(edges), 3000)
    measured = np.var([sketch.estimate().triangles for sketch in sketches])
    assert measured == pytest.approx(float(expected), rel=0.08)
    assert measured != pytest.approx(float(corrected_variance(edges, 8, factor=1)), rel=0.15)


@pytest.mark.parametrize(
    ("edges", "unpaired", "size"),
    [
        *itertools.product([0, 2, 3, 4, 50], [0, 1, 5, 47, 3000], [6, 50, 400]),
        (10**10, 10**10, 6),
        (10**7, 10**10, 1000),
        (3, 10**10, 1000),
        (10**10, 0, 1000),
        (10**10, 10**10, 1000),
    ],
)
def test_kappa_equals_exact_arithmetic(edges, unpaired, size):
    expected = float(twins.kappa(edges, unpaired, size))
    assert chance_of_three(edges, unpaired, size) == pytest.approx(expected, rel=1e-9, abs=0)


SOCIAL = social(1500, 12, seed=1)
SOCIAL_TRIANGLES = sum(nx.triangles(graph_of(SOCIAL)).values()) / 3


def coverage(sketches, truth):
    estimates = [sketch.estimate() for sketch in sketches]
    assert all(0 <= e.low < e.high and not e.exact for e in estimates)
    covered = np.mean([e.low <= truth <= e.high for e in estimates])
    return covered, np.mean([e.counted for e in estimates])


@pytest.mark.parametrize(
    ("kind", "size", "seeds"),
    [
        (TriestFD, 2200, 1500),
        (TriestFD, 8000, 400),
        (Witness, 1000, 400),
        (TriestImpr, 500, 400),
    ],
)
def test_intervals_cover_as_often_as_they_say(kind, size, seeds):
    covered, counted = coverage(runs(lambda s: kind(size, s), SOCIAL, seeds), SOCIAL_TRIANGLES)
    assert counted >= 30
    assert 0.92 <= covered <= (1 if kind is TriestImpr else 0.98)


def test_intervals_cover_once_the_carry_is_dropped():
    sketches = runs(partial(Witness, 1000), [*SOCIAL, (-1, -1, -2)], 400)
    assert 0.92 <= coverage(sketches, SOCIAL_TRIANGLES)[0] <= 0.98


@pytest.mark.parametrize(("kind", "size"), [(TriestFD, 200), (TriestFD, 900), (Witness, 150)])
def test_intervals_err_wide_on_few_triangles(kind, size):
    covered, counted = coverage(runs(lambda s: kind(size, s), SOCIAL, 300), SOCIAL_TRIANGLES)
    assert counted < 10
    assert covered >= 0.95


@pytest.mark.parametrize("kind", [TriestBase, TriestImpr])
def test_multigraph_intervals_cover(kind):
    edges = [(u, v) for _, u, v in social(200, 6, seed=2) for _ in range(1 + (u * v) % 7)]
    truth = sum(twins.triangles_of(edges).values())
    covered, _ = coverage(runs(lambda s: kind(700, s, True), inserting(edges), 400), truth)
    assert 0.92 <= covered <= (0.98 if kind is TriestBase else 1)


@pytest.mark.parametrize("kind", [TriestFD, TriestImpr, Witness])
def test_the_suggested_sample_size_gives_about_five_percent(kind):
    arguments = columns(SOCIAL)
    size = batched(kind(2000, seed=1), arguments).estimate().suggested_sample_size
    better = batched(kind(size, seed=2), arguments).estimate()
    assert 0.03 < (better.high - better.low) / 2 / better.triangles < 0.07


def test_a_window_is_no_less_accurate_after_many_turnovers():
    lap = columns(social(400, 8, seed=3))
    window = len(lap[0])
    truth = sum(nx.triangles(graph_of(social(400, 8, seed=3))).values()) / 3

    def error(turnovers):
        """Each lap is the same graph on new vertices, so no hash is seen twice."""
        u, v = (np.concatenate([end + 1000 * i for i in range(turnovers)]) for end in lap[:2])
        sketches = (batched(Witness(500, s, window_events=window), (u, v)) for s in range(60))
        return math.sqrt(np.mean([(s.estimate().triangles / truth - 1) ** 2 for s in sketches]))

    assert error(100) < 1.3 * error(5)


def relative_error(sketches, truth):
    return math.sqrt(np.mean([(s.estimate().triangles / truth - 1) ** 2 for s in sketches]))


def test_the_carry_lowers_the_error():
    carried, plain = (
        relative_error(runs(partial(Witness, 1000), SOCIAL + end, 200), SOCIAL_TRIANGLES)
        for end in ([], [(-1, -1, -2)])
    )
    assert carried < 0.85 * plain


def test_witness_regains_its_precision_after_a_burst():
    flood = inserting((-1 - i, -50_000 - i) for i in range(40_000))
    calm = social(500, 8, seed=4)
    truth = sum(true_locals(calm).values()) / 3
    during = list(runs(lambda seed: Witness(1000, seed), flood + calm, 100))
    gone = flood + [(-1, u, v) for _, u, v in flood] + calm
    after = list(runs(lambda seed: Witness(1000, seed), gone, 100))
    assert relative_error(after, truth) < 0.25 * relative_error(during, truth)
    assert coverage(after, truth)[0] >= 0.92
