"""What Witness saves. Its counts are a function of the edges, their order and their rates.

The fields that begin with `pilot_` are the control sample's. Under a time window, the optional
column `clock` holds the whole of `CLOCK`, of which the counters repeat what every release reads.
"""

import numpy as np

from sketch.compiled.arrays import Array, Scratch
from sketch.graph import degrees
from sketch.graph.exported import Exported
from sketch.graph.heap import Heap
from sketch.graph.room import with_room
from sketch.graph.saved import Columns, Saved, Saving, damaged
from sketch.graph.snapshot import GraphSnapshot
from sketch.graph.storage import Graph
from sketch.graph.vertex_columns import unpack
from sketch.witness import control, kernel
from sketch.witness.clock import LIMIT, UNSET
from sketch.witness.sample import HASH_RANGE, LAGS, TOP_KEY, Sample
from sketch.witness.threshold import MOST_WEIGHT

TALLIES = ("self_loops", "repeats", "absent_deletions")
_CARRY = ("carry", "single_saving", "pair_saving")
_UNSAMPLED = 255  # In place of a lag.


def save(graph: Graph, sample: Sample, scratch: Scratch) -> Saving:
    counts, clock, control_counts = sample.counts[0], sample.clock[0], sample.control.counts[0]
    whole_clock = sample.clock.view(np.int64).copy()
    control_edges = sample.control.edges[: control_counts["size"]].copy()
    snapshot = GraphSnapshot(graph, scratch)
    records, places = sample.edges[: snapshot.edges], sample.sampled.places[: snapshot.edges]
    orders = scratch.copy("orders", records["order"])
    stored = scratch.array("stored", snapshot.edges, np.dtype(bool))
    np.logical_or(places, records["closes"], out=stored)
    draws = (
        _copied(scratch, "draws", sample.sampled, snapshot.edges) if counts["generation"] else None
    )
    ages = _copied(scratch, "ages", sample.ages, snapshot.edges) if clock["window"] else None
    by_vertex = {}
    if clock["window"]:
        by_vertex["periods"] = scratch.copy("periods", sample.periods[: len(snapshot.vertices)])

    def columns() -> Columns:
        edges = np.flatnonzero(stored).astype(np.int32)
        edges = edges[np.argsort(orders[edges])]
        ends, more = snapshot.ends_of(edges), {}
        if draws:
            at = draws.places[edges]
            more["draws"] = (TOP_KEY - draws.entries["key"][at].astype(int)).astype("u4")
            more["lags"] = np.where(at, orders[edges] % LAGS, _UNSAMPLED).astype("u1")
        more["pilot_tags"] = control_edges["tag"].astype("u4")
        if ages:
            more["times"] = ages.entries["key"][ages.places[edges]]
            more["pilot_times"] = control_edges["time"]
            more |= {} if clock["by_events"] else {"clock": whole_clock}
        more |= snapshot.by_vertex(ends, **by_vertex)
        return snapshot.names("ends", ends) | more

    counters = {name: counts[name].item() for name in counts.dtype.names if name != "order"}
    counters |= {name: clock[name].item() for name in ("now", "leap", "late", "late_in_a_row")}
    counters |= {f"pilot_{name}": control_counts[name].item() for name in ("threshold", "peak")}
    return counters, columns


def _copied(scratch: Scratch, name: str, heap: Heap, items: int) -> Heap:
    entries = heap.entries[: heap.entries[0]["item"] + 1]
    return Heap(scratch.copy(name, entries), scratch.copy(f"places of {name}", heap.places[:items]))


def load(graph: Graph, sample: Sample, saved: Saved, always_carried: bool) -> Graph:
    """Insert the edges again, in order. Returns the graph, which may have grown to hold names."""
    counts, clock = sample.counts, sample.clock
    ends = Exported.load(saved, "ends")
    size = len(ends.cells) // 2
    counts["threshold"] = threshold = saved.counter("threshold", int, 0, HASH_RANGE)
    for name in ("now", "leap"):
        clock[name] = saved.counter(name, int, UNSET, LIMIT)
    counts["generation"] = saved.counter("generation", int) if saved.version > 1 else 0
    times, labels = _times(sample, saved, "times", size), _labels(sample, saved, size)
    for rows, events in ends.insertions(2):
        events.time[:], events.label[:] = times[rows], labels[rows]
        graph = with_room(graph, events)
        kernel.apply(graph, sample, events, True)
    stored = graph.counts[0]["edges"]
    if 2 * stored != len(ends.cells) or counts[0]["threshold"] != threshold:
        raise damaged(f"expected {size} stored edges, found {stored}")
    for name in TALLIES:
        counts[name] = saved.counter(name, int)
    most = saved.counter("events", int) * HASH_RANGE
    counts["reordered"] = saved.counter("reordered", float, most=most)
    for name in ("late", "late_in_a_row"):
        clock[name] = saved.counter(name, int)
    if clock[0]["window"] and not clock[0]["by_events"]:
        _load_clock(sample, saved, times)
    if saved.version > 1:
        _load_generations(sample, saved)
    elif clock[0]["window"] and not clock[0]["by_events"] and threshold < HASH_RANGE:
        counts["newest"] = LIMIT  # Format 1 does not say how long its unsampled edges may live.
    else:
        counts["newest"] = max(counts[0]["newest"], clock[0]["now"])
    _load_carry(sample, saved, always_carried)
    _load_held(graph, sample, saved)
    return graph


def _load_carry(sample: Sample, saved: Saved, always_carried: bool) -> None:
    """A release that did not save `carrying` kept the carry for witness-carry alone."""
    counts = sample.counts
    if "carrying" in saved.counters:
        counts["carrying"] &= saved.counter("carrying", int, 0, 1)
    if counts[0]["carrying"] and (always_carried or "carrying" in saved.counters):
        for name in _CARRY:
            counts[name] = saved.counter(name, float, -1e150 * (name == "carry"), 1e150)


def _load_held(graph: Graph, sample: Sample, saved: Saved) -> None:
    degrees.load(graph, saved, HASH_RANGE / max(1, int(sample.counts[0]["threshold"])))
    periods = sample.periods[: graph.counts[0]["vertices_touched"]]
    if sample.clock[0]["window"] and not unpack(saved, "periods", periods):
        periods["current"] = graph.vertices["seen"][: len(periods)]


def _load_clock(sample: Sample, saved: Saved, times: Array) -> None:
    clock = sample.clock
    if "clock" not in saved.columns:
        clock["lead"] = clock["leap"] != UNSET
        clock["ahead"] = times[times != clock["leap"]].max(initial=UNSET)
        if clock[0]["now"] != UNSET:  # It may have been led astray, so it can be contested.
            clock["kept_steps"], clock["takeoffs"], clock["landings"] = 1, UNSET, clock[0]["now"]
            clock["agreed"] = len(times)
        return
    cells = saved.column("clock", "<i8", clock.itemsize // 8)
    whole = cells.view(clock.dtype)[0]
    fits = all(whole[name] == clock[0][name] for name in ("window", "by_events", "ceiling", "now"))
    fits &= 0 <= whole["kept_steps"] <= len(whole["takeoffs"]) and whole["wariness"] >= 0
    if not (fits and cells.min() >= UNSET and cells.max() <= 2 * LIMIT):
        raise damaged("its clock is out of range")
    clock[0] = whole


def _times(sample: Sample, saved: Saved, name: str, size: int) -> Array:
    if not sample.clock[0]["window"]:
        return np.zeros(size, np.int64)
    times = saved.column(name, "<i8", size)
    if ((times < -LIMIT) | (times > LIMIT)).any():
        raise damaged("an edge's time is out of range")
    return times


def _labels(sample: Sample, saved: Saved, size: int) -> Array:
    if not sample.counts[0]["generation"]:
        return np.broadcast_to(kernel.BY_HASH, size)
    lags = saved.column("lags", "u1", size).astype(np.int64)
    if (lags[lags != _UNSAMPLED] > _depth(sample, saved)).any():
        raise damaged("an edge's lag is out of range")
    labels = lags << kernel.LAG_SHIFT | saved.column("draws", "<u4", size)
    return np.where(lags == _UNSAMPLED, HASH_RANGE, labels)


def _depth(sample: Sample, saved: Saved) -> int:
    depth: int = saved.counter("depth", int, 0, LAGS - 1)
    too_heavy = len(sample.edges) << depth > MOST_WEIGHT
    if too_heavy or saved.counter("threshold", int) % (1 << depth):
        raise damaged("the depth does not agree with the threshold")
    return depth


def _load_generations(sample: Sample, saved: Saved) -> None:
    counts = sample.counts
    counts["depth"] = _depth(sample, saved)
    for name in ("newest", "horizon"):
        counts[name] = saved.counter(name, int, UNSET, LIMIT)
    tags = saved.column("pilot_tags", "<u4")
    if len(tags) > control.SIZE:
        raise damaged(
            f"expected up to {control.SIZE} edges in the control sample, found {len(tags)}"
        )
    edges, counts = sample.control.edges[: len(tags)], sample.control.counts
    edges["tag"], edges["time"] = tags, _times(sample, saved, "pilot_times", len(tags))
    counts["size"], counts["peak"] = len(tags), saved.counter("pilot_peak", int, 0, control.SIZE)
    counts["threshold"] = saved.counter("pilot_threshold", int, 0, control.TAG_RANGE)
