"""Recognizes a time by the name of its field or column, or by its value."""

import re
from collections.abc import Collection
from datetime import date
from typing import Any

from consumer.formats.fields import read_time
from consumer.formats.records import other_fields
from consumer.runtime.errors import Reject

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][a-z]*|\d+")
_TIME_WORDS = {"ts", "time", "timestamp", "date", "datetime", "epoch", "unixts", "seconds", "at"}
# These name a time only if the value is like one.
_HINTS = re.compile(r"time|date|stamp|when|millis|epoch|creat|occur|sent|since|^(t|dt|tm|day)$")
_DAY = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}")
OUR_ERA = range(1_000_000_000, 2_500_000_000)  # From 2001 to 2049, in seconds.
# The same in seconds, milliseconds, microseconds and nanoseconds.
_EPOCHS = [(OUR_ERA.start * scale, OUR_ERA.stop * scale) for scale in (1, 10**3, 10**6, 10**9)]


def words_of(name: str) -> tuple[str, ...]:
    """The lower-case words of a name: the same for `createdAt` and `created_at`."""
    return tuple(word.lower() for word in _WORD.findall(name[:100]))


def is_time_name(name: str) -> bool:
    words = words_of(name)
    return bool(_TIME_WORDS.intersection(words)) and words != ("at",)


def find_time_field(record: Any, known: Collection[str | None]) -> str | None:
    """The path of a field outside `known` that is likely to hold the event's time."""
    for path, name, value in other_fields(record, known):
        is_day = isinstance(value, date) or (isinstance(value, str) and _DAY.match(value))
        hinted = name.lower() == "at" or _HINTS.search(name.lower())
        if is_day or (_is_time(value) if is_time_name(name) else hinted and is_epoch(value)):
            return path
    return None


def _is_time(value: Any) -> bool:
    try:
        read_time(value, "ns")
    except Reject:
        return False
    return True


def is_epoch(value: Any) -> bool:
    if isinstance(value, str) and value.isascii() and value.isdecimal() and len(value) < 20:
        value = int(value)
    return isinstance(value, int | float) and any(low <= value < high for low, high in _EPOCHS)
