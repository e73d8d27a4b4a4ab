"""Times, as `read_time` reads them: numbers, timestamps and the common forms of ISO 8601."""

from typing import NamedTuple

from consumer.formats.scan.digits import count_digits, read_digits
from consumer.formats.scan.tokens import INTEGER, TEXT, TIMESTAMP, byte
from sketch.compiled.byte_intrinsics import Bytes, bytes_between
from sketch.compiled.jit import inline, subroutine
from sketch.graph.events import NO_TIME, SPAN_MASK, SPAN_SHIFT

# The years 1 to 9999.
EARLIEST_SECOND, LATEST_SECOND = -62_135_596_800, 253_402_300_799

_ZERO, _NINE, _PLUS, _MINUS, _COLON, _POINT, _SLASH, _SPACE, _T, _Z = b"09+-:./ TZ"
_DATE_BYTES, _MINUTE_BYTES = len("2030-01-31"), len("2030-01-31T12:00")
_SECOND_BYTES = len("2030-01-31T12:00:00")
_DATE_DIGITS, _CLOCK_DIGITS = 0b11_0_11_0_1111, 0b11_0_11  # The first byte is the lowest bit.
_MAX_DIGITS, _MAX_FRACTION_DIGITS = 18, 9
_DAYS_IN_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DAYS_BEFORE_MONTH = tuple(sum(_DAYS_IN_MONTH[:month]) for month in range(12))
_DAYS_BEFORE_1970 = 719_162
_MINUTE_MS, _DAY_MS = 60_000, 86_400_000


class TimeScale(NamedTuple):
    """A number from `earliest` to `latest`, times `factor`, over `divisor`, is milliseconds."""

    earliest: int
    latest: int
    factor: int
    divisor: int


@inline
def time_of(data: Bytes, kind: int, value: int, scale: TimeScale) -> int:
    """Milliseconds since the epoch, or NO_TIME if the plain reader must decide."""
    if kind == INTEGER and scale.earliest <= value <= scale.latest:
        return value * scale.factor if scale.divisor == 1 else value // scale.divisor
    if kind == TIMESTAMP:
        return value
    if kind == TEXT:
        start = value >> SPAN_SHIFT
        return _text_time(data, start, start + (value & SPAN_MASK), scale)
    return NO_TIME


@subroutine
def _text_time(data: Bytes, start: int, end: int, scale: TimeScale) -> int:
    digits = count_digits(data, start)
    point, places = start + digits, end - start - digits - 1
    if byte(data, point) != _POINT or not 0 < digits <= _MAX_DIGITS:
        return _iso_time(data, start, end)
    if not 0 < places <= min(count_digits(data, point + 1), _MAX_FRACTION_DIGITS):
        return NO_TIME
    whole = read_digits(data, start, digits)
    part = read_digits(data, point + 1, places) * scale.factor // 10**places
    return (whole * scale.factor + part) // scale.divisor if whole < scale.latest else NO_TIME


@inline
def _iso_time(data: Bytes, start: int, end: int) -> int:
    """A date, or a date with a time, and perhaps its seconds, their fraction and a zone."""
    at = start + _DATE_BYTES
    day = _date(data, start) if at <= end else NO_TIME
    if at == end or day == NO_TIME:
        return day
    if end - start < _MINUTE_BYTES or byte(data, at) not in (_T, _SPACE):
        return NO_TIME
    has_seconds = end - start >= _SECOND_BYTES and byte(data, start + _MINUTE_BYTES) == _COLON
    clock = _clock(data, at + 1, has_seconds)
    fraction, at = 0, start + _MINUTE_BYTES
    if has_seconds:
        fraction, at = _fraction(data, start + _SECOND_BYTES, end)
    offset = _zone_offset(data, at, end)
    if clock == NO_TIME or offset == NO_TIME:
        return NO_TIME
    return day + clock + fraction - offset


@inline
def _date(data: Bytes, at: int) -> int:
    gap = byte(data, at + 4)
    if gap not in (_MINUS, _SLASH) or gap != byte(data, at + 7) or not _has(data, at, _DATE_DIGITS):
        return NO_TIME
    year, month, day = read_digits(data, at, 4), _two(data, at + 5), _two(data, at + 8)
    # In the first and last years, a zone could move the time out of range.
    if not (1 < year < 9999 and 1 <= month <= 12):
        return NO_TIME
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= _DAYS_IN_MONTH[month - 1] + (is_leap and month == 2):
        return NO_TIME
    past = year - 1
    days = 365 * past + past // 4 - past // 100 + past // 400
    days += _DAYS_BEFORE_MONTH[month - 1] + (is_leap and month > 2) + day - 1
    return (days - _DAYS_BEFORE_1970) * _DAY_MS


@inline
def _clock(data: Bytes, at: int, has_seconds: bool) -> int:
    hour, minute, second = _two(data, at), _two(data, at + 3), has_seconds * _two(data, at + 6)
    has_form = (
        _has(data, at, _CLOCK_DIGITS | has_seconds * 0b11 << 6) and byte(data, at + 2) == _COLON
    )
    if not has_form or hour > 23 or max(minute, second) > 59:
        return NO_TIME
    return (hour * 60 + minute) * _MINUTE_MS + second * 1000


@inline
def _fraction(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The whole milliseconds in a fraction of a second, if there is one, and where it ends."""
    digits = min(count_digits(data, at + 1), end - at - 1)
    if byte(data, at) != _POINT or not 0 < digits <= _MAX_FRACTION_DIGITS:
        return 0, at
    scale = 100 if digits == 1 else 10 if digits == 2 else 1
    return read_digits(data, at + 1, min(digits, 3)) * scale, at + 1 + digits


@inline
def _zone_offset(data: Bytes, at: int, end: int) -> int:
    """Of nothing, Z, +01, +0100 or +01:00."""
    size, sign = end - at, byte(data, at)
    if size == 0 or (size == 1 and sign == _Z):
        return 0
    has_form = size == 3 or size == 5 or (size == 6 and byte(data, at + 3) == _COLON)
    if not has_form or sign not in (_PLUS, _MINUS):
        return NO_TIME
    if min(count_digits(data, at + 1), count_digits(data, end - 2)) < 2:
        return NO_TIME
    hours, minutes = _two(data, at + 1), 0 if size == 3 else _two(data, end - 2)
    if hours > 23 or minutes > 59:
        return NO_TIME
    return (hours * 60 + minutes) * (_MINUTE_MS if sign == _PLUS else -_MINUTE_MS)


@inline
def _has(data: Bytes, at: int, digits: int) -> bool:
    """Whether there are digits in those lanes."""
    return bytes_between(data, at, _ZERO, _NINE) & digits == digits


@inline
def _two(data: Bytes, at: int) -> int:
    """The value of two digits."""
    return 10 * (byte(data, at) - _ZERO) + byte(data, at + 1) - _ZERO
