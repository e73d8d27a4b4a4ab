"""Columns as the arrays that events have: vertices, ids and times."""

import contextlib
import hashlib
import operator
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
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
_ID_DEPTH, _MOST_PLAIN_PARTS = 4, 8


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
        numbers = column.only(is_usable)
        cells[is_usable] = np.fromiter(numbers, np.int64, len(numbers))
    if str in column.kinds:
        names = column.only(is_text)
        sizes = _lengths(names)
        if sizes.max() > MAX_NAME_BYTES:
            raise OverflowError("a name is too long to be copied for each row")
        text = (joined := "".join(names)).encode()
        if len(text) > len(joined):
            sizes = _lengths(list(map(str.encode, names)))
        cells[is_text] = (np.cumsum(sizes) - sizes + text_start) << SPAN_SHIFT | sizes
        is_usable[is_text] = (sizes > 0) & (sizes <= MAX_NAME_BYTES)
    return Cells(cells, is_text, text, is_usable)


def _lengths(texts: Sequence[Any]) -> NDArray[np.int64]:
    try:
        return np.frombuffer(bytearray(map(len, texts)), np.uint8).astype(np.int64)
    except ValueError:  # One is too long for that quicker way.
        return np.fromiter(map(len, texts), np.int64, len(texts))


def ids_of(parts: Sequence[Column]) -> Column:
    """One integer or text for each row, of any values. It is None if a part is null or missing."""
    if len(parts) == 1 and int in parts[0].kinds:
        found = parts[0].array()
        is_other = ~parts[0].is_a(int)
        found[is_other] = ids_of([parts[0].take(is_other)]).array()
        return Column(found.tolist())
    texts = [_texts(part) for whole in parts for part in _plain_parts(whole)]
    rows = zip(*(each.values for each in texts), strict=True)
    if any(NoneType in each.kinds for each in texts):
        return _short(Column([None if None in row else _BETWEEN_PARTS.join(row) for row in rows]))
    return _short(Column(list(map(_BETWEEN_PARTS.join, rows)), {str} if len(parts[0]) else set()))


def _texts(part: Column) -> Column:
    if part.kinds == {int}:
        return Column(list(map(str, part.values)), {str})
    return _short(part.changed(part.kinds - {str}, _text))


def _short(column: Column) -> Column:
    """With a digest in place of each text that is too long for a label."""
    longest = _lengths(column.only(column.is_a(str))).max(initial=0)
    return column.changed({str}, _shortened) if 4 * longest > MAX_NAME_BYTES else column


def _plain_parts(keys: Column) -> list[Column]:
    """Keys that are all short lists of integers and texts need no call each."""
    if keys.kinds == {list} and len(sizes := {*map(len, keys.values)}) == 1:
        parts = [keys.child(str(at)) for at in range(min(sizes.pop(), _MOST_PLAIN_PARTS + 1))]
        is_plain = all(part.kinds <= {int, str} and "" not in part.values for part in parts)
        if is_plain and 0 < len(parts) <= _MOST_PLAIN_PARTS:
            return parts
    return [keys]


def _text(value: Any, depth: int = 0) -> str | None:
    """A key's fields count by their values, so {"id": 7} is the id 7."""
    if type(value) in (int, str):
        return str(value)
    value = wrappers.unwrapped(value) if type(value) is dict else value
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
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
        if at_once is None or not _are_in_range(at_once):
            each = given.changed(given.kinds, _or_reject(partial(read_time, unit=unit)))
            at_once = np.array(each.changed({Reject}, lambda _: NO_TIME).values)
        times[is_given] = at_once
    return times, is_given & (times == NO_TIME)


def _are_in_range(times: NDArray[np.int64]) -> bool:
    return bool(fields.MIN_TIME_MS <= times.min() <= times.max() <= fields.MAX_TIME_MS)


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
        if set(map(operator.itemgetter(4), values)) == {"-"} and max(map(len, values)) < 64:
            moments = list(map(datetime.fromisoformat, values))
            epoch = fields.EPOCH if moments[0].tzinfo else fields.EPOCH.replace(tzinfo=None)
            spans = map(operator.sub, moments, repeat(epoch))
            return np.fromiter(map(operator.floordiv, spans, repeat(fields.MILLISECOND)), np.int64)
    return None


def _or_reject(read: Callable[..., Any]) -> Callable[..., Any]:
    def read_or_reject(value: Any) -> Any:
        try:
            return read(value)
        except Reject as error:
            return Reject(str(error))

    return read_or_reject
