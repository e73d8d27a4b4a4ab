"""Unwraps the numbers, times and names that databases' connectors encode in their own ways."""

import base64
import re
from decimal import Decimal
from typing import Any

from consumer.runtime.errors import Reject

CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
# The unit of each type of time in Kafka Connect's schemas.
CONNECT_TIME_UNITS = {
    "io.debezium.time.Date": "d",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
    "org.apache.kafka.connect.data.Date": "d",
    "org.apache.kafka.connect.data.Timestamp": "ms",
}
MAX_DECIMAL_BYTES = 200

_MONGODB_TAGS = ("$oid", "$numberLong", "$numberInt", "$numberDecimal", "$uuid")
_MONGODB_UUIDS = ("03", "04")
_BASE64 = re.compile(r"([A-Za-z0-9+/]{4}){0,2}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]{2}")
_WHOLE_WITH_POINT = re.compile(r"-?[0-9]+\.0+")


class Ticks(int):
    """A time whose schema has given its unit."""

    unit: str

    def __new__(cls, count: int, unit: str) -> "Ticks":
        ticks = super().__new__(cls, count)
        ticks.unit = unit
        return ticks


def unwrapped(value: dict[Any, Any]) -> Any:
    """The value in a decimal with its scale, MongoDB's {"$oid": "65f1"} or Neo4j's map of types.

    Any other map is returned as it is.
    """
    try:
        if value.keys() - {"precision"} == {"scale", "value"}:
            return _decimal(value["value"], value["scale"])
        if isinstance(kind := value.get("type"), str) and kind.isupper() and kind in value:
            return value[kind]
        if "$date" in value:
            date = value["$date"]
            date = int(date["$numberLong"]) if isinstance(date, dict) else date
            return Ticks(date, "ms") if type(date) is int else date
        if "$numberDouble" in value:
            return float(value["$numberDouble"])
        if isinstance(binary := value.get("$binary"), dict | str):
            flat = {"base64": binary, "subType": value.get("$type")}
            parts: Any = binary if isinstance(binary, dict) else flat
            if parts["subType"] in _MONGODB_UUIDS:
                return base64.b64decode(parts["base64"])
    except (ValueError, TypeError, KeyError, OverflowError):
        return value
    return next((value[tag] for tag in _MONGODB_TAGS if tag in value), value)


def typed_columns(schema: Any) -> dict[str, dict[Any, Any]]:
    """The decimal and time columns, by name, in Kafka Connect's schema of a row or an envelope."""
    fields = schema.get("fields") if isinstance(schema, dict) else None
    columns: dict[str, dict[Any, Any]] = {}
    for field in fields if isinstance(fields, list) else ():
        name = field.get("field") if isinstance(field, dict) else None
        if name in ("before", "after"):
            columns = typed_columns(field) | columns
        elif isinstance(name, str) and (time_unit(field) or field.get("name") == CONNECT_DECIMAL):
            columns.setdefault(name, field)
    return columns


def by_schema(value: Any, column: dict[Any, Any]) -> Any:
    """Reads a value as the type that its entry in `typed_columns` gives, or returns a Reject."""
    if type(value) is int and (unit := time_unit(column)):
        return Ticks(value, unit)
    if isinstance(value, str) and column["name"] == CONNECT_DECIMAL:
        try:
            return _decimal(value, column["parameters"]["scale"])
        except (ValueError, TypeError, KeyError, OverflowError):
            return Reject("a column of decimals holds something else; check its producer")
    return value


def time_unit(column: dict[Any, Any], key: str = "name") -> str | None:
    return CONNECT_TIME_UNITS.get(name) if isinstance(name := column.get(key), str) else None


def looks_encoded(end: Any, other: Any) -> bool:
    """Whether an end that came without a schema seems to be a decimal that was not decoded.

    `other` is the other end of the same row.
    """
    if not isinstance(end, str) or len(end) > MAX_DECIMAL_BYTES:
        return False
    if _BASE64.fullmatch(end):
        return end.endswith("=") or (isinstance(other, int) and not end.isdecimal())
    has_point = isinstance(other, float) or (isinstance(other, str) and "." in other[:64])
    return bool(_WHOLE_WITH_POINT.fullmatch(end)) and not has_point


def _decimal(digits: str | bytes, scale: Any) -> Decimal:
    digits = digits[: 2 * MAX_DECIMAL_BYTES]  # Bounds the work. Anything cut here is refused below.
    raw = base64.b64decode(digits, validate=True) if isinstance(digits, str) else digits
    if not 0 < len(raw) <= MAX_DECIMAL_BYTES or abs(int(scale)) > MAX_DECIMAL_BYTES:
        raise ValueError("no decimal")
    return Decimal(f"{int.from_bytes(raw, signed=True)}e{-int(scale)}")
