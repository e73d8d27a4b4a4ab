"""Converts whole columns to the arrays of events: vertices, ids and times.

The rules for one value are in `fields.py`. The usual values are converted here without a call each.
"""

import contextlib
import hashlib
import re
import struct
from collections.abc import Callable, Sequence
from functools import partial
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode import fields, wrappers
from consumer.decode.columns import Column, Mask, Missing, lengths
from consumer.decode.fields import read_time, read_vertex, unit_of
from consumer.runtime.errors import Reject
from sketch.graph.events import MAX_NAME_BYTES, NO_TIME, SPAN_SHIFT, Cells

_NO_VALUE = {NoneType, Missing, Reject}
_ID_SEPARATOR = "\x1f"  # It joins the parts of an id that has several.
_ID_DEPTH, _MAX_PLAIN_PARTS = 4, 8
_ISO_TIME = re.compile(  # The first group is the local time, and the second is the zone.
    r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?)(Z|[-+][\d:]{2,5})?", re.ASCII
)
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")


def cells_of(column: Column) -> Cells:
    """The values as vertices or labels. `is_given` is false for each that cannot be one."""
    read = _or_reject(read_vertex)
    try:
        return _plain_cells(column.changed(column.kinds - {int, str} - _NO_VALUE, read))
    except (OverflowError, UnicodeEncodeError, struct.error):  # An integer or a string is unusual.
        return _plain_cells(column.changed(column.kinds - _NO_VALUE, read))


def _plain_cells(column: Column) -> Cells:
    cells, text = np.zeros(len(column), np.int64), b""
    is_given, is_text = column.is_a(int), column.is_a(str)
    if int in column.kinds:
        cells[is_given] = column.integers()
    if str in column.kinds:
        if column.repeats and lengths(column.only(is_text)).max() > MAX_NAME_BYTES:
            raise OverflowError("a name is too long to be copied for each row")
        text, starts, sizes = column.encoded()
        if sizes.max() > MAX_NAME_BYTES:
            raise OverflowError("a name is too long")
        cells[is_text], is_given[is_text] = starts << SPAN_SHIFT | sizes, sizes > 0
    return Cells(cells, text, is_text, is_given)


def ids_of(parts: Sequence[Column]) -> Column:
    """Joins each row's parts into one id: an integer, a text, or None if a part is null."""
    if len(parts) == 1 and int in parts[0].kinds:
        found = parts[0].array()
        is_other = ~parts[0].is_a(int)
        found[is_other] = ids_of([parts[0].take(is_other)]).array()
        return Column(found.tolist())
    texts = [_texts(part) for whole in parts for part in _plain_parts(whole)]
    rows = zip(*(each.values for each in texts), strict=True)
    if any(NoneType in each.kinds for each in texts):
        return _short(Column([None if None in row else _ID_SEPARATOR.join(row) for row in rows]))
    joined = list(map(_ID_SEPARATOR.join, rows))
    return _short(Column(joined, {str} if joined else set(), repeats=False))


def _texts(part: Column) -> Column:
    if part.kinds == {int}:
        return Column([f"{each}" for each in part.values], {str})
    return _short(part.changed(part.kinds - {str}, _text))


def _short(column: Column) -> Column:
    """Replaces each text that is too long for a label with its digest."""
    longest = lengths(column.only(column.is_a(str))).max(initial=0)
    return column.changed({str}, _shortened) if 4 * longest > MAX_NAME_BYTES else column


def _plain_parts(keys: Column) -> list[Column]:
    """Splits keys that are all short lists of integers and texts into columns, for speed."""
    if keys.kinds == {list} and len(sizes := {*map(len, keys.values)}) == 1:
        parts = [keys.child(str(at)) for at in range(min(sizes.pop(), _MAX_PLAIN_PARTS + 1))]
        is_plain = all(part.kinds <= {int, str} and "" not in part.values for part in parts)
        if is_plain and 0 < len(parts) <= _MAX_PLAIN_PARTS:
            return parts
    return [keys]


def _text(value: Any, depth: int = 0) -> str | None:
    """A value as the text of an id. Only a map's values count, so {"id": 7} is the id 7."""
    if type(value) in (int, str):
        return str(value)
    value = wrappers.unwrapped(value) if type(value) is dict else value
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        texts = [_text(each, depth + 1) or "" for each in parts if depth < _ID_DEPTH]
        return _ID_SEPARATOR.join(texts) or None
    if type(value) in _NO_VALUE:
        return None
    with contextlib.suppress(Reject):
        return str(read_vertex(value))
    return str(value)


def _shortened(text: str) -> str:
    encoded = text.encode(errors="surrogatepass")
    return text if len(encoded) <= MAX_NAME_BYTES else hashlib.sha256(encoded).hexdigest()


def times_of(column: Column, unit: str | None) -> tuple[NDArray[np.int64], Mask]:
    """Each time as `read_time` gives it, or NO_TIME; and a mask of the values that it rejects."""
    times, is_given = np.full(len(column), NO_TIME), ~column.is_null()
    if is_given.any():
        given = column.take(is_given)
        at_once = None
        with contextlib.suppress(ValueError, struct.error):
            at_once = _all_times(given, unit)
        if at_once is None or not _are_in_range(at_once):
            each = given.changed(given.kinds, _or_reject(partial(read_time, unit=unit)))
            at_once = np.array(each.changed({Reject}, lambda _: NO_TIME).values)
        times[is_given] = at_once
    return times, is_given & (times == NO_TIME)


def _are_in_range(times: NDArray[np.int64]) -> bool:
    return bool(fields.MIN_TIME_MS <= times.min() <= times.max() <= fields.MAX_TIME_MS)


def _all_times(column: Column, unit: str | None) -> NDArray[np.int64] | None:
    if column.kinds == {int}:
        return _numbers(column.integers(), unit)
    times = column.milliseconds()
    return _iso_times(column) if times is None and column.kinds == {str} else times


def _numbers(numbers: NDArray[np.int64], unit: str | None) -> NDArray[np.int64] | None:
    """Converts the numbers to milliseconds, or returns None unless they all have one unit."""
    least, most = int(numbers.min()), int(numbers.max())
    times, per = fields.TIME_SCALES[unit or unit_of(most)]
    is_alike = unit or (unit_of(least) == unit_of(most) and most < 1000 * max(least, 10**5))
    return numbers * times // per if least >= 0 and most * times < 2**63 and is_alike else None


def _iso_times(column: Column) -> NDArray[np.int64]:
    """Raises ValueError unless the texts are all in plain ISO 8601."""
    times, sizes = np.empty(len(column), np.int64), lengths(column.values)
    for size in np.flatnonzero(np.bincount(sizes)):
        times[sizes == size] = _iso_times_of_one_length(column.only(sizes == size))
    return times


def _iso_times_of_one_length(texts: list[str]) -> NDArray[np.int64]:
    """NumPy reads the local times, and `read_time` gives the offset of each distinct zone."""
    cut = _zone_start(texts[0])
    parts = [("local", f"S{cut}"), ("zone", f"S{len(texts[0]) + 1 - cut}")]
    table = np.frombuffer(" ".join(texts).encode("ascii") + b" ", parts)
    layouts = table["local"].copy().tobytes().translate(_DIGITS_AS_ZEROS)
    starts = np.flatnonzero(np.append(True, table["zone"][1:] != table["zone"][:-1]))
    zones = table["zone"][starts].tolist()  # One for each run of times in the same zone.
    examples = dict(zip(zones, starts.tolist(), strict=True))
    cuts = {_zone_start(texts[at]) for at in examples.values()}
    if cuts != {cut} or layouts != layouts[:cut] * len(texts):
        raise ValueError("they are not written alike")
    if not _are_in_range(local := table["local"].astype("M8[ms]").view(np.int64)):
        raise ValueError("one is in the year 0")
    offsets = {zone: read_time(texts[at]) - int(local[at]) for zone, at in examples.items()}
    return local + np.repeat([*map(offsets.__getitem__, zones)], np.diff(starts, append=len(texts)))


def _zone_start(text: str) -> int:
    if not (found := _ISO_TIME.fullmatch(text)):
        raise ValueError("it is not plain ISO 8601")
    return found.end(1)


def _or_reject(read: Callable[..., Any]) -> Callable[..., Any]:
    def read_or_reject(value: Any) -> Any:
        try:
            return read(value)
        except Reject as error:
            return Reject(str(error))

    return read_or_reject
