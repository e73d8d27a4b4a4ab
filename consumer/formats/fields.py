"""Reads the parts of an event from the values that users give: operations, times and vertices."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import TypeGuard
from uuid import UUID

from consumer.formats.wrappers import MAX_DECIMAL_BYTES, Ticks
from consumer.runtime.errors import Reject
from sketch.graph.events import DELETE, INSERT, Vertex, check_vertex

INSERT_WORDS = "+ 1 +1 add added insert inserted create created follow followed"
DELETE_WORDS = "- -1 remove removed delete deleted del unfollow unfollowed"

# The years 1 to 9999.
MIN_TIME_MS = -62_135_596_800_000
MAX_TIME_MS = 253_402_300_799_999

# A number in each unit becomes milliseconds when multiplied by the first and divided by the second.
TIME_SCALES = {"s": (1000, 1), "ms": (1, 1), "us": (1, 1000), "ns": (1, 1_000_000)}
TIME_SCALES["d"] = 86_400_000, 1

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_ZONE_NAME = re.compile(r"(?<=[Z0-9])\[[\w/+-]{1,64}\]$| UTC$")  # As Java and BigQuery append it.
_DIGIT_DATE = re.compile(r"((?:19|20)[0-9]{2}[01][0-9][0-3][0-9])([0-2][0-9]{5})?")
_DELETION_FLAG = re.compile(r"(?i)(.*[._]|is)?(deleted?|removed)([._]?(at|flag))?")
_UTC_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}Z")  # As Debezium writes a date.
_YEAR_FIRST = re.compile(r"([0-9]{4})[/.]([0-9]{1,2})[/.]([0-9]{1,2})(?![0-9])")
_SHOWN_CHARACTERS = 40
_UUID_BYTES = 16


class Operations:
    """The usual words for an insertion and a deletion, overruled by the user's own."""

    def __init__(
        self, insert_words: Iterable[str] = (), delete_words: Iterable[str] = (), field: str = ""
    ) -> None:
        usual, own = (
            _meanings(INSERT_WORDS.split(), DELETE_WORDS.split()),
            _meanings(insert_words, delete_words),
        )
        if own.get("0") == INSERT or is_deletion_flag(field):
            del usual["1"]  # In a flag, it may well mean the opposite.
        self.words = usual | own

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


def _meanings(inserting: Iterable[str], deleting: Iterable[str]) -> dict[str, int]:
    pairs = (INSERT, inserting), (DELETE, deleting)
    return {word.strip().lower(): op for op, words in pairs for word in words}


def is_deletion_flag(path: str) -> bool:
    return _DELETION_FLAG.fullmatch(path[-100:]) is not None


def digit_date(text: str) -> datetime | None:
    """ISO 8601 without its dashes: 20240501, or 20240501120000."""
    try:
        found = _DIGIT_DATE.fullmatch(text)
        return found and datetime.fromisoformat(f"{found[1]}T{found[2] or '00'}")
    except ValueError:
        return None


def read_time(value: object, unit: str | None = None) -> int:
    """Milliseconds since the epoch, rounded down, from an ISO 8601 time or a number of `unit`.

    The unit defaults to milliseconds, and a time without a zone is in UTC.
    """
    if type(value) is int and unit is None and MIN_TIME_MS <= value <= MAX_TIME_MS:
        return value
    moment, unit = value, value.unit if isinstance(value, Ticks) else unit
    if isinstance(value, str):
        moment = (unit is None and digit_date(value.strip())) or _parse_time(value.strip())
    elif _is_modest(value):
        moment = Fraction(value)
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
    text = text[:-1] if _UTC_DAY.fullmatch(text) else text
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
    elif isinstance(value, UUID):
        value = str(value)
    elif _is_modest(value) and value == int(value):
        return read_vertex(int(value), what)
    try:
        return check_vertex(value, what)
    except ValueError as error:
        raise Reject(str(error)) from None


def _is_modest(value: object) -> TypeGuard[Decimal]:
    """Whether it is a decimal that is quick to convert."""
    return (
        isinstance(value, Decimal)
        and value.is_finite()
        and abs(value.adjusted()) < MAX_DECIMAL_BYTES
    )


def shown(value: object) -> str:
    """A short quotation of a user's value for an error message, whatever its size or depth."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str):
        return repr(value[:_SHOWN_CHARACTERS]) + "..." * (len(value) > _SHOWN_CHARACTERS)
    if isinstance(value, int | float):
        return repr(value)[:_SHOWN_CHARACTERS]
    return f"of type {type(value).__name__}"
