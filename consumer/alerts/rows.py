"""The fields of a stored group or jump, and their types. Imports nothing heavy."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

from consumer import migration

_LINKS = re.compile("[01]*")


def read_row(kind: str, text: str | bytes | None) -> dict[str, Any] | None:
    """The known fields of a row's JSON. None if no worker could have written it."""
    try:
        row = migration.finding(kind, json.loads(text or ""))
        fields = _FIELDS[kind] | {name: read for name, read in _OPTIONAL.items() if name in row}
        return {name: read(row[name]) for name, read in fields.items()}
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        return None


def _number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return value


def _time(ms: Any) -> int | None:
    """Within the range of a browser's dates."""
    return None if ms is None else min(max(int(ms), -(8 * 10**15)), 8 * 10**15)


_Readers = dict[str, Callable[[Any], Any]]

_FIELDS: dict[str, _Readers] = {
    "group": {
        **dict.fromkeys(("id", "size", "edges", "triangles", "events", "seen"), int),
        "time": _time,
        "density": _number,
        "members": lambda names: list(map(str, names)),
        "links": lambda rows: [row for row in rows if _LINKS.fullmatch(row)],
    },
    "jump": {
        **dict.fromkeys(("before", "triangles", "low", "high"), _number),
        "events": int,
        "time": _time,
        "vertices": lambda pairs: [[str(name), _number(gain)] for name, gain in pairs],
    },
}
_OPTIONAL: _Readers = {
    "window_end": _time,
    "partial": bool,
    "reason": str,
    "jump": lambda rise: {field: _number(rise[field]) for field in ("before", "triangles")},
}
