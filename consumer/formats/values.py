"""Columns as the arrays that events have: vertices, ids and times."""

import contextlib
import hashlib
import operator
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import repeat
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats import fields, wrappers
from consumer.formats.columns import Column, Mask, Missing
from consumer.formats.fields import read_time, read_vertex, unit_of
from consumer.runtime.errors import Reject
from sketch.graph.events import MAX_NAME_BYTES, NO_TIME, SPAN_SHIFT

_NO_VALUE = {NoneType, Missing, Reject}
_BETWEEN_PARTS = "\x1f"  # Of an id.
_ID_DEPTH = 4


class Cells(NamedTuple):
    """As in `Events`. `is_usable` is false where there is no vertex."""

    cells: NDArray[np.int64]
    is_text: Mask
    text: bytes
    is_usable: Mask


def cells_of(column: Column, text_start: int) -> Cells:
    """Plain integers and strings need no call each. The others go through `read_vertex`."""
    read = _or_reject(read_vertex)
    try:
        return _plain_cells(column.changed(column.kinds - {int, str} - _NO_VALUE, read), text_start)
    except (OverflowError, UnicodeEncodeError):
        return _plain_cells(column.changed(column.kinds - _NO_VALUE, read), text_start)


def _plain_cells(column: Column, text_start: int) -> Cells:
    cells, text = np.zeros(len(column), np.int64), b""
    is_usable, is_text = column.is_a(int), column.is_a(str)
    if int in column.kinds:
        cells[is_usable] = np.fromiter(column.only(is_usable), np.int64)
    if str in column.kinds:
        names = column.only(is_text)
        text = (joined := "".join(names)).encode()
        encoded = names if len(text) == len(joined) else map(str.encode, names)
        sizes = np.fromiter(map(len, encoded), np.int64, len(names))
        cells[is_text] = (np.cumsum(sizes) - sizes + text_start) << SPAN_SHIFT | sizes
        is_usable[is_text] = (sizes > 0) & (sizes <= MAX_NAME_BYTES)
    return Cells(cells, is_text, text, is_usable)


def ids_of(parts: Sequence[Column]) -> Column:
    """One integer or text for each row, of any values. It is None if a part is null or missing."""
    if len(parts) == 1 and parts[0].kinds <= {int, *_NO_VALUE}:
        return parts[0]
    texts = [part.changed({int}, str).changed(part.kinds - {int, str}, _text) for part in parts]
    rows = zip(*(each.values for each in texts), strict=True)
    if any(NoneType in each.kinds for each in texts):
        ids = [None if None in row else _BETWEEN_PARTS.join(row) for row in rows]
    else:
        ids = list(map(_BETWEEN_PARTS.join, rows))
    if 4 * max(map(len, filter(None, ids)), default=0) > MAX_NAME_BYTES:
        ids = [each and _shortened(each) for each in ids]
    return Column(ids)


def _text(value: Any, depth: int = 0) -> str | None:
    """A key's fields count by their values, so {"id": 7} is the id 7."""
    if type(value) in (int, str):
        return str(value)
    if isinstance(
        value := wrappers.unwrapped(value) if type(value) is dict else value, dict | list
    ):
        parts = value.values() if isinstance(value, dict) else value if depth < _ID_DEPTH else ()
        texts = [_text(each, depth + 1) or "" for each in parts if depth < _ID_DEPTH]
        return _BETWEEN_PARTS.join(texts) or None
    if type(value) in _NO_VALUE:
        return None
    with contextlib.suppress(Reject):
        return str(read_vertex(value))
    return str(value)


def _shortened(text: str) -> str:
    encoded = text.encode(errors="surrogatepass")
    return text if len(encoded) <= MAX_NAME_BYTES else hashlib.sha256(encoded).hexdigest()


def times_of(column: Column, unit: str | None) -> tuple[NDArray[np.int64], Mask]:
    """What `read_time` gives, or else NO_TIME; and where there is a value that it does not take."""
    times, is_given = np.full(len(column), NO_TIME), ~column.is_null()
    if is_given.any():
        given = column.take(is_given)
        at_once = _numbers(given.values, unit) if given.kinds == {int} else None
        at_once = _iso_times(given.values) if given.kinds == {str} else at_once
        if (
            at_once is None
            or at_once.min() < fields.MIN_TIME_MS
            or at_once.max() > fields.MAX_TIME_MS
        ):
            each = Column(list(map(_or_reject(read_time), given.values, repeat(unit))))
            at_once = np.array(each.changed({Reject}, lambda _: NO_TIME).values)
        times[is_given] = at_once
    return times, is_given & (times == NO_TIME)


def _numbers(values: list[int], unit: str | None) -> NDArray[np.int64] | None:
    """If they all have one unit."""
    least, most = min(values), max(values)
    times, per = fields.TIME_SCALES[unit or unit_of(most)]
    is_alike = unit or (unit_of(least) == unit_of(most) and most < 1000 * max(least, 10**5))
    if least < 0 or most * times >= 2**63 or not is_alike:
        return None
    return np.fromiter(values, np.int64, len(values)) * times // per


def _iso_times(values: list[str]) -> NDArray[np.int64] | None:
    """If they are all plain ISO 8601, and all have a zone or all have none."""
    with contextlib.suppress(IndexError, TypeError, ValueError):
        if set(map(operator.itemgetter(4), values)) == {"-"}:
            moments = list(map(datetime.fromisoformat, values))
            epoch = fields.EPOCH if moments[0].tzinfo else fields.EPOCH.replace(tzinfo=None)
            spans = map(operator.sub, moments, repeat(epoch))
            return np.fromiter(map(operator.floordiv, spans, repeat(fields.MILLISECOND)), np.int64)
    return None


def _or_reject(read: Callable[..., Any]) -> Callable[..., Any]:
    def read_or_reject(*arguments: Any) -> Any:
        try:
            return read(*arguments)
        except Reject as error:
            return Reject(str(error))

    return read_or_reject
