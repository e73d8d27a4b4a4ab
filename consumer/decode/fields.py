"""The rules for one value of a field: as an operation, a flag, a time or a vertex."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, TypeGuard
from uuid import UUID

from consumer.decode.dates import date_in_words
from consumer.decode.wrappers import MAX_DECIMAL_BYTES, Ticks
from consumer.runtime.errors import Reject
from sketch.graph.events import (
    DELETE,
    DIRECTED,
    EITHER_WAY,
    INSERT,
    WHOLE_VERTEX,
    Vertex,
    check_vertex,
)

INSERT_WORDS = "+ 1 +1 add added insert inserted create created follow followed"
DELETE_WORDS = "- -1 remove removed delete deleted del unfollow unfollowed"
DELETE_VERTEX = "delete-vertex"
SIGNS = ("+", "-", "1", "+1", "-1")
FOLLOWS = ("follow", "followed", "unfollow", "unfollowed")
UNSAID = DIRECTED | EITHER_WAY  # The form of an event whose word leaves its direction open.
# The texts that mean a flag is not set, in any letter case. `aa==` is a decimal 0 in base64, and
# the zeros are MySQL's unset dates.
UNSET_WORDS = frozenset(
    ("", "0", "0.0", "0.00", "false", "f", "n", "no", "aa==", "0000-00-00", "0000-00-00 00:00:00")
)
UUID_BYTES = 16

# The years 1 to 9999.
MIN_TIME_MS = -62_135_596_800_000
MAX_TIME_MS = 253_402_300_799_999
# It stands for the time of a row from a table's initial load, since such a row may be of any age.
INITIAL_LOAD_MS = MIN_TIME_MS - 1
# The seconds from the epoch to 1973. The size of any later time shows its unit.
EPOCH_SECONDS = 10**8
_UNIT_LIMITS = (("ms", EPOCH_SECONDS), ("s", 10**11), ("ms", 10**14), ("us", 10**17))

# For each unit, the multiplier and the divisor that turn it into milliseconds.
TIME_SCALES = {"s": (1000, 1), "ms": (1, 1), "us": (1, 1000), "ns": (1, 1_000_000)}
TIME_SCALES["d"] = 86_400_000, 1

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_ZONE_NAME = re.compile(r"(?<=[Z0-9])\[[\w/+-]{1,64}\]$| UTC$")  # As Java and BigQuery append it.
_DIGIT_DATE = re.compile(r"((?:19|20)[0-9]{2}[01][0-9][0-3][0-9])([0-2][0-9]{5})?")
_DELETION_FLAG = re.compile(r"(?i)(.*[._]|is)?(deleted?|removed)([._]?(at|flag))?")
_UTC_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}Z")  # As Debezium writes a date.
_YEAR_FIRST = re.compile(r"([0-9]{4})[/.]([0-9]{1,2})[/.]([0-9]{1,2})(?![0-9])")
_SHOWN_CHARACTERS = 40


class Operations:
    """The usual words for an insertion and a deletion, overruled by the user's own."""

    def __init__(
        self, insert_words: Iterable[str] = (), delete_words: Iterable[str] = (), field: str = ""
    ) -> None:
        usual = _meanings(INSERT_WORDS.split(), DELETE_WORDS.split())
        own = _meanings(insert_words, delete_words)
        if own.get("0") == INSERT or _DELETION_FLAG.fullmatch(field[-100:]):
            del usual["1"]  # In a flag such as is_deleted, 1 may well mean a deletion.
        self.words = {DELETE_VERTEX: DELETE} | usual | own
        self._forms = {DELETE_VERTEX: WHOLE_VERTEX} | dict.fromkeys(FOLLOWS, DIRECTED)
        self._forms |= {word: 0 for word in SIGNS if self.words.get(word) == usual.get(word)}

    def find(self, value: object) -> int | None:
        """INSERT, DELETE or None. Integers, booleans and null match as JSON spells them."""
        return self.words.get(_word(value))

    def form(self, value: object) -> int:
        """The bits of `Events.form` that a known word gives, such as DIRECTED for `follow`."""
        return self._forms.get(_word(value), UNSAID)


def _word(value: object) -> Any:
    if isinstance(value, str | int):
        return str(value).strip().lower() or "null"
    return "null" if value is None else None


def is_set(flag: object) -> bool:
    if isinstance(flag, str):
        return flag.lower() not in UNSET_WORDS
    return any(flag) if isinstance(flag, bytes) else flag not in (None, 0)


def _meanings(inserting: Iterable[str], deleting: Iterable[str]) -> dict[str, int]:
    pairs = (INSERT, inserting), (DELETE, deleting)
    return {word.strip().lower(): op for op, words in pairs for word in words}


def digit_date(text: str) -> datetime | None:
    """ISO 8601 without its dashes: 20240501, or 20240501120000."""
    try:
        found = _DIGIT_DATE.fullmatch(text)
        return found and datetime.fromisoformat(f"{found[1]}T{found[2] or '00'}")
    except ValueError:
        return None


def unit_of(number: int | float | Decimal) -> str:
    """The unit that puts this number between 1973 and the year 5000, or ms for a smaller one."""
    for unit, limit in _UNIT_LIMITS:
        if -limit < number < limit:
            return unit
    return "ns"


def read_time(value: object, unit: str | None = None) -> int:
    """Milliseconds since the epoch, rounded down, from a date or time, or a number of `unit`.

    Without a unit, the number's size gives it. A time without a zone is in UTC.
    """
    moment, unit = value, value.unit if isinstance(value, Ticks) else unit
    if isinstance(value, str):
        moment = (unit is None and digit_date(value.strip())) or _parse_time(value.strip())
    elif isinstance(value, float) and math.isfinite(value):
        moment = Decimal(repr(value))  # The digits as written, not the nearest binary fraction.
    if (isinstance(moment, int) and not isinstance(moment, bool)) or _is_modest(moment):
        times, per = TIME_SCALES[unit or unit_of(moment)]
        count, parts = moment.as_integer_ratio()
        milliseconds = count * times // (per * parts)
    elif isinstance(moment, date):
        if not isinstance(moment, datetime):
            moment = datetime(moment.year, moment.month, moment.day)
        milliseconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // MILLISECOND
    else:
        raise Reject(
            f"a time is {kind_of(value)} that cannot be read; use a number or ISO 8601 "
            "(2030-01-31T12:00:00Z), or choose another field with --time-field"
        )
    if not MIN_TIME_MS <= milliseconds <= MAX_TIME_MS:
        raise Reject("a time is outside the years 1 to 9999; give its unit with --time-unit")
    return milliseconds


def _parse_time(text: str) -> int | Decimal | datetime | None:
    text = text[:-1] if _UTC_DAY.fullmatch(text) else text
    if number := _NUMBER.fullmatch(text):
        return Decimal(text) if number.lastindex else int(text)
    if day := _YEAR_FIRST.match(text):
        text = f"{day[1]}-{day[2]:0>2}-{day[3]:0>2}{text[day.end() :]}"
    try:
        return datetime.fromisoformat(_ZONE_NAME.sub("", text).upper())
    except ValueError:
        return date_in_words(text)


def read_vertex(value: object, what: str = "vertex") -> Vertex:
    """`value` as a vertex or a label. A UUID, or an integer beyond 64 bits, becomes its text."""
    if type(value) is int:
        if -(2**63) <= value < 2**63:
            return value
        value = str(value)
    elif isinstance(value, float):
        if not (value.is_integer() and abs(value) < 2**53):
            raise Reject(
                f"a {what} is a float that is not whole, or may have lost digits; "
                "send an integer or a string"
            )
        return int(value)
    elif isinstance(value, bytes) and len(value) == UUID_BYTES:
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
    """Whether the value is a Decimal that is small enough to convert quickly."""
    return (
        isinstance(value, Decimal)
        and value.is_finite()
        and abs(value.adjusted()) < MAX_DECIMAL_BYTES
    )


def kind_of(value: object) -> str:
    """Describes a value without quoting it, since a reject's reason reaches Redis and the log."""
    kinds = (
        (type(None), "null"),
        (bool, "a boolean"),
        (int | float | Decimal, "a number"),
        (str, "a text"),
        (list, "an array"),
        (dict, "a map"),
    )
    return next((name for kind, name in kinds if isinstance(value, kind)), "a binary value")


def shown(value: object) -> str:
    """A short quotation of a value in a file or a preview, whatever its size or depth."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str):
        start = repr(value[:_SHOWN_CHARACTERS])
        return f"{start}..." if len(value) > _SHOWN_CHARACTERS else start
    if isinstance(value, int | float):
        return repr(value)[:_SHOWN_CHARACTERS]
    return f"of type {type(value).__name__}"
