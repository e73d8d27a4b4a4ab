"""What callers may pass in, and what they get back."""

import copy

import networkx as nx
import numpy as np
import pytest

from sketch import TriestBase, TriestFD, TriestImpr, Witness
from sketch.catalog import build, memory_bytes
from sketch.graph.events import Events, Row
from sketch.settings import Settings
from tests.sketch.streams import batched, clique, columns, dirty, fed, locals_of

KINDS = [TriestFD, TriestBase, TriestImpr, Witness]


def test_digits_and_their_integer_are_one_vertex_and_come_back_as_given():
    sketch = fed(TriestFD(10), [(1, "42", "ann"), (1, "ann", 7), (1, "7", 42), (1, "042", 7)])
    assert locals_of(sketch) == {"42": 1, "ann": 1, 7: 1}
    assert sketch.local(42) == sketch.local("7") == 1
    assert sketch.local("042") == sketch.local("nobody") == 0


@pytest.mark.parametrize("number", [0, -5, 2**53 + 1, 2**63 - 1, -(2**63)])
def test_the_text_of_any_integer_is_that_integer(number):
    sketch = fed(TriestFD(10), [(1, number, str(number)), (1, str(number), "a"), (-1, "a", number)])
    assert sketch.estimate().edges == 0
    assert sketch.tallies()["self_loops"] == 1


@pytest.mark.parametrize(
    ("text", "number"),
    [(str(2**63), -(2**63)), (str(2**64 + 1), 1), ("-0", 0), ("00", 0), ("1 ", 1), ("-", 0)],
)
def test_other_text_is_a_name(text, number):
    assert fed(TriestFD(10), [(1, text, number)]).estimate().edges == 1


@pytest.mark.parametrize("bad", [True, None, 1.5, 2.0, "", "x" * 257, 2**63, b"a", "\ud800"])
def test_a_bad_vertex_is_refused_and_nothing_is_applied(bad):
    sketch = TriestFD(10)
    with pytest.raises(ValueError, match="vertex"):
        sketch.insert(1, bad)
    with pytest.raises(ValueError, match="vertex"):
        sketch.update([1, 2], [3, bad])
    assert sketch.tallies()["events"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], [3]), "equal lengths"),
        (([1], [3], [0]), r"\+1 and -1"),
        (([1], [3], np.array([257])), r"\+1 and -1"),
        (([1], [3], np.array([True])), r"\+1 and -1"),
        ((np.array([1.0]), [3]), "float"),
        ((np.array([2**63], np.uint64), [3]), "64-bit"),
        ((np.ones((2, 2), int), [3, 4]), "flat"),
        (("ann", "bo"), "flat"),
    ],
)
def test_bad_columns_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        TriestFD(10).update(*arguments)


@pytest.mark.parametrize("kind", [np.int8, np.uint16, ">i4", np.uint64, str, object])
def test_any_array_of_integers_or_strings_will_do(kind):
    table = np.array(clique(6))
    ends = table[:, 1:].astype(kind)
    ends.flags.writeable = False
    assert batched(TriestFD(20), (ends[:, 0], ends[:, 1], table[:, 0])).estimate().triangles == 20


@pytest.mark.parametrize("kind", KINDS)
def test_batch_sizes_do_not_change_the_result(kind):
    events = dirty(70_000, 300, seed=1, deletions=0.3 if kind in (TriestFD, Witness) else 0)
    whole, pieces = batched(kind(3000, 9), columns(events)), kind(3000, 9)
    pieces.update([], [])
    fed(pieces, events[:5000]).update(*columns(events[5000:5001]))
    for start in range(5001, len(events), 997):
        pieces.update(*columns(events[start : start + 997]))
    assert (
        pieces.to_bytes() == whole.to_bytes() != batched(kind(3000, 8), columns(events)).to_bytes()
    )


@pytest.mark.parametrize("kind", [TriestBase, TriestImpr])
def test_a_deletion_names_the_algorithms_that_take_it(kind):
    sketch = kind(10)
    with pytest.raises(ValueError, match="use fd, witness or auto"):
        sketch.delete(1, 2)
    with pytest.raises(ValueError, match="use fd, witness or auto"):
        sketch.update([1, 1], [2, 2], [1, -1])
    assert sketch.estimate().edges == 0


def test_a_multigraph_deletion_needs_a_label():
    sketch = TriestFD(10, multigraph=True)
    mask, reason = sketch.refusal(Events.from_rows([Row(1, 1, 2), Row(-1, 1, 2), Row(-1, 1, 2, 0)]))
    assert mask.tolist() == [False, True, False]
    assert "no label" in reason
    with pytest.raises(ValueError, match="no label"):
        sketch.delete(1, 2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (("fd", 5), "from 6 to"),
        (("fd", 10.0), "whole number"),
        (("fd", 10, "x"), "seed"),
        (("fd", 10**7, 1, True), "6,000,000"),
        (("fd", 10, 1, False, 1000), "use --algorithm witness"),
        (("witness", 10, 1, True), "use fd, base or impr"),
        (("witness", 10, 1, False, 5, 5), "give one"),
        (("witness", 10, 1, False, 0), "window"),
    ],
)
def test_bad_settings_name_the_remedy(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Settings(*settings)


def test_top_is_ordered_and_cut():
    sketch = fed(TriestFD(100), clique(5) + clique(4, first=10) + clique(3, first=20))
    assert [estimate for _, estimate in sketch.top(7)] == [6] * 5 + [3] * 2
    assert sketch.top(0) == []
    assert len(sketch.top(100)) == 12


def test_ignored_events_are_tallied():
    sketch = fed(TriestFD(10), [(1, 1, 2), (1, 2, 1), (1, 3, 3), (-1, 5, 6), (-1, 5, 6)])
    expected = {"events": 5, "repeats": 1, "self_loops": 1, "absent_deletions": 2, "late": 0}
    assert sketch.tallies() == expected


def test_batches_keep_their_names_through_joining_and_picking():
    rows = [Row(1, "ann", 2, "x", 5), Row(-1, 3, "bo"), Row(1, "cy", "di", 9)]
    joined = Events.concatenate([Events.from_rows(part) for part in (rows[:1], [], rows[1:])])
    assert joined.rows() == rows
    assert joined.take(joined.op > 0).rows() == rows[::2]


def allocated(state):
    if isinstance(state, np.ndarray):
        return state.nbytes
    return sum(map(allocated, state)) if isinstance(state, tuple) else 0


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_memory_does_not_grow_with_the_stream(kind):
    sketch, sizes = kind(500, seed=1), []
    for lap in range(30):
        names = [f"user-{lap:02}-{i:04}-{'x' * (i % 90)}" for i in range(2000)]
        sketch.update(names[::2], names[1::2])
        sizes.append(allocated(tuple(vars(sketch._sampler).values())))
    assert sizes[-1] == sizes[2]


@pytest.mark.parametrize(
    "settings",
    [
        Settings("fd", 100_000),
        Settings("impr", 100_000, multigraph=True),
        Settings("witness", 100_000),
        Settings("witness", 100_000, window_ms=5),
    ],
)
def test_the_memory_formula_is_what_is_allocated(settings):
    sketch = build(settings)
    # Edges that do not meet have no wedges, and their links are the only lists.
    lists = sketch._sampler.graph.lists
    untouched = sketch._sampler.graph.wedges, lists.neighbours[200_000:], lists.via
    held = allocated(tuple(vars(sketch._sampler).values())) - allocated(untouched)
    assert held == pytest.approx(memory_bytes(settings), rel=0.01)


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_a_deep_copy_carries_on_like_its_original_while_their_tables_grow(kind):
    graph = nx.powerlaw_cluster_graph(3000, 3, 0.5, seed=1)
    edges, sketch = list(graph.edges), kind(10_000, seed=1)
    for start in range(0, len(edges), 100):
        sketch = copy.deepcopy(sketch)
        sketch.update(*zip(*edges[start : start + 100], strict=True))
    assert dict(sketch.top(3000)) == {v: n for v, n in nx.triangles(graph).items() if n}
    slots = sketch._sampler.graph.vertex_slots
    assert np.count_nonzero(slots["bytes"]) == len(graph)
