"""Runs a kernel's source as plain Python, with the arithmetic of compiled code.

Compiled code reads a record's fields as attributes, computes in 64 bits whatever the width of an
array, and wraps on overflow. NumPy does none of these, so arrays are passed in views that do.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def interpreted(function: Function) -> Function:
    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_viewed, arguments))

    return cast(Function, run)


class _ArrayView:
    _values: Any

    def __init__(self, values: Any) -> None:
        vars(self)["_values"] = values  # A record's `__setattr__` would take it for a field.

    def __repr__(self) -> str:
        return repr(self._values)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self._values

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> Any:
        return _viewed(self._values[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self._values[index] = np.asarray(value).astype(self._values[index].dtype)


class _RecordView(_ArrayView):
    def __getattr__(self, field: str) -> Any:
        if field not in self._values.dtype.names:
            raise AttributeError(field)
        return self[field]

    def __setattr__(self, field: str, value: Any) -> None:
        self[field] = value


# Most values have one of these types, so testing for them first saves time.
_NEED_NO_VIEW = {int, np.int64, _ArrayView, _RecordView}


def _viewed(value: Any) -> Any:
    if type(value) in _NEED_NO_VIEW:
        return value
    if isinstance(value, np.ndarray):
        return _ArrayView(value)
    if isinstance(value, np.void):
        return _RecordView(value)
    if isinstance(value, np.integer) and value.itemsize < 8:
        return np.int64(value)
    if isinstance(value, np.floating):
        return np.float64(value)
    # A named tuple is converted once, in the outermost call.
    if hasattr(value, "_make") and not any(isinstance(part, _ArrayView) for part in value):
        return value._make(map(_viewed, value))
    return value
