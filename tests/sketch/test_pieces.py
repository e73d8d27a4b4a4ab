"""Reading a sketch between the pieces of one batch."""

import networkx as nx
import numpy as np
import pytest

from sketch import Witness
from sketch.catalog import build
from sketch.graph.events import HEARTBEAT, Events
from sketch.settings import Settings
from sketch.witness.undo import RENEW_EVENTS
from tests.sketch.streams import dirty
from tests.sketch.test_bytes import VARIANTS, batch

WINDOW, START = 600_000, 1_700_000_000_000


def readings_within(sketch, events, size):
    """A reading after every `size` events, by the number of events so far."""
    found = {}

    def split(stretch):
        while (count := size - sketch.events % size) < stretch.size:
            yield stretch.take(slice(count))
            found[sketch.events] = sketch.reading()
            stretch = stretch.take(slice(count, None))
        yield stretch

    sketch.apply(events, split)
    return found


def estimates_between_calls(sketch, events, size):
    found = {}
    for stop in range(size, events.size + size, size):
        sketch.apply(events.take(slice(stop - size, stop)))
        each = sketch.estimate()
        figures = each.triangles, each.low, each.high, each.carry, each.edges, each.whole
        found[stop] = *figures, each.window_end, sketch.tallies()["events"]
    return found


@pytest.mark.parametrize(
    "settings", [*VARIANTS.values(), Settings("auto", 60, 1)], ids=[*VARIANTS, "auto"]
)
def test_a_reading_is_the_estimate_at_that_time_and_changes_nothing(settings):
    stream = dirty(600, 16, seed=1, deletions=0.2 * settings.abilities.deletions)
    events, split, called = batch(stream, 0, 600), build(settings), build(settings)
    readings = readings_within(split, events, 7)
    assert readings.items() < estimates_between_calls(called, events, 7).items()
    assert {each.whole for each in readings.values() if each.triangles} == {True, False}
    assert split.to_bytes() == called.to_bytes()


def test_also_while_wrong_clocks_make_a_window_go_back():
    draw, events = np.random.default_rng(1), Events.blank(count := 3 * RENEW_EVENTS)
    events.u[:], events.v[:] = draw.integers(40, size=(2, count))
    events.form[draw.random(count) < 0.05] = HEARTBEAT
    wrong = draw.choice([0, 3 * WINDOW], count // 5, p=[0.995, 0.005]).repeat(5)
    events.time[:] = START + 1000 * np.arange(count) + wrong
    split, called = (Witness(5000, 1, window_ms=WINDOW) for _ in range(2))
    readings = readings_within(split, events, 50)
    assert len(readings) > count // 60
    assert readings.items() < estimates_between_calls(called, events, 50).items()
    assert split._sampler._sample.clock[0]["returns"] > 1
    assert split.tallies()["heartbeats"] == count - events.counted
    assert split.to_bytes() == called.to_bytes()


def test_a_reading_of_a_window_that_fits_is_that_of_networkx():
    draw, events = np.random.default_rng(2), Events.blank(1000)
    events.u[:], events.v[:] = draw.integers(12, size=(2, 1000))
    readings = readings_within(Witness(100, 1, window_events=30), events, 9)
    assert len(readings) == 111
    for stop, reading in readings.items():
        graph = nx.Graph((u, v) for _, u, v, *_ in events.rows()[:stop][-30:] if u != v)
        assert reading.triangles == sum(nx.triangles(graph).values()) // 3
        assert reading.edges == graph.size()
