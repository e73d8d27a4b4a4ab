"""Helpers for Arrow arrays, and a `Column` that avoids making a Python object for each row."""

import contextlib
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumer.decode.columns import Codes, Column
from consumer.files.cells import BLANKS
from consumer.runtime.errors import Reject
from sketch.columns.arrow import names_of, offsets_of
from sketch.graph.events import Names

_KINDS = {pa.int64(): int, pa.string(): str, pa.timestamp("ms"): datetime}
_ISO_TYPES = pa.timestamp("us", "UTC"), pa.timestamp("us")  # With a zone, and without.


def column_of(array: pa.Array) -> Column:
    if array.type in _KINDS and len(array) and not array.null_count:
        return _ArrowColumn(array)
    return Column(values_of(array), repeats=False)


def values_of(array: pa.Array) -> list[Any]:
    """The values as Python objects, with a Reject for any that Python cannot hold.

    An example is a time in the year 10,000.
    """
    try:
        return array.to_pylist()
    except (ValueError, OverflowError, pa.ArrowException):
        return list(map(_value_or_reject, array))


def texts_of(array: pa.Array) -> list[str]:
    """The values as trimmed strings, with "" for a null."""
    return ["" if value is None else str(value).strip(BLANKS) for value in values_of(array)]


def converted(array: pa.Array, convert: Callable[[list[Any]], list[Any]]) -> Column:
    """Convert a column by calling `convert` once, with its distinct values other than null."""
    encoded = array.dictionary_encode()
    values = [*convert(values_of(encoded.dictionary)), None]
    indices = encoded.indices.fill_null(len(values) - 1)
    return Column(list(map(values.__getitem__, indices.to_numpy().tolist())))


def as_integers(texts: pa.Array) -> pa.Array | None:
    """The strings as integers, or None unless all are plain. Arrow alone would take 007 and 0x7."""
    try:
        pc.cast(texts[:1], pa.int64())  # Try one first, since a large cast fails slowly.
        integers = pc.cast(texts, pa.int64())
    except pa.ArrowInvalid:
        return None
    is_odd = (_first_bytes(texts) < ord("1")) & (np.diff(offsets_of(texts)) > 1)
    if is_odd.any() and not pc.cast(integers, pa.string()).equals(texts):
        return None
    return integers


def may_begin_with(texts: pa.Array, starts: Iterable[int]) -> bool:
    """False only if no string begins with one of these bytes."""
    is_start = np.zeros(256, bool)
    is_start[list(starts)] = True
    return bool(is_start.take(_first_bytes(texts)).any())


def _first_bytes(texts: pa.Array) -> NDArray[np.uint8]:
    """The first byte of each string. For an empty string, it is the first byte of the next."""
    data = np.frombuffer(texts.buffers()[2] or b"\0", np.uint8)
    return data.take(offsets_of(texts)[:-1], mode="clip")


def _value_or_reject(scalar: pa.Scalar) -> Any:
    try:
        return scalar.as_py()
    except (ValueError, OverflowError, pa.ArrowException) as error:
        return Reject(f"a value cannot be read ({error}); correct it")


class _ArrowColumn(Column):
    """A column of integers, strings or times, without nulls."""

    def __init__(self, array: pa.Array) -> None:
        self._array, self.kinds, self.repeats = array, {_KINDS[array.type]}, False
        self._children = {}

    def __len__(self) -> int:
        return len(self._array)

    @cached_property
    def values(self) -> list[Any]:  # type: ignore[override]
        return values_of(self._array)

    def integers(self) -> NDArray[np.int64]:
        return self._array.to_numpy()

    def encoded(self) -> Names:
        return names_of(self._array)

    def milliseconds(self) -> NDArray[np.int64] | None:
        if datetime in self.kinds:
            return pc.cast(self._array, pa.int64()).to_numpy()
        for kind in _ISO_TYPES:
            with contextlib.suppress(pa.ArrowInvalid):
                pc.cast(self._array[:1], kind)  # Try one first, since a large cast fails slowly.
                return pc.cast(self._array, kind).to_numpy().view(np.int64) // 1000
        return None

    def take(self, which: NDArray[Any]) -> Column:
        if which.dtype != bool:
            return column_of(self._array.take(which))
        return self if which.all() else column_of(self._array.filter(which))

    def coded(self, rule: Callable[[Any], int]) -> Codes:
        encoded = self._array.dictionary_encode()
        distinct = Column(values_of(encoded.dictionary), repeats=False)
        return distinct.coded(rule).take(encoded.indices.to_numpy())
