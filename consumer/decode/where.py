"""One test of `--where`, and what it says of one value. Imports nothing heavy."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from consumer.runtime.errors import Reject

NULL = "null"
ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

_TEST = re.compile(r"(?s)([^!=<>]+)(!=|<=|>=|==?|<|>)(.*)")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
# Only a text of this form is compared as a number for equality, so that the code 042 is not 42.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?")
_BASE64 = re.compile(r"([A-Za-z0-9+/]{4}){0,3}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=")


class Unset(int):
    """A number that Protobuf left out of a message. It may stand for 0 or for null."""


@dataclass(frozen=True)
class Condition:
    """A test such as `type=a,b`: the path of a field, the comparison, and what follows it."""

    path: str
    sign: str
    words: tuple[str, ...]

    @classmethod
    def parse(cls, text: str, option: str = "--where") -> "Condition":
        """Raises ValueError."""
        if not (found := _TEST.fullmatch(text.strip())):
            raise ValueError(
                f"{option} {text!r} is no test; write FIELD=a,b, FIELD!=a,b or 'FIELD>0' in quotes"
            )
        path, sign, rest = found[1].strip(), found[2].replace("==", "="), found[3].strip()
        if sign in ORDERS and not _NUMBER.fullmatch(rest):
            raise ValueError(f"{option} {text!r} compares with {sign}, so give it one number")
        return cls(path, sign, tuple(word.strip() or NULL for word in rest.split(",")))

    def __str__(self) -> str:
        return f"{self.path}{self.sign}{','.join(self.words)}"

    @cached_property
    def numbers(self) -> list[Decimal]:
        form = _NUMBER if self.sign in ORDERS else _PLAIN_NUMBER
        return [Decimal(word) for word in self.words if form.fullmatch(word)]

    @property
    def needs_field(self) -> bool:
        """False for a test such as `a=null`, which a row without the field passes."""
        return not (self.sign == "=" and NULL in self.words)

    def holds(self, value: Any) -> bool:
        """Raises Reject for a value that cannot be compared."""
        if self.numbers and isinstance(value, bytes):
            raise Reject(
                f"the test '{self}' met raw bytes, which equal no number; give the field a type "
                "of number, or a valid decimal, in its schema"
            )
        if self.sign not in ORDERS:
            return self._is_listed(value) != (self.sign == "!=")
        if _is_null(value):
            return False
        if (number := _number(value, _NUMBER)) is None:
            raise Reject(f"the test '{self}' needs a number, which that field does not hold")
        return bool(ORDERS[self.sign](number, self._like(number)[0]))

    def _is_listed(self, value: Any) -> bool:
        if NULL in self.words and (_is_null(value) or isinstance(value, Unset)):
            return True
        if _is_null(value) or isinstance(value, dict | list):
            return False
        if isinstance(value, bool) and str(value).lower() in map(str.lower, self.words):
            return True
        if not isinstance(value, int | float) and str(value).strip(" ") in self.words:
            return True
        if self.numbers and isinstance(value, str) and _BASE64.fullmatch(value):
            raise Reject(
                f"the test '{self}' met a number in base64; set the connector's "
                "decimal.handling.mode=string, or value.converter.schemas.enable=true"
            )
        number = _number(value, _PLAIN_NUMBER)
        return number is not None and number in self._like(number)

    def _like(self, number: object) -> Sequence[Any]:
        """The test's numbers, as floats if `number` is a float: 0.1 is not Decimal('0.1')."""
        return list(map(float, self.numbers)) if isinstance(number, float) else self.numbers


def _is_null(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip(" ")
    return value is None or value != value or value in ([], {})


def _number(value: Any, form: re.Pattern[str]) -> Any:
    if isinstance(value, str):
        return Decimal(value.strip(" ")) if form.fullmatch(value.strip(" ")) else None
    return value if isinstance(value, int | float | Decimal) else None
