"""The caller's times and durations, in milliseconds."""

from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from sketch.compiled.arrays import Array
from sketch.graph.events import NO_TIME, Names, is_integer, is_null

Time = int | date | np.datetime64
Duration = int | timedelta | np.timedelta64

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_TOO_LARGE = 10**14  # The year 5138 in milliseconds, and 1973 in microseconds.
# As seconds these are the years 1989 to 2049, and as milliseconds some days of January 1970.
_LIKELY_SECONDS = range(600_000_000, 2_500_000_000)
_REMEDY = "give datetimes, or integers in ms since the epoch"


def window_to_ms(window: Duration | None) -> Any:
    """A duration in milliseconds. Any other value is passed on for `Settings` to check."""
    if not isinstance(window, timedelta | np.timedelta64):
        return window
    try:
        length = float(np.timedelta64(window) / np.timedelta64(1, "ms"))
    except TypeError:
        raise ValueError(f"the window is {window}, whose length varies; give it in days") from None
    return int(length) if length.is_integer() else length


class TimeReader(NamedTuple):
    """Reads the `ts` of one call. A time is rounded down, and is in UTC unless it has a zone."""

    has_window: bool
    is_first: bool  # Whether the sketch has had no event.

    def one(self, time: Any) -> int | None:
        if is_null(time):
            return None
        if is_integer(type(time)) and NO_TIME < time < 2**63:
            self._check_unit(int(time), int(time))
            return int(time)
        if isinstance(time, np.datetime64):
            return int(self.column(np.array([time]))[0])
        if isinstance(time, datetime):
            return (time - (_EPOCH if time.tzinfo else _EPOCH.replace(tzinfo=None))) // _MILLISECOND
        if isinstance(time, date):
            return (time - _EPOCH.date()) // _MILLISECOND
        raise ValueError(f"ts is {time!r}; {_REMEDY}")

    def column(self, times: Array | Names | list[Any]) -> Array:
        """The times in milliseconds, with NO_TIME for each null."""
        if isinstance(times, Names):
            raise ValueError(f"ts holds strings; {_REMEDY}")
        if isinstance(times, list):
            return np.array([NO_TIME if ms is None else ms for ms in map(self.one, times)])
        if times.dtype.kind == "M":
            return times.astype("M8[ms]").view(np.int64)  # NaT has the bits of NO_TIME.
        self._check_unit(int(times.min()), int(times.max()))
        return times

    def _check_unit(self, earliest: int, latest: int) -> None:
        if not self.has_window:
            return
        if abs(furthest := latest if latest > -earliest else earliest) >= _TOO_LARGE:
            unit = "microseconds" if abs(furthest) < 1000 * _TOO_LARGE else "nanoseconds"
            raise ValueError(f"ts is {furthest}, which looks like {unit}; {_REMEDY}")
        # Only the first call is checked, since a clock that begins at 0 reaches these values later.
        if self.is_first and earliest in _LIKELY_SECONDS and latest in _LIKELY_SECONDS:
            raise ValueError(
                f"ts is {earliest}, which looks like seconds; {_REMEDY}, "
                "or begin a clock of your own at 0"
            )
