"""Reads groups and alerts from the JSON that Redis holds, and skips malformed ones.

`status` and the dashboard use this module, so it imports neither NumPy nor numba.
"""

import json
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from consumer import migration
from consumer.runtime.figures import alert_names

# What reading JSON of an unexpected shape can raise.
MALFORMED = (KeyError, TypeError, ValueError, AttributeError, OverflowError)

_LINKS = re.compile("[01]*")
_LATEST_DATE_MS = 8 * 10**15  # A browser cannot show a date much further from the epoch.


class Alert(NamedTuple):
    id: str  # The id of its entry in the Redis stream.
    kind: str
    detail: dict[str, Any]

    @property
    def at_ms(self) -> int:
        """When Redis stored the alert."""
        return int(self.id.partition("-")[0])

    @property
    def names(self) -> list[str]:
        return alert_names(self.detail)

    def as_row(self) -> dict[str, Any]:
        return {"kind": self.kind, "at": self.at_ms, **self.detail}


def read_alerts(entries: Iterable[tuple[bytes, Any]]) -> list[Alert]:
    """`entries` come from the stream `history:alerts`."""
    alerts = []
    for id_, entry in entries:
        kind = entry.get(b"kind", b"").decode(errors="replace")
        if detail := read_row(kind, entry.get(b"detail")):
            alerts.append(Alert(id_.decode(), kind, detail))
    return alerts


def read_groups(texts: Iterable[str | bytes | None]) -> list[dict[str, Any]]:
    """The groups, with the most triangles per member first."""
    rows = [row for text in texts if (row := read_row("group", text))]
    return sorted(rows, key=lambda row: (-row["triangles"] / max(row["size"], 1), row["id"]))


def read_row(kind: str, text: str | bytes | None) -> dict[str, Any] | None:
    """The documented fields of a "group" or a "jump", or None if the JSON is malformed."""
    try:
        row = migration.finding(kind, json.loads(text or ""))
        fields = _FIELDS[kind] | {name: read for name, read in _OPTIONAL.items() if name in row}
        return {name: read(row[name]) for name, read in fields.items()}
    except MALFORMED:
        return None


def _number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return value


def _time(ms: Any) -> int | None:
    return None if ms is None else min(max(int(ms), -_LATEST_DATE_MS), _LATEST_DATE_MS)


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
