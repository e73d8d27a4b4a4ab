"""Turns the arguments of `insert`, `delete` and `update` into a row or a batch of events."""

from typing import Any

import numpy as np

from sketch.columns.times import TimeReader
from sketch.compiled.arrays import Array
from sketch.graph.events import (
    DELETE,
    HAS_ID,
    INSERT,
    NO_ENDS,
    NO_TIME,
    Cells,
    Events,
    Names,
    Row,
    as_integers,
    check_vertex,
)

_ENDS_NEEDED = "an insertion has no ends; only a deletion can name an id alone"
# A data frame's column has one of these methods. The indexes and arrays of pandas have only the
# last.
_ARROW_METHODS = "__arrow_c_stream__", "__arrow_c_array__", "to_numpy"

Column = Array | Names | list[Any]  # An array holds integers that fit int64, or times.


def to_row(op: int, u: Any, v: Any, label: Any, ts: int | None, record_id: Any = None) -> Row:
    """Check one event. An id takes the place of the label, since no sketch reads both."""
    if record_id is None:
        label = None if label is None else check_vertex(label, "label")
        return Row(op, check_vertex(u), check_vertex(v), label, ts)
    record_id = check_vertex(record_id, "record id")
    if u is not None or v is not None:
        return Row(op, check_vertex(u), check_vertex(v), record_id, ts, HAS_ID)
    if op == INSERT:
        raise ValueError(_ENDS_NEEDED)
    return Row(op, 0, 0, record_id, ts, HAS_ID | NO_ENDS)


def to_events(u: Any, v: Any, op: Any, label: Any, ts: Any, ids: Any, times: TimeReader) -> Events:
    """Check the columns, and make a batch of them.

    Without a window, missing times are left as 0, since writing NO_TIME into a long column would
    make the call a tenth slower.
    """
    given = {"u": u, "v": v, "op": op, "label": label, "ts": ts, "id": ids}
    columns = {
        name: _column(name, values)
        for name, values in given.items()
        if values is not None or name in ("u", "v")
    }
    size = _length(columns["u"])
    for name, column in columns.items():
        if _length(column) != size:
            raise ValueError(
                f"u has {size} values and {name} has {_length(column)}; give equal lengths"
            )
    ends = Cells.of(columns["u"]), Cells.of(columns["v"])
    labels, form = None, 0
    if ids is not None:
        labels = Cells.of(columns["id"], "record id")
        is_endless = ~(ends[0].is_given | ends[1].is_given) & labels.is_given
        form = labels.is_given * np.uint16(HAS_ID) | is_endless * np.uint16(NO_ENDS)
    elif label is not None:
        labels = Cells.of(columns["label"], "label")
    events = Events.from_cells(*ends, labels, form, NO_TIME if times.has_window else 0)
    if op is not None and size:
        events.op[:] = _signs(columns["op"])
    if ts is not None and size:
        events.time[:] = times.column(columns["ts"])
    if events.has_any(NO_ENDS) and (events.op[events.form & NO_ENDS != 0] == INSERT).any():
        raise ValueError(_ENDS_NEEDED)
    return events


def _signs(column: Column) -> Array:
    """Check the column `op`. It avoids a temporary array, which would slow a long batch by 5%."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
        within = column.min() >= DELETE and column.max() <= INSERT
        if within and np.count_nonzero(column) == len(column):
            return column
    raise ValueError("op holds something else than the integers +1 and -1")


def _length(column: Column) -> int:
    return len(column.sizes if isinstance(column, Names) else column)


def _column(name: str, values: Any) -> Column:
    is_numpy = isinstance(getattr(values, "dtype", None), np.dtype)
    if not is_numpy and any(hasattr(values, method) for method in _ARROW_METHODS):
        from sketch.columns import arrow

        _check_flat(name, getattr(values, "shape", (0,)))
        if isinstance(values := arrow.read(values), Names):
            return values
    if not isinstance(values, list):
        array = np.asanyarray(values) if hasattr(values, "dtype") else np.array(values, object)
        _check_flat(name, array.shape)
        kind = array.dtype.kind
        if kind == "m" or (kind == "M" and name != "ts"):
            raise ValueError(f"{name} holds {array.dtype}; only ts takes times, and no durations")
        if kind == "f" and 0 < np.isnan(array).sum() < len(array):
            raise ValueError(
                f"{name} holds floats and NaN, as pandas makes of integers with nulls; leave out "
                'those rows and convert it, or read it with the dtype "Int64"'
            )
        fits = kind in "iM" or (kind == "u" and array.max(initial=0) < 2**63)
        if fits and not np.ma.is_masked(array):
            return array
        values = array.tolist()
    return values if (integers := as_integers(values)) is None else integers


def _check_flat(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 1:
        raise ValueError(f"{name} has {len(shape)} dimensions; give a flat array or list")
