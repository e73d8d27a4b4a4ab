"""What Witness saves. Its counts are a function of the edges, their order and their rates."""

from typing import Any

import numpy as np

from sketch import vertices
from sketch.codec import Saved, damaged
from sketch.kernels import pilot, rate, witness
from sketch.kernels.clock import LIMIT, UNSET
from sketch.kernels.graph import Graph
from sketch.kernels.ledger import HASH_RANGE, LAGS, TOP_KEY, Ledger
from sketch.kernels.machine import Array

TALLIES = ("self_loops", "repeats", "absent_deletions")
_UNSAVED = ("order", "carrying")
_UNSAMPLED = 255  # In place of a lag.


def save(graph: Graph, ledger: Ledger) -> tuple[dict[str, Any], dict[str, Array]]:
    counts, clock, pilot_counts = ledger.counts[0], ledger.clock[0], ledger.pilot.counts[0]
    edges = np.flatnonzero((ledger.sampled.places != 0) | (ledger.edges["closes"] != 0))
    edges = edges[np.argsort(ledger.edges["order"][edges])]
    columns = vertices.export_ends(graph, edges).columns("ends")
    if counts["generation"]:
        places = ledger.sampled.places[edges]
        columns["draws"] = (TOP_KEY - ledger.sampled.entries["key"][places].astype(int)).astype(
            "u4"
        )
        lags = ledger.edges["order"][edges] % LAGS
        columns["lags"] = np.where(places, lags, _UNSAMPLED).astype("u1")
    pilot_edges = ledger.pilot.edges[: pilot_counts["size"]]
    columns["pilot_tags"] = pilot_edges["tag"].astype("u4")
    if clock["window"]:
        columns["times"] = ledger.ages.entries["key"][ledger.ages.places[edges]]
        columns["pilot_times"] = pilot_edges["time"]
    counters = {name: counts[name].item() for name in counts.dtype.names if name not in _UNSAVED}
    counters |= {name: clock[name].item() for name in ("now", "leap", "late", "late_in_a_row")}
    counters |= {f"pilot_{name}": pilot_counts[name].item() for name in ("threshold", "peak")}
    return counters, columns


def load(graph: Graph, ledger: Ledger, saved: Saved) -> Graph:
    """Insert the edges again, in order. Returns the graph, which may have grown to hold names."""
    counts, clock = ledger.counts, ledger.clock
    ends = vertices.Exported.load(saved, "ends")
    size = len(ends.cells) // 2
    counts["threshold"] = threshold = saved.counter("threshold", int, 0, HASH_RANGE)
    for name in ("now", "leap"):
        clock[name] = saved.counter(name, int, UNSET, LIMIT)
    times, labels = _times(saved, "times", size), _labels(saved, size)
    for rows, events in ends.insertions(2):
        events.time[:], events.label[:] = times[rows], labels[rows]
        graph = vertices.with_room_for_names(graph, events)
        witness.apply(graph, ledger, events, True)
    stored = graph.counts[0]["edges"]
    if 2 * stored != len(ends.cells) or counts[0]["threshold"] != threshold:
        raise damaged(f"expected {size} stored edges, found {stored}")
    for name in TALLIES:
        counts[name] = saved.counter(name, int)
    most = saved.counter("events", int) * HASH_RANGE
    counts["reordered"] = saved.counter("reordered", float, most=most)
    for name in ("late", "late_in_a_row"):
        clock[name] = saved.counter(name, int)
    if saved.version > 1:
        _load_steering(ledger, saved)
    elif saved.settings.window_ms and threshold < HASH_RANGE:
        counts["newest"] = LIMIT  # Format 1 does not say how long its unsampled edges may live.
    else:
        counts["newest"] = max(counts[0]["newest"], clock[0]["now"])
    return graph


def _times(saved: Saved, name: str, size: int) -> Array:
    if not (saved.settings.window_ms or saved.settings.window_events):
        return np.zeros(size, np.int64)
    times = saved.column(name, "<i8", size)
    if ((times < -LIMIT) | (times > LIMIT)).any():
        raise damaged("an edge's time is out of range")
    return times


def _labels(saved: Saved, size: int) -> Array:
    if saved.version == 1 or not saved.counter("generation", int):
        return np.broadcast_to(witness.BY_HASH, size)
    lags = saved.column("lags", "u1", size).astype(np.int64)
    if (lags[lags != _UNSAMPLED] > _depth(saved)).any():
        raise damaged("an edge's lag is out of range")
    labels = lags << witness.LAG_SHIFT | saved.column("draws", "<u4", size)
    return np.where(lags == _UNSAMPLED, HASH_RANGE, labels)


def _depth(saved: Saved) -> int:
    depth: int = saved.counter("depth", int, 0, LAGS - 1)
    too_heavy = (saved.settings.sample_size + 1) << depth > rate.MOST_WEIGHT
    if too_heavy or saved.counter("threshold", int) % (1 << depth):
        raise damaged("the depth does not agree with the threshold")
    return depth


def _load_steering(ledger: Ledger, saved: Saved) -> None:
    counts = ledger.counts
    counts["generation"], counts["depth"] = saved.counter("generation", int), _depth(saved)
    for name in ("newest", "horizon"):
        counts[name] = saved.counter(name, int, UNSET, LIMIT)
    counts["carry"] = saved.counter("carry", float, -1e150, 1e150)
    for name in ("single_saving", "pair_saving"):
        counts[name] = saved.counter(name, float, most=1e150)
    tags = saved.column("pilot_tags", "<u4")
    if len(tags) > pilot.SIZE:
        raise damaged(f"expected up to {pilot.SIZE} edges in the pilot, found {len(tags)}")
    edges, counts = ledger.pilot.edges[: len(tags)], ledger.pilot.counts
    edges["tag"], edges["time"] = tags, _times(saved, "pilot_times", len(tags))
    counts["size"], counts["peak"] = len(tags), saved.counter("pilot_peak", int, 0, pilot.SIZE)
    counts["threshold"] = saved.counter("pilot_threshold", int, 0, pilot.TAG_RANGE)
