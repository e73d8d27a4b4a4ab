"""Dates that name their month, such as `5 Jan 2024`, and so can mean only one day."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

_MONTH = re.compile(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_NUMBERS = re.compile(r"[0-9][^0-9]+[0-9]")
_CLOCK = re.compile(r"[ :T]([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_GMT_OFFSET = re.compile(r"(?:GMT|UTC)(?=[-+][0-9])")  # dateutil would turn its sign round.
_MOST_CHARACTERS = 48
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 3)


def date_in_words(text: str) -> datetime | None:
    """None unless the text has a day, a month and a year. Any zone must be UTC or an offset."""
    if len(text) > _MOST_CHARACTERS or not (_NUMBERS.search(text) and _MONTH.search(text)):
        return None
    if not (clock := _CLOCK.search(text)):
        return _parsed(text)
    # dateutil takes 100 µs, so the result is cached for each hour, and the rest is added here.
    hour = _parsed(f"{text[: clock.start()]} {clock[1]}:00{text[clock.end() :]}")
    return hour and hour + timedelta(minutes=int(clock[2]), seconds=float(clock[3] or 0))


@lru_cache(1 << 16)
def _parsed(text: str) -> datetime | None:
    """dateutil fills a missing part from a default. A full date is the same under two of them."""
    from dateutil.parser import parse

    text = _GMT_OFFSET.sub("", text)
    try:
        first, second = (parse(text, default=each, tzinfos=_offset) for each in _DEFAULTS)
        return first if first == second else None
    except (ValueError, ArithmeticError):
        return None


def _offset(name: str | None, seconds: int | None) -> int:
    if name and seconds is None:
        raise ValueError("a name such as CST stands for several zones")
    if abs(seconds or 0) >= 86_400:
        raise ValueError("no zone is a day away")
    return seconds or 0
