"""Recognizes a time by the name of its field or column, or by its value."""

import re
from typing import Any

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][a-z]*|\d+")
_TIME_WORDS = {"ts", "time", "timestamp", "date", "datetime", "epoch", "unixts", "seconds", "at"}
_OUR_ERA = range(1_000_000_000, 2_500_000_000)  # From 2001 to 2049, in seconds.
# Those years in seconds, milliseconds, microseconds and nanoseconds.
_EPOCHS = [(_OUR_ERA.start * scale, _OUR_ERA.stop * scale) for scale in (1, 10**3, 10**6, 10**9)]


def words_of(name: str) -> tuple[str, ...]:
    """The lower-case words of a name: the same for `createdAt` and `created_at`."""
    return tuple(word.lower() for word in _WORD.findall(name[:100]))


def is_time_name(name: str) -> bool:
    words = words_of(name)
    return bool(_TIME_WORDS.intersection(words)) and words != ("at",)


def is_epoch(value: Any) -> bool:
    if isinstance(value, str) and value.isascii() and value.isdecimal() and len(value) < 20:
        value = int(value)
    return isinstance(value, int | float) and any(low <= value < high for low, high in _EPOCHS)
