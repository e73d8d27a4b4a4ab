"""The columns of data frames, and times in every form."""

import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sketch import TriangleCounter, TriestFD, Witness
from tests.sketch.streams import batched, locals_of

GRAPH = nx.powerlaw_cluster_graph(40, 3, 0.8, seed=1)
DAY = 86_400_000
NOON, NOON_MS = datetime(2024, 5, 1, 12), 1_714_564_800_000

# Each makes a column of a list of integers, or of strings.
COLUMNS = {
    "tuple": tuple,
    "numpy": np.array,
    "pandas": pd.Series,
    "pandas objects": lambda values: pd.Series(values, dtype=object),
    "pandas index": pd.Index,
    "pandas nullable": pd.array,
    "pandas with arrow": lambda values: pd.Series(values).convert_dtypes(dtype_backend="pyarrow"),
    "pandas categories": lambda values: pd.Series(values, dtype="category"),
    "pandas index of categories": pd.CategoricalIndex,
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow slice": lambda values: pa.array(values[-2:] + values)[2:],
    "arrow chunks": lambda values: pa.chunked_array(
        [values[:1], values[1:]], pa.array(values).type
    ),
    "arrow dictionary": lambda values: pa.array(values).dictionary_encode(),
}
TEXT_COLUMNS = {
    "numpy strings": lambda values: np.array(values, np.dtypes.StringDType()),
    "polars categories": lambda values: pl.Series(values, dtype=pl.Categorical),
    "polars enum": lambda values: pl.Series(values, dtype=pl.Enum(["", *set(values)])),
    "arrow large": lambda values: pa.array(values, pa.large_string()),
    "arrow views": lambda values: pa.array(values, pa.string_view()),
}


def assert_counts_the_graph(column, name):
    graph = nx.relabel_nodes(GRAPH, name)
    u, v = (column(list(ends)) for ends in zip(*graph.edges, strict=True))
    expected = {vertex: count for vertex, count in nx.triangles(graph).items() if count}
    assert locals_of(batched(TriangleCounter(200), (u, v))) == expected


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_integers(kind):
    assert_counts_the_graph(COLUMNS[kind], lambda number: 2**62 + number)


@pytest.mark.parametrize("kind", COLUMNS | TEXT_COLUMNS)
def test_a_column_of_strings(kind):
    assert_counts_the_graph((COLUMNS | TEXT_COLUMNS)[kind], lambda n: "zoë\0" * (n % 5) + str(n))


@pytest.mark.parametrize("column", [list, pd.Categorical, pd.Series])
def test_a_column_of_both(column):
    assert_counts_the_graph(column, lambda number: f"user {number}" if number % 2 else number)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_batch_leaves_the_state_of_its_single_events(frame):
    rows = [("ann", 1, 1, "x"), ("bo", 1, 1, None), ("ann", 2, 1, "7"), (None, None, -1, "x")]
    single, whole = (Witness(10, 1, window_ms=DAY) for _ in range(2))
    for u, v, op, key in rows:
        (single.insert if op > 0 else single.delete)(u, v, id=key, ts=NOON_MS)
    u, v, op, key = map(list, zip(*rows, strict=True))
    v = pd.array(v) if frame is pd.DataFrame else v
    table = frame({"u": u, "v": v, "op": op, "id": key, "ts": [NOON] * 4})
    whole.update(table["u"], table["v"], table["op"], id=table["id"], ts=table["ts"])
    assert whole.estimate() == single.estimate()
    assert sorted(whole.vertices()["vertex"]) == ["1", "2", "ann", "bo"]
    assert whole.neighbours("ann") == single.neighbours("ann") == [(2, 0)]


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (["ann", float("nan")], "null"),
        ([1, pd.NA], "null"),
        (pd.Series(["ann", None]), "null"),
        (pd.array([1, None]), "null"),
        (pd.Categorical(["ann", None]), "null"),
        (pl.Series([1, None]), "null"),
        (pa.nulls(2), "null"),
        (np.ma.array([1, 2], mask=[0, 1]), "null"),
        (pd.Series([1, None]), "NaN.*Int64"),
        (pl.Series([True, False]), "bool"),
        (pl.Series(["ann", ""]), "0 bytes"),
        (["ann", "é" * 129], "258 bytes"),
        (["ann", "\ud800"], "surrogate"),
        (pa.array([b"ann", b"\xff"]).view(pa.string()), "UTF8"),
        (pa.array([1, 2**63], pa.uint64()), "64-bit"),
        (pd.Series([NOON] * 2), "only ts"),
        (pd.DataFrame({"u": [1, 2]}), "flat"),
    ],
)
def test_a_column_that_names_no_vertices_is_refused(column, cause):
    sketch = TriestFD(10)
    with pytest.raises(ValueError, match=cause):
        sketch.update([5, 6], column)
    assert sketch.tallies()["events"] == 0


@pytest.mark.parametrize("column", [pd.Series([], dtype=str), pl.Series([]), pa.array([], "int8")])
def test_empty_columns_hold_no_events(column):
    sketch = Witness(10, window_ms=DAY)
    sketch.update(column, column, column, ts=column, id=column)
    assert sketch.tallies()["events"] == 0


IN_PARIS = NOON.replace(tzinfo=UTC).astimezone(ZoneInfo("Europe/Paris"))
MOMENTS = [
    NOON,
    IN_PARIS,
    pd.Timestamp(IN_PARIS) + pd.Timedelta(999_999, "ns"),
    *(np.datetime64(NOON, unit) for unit in ("h", "s", "ms", "us", "ns")),
    np.int64(NOON_MS),
]


def end_after(call, *arguments, **named):
    sketch = Witness(10, window_ms=DAY)
    getattr(sketch, call)(*arguments, **named)
    return sketch.estimate().window_end


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_time_in_any_form(moment):
    assert end_after("insert", 1, 2, ts=moment) == end_after("delete", 1, 2, ts=moment) == NOON_MS
    series = pd.Series([moment])
    for column in [moment], np.array([moment]), series, pd.Index(series), pl.from_pandas(series):
        assert end_after("update", [1], [2], ts=column) == NOON_MS


@pytest.mark.parametrize(
    ("moment", "expected"),
    [
        (date(2024, 5, 1), NOON_MS - DAY // 2),
        (datetime(1969, 12, 31, 23, 59, 59, 999_500), -1),
        (datetime(1970, 1, 21), 20 * DAY),  # As an integer, it would look like seconds.
    ],
)
def test_days_and_early_times(moment, expected):
    assert end_after("insert", 1, 2, ts=moment) == expected
    assert end_after("update", [1], [2], ts=pa.array([moment])) == expected


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (pd.Series([NOON, pd.NaT]), "no time"),
        (pl.Series([IN_PARIS, None]), "no time"),
        ([NOON, pd.NaT], "no time"),
        (pd.array([NOON_MS, None]), "no time"),
        (pl.Series(["2024-05-01"] * 2), "give datetimes"),
        ([1.5, 2.5], "give datetimes"),
        ([np.timedelta64(1, "ns")] * 2, "give datetimes"),
        (pd.to_timedelta([1, 2]), "no durations"),
    ],
)
def test_a_time_window_refuses_what_is_no_time(times, cause):
    with pytest.raises(ValueError, match=cause):
        end_after("update", [1, 2], [3, 4], ts=times)


@pytest.mark.parametrize(
    ("time", "unit"),
    [(NOON_MS // 1000, "seconds"), (NOON_MS * 1000, "microseconds"), (NOON_MS * 10**6, "nanos")],
)
def test_a_time_window_refuses_integers_in_another_unit(time, unit):
    for call, arguments in ("insert", (1, 2)), ("delete_vertex", (1,)):
        with pytest.raises(ValueError, match=f"looks like {unit}.*give datetimes"):
            end_after(call, *arguments, ts=time)
    with pytest.raises(ValueError, match=f"looks like {unit}"):
        end_after("update", [1, 2], [3, 4], ts=pl.Series([time, time + 1]))
    unwindowed = Witness(10)
    unwindowed.update([1], [2], ts=[time])
    assert unwindowed.estimate().edges == 1


def test_a_clock_that_begins_at_zero_may_go_through_any_range():
    days = np.arange(40)
    single, whole = (Witness(99, window_ms=30 * DAY) for _ in range(2))
    for day in days:
        single.insert(day, day + 1, ts=day * DAY)
    whole.update(days, days + 1, ts=days * DAY)
    assert single.estimate().edges == whole.estimate().edges == 30


@pytest.mark.parametrize("day", [timedelta(1), np.timedelta64(1, "D"), pd.Timedelta("24h")])
def test_a_window_may_be_a_duration(day):
    assert TriangleCounter(10, 1, window_ms=day).settings.window_ms == DAY


@pytest.mark.parametrize(
    "window",
    [
        timedelta(0),
        timedelta(microseconds=1500),
        np.timedelta64(1, "M"),
        np.timedelta64("NaT", "s"),
    ],
)
def test_a_duration_that_is_no_number_of_milliseconds_is_refused(window):
    with pytest.raises(ValueError, match="the window"):
        Witness(10, window_ms=window)


def test_lists_and_arrays_need_no_pyarrow():
    code = (
        "import sys, numpy, sketch; s = sketch.TriestFD(); s.update(['ann'], numpy.array([1])); "
        "s.vertices(); sys.exit('pyarrow' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_manuals_example_for_a_notebook_runs():
    section = (Path(__file__).parents[2] / "docs/api.md").read_text().split("## In a notebook")[1]
    exec(section.split("```")[1].removeprefix("python"), scope := {})
    assert len(scope["features"]) == 4
