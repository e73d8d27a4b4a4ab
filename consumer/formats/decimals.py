"""NUMERIC columns, in the forms in which Debezium sends them, as the whole numbers they hold."""

import base64
import binascii
import re
from decimal import Decimal
from typing import Any

_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MAX_DIGITS = 200
_BASE64 = re.compile(r"([A-Za-z0-9+/]{4}){0,2}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]{2}")
_WHOLE_WITH_POINT = re.compile(r"-?[0-9]+\.0+")


def scale_of(name: str, schema: Any) -> Any:
    """A decimal column's scale, by the JSON converter's schema of a row or an envelope; or None."""
    for field in _fields(schema):
        is_row = field.get("field") in ("before", "after")
        if is_row and (scale := scale_of(name, field)) is not None:
            return scale
        if field.get("field") == name and field.get("name") == _CONNECT_DECIMAL:
            parameters = field.get("parameters")
            return parameters.get("scale") if isinstance(parameters, dict) else None
    return None


def whole_number(value: Any, scale: Any = None) -> Any:
    """`value` as an integer, or its text beyond 64 bits, if it is a whole decimal; else itself.

    `scale` is the one that a schema gives its column.
    """
    digits = value
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        digits, scale = value["value"], value["scale"]
    try:
        if isinstance(value, Decimal) and abs(value.adjusted()) < _MAX_DIGITS:
            number, divisor = value.as_integer_ratio()
        elif isinstance(digits, str | bytes) and scale is not None:
            raw = base64.b64decode(digits, validate=True) if isinstance(digits, str) else digits
            if not 0 < len(raw) <= _MAX_DIGITS or abs(places := int(scale)) > _MAX_DIGITS:
                raise ValueError
            number = int.from_bytes(raw, signed=True) * 10 ** max(-places, 0)
            divisor = 10 ** max(places, 0)
        else:
            return value
    except (binascii.Error, ValueError, TypeError, OverflowError):
        return Decimal("NaN")  # The caller rejects this as a vertex.
    if number % divisor:
        return Decimal("NaN")
    number //= divisor
    return number if -(2**63) <= number < 2**63 else str(number)


def looks_encoded(end: Any, other: Any) -> bool:
    """Whether `end`, which came without a schema, seems to be a decimal that was not decoded."""
    if not isinstance(end, str):
        return False
    if _BASE64.fullmatch(end):
        return end.endswith("=") or (isinstance(other, int) and not end.isdecimal())
    return bool(_WHOLE_WITH_POINT.fullmatch(end)) and "." not in str(other)


def _fields(schema: Any) -> list[dict[Any, Any]]:
    fields = schema.get("fields") if isinstance(schema, dict) else None
    return [each for each in fields if isinstance(each, dict)] if isinstance(fields, list) else []
