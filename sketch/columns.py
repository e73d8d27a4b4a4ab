"""The caller's arrays and lists, checked and turned into a batch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketch.graph.events import (
    DELETE,
    HAS_ID,
    INSERT,
    LABELLED,
    NO_ENDS,
    NO_TIME,
    Events,
    Row,
    check_vertex,
)

_ENDS_NEEDED = "an insertion has no ends; only a deletion can name an id alone"


def to_row(op: int, u: Any, v: Any, label: Any, ts: Any, record_id: Any = None) -> Row:
    """A sketch that takes ids has no use for a label."""
    if record_id is None:
        label = None if label is None else check_vertex(label, "label")
        return Row(op, check_vertex(u), check_vertex(v), label, check_time(ts))
    record_id = check_vertex(record_id, "record id")
    if u is not None or v is not None:
        return Row(op, check_vertex(u), check_vertex(v), record_id, check_time(ts), HAS_ID)
    if op == INSERT:
        raise ValueError(_ENDS_NEEDED)
    return Row(op, 0, 0, record_id, check_time(ts), HAS_ID | NO_ENDS)


def to_events(u: Any, v: Any, op: Any, label: Any, ts: Any, timed: bool, ids: Any = None) -> Events:
    """Unless `timed`, a missing time reads 0: filling a long column would cost a tenth more."""
    given = {"u": u, "v": v, "op": op, "label": label, "ts": ts, "id": ids}
    columns = {
        name: _column(name, values)
        for name, values in given.items()
        if values is not None or name in ("u", "v")
    }
    size = len(columns["u"])
    for name, column in columns.items():
        if len(column) != size:
            raise ValueError(
                f"u has {size} values and {name} has {len(column)}; give equal lengths"
            )
    names = ("u", "v", "label", "id")
    if all(columns[name].dtype == np.int64 for name in names if name in columns):
        events = Events.blank(size, time=NO_TIME if timed else 0)
        events = events._replace(u=columns["u"], v=columns["v"])
        if ids is not None:
            events.label[:], events.form[:] = columns["id"], LABELLED | HAS_ID
        elif label is not None:
            events.label[:], events.form[:] = columns["label"], LABELLED
    else:
        cells = [columns[name].tolist() if name in columns else [None] * size for name in names]
        if ids is None:
            rows = (Row(INSERT, *row) for row in zip(*cells[:3], strict=True))
        else:
            records = zip(cells[0], cells[1], cells[3], strict=True)
            rows = (to_row(DELETE, one, other, None, None, key) for one, other, key in records)
        events = Events.from_rows(rows)
        events.op[:] = INSERT
    if op is not None and size:
        signs = columns["op"]
        if signs.dtype.kind not in "iu" or not _are_signs(signs):
            raise ValueError("op holds something else than the integers +1 and -1")
        events.op[:] = signs
    if ts is not None and size:
        if columns["ts"].dtype != np.int64:
            raise ValueError("ts holds something else than integers; give ms since the epoch")
        events.time[:] = columns["ts"]
    if events.has_any(NO_ENDS) and (events.op[events.form & NO_ENDS != 0] == INSERT).any():
        raise ValueError(_ENDS_NEEDED)
    return events


def _are_signs(values: NDArray[Any]) -> bool:
    """Without a temporary array, which would take a long batch a twentieth longer."""
    within = values.min() >= DELETE and values.max() <= INSERT
    return bool(within and np.count_nonzero(values) == len(values))


def check_time(ts: object) -> int | None:
    if ts is None:
        return None
    if isinstance(ts, bool) or not isinstance(ts, int | np.integer) or not NO_TIME < ts < 2**63:
        raise ValueError(f"ts is {ts!r}; give an integer, in ms since the epoch")
    return int(ts)


def _column(name: str, values: Any) -> NDArray[Any]:
    """As int64 if that changes no value. numpy alone would make 1 of True and "1" of 1."""
    column = np.asarray(values) if hasattr(values, "dtype") else np.array(values, dtype=object)
    if column.ndim != 1:
        raise ValueError(f"{name} has {column.ndim} dimensions; give a flat array or list")
    if column.dtype == object:
        kinds = set(map(type, column))
        whole = all(kind is int or issubclass(kind, np.integer) for kind in kinds)
    else:
        whole = column.dtype.kind in "iu"
    if whole and not np.can_cast(column.dtype, np.int64) and len(column):
        whole = int(column.min()) >= -(2**63) and int(column.max()) < 2**63
    if column.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates; give integers (for ts, ms since the epoch)")
    if not whole or (name == "op" and column.dtype != object):
        return column
    return np.require(column, np.int64, ["C", "A", "W"])
