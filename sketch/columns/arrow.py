"""Reads the columns of pandas, polars and others through Arrow. This module imports pyarrow."""

from typing import Any

import numpy as np
import pyarrow as pa

from sketch.compiled.arrays import Array
from sketch.graph.events import Names


def read(column: Any) -> Array | Names | list[Any]:
    """Integers and times become an array, strings become `Names`, and anything else a list."""
    try:
        array = pa.chunked_array(column if hasattr(column, "__arrow_c_stream__") else [column])
    # Arrow refuses some columns, such as categories of several types.
    except (pa.ArrowException, TypeError, OverflowError):
        return list(column)
    if pa.types.is_dictionary(array.type):
        array = array.cast(pa.dictionary(pa.int64(), _plain(array.type.value_type)))
        array = array.cast(array.type.value_type)
    array = array.cast(_plain(array.type)).combine_chunks()
    if pa.types.is_timestamp(array.type) or pa.types.is_date(array.type):
        return array.to_numpy(zero_copy_only=False)
    if len(array) and not array.null_count:
        if pa.types.is_integer(array.type):
            return array.to_numpy()
        if array.type == pa.large_string():
            array.validate(full=True)  # Not every source checks its UTF-8.
            return names_of(array)
    return array.to_pylist()


def _plain(kind: pa.DataType) -> pa.DataType:
    return pa.large_string() if kind in (pa.string(), pa.string_view()) else kind


def names_of(strings: pa.Array) -> Names:
    offsets = offsets_of(strings).astype(np.int64)
    text = strings.buffers()[2][offsets[0] : offsets[-1]].to_pybytes()
    return Names(text, offsets[:-1] - offsets[0], np.diff(offsets))


def offsets_of(strings: pa.Array) -> Array:
    kind = np.int64 if strings.type == pa.large_string() else np.int32
    offsets = np.frombuffer(strings.buffers()[1], kind, strings.offset + len(strings) + 1)
    return offsets[strings.offset :]
