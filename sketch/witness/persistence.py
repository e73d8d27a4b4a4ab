"""Saves and loads Witness's sample.

The records are saved oldest first, with their rates. Loading inserts them again, which rebuilds
every count.
"""

from typing import Any

import numpy as np

from sketch.compiled.arrays import NONE, Array, Scratch
from sketch.graph import degrees
from sketch.graph.events import DIRECTED, HAS_ID
from sketch.graph.exported import Exported
from sketch.graph.heap import Heap
from sketch.graph.room import with_room
from sketch.graph.sampler import TALLIES
from sketch.graph.saved import Columns, Saved, Saving, damaged
from sketch.graph.snapshot import GraphSnapshot
from sketch.graph.storage import Graph
from sketch.graph.vertex_columns import unpack
from sketch.witness import control, kernel
from sketch.witness.clock import LIMIT, UNSET
from sketch.witness.records import BACKWARD, NEVER
from sketch.witness.sample import HASH_RANGE, KINDS, LAGS, TOP_KEY, Sample, allocate, with_records
from sketch.witness.threshold import MOST_WEIGHT

# The saved fields of `COUNTS`, each with its type, least value and most.
_COUNTERS = {
    "threshold": (int, 0, HASH_RANGE),
    "depth": (int, 0, LAGS - 1),
    "carry": (float, -1e150, 1e150),
    "inherited_rate": (float, 0, 1),
    **dict.fromkeys(("generation", *TALLIES), (int, 0, 2**62)),
    **dict.fromkeys(("newest", "horizon"), (int, UNSET, LIMIT)),
    **dict.fromkeys(("carrying", "has_records"), (int, 0, 1)),
    **dict.fromkeys(("single_saving", "pair_saving"), (float, 0, 1e150)),
    **dict.fromkeys(("reordered", "owed", "faded"), (float, 0, 1e30)),
}
_UNSAMPLED = 255  # Saved as the lag of a record that is not sampled.


class _Copier:
    """Copies the used parts of arrays with a row per record: newest records, then older ones."""

    def __init__(self, graph: Graph, sample: Sample, scratch: Scratch) -> None:
        room, spares = sample.counts[0]["room"], sample.records.counts[0]["spares_touched"]
        self._parts = slice(graph.counts[0]["edges_touched"]), slice(room, room + spares)
        self._scratch = scratch

    def column(self, name: str, by_record: Array) -> Array:
        parts = [by_record[part] for part in self._parts]
        copy = self._scratch.array(name, sum(map(len, parts)), by_record.dtype)
        return np.concatenate(parts, out=copy)

    def heap(self, name: str, heap: Heap) -> Heap:
        entries = self._scratch.copy(name, heap.entries[: heap.entries[0]["item"] + 1])
        return Heap(entries, self.column(f"places of {name}", heap.places))


def save(graph: Graph, sample: Sample, scratch: Scratch) -> Saving:
    counts, window = sample.counts[0], sample.clock[0]["window"]
    snapshot, copier = GraphSnapshot(graph, scratch), _Copier(graph, sample, scratch)
    orders, rings = copier.column("orders", sample.edges["order"]), {}
    if counts["has_records"]:
        fields = "edge", "id", "form"
        rings = {name: copier.column(name, sample.records.rings[name]) for name in fields}
        stored = rings["edge"] != NONE
    else:
        stored = scratch.array("stored", snapshot.edges, np.dtype(bool))
        used = slice(snapshot.edges)
        np.logical_or(sample.sampled.places[used], sample.edges["roles"][used], out=stored)
    draws = copier.heap("draws", sample.sampled) if counts["generation"] else None
    ages = copier.heap("ages", sample.ages) if window else None
    counters, small = _save_control(sample.control, bool(window))
    small["weights"], by_vertex = counts["weights"].copy(), {}
    if window:
        by_vertex["periods"] = scratch.copy("periods", sample.periods[: len(snapshot.vertices)])
        small["clock"] = sample.clock.view(np.int64).copy()

    def columns() -> Columns:
        places = np.flatnonzero(stored).astype(np.int32)
        places = places[np.argsort(orders[places])]
        ends = snapshot.ends_of(rings["edge"][places] if rings else places)
        more = {"inherited": np.array([np.count_nonzero(stored & (orders < 0))], np.int64)}
        if rings:
            forms, pairs = rings["form"][places], ends.reshape(-1, 2)
            pairs[forms & BACKWARD != 0] = pairs[forms & BACKWARD != 0, ::-1]
            more |= {"ids": rings["id"][places], "forms": forms & (DIRECTED | HAS_ID)}
        if draws:
            at = draws.places[places]
            more["draws"] = (TOP_KEY - draws.entries["key"][at].astype(int)).astype("u4")
            more["lags"] = np.where(at, orders[places] % LAGS, _UNSAMPLED).astype("u1")
            more["draws"][at == 0] = 0
        if ages:
            more["times"] = ages.entries["key"][ages.places[places]]
        more |= snapshot.by_vertex(ends, **by_vertex)  # Making these first lowers peak memory.
        return snapshot.names("ends", ends) | more | small

    return {name: counts[name].item() for name in _COUNTERS} | counters, columns


def blank(control_sample: control.ControlSample, timed: bool) -> Saved:
    """The saved state of a new sample with this control sample, less its records and its clock."""
    counts = allocate(1, 0, False).counts[0]
    counters, columns = _save_control(control_sample, timed)
    columns |= {"weights": counts["weights"], "inherited": np.zeros(1, np.int64)}
    return Saved({name: counts[name].item() for name in _COUNTERS} | counters, columns)


def _save_control(sample: control.ControlSample, timed: bool) -> tuple[dict[str, Any], Columns]:
    counts = sample.counts[0]
    edges = np.sort(sample.edges[: counts["size"]], order="tag")
    counters = {f"control_{name}": int(counts[name]) for name in ("threshold", "peak")}
    columns = {f"control_{name}": edges[name].astype("u4") for name in ("tag", "u", "v")}
    if timed:
        columns["control_time"] = edges["time"].copy()
    return counters, columns


def load(graph: Graph, sample: Sample, saved: Saved) -> tuple[Graph, Sample]:
    """Insert the saved records in order. Returns the graph and the sample, which may have grown."""
    counters = {name: saved.counter(name, *limits) for name, limits in _COUNTERS.items()}
    ends, counts = Exported.load(saved, "ends"), sample.counts
    size, depth = len(ends.cells) // 2, counters["depth"]
    if counts[0]["room"] << depth > MOST_WEIGHT or counters["threshold"] % (1 << depth):
        raise damaged("the depth does not agree with the threshold")
    for name in ("threshold", "generation"):
        counts[name] = counters[name]
    _load_inheritance(sample, saved, size)
    if sample.clock[0]["window"]:
        _load_clock(sample, saved)
    clock, times = sample.clock.copy(), _times(sample, saved, "times", size)
    rates = _rates(saved, size, depth) if counters["generation"] else np.full(size, kernel.BY_HASH)
    if counters["has_records"]:
        sample = with_records(graph, sample)
    for rows, events in ends.insertions(2):
        events.time[:] = times[rows]
        if counters["has_records"]:
            events.label[:] = saved.column("ids", "<i8", size)[rows]
            events.form[:] |= saved.column("forms", "u1", size)[rows] & (DIRECTED | HAS_ID)
        graph = with_room(graph, events)
        kernel.apply(graph, sample, events, rates[rows])
        _check_size(graph, sample, rows.stop)
    if len(ends.cells) % 2 or _has_idle_pair(graph, sample):
        raise damaged("it holds an edge that nothing needs")
    sample.clock[:] = clock
    for name, value in counters.items():
        counts[name] = value
    counts["carrying"] &= not clock[0]["window"]
    _load_control(sample, saved)
    _load_held(graph, sample, saved)
    return graph, sample


def _check_size(graph: Graph, sample: Sample, expected: int) -> None:
    edges, others = graph.counts[0]["edges"], sample.records.counts[0]
    found = edges + others["older"]
    if found != expected or found - others["mutual"] >= sample.counts[0]["room"]:
        raise damaged(f"expected {expected} stored edges within the sample size, found {found}")


def _has_idle_pair(graph: Graph, sample: Sample) -> bool:
    used = slice(graph.counts[0]["edges_touched"])
    is_needed = (sample.sampled.places[used] != 0) | (sample.edges["roles"][used] != 0)
    if len(pairs := sample.records.pairs[used]):
        is_needed |= pairs["sampled_since"] != NEVER
    return not is_needed.all()


def _load_inheritance(sample: Sample, saved: Saved, size: int) -> None:
    weights, inherited = saved.column("weights", "<i8", KINDS), saved.column("inherited", "<i8", 1)
    if weights.min() < 1 or not 0 <= inherited[0] <= size:
        raise damaged("what it inherited is out of range")
    sample.counts["weights"], sample.counts["order"] = weights, -LAGS * (inherited + 1)


def _load_held(graph: Graph, sample: Sample, saved: Saved) -> None:
    degrees.load(graph, saved, HASH_RANGE / max(1, int(sample.counts[0]["threshold"])))
    periods = sample.periods[: graph.counts[0]["vertices_touched"]]
    if sample.clock[0]["window"] and not unpack(saved, "periods", periods):
        periods["current"] = graph.vertices["seen"][: len(periods)]


def _load_clock(sample: Sample, saved: Saved) -> None:
    clock = sample.clock
    cells = saved.column("clock", "<i8", clock.itemsize // 8)
    whole = cells.view(clock.dtype)[0]
    fits = all(whole[name] == clock[0][name] for name in ("window", "by_events", "ceiling"))
    fits &= 0 <= whole["kept_steps"] <= len(whole["step_starts"]) and whole["now"] <= LIMIT
    fits &= min(whole["recent_returns"], whole["late"], whole["late_in_a_row"]) >= 0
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


def _rates(saved: Saved, size: int, depth: int) -> Array:
    lags = saved.column("lags", "u1", size).astype(np.int64)
    if (lags[lags != _UNSAMPLED] > depth).any():
        raise damaged("an edge's lag is out of range")
    rates = lags << kernel.LAG_SHIFT | saved.column("draws", "<u4", size)
    return np.where(lags == _UNSAMPLED, HASH_RANGE, rates)


def _load_control(sample: Sample, saved: Saved) -> None:
    tags, counts = saved.column("control_tag", "<u4"), sample.control.counts
    if (size := len(tags)) > control.SIZE:
        raise damaged(f"expected up to {control.SIZE} edges in the control sample, found {size}")
    edges = sample.control.edges[:size]
    edges["tag"], edges["time"] = tags, _times(sample, saved, "control_time", size)
    edges["u"], edges["v"] = (saved.column(f"control_{end}", "<u4", size) for end in "uv")
    counts["size"], counts["peak"] = size, saved.counter("control_peak", int, 0, control.SIZE)
    counts["threshold"] = saved.counter("control_threshold", int, 0, control.TAG_RANGE)
