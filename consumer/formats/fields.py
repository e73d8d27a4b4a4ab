"""Reads the parts of an event from the values that users give: operations, times and vertices."""

import math
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final
from uuid import UUID

from consumer.formats import documents
from consumer.runtime.errors import Reject
from sketch.graph.events import DELETE, INSERT, Vertex, check_vertex

INSERT_WORDS = "+ 1 +1 add added insert inserted create created follow followed"
DELETE_WORDS = "- -1 remove removed delete deleted del unfollow unfollowed"

# The years 1 to 9999.
MIN_TIME_MS = -62_135_596_800_000
MAX_TIME_MS = 253_402_300_799_999

# A number in each unit becomes milliseconds when multiplied by the first and divided by the second.
TIME_SCALES = {"s": (1000, 1), "ms": (1, 1), "us": (1, 1000), "ns": (1, 1_000_000)}

MISSING: Final = object()

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_ZONE_NAME = re.compile(r"(?<=[Z0-9])\[[\w/+-]{1,64}\]$| UTC$")  # As Java and BigQuery append it.
_INDEX = re.compile(r"[0-9]{1,9}")
_YEAR_FIRST = re.compile(r"([0-9]{4})[/.]([0-9]{1,2})[/.]([0-9]{1,2})(?![0-9])")
_SHOWN_CHARACTERS = 40
_UUID_BYTES = 16
_MAX_FIELDS = 256


class Operations:
    """The usual words for an insertion and a deletion, overruled by the user's own."""

    def __init__(self, insert_words: Iterable[str] = (), delete_words: Iterable[str] = ()) -> None:
        self.words: dict[str, int] = {
            word.strip().lower(): op
            for op, words in (
                (INSERT, INSERT_WORDS.split()),
                (DELETE, DELETE_WORDS.split()),
                (INSERT, insert_words),
                (DELETE, delete_words),
            )
            for word in words
        }

    def find(self, value: object) -> int | None:
        """INSERT, DELETE or None. Integers, booleans and null match as JSON spells them."""
        if isinstance(value, (str, int)):
            return self.words.get(str(value).strip().lower() or "null")
        return self.words.get("null") if value is None else None

    def read(self, value: object) -> int:
        if (op := self.find(value)) is None:
            raise Reject(
                f"the operation {shown(value)} is unknown; "
                "use + or -, or list it in --insert-words or --delete-words"
            )
        return op


def read_time(value: object, unit: str | None = None) -> int:
    """Milliseconds since the epoch, rounded down, from an ISO 8601 time or a number of `unit`.

    The unit defaults to milliseconds, and a time without a zone is in UTC.
    """
    if type(value) is int and unit is None and MIN_TIME_MS <= value <= MAX_TIME_MS:
        return value
    moment = _parse_time(value.strip()) if isinstance(value, str) else value
    if isinstance(moment, float) and math.isfinite(moment):
        moment = Fraction(repr(moment))  # The digits as written, not the nearest binary fraction.
    if isinstance(moment, int | Fraction) and not isinstance(moment, bool):
        times, per = TIME_SCALES[unit or "ms"]
        milliseconds = moment * times // per
    elif isinstance(moment, date):
        if not isinstance(moment, datetime):
            moment = datetime(moment.year, moment.month, moment.day)
        milliseconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND
    else:
        raise Reject(
            f"the time {shown(value)} cannot be read; use a number or ISO 8601 "
            "(2030-01-31T12:00:00Z), or choose another field with --time-field"
        )
    if not MIN_TIME_MS <= milliseconds <= MAX_TIME_MS:
        raise Reject(
            f"the time {shown(value)} is outside the years 1 to 9999; "
            "give its unit with --time-unit"
        )
    return milliseconds


def _parse_time(text: str) -> int | Fraction | datetime | None:
    if number := _NUMBER.fullmatch(text):
        return Fraction(text) if number.lastindex else int(text)
    if day := _YEAR_FIRST.match(text):
        text = f"{day[1]}-{day[2]:0>2}-{day[3]:0>2}{text[day.end() :]}"
    try:
        return datetime.fromisoformat(_ZONE_NAME.sub("", text).upper())
    except ValueError:
        return None


def read_vertex(value: object, what: str = "vertex") -> Vertex:
    """`value` as a vertex or a label. A UUID, and a whole number of any size, is its text."""
    if type(value) is int:  # Most are, and this is the hot path.
        if -(2**63) <= value < 2**63:
            return value
        value = str(value)
    elif isinstance(value, float):
        if not (value.is_integer() and abs(value) < 2**53):
            raise Reject(
                f"a {what} is the float {shown(value)}, which is not whole or may have lost "
                "digits; send an integer or a string"
            )
        return int(value)
    elif isinstance(value, bytes) and len(value) == _UUID_BYTES:
        return str(UUID(bytes=value))
    elif isinstance(value, UUID) or (isinstance(value, Decimal) and value.as_tuple().exponent == 0):
        value = str(value)
    try:
        return check_vertex(value, what)
    except ValueError as error:
        raise Reject(str(error)) from None


def field_at(record: Any, path: str) -> Any:
    """The value at a dotted path of keys and array positions, or MISSING.

    A key that holds dots itself is tried first. The path steps into a string that holds JSON.
    """
    if isinstance(record, dict) and (path in record or "." not in path):
        return record.get(path, MISSING)
    for step in path.split("."):
        record = documents.opened(record)
        if isinstance(record, dict):
            record = record.get(step, MISSING)
        elif isinstance(record, list) and _INDEX.fullmatch(step) and int(step) < len(record):
            record = record[int(step)]
        else:
            return MISSING
    return record


def other_fields(record: Any, known: Collection[str | None]) -> Iterator[tuple[str, str, Any]]:
    """The path, name and value of the first plain fields outside `known`, outermost first."""
    pending, budget = deque([("", record)] if isinstance(record, dict | list) else ()), _MAX_FIELDS
    while pending:
        prefix, parent = pending.popleft()
        for key, value in parent.items() if isinstance(parent, dict) else enumerate(parent):
            if (budget := budget - 1) < 0:
                return
            if not isinstance(key, str | int) or (path := f"{prefix}{key}") in known:
                continue
            if isinstance(value, dict | list):
                pending.append((f"{path[:256]}.", value))
            else:
                yield path, str(key), value


def missing_field(record: Any, path: str | None, option: str) -> Reject:
    """The error for a field that is not there, with the names of those that are."""
    found = ""
    if isinstance(record, dict) and record:
        names = [shown(name) for name, _ in zip(record, range(8), strict=False)]
        found = f" among {', '.join(names)}{', ...' if len(record) > len(names) else ''}"
    return Reject(f"there is no field {path!r}{found}; name the right one with {option}")


def shown(value: object) -> str:
    """A short quotation of a user's value for an error message, whatever its size or depth."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str):
        return repr(value[:_SHOWN_CHARACTERS]) + "..." * (len(value) > _SHOWN_CHARACTERS)
    if isinstance(value, int | float):
        return repr(value)[:_SHOWN_CHARACTERS]
    return f"of type {type(value).__name__}"
